//! The gradient of the exact likelihood in the places' records.

use std::ops::Range;

use faer::Mat;
use rayon::prelude::*;

use crate::fit::site_gradient::SiteGradient;
use crate::model::Sites;
use crate::model::pairs::{Pairs, Pattern};
use crate::numeric::simd::{Aligned, lane_count};
use crate::numeric::triangle::{COLUMNS_PER_TASK, Triangle};
use crate::{Progress, Result};

/// The cost's derivative in the covariance matrix is `copies · (C⁻¹ − E Eᵀ)`, for `E` the explained
/// columns. It is formed a few columns at a time, and never stored whole.
pub(super) struct Slope<'a> {
    pub sites: &'a Sites,
    pub factor: &'a Triangle,
    pub explained: Mat<f64>,
    pub copies: f64,
}

impl Slope<'_> {
    /// For one structure: the gradient in the noise, and in the first record the sum over all loadings.
    /// Both follow from the diagonal and from `trace`, that of `(C⁻¹ − E Eᵀ) C`.
    pub(super) fn in_variances(&self, trace: f64, progress: &Progress) -> Result<SiteGradient> {
        let mut gradient = SiteGradient::zeros(self.sites);
        let diagonal = self.factor.precision_diagonal(progress)?.into_iter().zip(self.explained.row_iter());
        gradient.noise = diagonal.map(|(whole, row)| self.copies * (whole - row.squared_norm_l2())).collect();
        let by_noise: f64 =
            gradient.noise.iter().zip(&self.sites.noise).map(|(slope, noise)| slope * noise).sum();
        gradient.records[self.sites.parts[0].loadings().start] = 2.0 * (self.copies * trace - by_noise);
        Ok(gradient)
    }

    pub(super) fn in_records(&self, progress: &Progress) -> Result<SiteGradient> {
        let (count, packed, repeated) = (self.sites.len(), self.sites.packed(), self.sites.repeated());
        // Narrow blocks stay in the cache beside a small factor.
        let block = if count <= 600 { 48 } else { COLUMNS_PER_TASK };
        let starts: Vec<usize> = (0..count).step_by(block).collect();
        let parts: Vec<_> = (starts.par_iter())
            .map(|&start| self.of_columns(start..count.min(start + block), &packed, &repeated, progress))
            .collect::<Result<_>>()?;
        let mut total = SiteGradient::zeros(self.sites);
        for (start, part) in starts.into_iter().zip(parts) {
            total.add_rows(start..count, &part, self.sites.width);
        }
        Ok(total)
    }

    /// The gradient of the pairs whose first place is among `columns`, for the places from there on.
    fn of_columns(
        &self,
        columns: Range<usize>,
        packed: &[f64],
        repeated: &[f64],
        progress: &Progress,
    ) -> Result<SiteGradient> {
        let (sites, lanes, width, start) = (self.sites, lane_count(), self.sites.width, columns.start);
        let mut panels = self.factor.precision_columns(columns.clone(), progress)?;
        panels.subtract_product(start, self.explained.as_ref(), self.explained.get(columns.clone(), ..));

        let height = sites.len() - start;
        let mut gradient = SiteGradient { records: vec![0.0; height * width], noise: vec![0.0; height] };
        let (mut by_own, mut by_other) =
            (Aligned::zeros(width * lanes), Aligned::zeros(height * width * lanes));
        let mut pairs = Pairs::default();
        for (first, micropanel) in columns.clone().step_by(lanes).zip(panels.each_mut()) {
            let (weights, own) = (&mut micropanel[first * lanes..], lanes.min(columns.end - first));
            for lane in 0..own {
                gradient.noise[first - start + lane] = self.copies * weights[lane * lanes + lane];
            }
            // Each entry is to stand for its mirror image too, but the top square holds both.
            weights[..own * lanes].iter_mut().for_each(|weight| *weight *= 0.5);
            let pattern = Pattern::row(
                &packed[first * width..],
                &repeated[first * width * lanes..],
                sites.len() - first,
            );
            let by_other = &mut by_other[(first - start) * width * lanes..];
            by_own.fill(0.0);
            pairs.prepare_gradient(sites, pattern);
            pairs.pull_back(sites, pattern, weights, &mut by_own, by_other);
            for (number, pulls) in by_own.chunks_exact(lanes).enumerate() {
                (0..own).for_each(|lane| by_other[(lane * width + number) * lanes] += pulls[lane]);
            }
        }
        for (total, pulls) in gradient.records.iter_mut().zip(by_other.chunks_exact(lanes)) {
            *total = 2.0 * self.copies * pulls.iter().sum::<f64>();
        }
        Ok(gradient)
    }
}
