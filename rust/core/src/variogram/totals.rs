//! Sums over the pairs of each lag class, for sample variograms and maps.

use std::ops::Range;

use ndarray::{Array1, Array2, Array3};
use serde::{Deserialize, Serialize};

use super::lags::{LagBinning, Lags};
use super::pairs::{BATCH, NearPairs, PairBatch, PairSum};
use super::values::{Rows, Values};
use crate::geometry::{Geometry, Points};
use crate::numeric::simd::arch;
use crate::{Progress, Result};

/// How the differences in a lag class become a variogram value.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Estimator {
    /// Half the mean squared difference.
    #[default]
    Matheron,
    /// From the mean root of the absolute difference, which outliers move less (Cressie and Hawkins 1980).
    CressieHawkins,
}

/// The statistics of each lag class. An empty class has no pairs, and NaN elsewhere.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ClassMeans {
    /// The pairs' mean distance.
    pub distance: Array1<f64>,
    /// Classes by axes: the lag vector that stands for each class. None if a class holds every direction.
    pub lags: Option<Array2<f64>>,
    /// Classes by variables by variables.
    pub gamma: Array3<f64>,
    /// The count of pairs behind each entry of `gamma`.
    pub pairs: Array3<u64>,
    pub(crate) geometry: Geometry,
    pub(crate) dimension: usize,
}

/// Most entries in a result's `gamma`.
const MAX_ENTRIES: f64 = 4e6;

/// Refuses a request whose sums would not fit in memory.
pub(super) fn check_size(classes: f64, values: &Values) -> Result<()> {
    let entries = classes * (values.variables() as f64).powi(2);
    ensure!(
        entries <= MAX_ENTRIES,
        "the variogram would have {entries:.0} entries, over the limit of {MAX_ENTRIES:.0}: lower n_lags, or \
         set curves=True if the columns of y are one curve"
    );
    Ok(())
}

/// The running sums of some classes.
pub(super) struct Totals {
    variables: usize,
    /// Pairs of sites, their distances and their terms. The fourth number only fills a vector register.
    pub sites: Vec<[f64; 4]>,
    /// Their lag vectors, where those are wanted.
    pub vectors: Vec<[f64; 3]>,
    /// For several variables, the products of their differences and the counts of those, class by class.
    pub products: Vec<f64>,
    pub counts: Vec<f64>,
}

impl Totals {
    pub(super) fn new(classes: usize, values: &Values, with_vectors: bool) -> Self {
        let variables = values.variables();
        let entries = if let Values::Variables(_) = values { classes * variables * variables } else { 0 };
        Self {
            variables,
            sites: vec![[0.0; 4]; classes],
            vectors: vec![[0.0; 3]; if with_vectors { classes } else { 0 }],
            products: vec![0.0; entries],
            counts: vec![0.0; entries],
        }
    }

    /// Adds class `from` of `other` to class `to`, with its lags multiplied by `sign`.
    pub(super) fn add_class(&mut self, to: usize, other: &Self, from: usize, sign: f64) {
        add(&mut self.sites[to], &other.sites[from]);
        if !self.vectors.is_empty() {
            add(&mut self.vectors[to], &other.vectors[from].map(|component| sign * component));
        }
        if !self.products.is_empty() {
            let size = self.variables * self.variables;
            add(&mut self.products[to * size..][..size], &other.products[from * size..][..size]);
            add(&mut self.counts[to * size..][..size], &other.counts[from * size..][..size]);
        }
    }

    pub(super) fn means(&self, estimator: Estimator, points: &Points) -> ClassMeans {
        let (geometry, dimension) = (points.geometry(), points.dimension());
        let (classes, k) = (self.sites.len(), self.variables);
        let entry = |(class, a, b): (usize, usize, usize)| match self.products.is_empty() {
            true => (self.sites[class][0], self.sites[class][2]),
            false => (self.counts[(class * k + a) * k + b], self.products[(class * k + a) * k + b]),
        };
        let gamma = |(count, sum): (f64, f64)| match estimator {
            Estimator::Matheron => sum / (2.0 * count),
            Estimator::CressieHawkins => (sum / count).powi(4) / (2.0 * (0.457 + 0.494 / count)),
        };
        let mean_lag = |(class, axis): (usize, usize)| self.vectors[class][axis] / self.sites[class][0];
        ClassMeans {
            distance: self.sites.iter().map(|sums| sums[1] / sums[0]).collect(),
            lags: (!self.vectors.is_empty()).then(|| Array2::from_shape_fn((classes, dimension), mean_lag)),
            gamma: Array3::from_shape_fn((classes, k, k), |index| gamma(entry(index))),
            pairs: Array3::from_shape_fn((classes, k, k), |index| entry(index).0 as u64),
            geometry,
            dimension,
        }
    }
}

#[inline(always)]
pub(super) fn add(sums: &mut [f64], terms: &[f64]) {
    sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
}

/// A pass over the near pairs that adds each to its class in every division. The divisions are of one size.
#[derive(Clone, Copy)]
pub(super) struct Tally<'a> {
    pub walk: &'a NearPairs,
    pub values: Values<'a>,
    pub divisions: &'a [&'a dyn LagBinning],
    pub estimator: Estimator,
    /// Whether to turn chords of the sphere into east and north.
    pub compass: bool,
    pub with_vectors: bool,
}

impl Tally<'_> {
    /// The sums, division after division.
    pub(super) fn run(self, progress: &Progress) -> Result<Totals> {
        let count = self.divisions[0].count();
        // Neighbouring pairs often share a class. Copies of the sums keep them from waiting on each other.
        let copies = if count <= 256 && !matches!(self.values, Values::Variables(_)) { COPIES } else { 1 };
        let pass = Pass { rows: Rows::new(&self.values, &self.walk.rows), count, copies, tally: self };
        progress.stage("variogram", self.walk.blocks());
        let sums = self.walk.sum(&pass, progress, 1)?.totals;
        let mut totals = Totals::new(self.divisions.len() * count, &self.values, self.with_vectors);
        for class in 0..totals.sites.len() {
            let first = (class + class / count) * copies;
            (first..first + copies).for_each(|slot| totals.add_class(class, &sums, slot, 1.0));
        }
        Ok(totals)
    }
}

/// The copies of each class's sums, where the classes are few enough for all to stay in the cache.
const COPIES: usize = 8;

/// Its sums have `copies` slots for each class, and one more class in each division for the lags outside it.
struct Pass<'a> {
    tally: Tally<'a>,
    rows: Rows,
    count: usize,
    copies: usize,
}

struct ClassSums {
    totals: Totals,
    lags: Box<Lags>,
    gathered: Vec<f64>,
}

impl PairSum for Pass<'_> {
    type Part = ClassSums;

    fn start(&self) -> ClassSums {
        let slots = self.tally.divisions.len() * (self.count + 1) * self.copies;
        let totals = Totals::new(slots, &self.tally.values, self.tally.with_vectors);
        ClassSums { totals, lags: Lags::new(), gathered: Vec::new() }
    }

    fn add(
        &self,
        ClassSums { totals, lags, gathered }: &mut ClassSums,
        block: Range<usize>,
        batch: &PairBatch,
    ) {
        let Tally { walk, divisions, estimator, compass, .. } = self.tally;
        let (mut classes, mut terms) = ([0; BATCH], [0.0; BATCH]);
        let several = !totals.products.is_empty();
        self.rows.gather(batch, gathered);
        for position in block {
            let first = batch.first_after(position);
            let (classes, terms) = (&mut classes[..batch.len() - first], &mut terms[..batch.len() - first]);
            lags.measure(walk.places[position], batch, first);
            if compass {
                lags.use_compass(walk.places[position]);
            }
            if !several {
                self.rows.squares(position, batch, gathered, first, terms);
            }
            if estimator == Estimator::CressieHawkins {
                fourth_roots(terms);
            }
            for (index, division) in divisions.iter().enumerate() {
                division.classify(lags, classes);
                if self.rows.has_gaps() {
                    drop_missing(classes, terms, self.count);
                }
                let start = index * (self.count + 1) * self.copies;
                let sites = &mut totals.sites[start..];
                add_sites(sites, self.copies == COPIES, classes, lags.lengths(), terms);
                if !totals.vectors.is_empty() {
                    let [x, y, z] = lags.axes();
                    for (j, &class) in classes.iter().enumerate() {
                        add(&mut totals.vectors[start + class as usize * self.copies], &[x[j], y[j], z[j]]);
                    }
                }
                if several {
                    add_products(self, totals, start, classes, position, &batch.positions[first..]);
                }
            }
        }
    }

    fn merge(&self, part: &mut ClassSums, other: ClassSums) {
        (0..part.totals.sites.len()).for_each(|slot| part.totals.add_class(slot, &other.totals, slot, 1.0));
    }
}

/// Moves the pairs that have no term to the class `outside`.
pub(super) fn drop_missing(classes: &mut [u32], terms: &[f64], outside: usize) {
    for (class, term) in classes.iter_mut().zip(terms) {
        *class = if term.is_nan() { outside as u32 } else { *class };
    }
}

#[pulp::with_simd(fourth_roots = arch())]
#[inline(always)]
fn fourth_roots_with<S: pulp::Simd>(_simd: S, terms: &mut [f64]) {
    for term in terms {
        *term = term.sqrt().sqrt();
    }
}

#[pulp::with_simd(add_sites = arch())]
#[inline(always)]
fn add_sites_with<S: pulp::Simd>(
    _simd: S,
    sites: &mut [[f64; 4]],
    copied: bool,
    classes: &[u32],
    lengths: &[f64],
    terms: &[f64],
) {
    let (copies, mut done) = (if copied { COPIES } else { 1 }, 0);
    if copied {
        let sites = sites.as_chunks_mut::<COPIES>().0;
        let runs = lengths.as_chunks::<COPIES>().0.iter().zip(terms.as_chunks::<COPIES>().0);
        for (classes, (lengths, terms)) in classes.as_chunks::<COPIES>().0.iter().zip(runs) {
            for j in 0..COPIES {
                add(&mut sites[classes[j] as usize][j], &[1.0, lengths[j], terms[j], 1.0]);
            }
            done += COPIES;
        }
    }
    for j in done..classes.len() {
        add(&mut sites[classes[j] as usize * copies], &[1.0, lengths[j], terms[j], 1.0]);
    }
}

#[pulp::with_simd(add_products = arch())]
#[inline(always)]
fn add_products_with<S: pulp::Simd>(
    _simd: S,
    pass: &Pass<'_>,
    totals: &mut Totals,
    start: usize,
    classes: &[u32],
    own: usize,
    others: &[usize],
) {
    let k = totals.variables;
    let (mut steps, mut known) = (vec![0.0; k], vec![0.0; k]);
    let (own, has_own) = pass.rows.row(own);
    for (&class, &other) in classes.iter().zip(others).filter(|(class, _)| **class as usize != pass.count) {
        let (other, has_other) = pass.rows.row(other);
        for a in 0..k {
            known[a] = has_own[a] * has_other[a];
            steps[a] = known[a] * (own[a] - other[a]);
        }
        for a in (0..k).filter(|&a| known[a] > 0.0) {
            let row = ((start + class as usize) * k + a) * k;
            for (sum, step) in totals.products[row..row + k].iter_mut().zip(&steps) {
                *sum += steps[a] * step;
            }
            add(&mut totals.counts[row..row + k], &known);
        }
    }
}
