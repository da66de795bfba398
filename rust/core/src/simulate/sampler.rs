//! Draws from any covariance at any places: by Cholesky for few, and one after another for many.

use std::ops::Range;

use faer::{Mat, MatMut};
use ndarray::Array2;
use rayon::prelude::*;

use super::noise::{Noise, Purpose};
use super::sequential;
use crate::geometry::{Points, compare};
use crate::kriging::ordered::{Conditionals, NO_NEIGHBOR, Whitening};
use crate::model::Sites;
use crate::numeric::dense::add_product;
use crate::numeric::require_memory;
use crate::{Progress, Result};

/// Up to this many different places, the draws are exact.
pub(super) const MOST_EXACT: usize = 4000;

/// Fields that share one pass over a Cholesky factor.
const FIELDS_PER_PRODUCT: usize = 64;

enum Root {
    Cholesky(Mat<f64>),
    Sequential(Whitening),
}

/// A square root of the covariance matrix of some sites' surface, their noise left out.
pub(crate) struct Sampler {
    /// The rows by place, so that the order in which they came changes no field.
    order: Vec<usize>,
    /// For each row, its value among those drawn. Equal records share one; no variance needs none.
    sources: Vec<Option<u32>>,
    root: Root,
}

impl Sampler {
    pub(super) const BYTES_PER_PLACE: f64 = 1400.0;

    /// `places` are the sites in the coordinates under which to look for neighbours.
    pub(crate) fn new(sites: &Sites, places: &Points, progress: &Progress) -> Result<Self> {
        let neighbors = sequential::NEIGHBORS[places.dimension() - 1];
        let conditionals = |rows: &[usize], widening: usize| {
            Conditionals::coarse_to_fine(&places.select(rows), widening * neighbors, progress)
        };
        Self::with_conditionals(sites, places, &conditionals, progress)
    }

    /// For many sites, `conditionals(rows, k)` orders those rows, and gives each `k` times the usual number of
    /// neighbours, as positions among them.
    pub(crate) fn with_conditionals(
        sites: &Sites,
        places: &Points,
        conditionals: &dyn Fn(&[usize], usize) -> Result<Conditionals>,
        progress: &Progress,
    ) -> Result<Self> {
        let what = format!("simulating at {} places", sites.len());
        require_memory(Self::BYTES_PER_PLACE * sites.len() as f64, &what, "use fewer places")?;
        ensure!(sites.len() < NO_NEIGHBOR as usize, "{what} is past the limit of {NO_NEIGHBOR}");
        progress.stage("preparing to simulate", 0);
        let mut order: Vec<usize> = (0..sites.len()).collect();
        order.par_sort_by(|&a, &b| {
            let by_record =
                || sites.record(a).partial_cmp(sites.record(b)).unwrap_or(std::cmp::Ordering::Equal);
            compare(&places[a], &places[b]).then_with(by_record)
        });
        let (variances, mut sources, mut distinct) =
            (sites.variances(1), vec![None; sites.len()], Vec::new());
        for same in order.chunk_by(|&a, &b| sites.record(a) == sites.record(b)) {
            if variances[same[0]] > 0.0 {
                same.iter().for_each(|&row| sources[row] = Some(distinct.len() as u32));
                distinct.push(same[0]);
            }
        }
        let mut surface = sites.select(&distinct);
        surface.noise.fill(0.0);
        let root = if distinct.len() <= MOST_EXACT {
            // A smooth surface always needs some jitter, which does not harm a draw.
            Root::Cholesky(surface.factor(&progress.quiet())?)
        } else {
            Root::Sequential(sequential::whitening(
                surface,
                &|widening| conditionals(&distinct, widening),
                progress,
            )?)
        };
        Ok(Self { order, sources, root })
    }

    /// The fields with these numbers, by rows. Advances `progress` by one for each.
    pub(crate) fn draw(&self, seed: u64, fields: Range<usize>, progress: &Progress) -> Result<Array2<f64>> {
        let (noise, rows) = (Noise::new(seed, Purpose::Surface), self.sources.len().max(1));
        let mut drawn = Array2::zeros((fields.len(), self.sources.len()));
        let together = if let Root::Cholesky(_) = self.root { FIELDS_PER_PRODUCT } else { 1 };
        let tasks = drawn.as_slice_mut().expect("a new array is contiguous").par_chunks_mut(together * rows);
        tasks.enumerate().try_for_each(|(task, drawn)| {
            let first = fields.start + task * together;
            let values = self.root.apply(noise, first..first + drawn.len() / rows);
            for (index, field) in drawn.chunks_exact_mut(rows).enumerate() {
                let values = &values[index * self.root.len()..];
                for (value, source) in field.iter_mut().zip(&self.sources) {
                    *value = source.map_or(0.0, |source| values[source as usize]);
                }
            }
            progress.advance(drawn.len() / rows)
        })?;
        Ok(drawn)
    }

    /// Adds independent noise with each row's variance to `fields`, which are numbered from `first`.
    pub(crate) fn add_noise(
        &self,
        fields: &mut Array2<f64>,
        variances: &[f64],
        seed: u64,
        first: usize,
        progress: &Progress,
    ) -> Result<()> {
        if variances.iter().all(|variance| *variance == 0.0) {
            return Ok(());
        }
        let place = |index: usize| (self.order[index], variances[self.order[index]]);
        Noise::new(seed, Purpose::Nugget).add(fields, first, &place, progress)
    }
}

impl Root {
    fn len(&self) -> usize {
        match self {
            Self::Cholesky(factor) => factor.nrows(),
            Self::Sequential(whitening) => whitening.conditionals.len(),
        }
    }

    /// The values of these fields, one field after another.
    fn apply(&self, noise: Noise, fields: Range<usize>) -> Vec<f64> {
        let mut values = vec![0.0; self.len() * fields.len()];
        match self {
            Self::Cholesky(factor) => {
                let mut white = Mat::zeros(self.len(), fields.len());
                for (column, field) in fields.clone().enumerate() {
                    white.col_as_slice_mut(column).fill_with(noise.stream(field, 0));
                }
                let target = MatMut::from_column_major_slice_mut(&mut values, self.len(), fields.len());
                add_product(target, 1.0, factor.as_ref(), white.as_ref());
            }
            Self::Sequential(whitening) => {
                for (values, field) in values.chunks_exact_mut(self.len()).zip(fields) {
                    sequential::color(whitening, values, noise.stream(field, 0));
                }
            }
        }
        values
    }
}
