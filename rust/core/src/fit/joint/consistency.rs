//! Whether the field, as kriging will use it, still agrees with the data.
//!
//! The likelihood takes each conditional as stationary. Where values have no noise and are equal along lines, the
//! field's slight changes within a conditional contradict them, and the map would swing between the lines.

use super::JointProblem;
use crate::fit::local_vecchia::{SamplingDesign, robust_cost};
use crate::kriging::design::Regression;
use crate::kriging::observations::select_rows;
use crate::kriging::ordered::{Conditionals, renumber, sample};
use crate::model::{Kernel, ParameterField};
use crate::numeric::dense::view;
use crate::{Progress, Result};

const CONDITIONALS: usize = 500;
const NEIGHBORS: usize = 20;

/// The mean cost of a standardised error past which they disagree. Normal errors cost a half.
const LARGEST_COST: f64 = 2.0;

pub(super) fn agrees(
    problem: &JointProblem,
    sampling: &SamplingDesign,
    field: &ParameterField,
    progress: &Progress,
) -> Result<bool> {
    let (means, counts) = (&problem.stations.means, &problem.stations.counts);
    let order: Vec<usize> =
        sampling.order.iter().copied().filter(|&row| !means.values[(row, 0)].is_nan()).collect();
    let found = Conditionals::new(
        &sampling.places,
        &order,
        &sample(order.len(), CONDITIONALS, 0),
        NEIGHBORS,
        progress,
    )?;
    let (rows, members) = renumber(&found.members);
    let mut sites = Kernel::new(&field.clone().into(), &means.points)?.sites(&means.points.select(&rows))?;
    sites
        .noise
        .iter_mut()
        .zip(&rows)
        .for_each(|(noise, &row)| *noise = (*noise + means.error_variance[row]) / counts[row]);
    let whitening = Conditionals { members, ..found }.whitening(&sites, &progress.quiet())?;
    let whitened = |table| view(whitening.apply(select_rows(table, &rows).view()).view()).to_owned();
    let mut errors = whitened(&means.values).get(.., ..1).to_owned();
    // A sample that misses a rare covariate cannot be judged.
    let Ok(trend) = Regression::new(whitened(&problem.columns)) else { return Ok(true) };
    trend.remove_from(&mut errors);
    Ok(errors.col(0).iter().copied().map(robust_cost).sum::<f64>() <= LARGEST_COST * errors.nrows() as f64)
}
