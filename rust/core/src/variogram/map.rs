//! Variogram maps: one class for each cell of a grid of lag vectors.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::gridded::Gridded;
use super::lags::{LagBinning, MapCells, edge_slack};
use super::sample::{MAX_PAIRS, near_pairs, resolve_cutoff};
use super::totals::{ClassMeans, Estimator, Tally, Totals, check_size};
use super::values::Values;
use crate::geometry::{Geometry, Points};
use crate::{Progress, Result};

/// Settings of [`variogram_map`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct MapSettings {
    /// The centre of the last cell along each axis. By default a third of the data's diagonal.
    pub cutoff: Option<f64>,
    /// Cells on each side of the centre. By default 10; for gridded data, cells are whole steps of the grid,
    /// up to 50 on each side (10 in 3-D).
    pub n_lags: Option<usize>,
    /// With more near pairs than this, a sample of the points gives about this many. Grids use every pair.
    pub max_pairs: f64,
    /// The seed of that sample.
    pub seed: u64,
}

impl Default for MapSettings {
    fn default() -> Self {
        Self { cutoff: None, n_lags: None, max_pairs: MAX_PAIRS, seed: 0 }
    }
}

/// A variogram map. It is symmetric about its centre: each pair is in the cell of its lag and in the opposite
/// one, and once in the centre cell.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct VariogramMap {
    /// The cells, with x running fastest, each with its pairs' mean lag.
    pub classes: ClassMeans,
    /// The centres of the cells along each axis.
    pub axes: Vec<Vec<f64>>,
    /// The variables' covariance matrix.
    pub variance: Array2<f64>,
    /// The share of the pairs that was used: 1, unless `max_pairs` was passed.
    pub share: f64,
}

/// The variogram map of values at points, by FFT if they lie on a grid, which may have gaps.
pub fn variogram_map(
    points: &Points,
    values: Values,
    settings: &MapSettings,
    progress: &Progress,
) -> Result<VariogramMap> {
    values.check(points.len())?;
    let cutoff = resolve_cutoff(points, settings.cutoff)?;
    let (slack, dimension) = (edge_slack(points, cutoff), points.dimension());
    let compass = points.geometry() == Geometry::Sphere;
    let grid = if compass { None } else { Gridded::detect(points, slack) };
    let cells = lay_cells(cutoff, settings.n_lags, grid.as_ref(), dimension, slack);
    ensure!(settings.n_lags != Some(0), "n_lags must be at least 1");
    check_size(cells.side_cells.iter().map(|&side_cells| 2.0 * side_cells as f64 + 1.0).product(), &values)?;

    let (half, share) = match grid {
        Some(grid) if !matches!(values, Values::Curves { .. }) => {
            (grid.totals(&values, &cells, progress)?, 1.0)
        }
        _ => {
            let corner =
                (0..dimension).map(|axis| (cells.side_cells[axis] as f64 + 0.5) * cells.widths[axis]);
            let radius = corner.fold(0.0, f64::hypot) + 4.0 * slack;
            let (walk, share) = near_pairs(points, radius, settings.max_pairs, settings.seed)?;
            let tally = Tally {
                walk: &walk,
                values: values.reborrow(),
                divisions: &[&cells],
                estimator: Estimator::Matheron,
                compass,
                with_vectors: true,
            };
            (tally.run(progress)?, share)
        }
    };
    let count = cells.count();
    let mut totals = Totals::new(count, &values, true);
    for cell in 0..count {
        totals.add_class(cell, &half, cell, 1.0);
        if cell != count / 2 {
            totals.add_class(cell, &half, count - 1 - cell, -1.0);
        }
    }
    totals.vectors[count / 2] = [0.0; 3];
    let classes = totals.means(Estimator::Matheron, points);
    ensure!(
        classes.pairs.iter().any(|&pairs| pairs > 0),
        "no two sites with values lie within cutoff={cutoff}: raise it"
    );
    let centres = |axis: usize| {
        let side_cells = cells.side_cells[axis] as i64;
        (-side_cells..=side_cells).map(|step| step as f64 * cells.widths[axis]).collect()
    };
    Ok(VariogramMap {
        classes,
        axes: (0..dimension).map(centres).collect(),
        variance: values.variance(),
        share,
    })
}

fn lay_cells(
    cutoff: f64,
    n_lags: Option<usize>,
    grid: Option<&Gridded>,
    dimension: usize,
    slack: f64,
) -> MapCells {
    let mut cells = MapCells { side_cells: [0; 3], widths: [cutoff; 3], slack };
    for axis in 0..dimension {
        (cells.side_cells[axis], cells.widths[axis]) = match (n_lags, grid) {
            (None, Some(grid)) if grid.shape[axis] > 1 => {
                let most = if dimension == 3 { 10.0 } else { 50.0 };
                let steps = ((cutoff + slack) / grid.spacing[axis] + 1e-6).floor();
                let steps = steps.clamp(1.0, (grid.shape[axis] - 1) as f64);
                let per_cell = (steps / most).ceil();
                ((steps / per_cell) as usize, per_cell * grid.spacing[axis])
            }
            _ => (n_lags.unwrap_or(10), cutoff / n_lags.unwrap_or(10) as f64),
        };
    }
    cells
}
