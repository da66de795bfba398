//! The exact likelihood and its gradient, from one Cholesky factorisation.

use std::f64::consts::TAU;

use faer::Mat;
use ndarray::{Array2, Axis};
use rayon::prelude::*;

use super::information::average_information;
use super::slope::Slope;
use crate::fit::site_gradient::SiteGradient;
use crate::kriging::design::Regression;
use crate::kriging::observations::{complete_groups, select_rows};
use crate::model::Sites;
use crate::{Progress, Result};

/// The replicates that are missing in the same rows.
struct ExactGroup {
    rows: Vec<usize>,
    values: Array2<f64>,
    design: Array2<f64>,
}

/// Asks for the gradient and the information.
#[derive(Clone, Copy)]
pub(super) struct Derivatives<'a> {
    /// Nearby covariances. There may be none.
    pub perturbed: &'a [Sites],
    /// Of the records' gradient, only the sum over each structure's loadings will be read.
    pub variances_alone: bool,
}

pub(super) struct LikelihoodTerms {
    /// `−2 log L`, with the trend's coefficients at their best.
    pub cost: f64,
    /// Zero unless it was asked for.
    pub gradient: SiteGradient,
    /// The average information between the perturbations, by rows.
    pub information: Vec<f64>,
}

pub(super) struct Exact {
    groups: Vec<ExactGroup>,
    restricted: bool,
}

impl Exact {
    /// `values` has a column for each replicate, with NaN for missing values. Each has a trend of its own.
    pub(super) fn new(values: &Array2<f64>, design: &Array2<f64>, restricted: bool) -> Self {
        let group = |(rows, columns): (Vec<usize>, Vec<usize>)| ExactGroup {
            values: select_rows(&values.select(Axis(1), &columns), &rows),
            design: select_rows(design, &rows),
            rows,
        };
        Self { groups: complete_groups(values.view()).into_iter().map(group).collect(), restricted }
    }

    pub(super) fn evaluate(
        &self,
        sites: &Sites,
        wanted: Option<Derivatives>,
        progress: &Progress,
    ) -> Result<LikelihoodTerms> {
        let perturbed = wanted.map_or(&[][..], |wanted| wanted.perturbed);
        let evaluate = |group: &ExactGroup| {
            if group.rows.len() == sites.len() {
                return group.evaluate(sites, wanted, self.restricted, progress);
            }
            let perturbed: Vec<Sites> = perturbed.iter().map(|sites| sites.select(&group.rows)).collect();
            let wanted = wanted.map(|wanted| Derivatives { perturbed: &perturbed, ..wanted });
            group.evaluate(&sites.select(&group.rows), wanted, self.restricted, progress)
        };
        let parts: Vec<_> = self.groups.par_iter().map(evaluate).collect::<Result<_>>()?;
        let information = vec![0.0; perturbed.len().pow(2)];
        let mut total = LikelihoodTerms { cost: 0.0, gradient: SiteGradient::zeros(sites), information };
        for (group, part) in self.groups.iter().zip(parts) {
            total.cost += part.cost;
            total.gradient.add_rows(group.rows.iter().copied(), &part.gradient, sites.width);
            total.information.iter_mut().zip(part.information).for_each(|(total, part)| *total += part);
        }
        Ok(total)
    }
}

impl ExactGroup {
    fn evaluate(
        &self,
        sites: &Sites,
        wanted: Option<Derivatives>,
        restricted: bool,
        progress: &Progress,
    ) -> Result<LikelihoodTerms> {
        let ((count, replicates), terms) = (self.values.dim(), self.design.ncols());
        let (factor, copies) = (sites.triangle(progress)?, replicates as f64);
        let mut whitened = Mat::from_fn(count, replicates + terms, |row, column| {
            column
                .checked_sub(replicates)
                .map_or_else(|| self.values[(row, column)], |term| self.design[(row, term)])
        });
        factor.solve(whitened.as_mut());
        let regression = Regression::new(whitened.get(.., replicates..).to_owned())?;
        let mut residuals = whitened.get(.., ..replicates).to_owned();
        regression.remove_from(&mut residuals);
        let mut logarithms = factor.log_determinant() + count as f64 * TAU.ln();
        if restricted {
            logarithms += regression.log_determinant() - terms as f64 * TAU.ln();
        }
        let cost = copies * logarithms + residuals.squared_norm_l2();
        let Some(Derivatives { perturbed, variances_alone }) = wanted else {
            return Ok(LikelihoodTerms {
                cost,
                gradient: SiteGradient::zeros(sites),
                information: Vec::new(),
            });
        };

        let columns = replicates + if restricted { terms } else { 0 };
        let mut explained =
            Mat::from_fn(count, columns, |row, column| match column.checked_sub(replicates) {
                None => residuals[(row, column)] / copies.sqrt(),
                Some(term) => regression.basis[(row, term)],
            });
        let trace = count as f64 - explained.squared_norm_l2();
        factor.solve_transposed(explained.as_mut());
        let weights = explained.get(.., ..replicates) * copies.sqrt();
        let information =
            average_information((&factor, &regression), sites, perturbed, (&residuals, &weights), progress)?;
        let slope = Slope { sites, factor: &factor, explained, copies };
        let gradient = if variances_alone && sites.parts.len() == 1 && sites.level == 0.0 {
            slope.in_variances(trace, progress)
        } else {
            slope.in_records(progress)
        }?;
        Ok(LikelihoodTerms { cost, gradient, information })
    }
}
