//! An empirical variogram in log-spaced lag bins, which shows every scale from the points' spacing to the size of
//! the region.

use ndarray::{Array1, Array2, Array3, Axis};

use super::{LagClasses, Settings, Weighting};
use crate::geometry::{Point, Points, Search, Tree, squared_distance};
use crate::variogram::{SampleSettings, SampleVariogram, Values, sample_variogram};
use crate::{Error, Progress, Result};

/// The bins are merged from variograms with equal classes, or levels. Each level's cutoff is this many times
/// shorter than the last.
const LEVEL_RATIO: usize = 8;
const LAGS_PER_LEVEL: usize = 32;
const MOST_LEVELS: usize = 6;
const PAIRS_PER_LEVEL: f64 = 4e6;
/// Classes are merged until their distances span this ratio (about 12 bins a decade), and they hold enough pairs.
const BIN_RATIO: f64 = 1.213;
/// The usual rule of thumb for one lag bin.
const ENOUGH_PAIRS: usize = 30;
/// How many classes of each direction make the short variogram.
const SHORT_BINS: usize = 7;

/// The settings for a fit to these bins. They carry their own weights, and the likelihood selects the structures.
pub(crate) fn settings() -> Settings {
    Settings {
        weighting: Weighting::Pairs,
        prune: 0.0,
        zonal: false,
        effort: 1,
        max_iterations: 100,
        ..Settings::default()
    }
}

/// Sums over the pairs of some neighbouring classes.
struct Bin {
    direction: usize,
    /// Its place among those of its direction.
    step: usize,
    first: f64,
    distance: f64,
    gamma: Array2<f64>,
    pairs: Array2<f64>,
}

/// Which variables differ across some pair; `None` if any has no pair.
fn varying<'a>(bins: impl IntoIterator<Item = &'a Bin>) -> Option<Vec<bool>> {
    let simple = bins.into_iter().map(|bin| (bin.gamma.diag().to_owned(), bin.pairs.diag().to_owned()));
    let (gamma, pairs) = simple.reduce(|sums, next| (sums.0 + next.0, sums.1 + next.1))?;
    pairs.iter().all(|&pairs| pairs > 0.0).then(|| gamma.iter().map(|&gamma| gamma > 0.0).collect())
}

impl Bin {
    fn each_class(sample: SampleVariogram) -> Vec<Self> {
        let class = |(j, (&direction, &first)): (usize, (&usize, &f64))| {
            let pairs = sample.classes.pairs.index_axis(Axis(0), j).mapv(|pairs| pairs as f64);
            let means = sample
                .classes
                .gamma
                .index_axis(Axis(0), j)
                .mapv(|mean| if mean.is_nan() { 0.0 } else { mean });
            Self {
                direction,
                step: 0,
                first,
                distance: first * pairs.diag().sum(),
                gamma: means * &pairs,
                pairs,
            }
        };
        sample.direction.iter().zip(&sample.classes.distance).enumerate().map(class).collect()
    }

    fn count(&self) -> f64 {
        self.pairs.diag().sum()
    }
}

pub(crate) struct LogVariogram<'a> {
    points: &'a Points,
    directions: Vec<Point>,
    bins: Vec<Bin>,
}

impl<'a> LogVariogram<'a> {
    /// The variogram along several directions or none.
    pub(crate) fn new(
        points: &'a Points,
        values: Values,
        directional: bool,
        seed: u64,
        progress: &Progress,
    ) -> Result<Self> {
        let (directions, tolerance) =
            if directional { compass(points.dimension()) } else { (Vec::new(), 90.0) };
        let mut settings = SampleSettings {
            n_lags: LAGS_PER_LEVEL,
            directions,
            tolerance,
            max_pairs: PAIRS_PER_LEVEL,
            seed,
            ..Default::default()
        };
        let mut level = |cutoff: f64| {
            settings.cutoff = Some(cutoff);
            match sample_variogram(points, values, &settings, &progress.quiet()) {
                Err(Error::InvalidInput(_)) if cutoff < points.extent() => Ok(Vec::new()),
                found => found.map(Bin::each_class),
            }
        };
        // Factors just off ½ and 1 keep the classes' edges off the distances of a grid.
        let mut cutoff = 0.5003 * points.extent();
        let mut classes = level(cutoff)?;
        if points.len() < 30 || !varying(&classes).is_some_and(|varying| varying.iter().all(|&it| it)) {
            cutoff = 1.0007 * points.extent();
            classes = level(cutoff)?;
        }
        let finest = 0.5 * spacing(points) * LAGS_PER_LEVEL as f64;
        for _ in 1..MOST_LEVELS {
            if cutoff <= finest {
                break;
            }
            cutoff /= LEVEL_RATIO as f64;
            let finer = level(cutoff)?;
            if !finer.is_empty() {
                classes.retain(|class| class.first > cutoff);
                classes.extend(finer);
            }
        }
        classes.sort_by(|a, b| a.direction.cmp(&b.direction).then(a.first.total_cmp(&b.first)));

        let enough = ENOUGH_PAIRS.min(points.len() / 3);
        let mut bins: Vec<Bin> = Vec::new();
        for class in classes {
            match bins.last_mut().filter(|bin| bin.direction == class.direction) {
                Some(bin)
                    if class.first < BIN_RATIO * bin.first
                        || bin.count() < (enough * bin.pairs.nrows()) as f64 =>
                {
                    bin.distance += class.distance;
                    bin.gamma += &class.gamma;
                    bin.pairs += &class.pairs;
                }
                last => {
                    let step = last.map_or(0, |bin| bin.step + 1);
                    bins.push(Bin { step, ..class });
                }
            }
        }
        Ok(Self { points, directions: settings.directions, bins })
    }

    /// The whole variogram and, if that is much longer, its start alone, provided that it shows every variable.
    /// `noise` is taken off every class.
    pub(crate) fn views(&self, noise: f64) -> Result<Vec<LagClasses>> {
        let start = self.bins.iter().filter(|bin| bin.step < SHORT_BINS);
        let is_long =
            self.bins.iter().any(|bin| bin.step > SHORT_BINS + 1) && varying(start) == varying(&self.bins);
        [usize::MAX]
            .into_iter()
            .chain(is_long.then_some(SHORT_BINS))
            .map(|steps| self.view(steps, noise))
            .collect()
    }

    fn view(&self, steps: usize, noise: f64) -> Result<LagClasses> {
        let bins: Vec<&Bin> = self.bins.iter().filter(|bin| bin.step < steps).collect();
        let (points, variables) = (self.points, bins[0].pairs.nrows());
        let distance = Array1::from_iter(bins.iter().map(|bin| bin.distance / bin.count()));
        let pairs =
            Array3::from_shape_fn((bins.len(), variables, variables), |(j, a, b)| bins[j].pairs[[a, b]]);
        let gamma = Array3::from_shape_fn(pairs.dim(), |(j, a, b)| {
            let gamma = bins[j].gamma[[a, b]] / pairs[[j, a, b]];
            if a == b { (gamma - noise).max(0.01 * gamma) } else { gamma }
        });
        let mut classes = LagClasses::new(
            distance.view(),
            gamma.view(),
            pairs.view(),
            points.dimension(),
            points.geometry(),
        )?;
        if !self.directions.is_empty() {
            let lag = |(j, axis): (usize, usize)| distance[j] * self.directions[bins[j].direction][axis];
            let group: Vec<usize> = bins.iter().map(|bin| bin.direction).collect();
            classes = classes.with_directions(
                Array2::from_shape_fn((bins.len(), points.dimension()), lag).view(),
                &group,
            )?;
        }

        // A class's error is in proportion to its height. It shrinks with its pairs, but only until they
        // repeat the same points, or the same few patches as wide as the lag.
        let mean = |bin: &Bin| bin.gamma.diag().sum() / bin.count();
        let tallest = bins.iter().map(|bin| mean(bin)).fold(f64::MIN_POSITIVE, f64::max);
        let (extent, mut height) = (points.extent(), 0.0);
        for (j, bin) in bins.iter().enumerate() {
            height = (mean(bin) / tallest).max(if bin.step == 0 { 1e-5 } else { height });
            let patches = (extent / distance[j]).powi(points.dimension() as i32).min(points.len() as f64);
            let pairs = bin.count() / variables as f64;
            classes.emphasis[j] = (height * height * (1.0 + pairs / (4.0 * patches))).recip();
        }
        classes.longest_scale = Some(2.0 * extent);
        Ok(classes)
    }
}

/// Unit vectors that cover every direction between them, and the tolerance at which they do.
fn compass(dimension: usize) -> (Vec<Point>, f64) {
    if dimension == 2 {
        let turns = (0..6).map(|step| (30.0 * f64::from(step)).to_radians());
        return (turns.map(|turn| [turn.cos(), turn.sin(), 0.0]).collect(), 15.01);
    }
    // From the centre of a cube to half of its faces, edges and corners.
    let unit = |index: i32| {
        let steps = [index % 3, index / 3 % 3, index / 9].map(|step| f64::from(step - 1));
        steps.map(|step| step / squared_distance(&steps, &[0.0; 3]).sqrt())
    };
    ((14..27).map(unit).collect(), 25.0)
}

/// The distance within which a quarter of the points have another site.
fn spacing(points: &Points) -> f64 {
    let (tree, mut search, same) =
        (Tree::new(points, points.rounding()), Search::default(), points.rounding().powi(2));
    let most = points.extent().powi(2) / points.len() as f64;
    let gap = |point: &Point| {
        let near = tree
            .nearest(point, 4, &mut search)
            .iter()
            .map(|&row| squared_distance(point, &points[row as usize]));
        near.filter(|&squared| squared > same).fold(most, f64::min)
    };
    let mut gaps: Vec<f64> = points.iter().step_by(points.len() / 500 + 1).map(gap).collect();
    gaps.sort_by(f64::total_cmp);
    gaps[gaps.len() / 4].sqrt()
}
