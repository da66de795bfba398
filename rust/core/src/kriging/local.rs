//! The local predictor of Fouedjio, Desassis and Rivoirard (2016): each place uses its own
//! stationary covariance, for its mean and for its prediction.

use faer::Mat;
use ndarray::{Array1, Array2, ArrayView2, Axis, aview1};
use rayon::prelude::*;

use super::Neighbors;
use super::dense::Dense;
use super::limits::SearchLimits;
use super::observations::select_rows;
use super::system::Estimates;
use crate::geometry::{Point, Points, Search, Tree};
use crate::model::pairs::Pairs;
use crate::model::{Kernel, Sites};
use crate::numeric::require_memory;
use crate::numeric::simd::lane_count;
use crate::{Progress, Result};

/// With no datum within the radius, the mean comes from this many.
const FEWEST: usize = 5;

#[derive(Debug)]
pub(super) struct Local {
    kernel: Kernel,
    points: Points,
    error_variance: Vec<f64>,
    tree: Tree,
    radius: f64,
    neighbors: Option<usize>,
    /// For the kriging of the residuals. The means have their own radius.
    limits: Option<SearchLimits>,
}

/// Values at the data, and the local means there.
#[derive(Debug)]
pub(super) struct Detrended {
    values: Array2<f64>,
    means: Array2<f64>,
}

/// How each of some rows moves a mean: without row `rows[i]` it falls by `shifts[i]`.
type Influence = (Vec<usize>, Array2<f64>);

impl Local {
    pub(super) fn new(
        kernel: Kernel,
        points: Points,
        error_variance: Vec<f64>,
        radius: f64,
        neighbors: Neighbors,
    ) -> Result<Self> {
        ensure!(radius > 0.0, "the local trend needs a positive radius, not {radius}");
        ensure!(
            kernel.has_covariance(),
            "trend=\"local\" needs a model with a covariance, not Linear or Power"
        );
        let limits = neighbors.limits(&points, &[[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]])?;
        let neighbors = neighbors.count(points.len(), Neighbors::MOST_FOR_ALL_LOCAL)?;
        let size = neighbors.unwrap_or(points.len()) as f64;
        require_memory(
            8.0 * size * size * rayon::current_num_threads() as f64,
            "the local predictor",
            "use neighbors=\"auto\"",
        )?;
        Ok(Self {
            tree: Tree::new(&points, points.rounding()),
            kernel,
            points,
            error_variance,
            radius,
            neighbors,
            limits,
        })
    }

    fn nearest(
        &self,
        place: &Point,
        count: usize,
        excluded: Option<usize>,
        search: &mut Search,
    ) -> Vec<usize> {
        let found = self.tree.nearest(place, count + usize::from(excluded.is_some()), search);
        found.iter().map(|&row| row as usize).filter(|&row| Some(row) != excluded).collect()
    }

    fn rows_for_mean(&self, place: &Point, excluded: Option<usize>, search: &mut Search) -> Vec<usize> {
        let close = self.tree.within(place, self.radius, search).iter().map(|&row| row as usize);
        let close: Vec<usize> = close.filter(|&row| Some(row) != excluded).collect();
        match self.neighbors.map(|count| 2 * count) {
            _ if close.is_empty() => self.nearest(place, FEWEST, excluded, search),
            Some(most) if close.len() > most => self.nearest(place, most, excluded, search),
            _ => close,
        }
    }

    fn sites(&self, kernel: &Kernel, rows: &[usize]) -> Result<Sites> {
        let mut sites = kernel.sites(&self.points.select(rows))?;
        sites.noise.iter_mut().zip(rows).for_each(|(noise, &row)| *noise += self.error_variance[row]);
        Ok(sites)
    }

    fn mean(
        &self,
        kernel: &Kernel,
        rows: &[usize],
        values: &Array2<f64>,
        progress: &Progress,
    ) -> Result<Array1<f64>> {
        let (sites, ones) = (self.sites(kernel, rows)?, vec![1.0; rows.len()]);
        let (sums, total) = weighted_sums(&sites, &ones, &select_rows(values, rows), progress)?;
        Ok(sums / total)
    }

    /// Calls `work` with each place's index and own kernel, in parallel.
    fn each<T: Send>(
        &self,
        places: &Points,
        progress: &Progress,
        work: impl Fn(usize, &Kernel, &mut Search) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let kernels = self.kernel.frozen(places)?;
        let one = |search: &mut Search, (index, kernel)| {
            work(index, kernel, search).and_then(|found| progress.advance(1).map(|()| found))
        };
        kernels.par_iter().enumerate().map_init(Search::default, one).collect()
    }

    pub(super) fn solve(&self, values: ArrayView2<f64>, progress: &Progress) -> Result<Detrended> {
        let values = values.to_owned();
        progress.stage("local means", self.points.len());
        Ok(Detrended { means: self.means(&values, &self.points, progress)?.mean, values })
    }

    pub(super) fn trend(&self, data: &Detrended, places: &Points, progress: &Progress) -> Result<Estimates> {
        self.means(&data.values, places, progress)
    }

    fn means(&self, values: &Array2<f64>, places: &Points, progress: &Progress) -> Result<Estimates> {
        let found = self.each(places, progress, |index, kernel, search| {
            Ok((self.mean(kernel, &self.rows_for_mean(&places[index], None, search), values, progress)?, 0.0))
        })?;
        Ok(stack(found, values.ncols()))
    }

    /// `support` has the same number of points for each of `places`.
    pub(super) fn predict(
        &self,
        data: &Detrended,
        places: &Points,
        support: &Points,
        progress: &Progress,
    ) -> Result<Estimates> {
        let size = support.len() / places.len();
        let found = self.each(places, progress, |index, kernel, search| {
            let support = support.like(support[index * size..][..size].to_vec());
            let residuals = |rows: &[usize]| select_rows(&data.values, rows) - select_rows(&data.means, rows);
            self.predict_one(kernel, (&places[index], &support), None, data, &residuals, search, progress)
        })?;
        Ok(stack(found, data.values.ncols()))
    }

    #[expect(clippy::too_many_arguments, reason = "private, and shared by its two callers")]
    fn predict_one(
        &self,
        kernel: &Kernel,
        (place, support): (&Point, &Points),
        excluded: Option<usize>,
        data: &Detrended,
        residuals: &dyn Fn(&[usize]) -> Array2<f64>,
        search: &mut Search,
        progress: &Progress,
    ) -> Result<(Array1<f64>, f64)> {
        let rows: Vec<usize> = match (&self.limits, self.neighbors) {
            (Some(limits), Some(_)) => {
                let is_allowed = |row: u32| Some(row as usize) != excluded;
                let Some(found) = limits.find(&self.tree, place, &is_allowed, search, progress) else {
                    return Ok((Array1::from_elem(data.values.ncols(), f64::NAN), f64::NAN));
                };
                found.iter().map(|&row| row as usize).collect()
            }
            (None, Some(count)) => self.nearest(place, count, excluded, search),
            (_, None) => (0..self.points.len()).filter(|&row| Some(row) != excluded).collect(),
        };
        let mean = self.mean(kernel, &self.rows_for_mean(place, excluded, search), &data.values, progress)?;
        let (sites, target) = (self.sites(kernel, &rows)?, kernel.sites(support)?);
        let (packed, mut pairs, mut covariances) = (sites.packed(), Pairs::default(), vec![0.0; rows.len()]);
        for point in 0..support.len() {
            let values = pairs.against(&target, point, &packed, rows.len().div_ceil(lane_count()));
            covariances.iter_mut().zip(values).for_each(|(sum, value)| *sum += value / support.len() as f64);
        }
        let (kriged, explained) = weighted_sums(&sites, &covariances, &residuals(&rows), progress)?;
        Ok((mean + kriged, (target.variances(support.len())[0] - explained).max(0.0)))
    }

    /// Leaves each datum out of its neighbours' means too.
    pub(super) fn leave_one_out(&self, data: &Detrended, progress: &Progress) -> Result<Estimates> {
        let influences = self.each(&self.points, &progress.quiet(), |row, kernel, search| {
            self.influence(
                kernel,
                self.rows_for_mean(&self.points[row], None, search),
                &data.values,
                &progress.quiet(),
            )
        })?;
        let found = self.each(&self.points, progress, |left_out, kernel, search| {
            let residuals = |rows: &[usize]| {
                let mut residuals = select_rows(&data.values, rows) - select_rows(&data.means, rows);
                for (mut residual, &row) in residuals.axis_iter_mut(Axis(0)).zip(rows) {
                    if let Ok(index) = influences[row].0.binary_search(&left_out) {
                        residual += &influences[row].1.row(index);
                    }
                }
                residuals
            };
            let place = self.points.select(&[left_out]);
            self.predict_one(kernel, (&place[0], &place), Some(left_out), data, &residuals, search, progress)
        })?;
        Ok(stack(found, data.values.ncols()))
    }

    /// Without a datum, a generalised mean falls by its weight times its leave-one-out error.
    fn influence(
        &self,
        kernel: &Kernel,
        rows: Vec<usize>,
        values: &Array2<f64>,
        progress: &Progress,
    ) -> Result<Influence> {
        if rows.len() < 2 {
            return Ok(Influence::default());
        }
        let system = Dense::new(&self.sites(kernel, &rows)?, Array2::ones((rows.len(), 1)).view(), progress)?;
        let (weights, precisions) = (system.trend_weights(), system.precisions(progress)?);
        let mut shifts = system.solve(select_rows(values, &rows).view()).weights;
        for (index, mut shift) in shifts.axis_iter_mut(Axis(0)).enumerate() {
            shift *= weights[(index, 0)] * system.regression.root[(0, 0)] / precisions[index];
        }
        Ok((rows, shifts))
    }
}

/// `kᵀC⁻¹ values` and `kᵀC⁻¹k`. A system that serves one `k` needs only one pass through its factor.
fn weighted_sums(
    sites: &Sites,
    k: &[f64],
    values: &Array2<f64>,
    progress: &Progress,
) -> Result<(Array1<f64>, f64)> {
    let mut whitened = Mat::from_fn(k.len(), 1 + values.ncols(), |row, column| {
        column.checked_sub(1).map_or(k[row], |column| values[(row, column)])
    });
    sites.triangle(progress)?.solve(whitened.as_mut());
    let overlap =
        |column: usize| aview1(whitened.col_as_slice(0)).dot(&aview1(whitened.col_as_slice(column)));
    Ok(((1..=values.ncols()).map(overlap).collect(), overlap(0)))
}

fn stack(found: Vec<(Array1<f64>, f64)>, columns: usize) -> Estimates {
    let mean = Array2::from_shape_fn((found.len(), columns), |(row, column)| found[row].0[column]);
    Estimates {
        mean,
        multiplier: vec![0.0; found.len()],
        variance: found.into_iter().map(|entry| entry.1).collect(),
    }
}
