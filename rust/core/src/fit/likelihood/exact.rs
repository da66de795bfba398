//! The exact likelihood and its gradient, from one Cholesky factorisation.

use std::f64::consts::TAU;

use faer::Mat;
use ndarray::{Array2, Axis};
use rayon::prelude::*;

use super::information::average_information;
use crate::fit::site_gradient::SiteGradient;
use crate::kriging::dense::Dense;
use crate::kriging::observations::{complete_groups, select_rows};
use crate::model::Sites;
use crate::model::pairs::{Pairs, Pattern};
use crate::numeric::dense::{add_product, solve_lower, solve_lower_transposed, view};
use crate::numeric::simd::{Aligned, lane_count};
use crate::{Progress, Result};

/// The replicates that are blank in the same rows.
struct Group {
    rows: Vec<usize>,
    values: Array2<f64>,
    design: Array2<f64>,
}

pub(super) struct Evaluation {
    /// `−2 log L`, with the trend's coefficients at their best.
    pub cost: f64,
    /// Zero unless it was asked for.
    pub gradient: SiteGradient,
    /// The average information between the nudges, by rows.
    pub information: Vec<f64>,
}

pub(super) struct Exact {
    groups: Vec<Group>,
    restricted: bool,
}

impl Exact {
    /// `values` has a column for each replicate, with NaN for blanks. Each has a trend of its own.
    pub(super) fn new(values: &Array2<f64>, design: &Array2<f64>, restricted: bool) -> Self {
        let group = |(rows, columns): (Vec<usize>, Vec<usize>)| Group {
            values: select_rows(&values.select(Axis(1), &columns), &rows),
            design: select_rows(design, &rows),
            rows,
        };
        Self { groups: complete_groups(values.view()).into_iter().map(group).collect(), restricted }
    }

    /// The gradient and the information come only with `nudged`, a list of nearby covariances that may be empty.
    pub(super) fn evaluate(
        &self,
        sites: &Sites,
        nudged: Option<&[Sites]>,
        progress: &Progress,
    ) -> Result<Evaluation> {
        let evaluate = |group: &Group| {
            let select = |sites: &Sites| sites.select(&group.rows);
            let nudged: Option<Vec<Sites>> = nudged.map(|nudged| nudged.iter().map(select).collect());
            group.evaluate(&select(sites), nudged.as_deref(), self.restricted, progress)
        };
        let parts: Vec<_> = self.groups.par_iter().map(evaluate).collect::<Result<_>>()?;
        let information = vec![0.0; nudged.map_or(0, <[Sites]>::len).pow(2)];
        let mut total = Evaluation { cost: 0.0, gradient: SiteGradient::zeros(sites), information };
        for (group, part) in self.groups.iter().zip(parts) {
            total.cost += part.cost;
            add_rows(&mut total.gradient, group.rows.iter().copied(), &part.gradient, sites.width);
            total.information.iter_mut().zip(part.information).for_each(|(total, part)| *total += part);
        }
        Ok(total)
    }
}

fn add_rows(total: &mut SiteGradient, rows: impl Iterator<Item = usize>, part: &SiteGradient, width: usize) {
    for (index, row) in rows.enumerate() {
        let record = &part.records[index * width..][..width];
        total.records[row * width..].iter_mut().zip(record).for_each(|(total, part)| *total += part);
        total.noise[row] += part.noise[index];
    }
}

impl Group {
    fn evaluate(
        &self,
        sites: &Sites,
        nudged: Option<&[Sites]>,
        restricted: bool,
        progress: &Progress,
    ) -> Result<Evaluation> {
        let (count, copies) = (self.rows.len(), self.values.ncols() as f64);
        let dense = Dense::new(sites, self.design.view(), progress)?;
        let mut residuals = view(self.values.view()).to_owned();
        solve_lower(dense.factor.as_ref(), residuals.as_mut());
        dense.regression.remove_from(&mut residuals);
        let mut logarithms: f64 = (0..count).map(|row| 2.0 * dense.factor[(row, row)].ln() + TAU.ln()).sum();
        if restricted {
            logarithms += dense.regression.log_determinant() - self.design.ncols() as f64 * TAU.ln();
        }
        let (cost, mut total) =
            (copies * logarithms + residuals.squared_norm_l2(), SiteGradient::zeros(sites));
        let Some(nudged) = nudged else {
            return Ok(Evaluation { cost, gradient: total, information: Vec::new() });
        };
        let information = average_information(&dense, sites, nudged, &residuals, progress)?;

        let (replicates, terms) = (residuals.ncols(), if restricted { self.design.ncols() } else { 0 });
        let mut explained =
            Mat::from_fn(count, replicates + terms, |row, column| match column.checked_sub(replicates) {
                None => residuals[(row, column)] / copies.sqrt(),
                Some(term) => dense.regression.basis[(row, term)],
            });
        solve_lower_transposed(dense.factor.as_ref(), explained.as_mut());
        let slope = Slope { sites, packed: sites.packed(), factor: &dense.factor, explained, copies };
        let starts: Vec<usize> = (0..count).step_by(slope.strip_width()).collect();
        let strips: Vec<_> = (starts.par_iter())
            .map(|&start| progress.check().map(|()| slope.strip(start)))
            .collect::<Result<_>>()?;
        for (start, strip) in starts.into_iter().zip(strips) {
            add_rows(&mut total, start..count, &strip, sites.width);
        }
        Ok(Evaluation { cost, gradient: total, information })
    }
}

/// The cost's derivative in the covariance matrix is `copies · (C⁻¹ − E Eᵀ)`, for `E` the explained
/// columns. It is formed a strip of columns at a time, and never stored whole.
struct Slope<'a> {
    sites: &'a Sites,
    packed: Aligned,
    factor: &'a Mat<f64>,
    explained: Mat<f64>,
    copies: f64,
}

impl Slope<'_> {
    /// A whole number of vectors. Narrow strips waste least on their corners, and wide ones solve fastest.
    fn strip_width(&self) -> usize {
        if self.sites.len() <= 600 { 32 } else { 96 }
    }

    /// The gradient, for the rows from `start` on, of the pairs whose first row is in this strip.
    fn strip(&self, start: usize) -> SiteGradient {
        let (sites, lanes, width) = (self.sites, lane_count(), self.sites.width);
        let (height, columns) = (sites.len() - start, self.strip_width().min(sites.len() - start));
        let slots = height.div_ceil(lanes);
        // Rows and columns of C⁻¹ from `start` on depend on that corner of the factor alone.
        let (corner, explained) = (self.factor.get(start.., start..), self.explained.get(start.., ..));
        let mut strip = Mat::<f64>::identity(height, columns);
        solve_lower(corner, strip.as_mut());
        solve_lower_transposed(corner, strip.as_mut());
        add_product(strip.as_mut(), -1.0, explained, explained.get(..columns, ..).transpose());

        let packed = &self.packed[start * width..];
        let mut gradient = SiteGradient { records: vec![0.0; height * width], noise: vec![0.0; height] };
        let (mut own, mut by_own) = (Aligned::zeros(width * lanes), Aligned::zeros(width * lanes));
        let (mut weights, mut unused) = (Aligned::zeros(slots * lanes), Aligned::zeros(slots * lanes));
        let (mut pairs, mut by_other) = (Pairs::default(), Aligned::zeros(slots * width * lanes));
        for column in 0..columns {
            // An entry below the strip's top square stands for its mirror image too.
            let (square, below) = strip.col_as_slice(column).split_at(columns);
            weights.iter_mut().zip(square).for_each(|(weight, entry)| *weight = self.copies * entry);
            (weights[columns..].iter_mut().zip(below))
                .for_each(|(weight, entry)| *weight = 2.0 * self.copies * entry);
            gradient.noise[column] = weights[column];
            (0..lanes).for_each(|lane| sites.pack_one(start + column, &mut own, 0, lane, lanes));
            by_own.fill(0.0);
            let pattern = Pattern::row(&own, packed, slots);
            pairs.fill_for_gradient(sites, pattern, &mut unused);
            pairs.pull_back(sites, pattern, &weights, &mut by_own, &mut by_other);
            for (total, pulls) in
                gradient.records[column * width..].iter_mut().zip(by_own.chunks_exact(lanes))
            {
                *total = pulls.iter().sum();
            }
        }
        for row in 0..height {
            let pulls = by_other.iter().skip(row / lanes * width * lanes + row % lanes).step_by(lanes);
            let record = &mut gradient.records[row * width..][..width];
            record.iter_mut().zip(pulls).for_each(|(total, pull)| *total += pull);
        }
        gradient
    }
}
