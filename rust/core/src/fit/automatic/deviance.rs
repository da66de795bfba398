//! The deviance of a model under the nearest-neighbour likelihood (Vecchia 1988), for model selection.

use ndarray::{Array2, Axis};
use rand::SeedableRng;
use rand::seq::SliceRandom;

use super::frames::Frame;
use crate::geometry::{Anisotropy, Points};
use crate::kriging::Observations;
use crate::kriging::ordered::{Conditionals, sample};
use crate::model::{Kernel, Model};
use crate::{Error, Progress, Result};

/// Only the largest patterns of missing values are used.
const MOST_PANELS: usize = 8;
/// Of more points than twice this, model selection uses this many scattered ones and as many in patches.
const SCATTERED: usize = 8192;
/// The points in one patch.
const PATCH: usize = 128;

/// The data for model selection, in an order that does not depend on the rows' own. Patches at the full
/// density keep the shortest lags of a large set.
pub(crate) fn subsample(observations: &Observations, seed: u64) -> Observations {
    let mut rows = observations.canonical_order();
    if rows.len() > 2 * SCATTERED {
        let curve = observations.points.select(&rows).spatial_order();
        let patches = sample(rows.len() / PATCH, SCATTERED / PATCH, seed);
        let mut kept = sample(rows.len(), SCATTERED, seed);
        kept.extend(patches.into_iter().flat_map(|patch| &curve[patch * PATCH..][..PATCH]));
        // A variable that is seldom measured must not be thinned away.
        for column in observations.values.columns() {
            let known: Vec<usize> = (0..rows.len()).filter(|&k| !column[rows[k]].is_nan()).collect();
            if 4 * known.len() < rows.len() {
                kept.extend(sample(known.len(), SCATTERED / 4, seed).into_iter().map(|k| known[k]));
            }
        }
        kept.sort_unstable();
        kept.dedup();
        rows = kept.into_iter().map(|k| rows[k]).collect();
    }
    observations.select(&rows)
}

/// The size of the approximation.
#[derive(Clone, Copy)]
pub(crate) struct Effort {
    /// The size of a conditioning set.
    neighbors: usize,
    /// The predictions made for one model, over all panels.
    predictions: usize,
}

impl Effort {
    pub(crate) const FULL: Self = Self { neighbors: 20, predictions: 3000 };
    /// Enough to compare scales that are several times apart.
    pub(super) const COARSE: Self = Self { neighbors: 10, predictions: 500 };
}

/// Replicates that share their sites.
struct DeviancePanel {
    points: Points,
    /// Ones, then each replicate.
    columns: Array2<f64>,
    error_variance: Vec<f64>,
    conditionals: Conditionals,
}

/// How well one model fits the data.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Deviance {
    /// `−2 log` of the nearest-neighbour likelihood with an unknown mean, but for a constant.
    pub value: f64,
    /// The mean square of the standardised errors: 1 if the variances are calibrated.
    pub factor: f64,
    predictions: f64,
}

impl Deviance {
    /// The deviance once every variance is multiplied by `factor`.
    pub(crate) fn calibrated(self) -> f64 {
        self.value + self.predictions * (self.factor.ln() + 1.0 - self.factor)
    }
}

/// A likelihood whose conditioning sets are fixed, so that it compares models on equal terms.
pub(crate) struct NeighborLikelihood {
    panels: Vec<DeviancePanel>,
}

impl NeighborLikelihood {
    /// `data` is in canonical order. Without `noise` a model cannot tell the values at one site apart, so it
    /// is shown only the first; a row that is entered twice always counts once. Neighbours are the nearest
    /// under `search`, if it is given.
    pub(crate) fn new(
        data: &Observations,
        noise: bool,
        search: Option<Anisotropy>,
        effort: Effort,
        seed: u64,
        progress: &Progress,
    ) -> Result<Self> {
        let mut groups = data.complete_groups();
        groups.sort_by_key(|(rows, columns)| std::cmp::Reverse(rows.len() * columns.len()));
        groups.truncate(MOST_PANELS);
        let (share, mut panels) = (effort.predictions / groups.len(), Vec::new());
        for (mut rows, columns) in groups {
            let same_values =
                |a: usize, b: usize| columns.iter().all(|&k| data.values[[a, k]] == data.values[[b, k]]);
            rows.dedup_by(|&mut a, &mut b| data.points[a] == data.points[b] && (!noise || same_values(a, b)));
            let mut order: Vec<usize> = (0..rows.len()).collect();
            order.shuffle(&mut rand_chacha::ChaCha8Rng::seed_from_u64(seed));
            let (points, count) = (data.points.select(&rows), share.min(rows.len()));
            let positions: Vec<usize> = (0..count).map(|k| k * rows.len() / count).collect();
            let value = |(row, k): (usize, usize)| {
                if k == 0 { 1.0 } else { data.values[[rows[row], columns[k - 1]]] }
            };
            let frame = search.map_or_else(|| Frame::plain(&points), |search| Frame::new(&points, search));
            panels.push(DeviancePanel {
                conditionals: Conditionals::new(
                    &frame.points,
                    &order,
                    &positions,
                    effort.neighbors,
                    progress,
                )?,
                columns: Array2::from_shape_fn((rows.len(), columns.len() + 1), value),
                error_variance: rows.iter().map(|&row| data.error_variance[row]).collect(),
                points,
            });
        }
        Ok(Self { panels })
    }

    /// `None` if the model's covariance cannot be factored at these places.
    pub(crate) fn deviance(&self, model: &Model, progress: &Progress) -> Result<Option<Deviance>> {
        let (mut logarithms, mut squares, mut predictions) = (0.0, 0.0, 0.0);
        for DeviancePanel { points, columns, error_variance, conditionals } in &self.panels {
            let mut sites = Kernel::new(&model.clone().into(), points)?.sites(points)?;
            sites.noise.iter_mut().zip(error_variance).for_each(|(noise, error)| *noise += error);
            let whitening = match conditionals.clone().whitening(&sites, &progress.quiet()) {
                Err(Error::Numerical(_)) => return Ok(None),
                whitening => whitening?,
            };
            let errors = whitening.apply(columns.view());
            let (ones, replicates) = (errors.column(0), (errors.ncols() - 1) as f64);
            let precisions =
                whitening.weights.iter().skip(conditionals.count).step_by(conditionals.count + 1);
            logarithms +=
                replicates * (ones.dot(&ones).ln() - 2.0 * precisions.map(|root| root.ln()).sum::<f64>());
            predictions += replicates * (errors.nrows() - 1) as f64;
            for errors in errors.axis_iter(Axis(1)).skip(1) {
                squares += errors.dot(&errors) - errors.dot(&ones).powi(2) / ones.dot(&ones);
            }
        }
        let deviance = Deviance { value: logarithms + squares, factor: squares / predictions, predictions };
        Ok(deviance.calibrated().is_finite().then_some(deviance))
    }
}
