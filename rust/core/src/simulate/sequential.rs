//! Draws at many places, from coarse to fine, each given its nearest earlier ones.

use rayon::prelude::*;

use super::noise::{Noise, Purpose};
use crate::kriging::ordered::{Conditionals, NO_NEIGHBOR, Whitening};
use crate::model::{Sites, not_positive_definite};
use crate::{Progress, Result};

/// How many earlier places each is given, by the number of coordinates.
pub(super) const NEIGHBORS: [usize; 3] = [16, 32, 48];

/// Under a very smooth model the weights are huge, and magnify the small errors of earlier places
/// without bound. White noise keeps them small: these shares of the variance are tried in turn.
const STEADYING: [f64; 7] = [1e-10, 1e-8, 1e-6, 1e-4, 1e-3, 3e-3, 1e-2];
const NOTICEABLE: f64 = 1e-4;

/// The fields that are drawn to test whether the recursion is stable.
const TRIAL_FIELDS: usize = 4;
const PAIRS_PER_TASK: usize = 4096;

/// The weights that draw `sites`, whose noise is replaced by the least that keeps the recursion stable.
/// `ordered(k)` gives the conditionals, with `k` times the usual number of neighbours.
pub(super) fn whitening(
    mut sites: Sites,
    ordered: &dyn Fn(usize) -> Result<Conditionals>,
    progress: &Progress,
) -> Result<Whitening> {
    let (variances, mut conditionals) = (sites.variances(1), ordered(1)?);
    // The first share to pass after a failure can still inflate the variance by some per cent.
    let mut has_margin = true;
    for share in STEADYING {
        sites.noise = variances.iter().map(|variance| share * variance).collect();
        let mut whitening = conditionals.whitening(&sites, &progress.quiet())?;
        if share == STEADYING[0] && is_nearly_determined(&whitening, &variances) {
            // Near places screen off far ones poorly under such a model.
            drop(whitening);
            whitening = ordered(2)?.whitening(&sites, &progress.quiet())?;
        }
        let passes = is_steady(&whitening, &sites, &variances);
        if passes && has_margin {
            if share >= NOTICEABLE {
                progress.warn(format!(
                    "the model is so smooth that noise of {share} of its variance was added to keep the fields \
                     steady; an even grid, or fewer places, needs none"
                ));
            }
            return Ok(whitening);
        }
        (conditionals, has_margin) = (whitening.conditionals, passes);
    }
    Err(not_positive_definite())
}

/// Whether most places follow from their neighbours, but for a millionth of their variance.
fn is_nearly_determined(whitening: &Whitening, variances: &[f64]) -> bool {
    let count = whitening.conditionals.count;
    let own = whitening.conditionals.members.iter().zip(&whitening.weights).skip(count).step_by(count + 1);
    2 * own.filter(|&(&row, weight)| weight * weight * variances[row as usize] > 1e6).count()
        > variances.len()
}

/// Whether, in trial fields, no place differs from a neighbour by more than chance allows. Magnified
/// errors are rough, so they show in such differences long before they do in the variance.
fn is_steady(whitening: &Whitening, sites: &Sites, variances: &[f64]) -> bool {
    let trial = |field: usize| {
        let mut values = vec![0.0; sites.len()];
        color(whitening, &mut values, Noise::new(0, Purpose::Trial).stream(field, 0));
        values
    };
    let trials: Vec<Vec<f64>> = (0..TRIAL_FIELDS).into_par_iter().map(trial).collect();
    // So many standard normal numbers pass this size about once in 5,000 times.
    let limit = (2.0 * ((TRIAL_FIELDS * sites.len()) as f64).ln()).sqrt() + 1.3;
    let size = whitening.conditionals.count + 1;
    whitening.conditionals.members.par_chunks(PAIRS_PER_TASK * size).all(|members| {
        let complete = members.chunks_exact(size).filter(|members| members[size / 2] != NO_NEIGHBOR);
        let pairs: Vec<[usize; 2]> =
            complete.map(|members| [members[size / 2] as usize, members[size - 1] as usize]).collect();
        let of_means = sites.select(pairs.as_flattened()).variances(2);
        pairs.iter().zip(of_means).all(|(&[a, b], of_mean)| {
            let of_difference =
                2.0 * (variances[a] + variances[b]) - 4.0 * of_mean + sites.noise[a] + sites.noise[b];
            trials.iter().all(|values| (values[a] - values[b]).powi(2) <= limit * limit * of_difference)
        })
    })
}

/// Undoes the whitening, one conditional after another.
pub(super) fn color(whitening: &Whitening, values: &mut [f64], mut normal: impl FnMut() -> f64) {
    let count = whitening.conditionals.count;
    let members = whitening.conditionals.members.chunks_exact(count + 1);
    for (members, weights) in members.zip(whitening.weights.chunks_exact(count + 1)) {
        let earlier = members[..count].iter().zip(weights);
        // A missing neighbour's row lies past the end.
        let known: f64 =
            earlier.map(|(&row, weight)| values.get(row as usize).map_or(0.0, |x| weight * x)).sum();
        values[members[count] as usize] = (normal() - known) / weights[count];
    }
}
