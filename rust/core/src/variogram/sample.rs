//! Sample variograms, in all directions at once or along some.

use ndarray::{Array2, Axis, Zip};
use serde::{Deserialize, Serialize};

use super::anchors::data_diagonal;
use super::lags::{Cone, LagBinning, Rings, edge_slack};
use super::pairs::NearPairs;
use super::totals::{ClassMeans, Estimator, Tally, check_size};
use super::values::Values;
use crate::geometry::{Geometry, Points};
use crate::{Progress, Result};

/// Above this many near pairs, a variogram is by default taken from a sample of the points.
pub(super) const MAX_PAIRS: f64 = 2e8;

/// In degrees. Four level directions then share out all the pairs.
pub(super) const TOLERANCE: f64 = 22.5;

/// Each lag is compared with every given edge, so their number is limited.
const MOST_EDGES: usize = 1000;

/// Settings of [`sample_variogram`].
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct SampleSettings {
    /// The longest distance. By default a third of the diagonal of the points' bounding box.
    pub cutoff: Option<f64>,
    /// Classes of distance, of equal width.
    pub n_lags: usize,
    /// The rising edges of the classes. If there are any, they take the place of `cutoff` and `n_lags`.
    pub edges: Vec<f64>,
    /// A class with fewer pairs is left out. Default 1.
    pub min_pairs: u64,
    /// Vectors to look along, east and north on the sphere. With none, all directions are pooled.
    pub directions: Vec<[f64; 3]>,
    /// The widest angle between a pair and a direction, in degrees.
    pub tolerance: f64,
    /// The farthest that one point of a pair may lie from the line through the other along a direction.
    pub bandwidth: Option<f64>,
    /// How differences become a variogram value.
    pub estimator: Estimator,
    /// With more near pairs than this, a sample of the points gives about this many.
    pub max_pairs: f64,
    /// The seed of that sample.
    pub seed: u64,
}

impl Default for SampleSettings {
    fn default() -> Self {
        Self {
            cutoff: None,
            n_lags: 15,
            edges: Vec::new(),
            min_pairs: 1,
            directions: Vec::new(),
            tolerance: TOLERANCE,
            bandwidth: None,
            estimator: Estimator::Matheron,
            max_pairs: MAX_PAIRS,
            seed: 0,
        }
    }
}

/// A sample variogram.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SampleVariogram {
    /// The classes that hold a pair, by direction and then by distance. A class's lag is its mean distance
    /// along its direction.
    pub classes: ClassMeans,
    /// Each class's direction, as an index into the settings' directions.
    pub direction: Vec<usize>,
    /// The variables' covariance matrix.
    pub variance: Array2<f64>,
    /// The longest distance looked at.
    pub cutoff: f64,
    /// The share of the pairs that was used: 1, unless `max_pairs` was passed.
    pub share: f64,
}

/// The cutoff that was given, or else a third of the data's diagonal.
pub(super) fn resolve_cutoff(points: &Points, cutoff: Option<f64>) -> Result<f64> {
    let Some(cutoff) = cutoff else { return Ok(data_diagonal(points)? / 3.0) };
    check_length("cutoff", cutoff)?;
    Ok(cutoff)
}

pub(crate) fn check_length(name: &str, length: f64) -> Result<()> {
    ensure!(length > 1e-100 && length < 1e100, "{name} must be a positive, finite length, not {length}");
    Ok(())
}

/// The walk over the pairs within `radius`, and the share of them that it keeps.
pub(super) fn near_pairs(
    points: &Points,
    radius: f64,
    max_pairs: f64,
    seed: u64,
) -> Result<(NearPairs, f64)> {
    ensure!(max_pairs >= 1.0, "max_pairs must be at least 1, not {max_pairs}");
    Ok(NearPairs::new(points.iter().copied().zip(0..), radius).limited_to(max_pairs, seed))
}

/// The sample variogram of values at points.
///
/// A class holds the pairs farther apart than its lower edge and no farther than its upper one, so repeated
/// sites are in none. On the sphere, distances are chords in kilometres and a pair's direction is taken at its
/// midpoint.
pub fn sample_variogram(
    points: &Points,
    values: Values,
    settings: &SampleSettings,
    progress: &Progress,
) -> Result<SampleVariogram> {
    let SampleSettings { ref edges, min_pairs, estimator, .. } = *settings;
    values.check(points.len())?;
    check_edges(edges)?;
    let n_lags = edges.len().checked_sub(1).unwrap_or(settings.n_lags);
    ensure!(n_lags > 0, "n_lags must be at least 1");
    check_size(n_lags as f64 * settings.directions.len().max(1) as f64, &values)?;
    ensure!(
        estimator == Estimator::Matheron || matches!(values, Values::Scalar(_)),
        "estimator \"cressie-hawkins\" is for one variable: use \"matheron\" for several, or for curves"
    );
    let cutoff = resolve_cutoff(points, edges.last().copied().or(settings.cutoff))?;
    let (slack, dimension) = (edge_slack(points, cutoff), points.dimension());
    let cones = cones(&settings.directions, settings.tolerance, settings.bandwidth, dimension)?;
    let rings = |cone| Rings { count: n_lags, width: cutoff / n_lags as f64, edges, slack, cone };
    let rings: Vec<_> = match cones.is_empty() {
        true => vec![rings(None)],
        false => cones.iter().map(|&cone| rings(Some(cone))).collect(),
    };
    let divisions: Vec<_> = rings.iter().map(|rings| rings as &dyn LagBinning).collect();
    let (walk, share) = near_pairs(points, cutoff + 2.0 * slack, settings.max_pairs, settings.seed)?;
    let compass = points.geometry() == Geometry::Sphere && !cones.is_empty();
    let values = values.reborrow();
    let tally = Tally { walk: &walk, values, divisions: &divisions, estimator, compass, with_vectors: false };
    let mut all = tally.run(progress)?.means(estimator, points);
    let most = all.pairs.fold(0, |most, pairs| most.max(*pairs));
    ensure!(
        most == 0 || most >= min_pairs,
        "no class has min_pairs={min_pairs} pairs, and the fullest has {most}: lower it, or use wider classes"
    );
    Zip::from(&mut all.pairs).and(&mut all.gamma).for_each(|pairs, gamma| {
        if *pairs < min_pairs {
            (*pairs, *gamma) = (0, f64::NAN);
        }
    });

    let holds_pairs = |class: &usize| all.pairs.index_axis(Axis(0), *class).iter().any(|&pairs| pairs > 0);
    let kept: Vec<_> = (0..all.distance.len()).filter(holds_pairs).collect();
    ensure!(
        !kept.is_empty(),
        "no two sites with values lie within {}{}: {}",
        if edges.is_empty() {
            format!("cutoff={cutoff}")
        } else {
            format!("edges from {} to {cutoff}", edges[0])
        },
        if cones.is_empty() { "" } else { " along the directions" },
        if edges.is_empty() { "raise it" } else { "widen them" }
    );
    let direction: Vec<_> = kept.iter().map(|class| class / n_lags).collect();
    let distance = all.distance.select(Axis(0), &kept);
    let lag = |(class, axis): (usize, usize)| distance[class] * cones[direction[class]].direction[axis];
    let classes = ClassMeans {
        lags: (!cones.is_empty()).then(|| Array2::from_shape_fn((kept.len(), dimension), lag)),
        distance,
        gamma: all.gamma.select(Axis(0), &kept),
        pairs: all.pairs.select(Axis(0), &kept),
        ..all
    };
    Ok(SampleVariogram { classes, direction, variance: values.variance(), cutoff, share })
}

fn check_edges(edges: &[f64]) -> Result<()> {
    let Some(&first) = edges.first() else { return Ok(()) };
    ensure!(
        (2..=MOST_EDGES).contains(&edges.len()) && first >= 0.0 && edges.is_sorted_by(|low, high| low < high),
        "edges must be 2 to {MOST_EDGES} rising distances, from 0 or more, such as [0, 50, 120, 300]"
    );
    check_length("the last of edges", edges[edges.len() - 1])
}

pub(super) fn cones(
    directions: &[[f64; 3]],
    tolerance: f64,
    bandwidth: Option<f64>,
    dimension: usize,
) -> Result<Vec<Cone>> {
    if let Some(bandwidth) = bandwidth {
        check_length("bandwidth", bandwidth)?;
        ensure!(
            !directions.is_empty(),
            "bandwidth is the half-width of a band along a direction: give directions too"
        );
    }
    ensure!((0.0..=90.0).contains(&tolerance), "tolerance must be from 0 to 90 degrees, not {tolerance}");
    let cone = |vector: &[f64; 3]| {
        let length = vector[0].hypot(vector[1]).hypot(vector[2]);
        ensure!(
            length.is_finite() && length > 0.0 && vector[dimension..].iter().all(|&x| x == 0.0),
            "each of directions must be a finite vector in {dimension}-D, other than zero"
        );
        Ok(Cone { direction: vector.map(|x| x / length), cosine: tolerance.to_radians().cos(), bandwidth })
    };
    directions.iter().map(cone).collect()
}
