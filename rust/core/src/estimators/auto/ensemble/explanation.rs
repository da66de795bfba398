//! What an ensemble tells its user: its members, its warnings, and which covariates mattered.

use ndarray::Axis;

use super::{Ensemble, Validation, is_constant};
use crate::estimators::auto::field::FieldPrediction;
use crate::estimators::auto::{FEWEST_PLACES, forests};
use crate::estimators::composite::Composite;
use crate::estimators::details::{grouped, rounded};
use crate::estimators::{Dataset, PriorStd, left_out};
use crate::fit::screening::Screening;
use crate::kriging::Targets;
use crate::numeric::generator::Generator;
use crate::validation::table::QuantileTable;
use crate::{Progress, Result};

/// Importance is measured on about this many held-out rows.
const MOST_SHUFFLED: usize = 1000;

/// One of the models that `AutoKriging` averages.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Member {
    /// Such as `"field"`, `"field of logarithms"`, `"forest"` or `"forest of errors"`.
    pub name: String,
    /// Its share of each quantile.
    pub weight: f64,
    /// Its own CRPS on the held-out rows, unless these were too few.
    pub crps: Option<f64>,
}

impl Ensemble {
    pub(crate) fn prior_std(&self) -> Option<PriorStd> {
        self.leading().details().prior_std
    }

    pub(crate) fn members(&self) -> Vec<Member> {
        let names = self.fields.iter().map(|field| field.warp.name()).chain(forests::NAMES);
        let member = |(index, (name, &weight)): (usize, (&str, &f64))| Member {
            name: name.into(),
            weight,
            crps: self.validation.as_ref().map(|validation| validation.scores[index]),
        };
        names.zip(&self.weights).enumerate().map(member).collect()
    }

    /// Lines for the summary.
    pub(crate) fn describe(&self) -> Vec<(String, String)> {
        let limits = match self.limits.map(|limit| limit.map(|limit| rounded(limit, 6))) {
            [Some(low), Some(high)] => format!("from {low} to {high}"),
            [Some(low), None] => format!("never below {low}"),
            [None, Some(high)] => format!("never above {high}"),
            [None, None] => "none".into(),
        };
        let mut lines = vec![("Limits".into(), limits)];
        let Some(Validation { scores, rows, gap, .. }) = &self.validation else {
            let cause = if self.on_contours {
                "the data lie on contours, between which a forest would draw terraces".into()
            } else {
                format!("weighing members takes {FEWEST_PLACES} places whose values differ")
            };
            lines.push(("Members".into(), format!("the field alone: {cause}")));
            return lines;
        };
        let text = format!(
            "averaged with the weights that scored best on {} rows, each held out with those around it, since the \
             map's cells typically lie {} from the data; their average has a CRPS of {}",
            grouped(*rows),
            rounded(*gap, 3),
            rounded(scores[scores.len() - 1], 4)
        );
        lines.push(("Members".into(), text));
        for (Member { name, weight, .. }, score) in self.members().into_iter().zip(scores) {
            lines.push((
                format!("  the {name}"),
                format!("weight {weight:.2}; CRPS {} alone", rounded(*score, 4)),
            ));
        }
        lines
    }

    /// The fields are fitted in silence, since their values are not the caller's.
    pub(super) fn warn(&self, data: &Dataset, progress: &Progress) {
        if is_constant(data) {
            progress.warn(crate::estimators::covariance::ZERO_VARIANCE);
        }
        let among = |rows: &[usize]| {
            (0..data.len()).filter(|&at| rows.binary_search(&data.rows[at]).is_ok()).collect()
        };
        let screening =
            Screening { copies: among(self.fields[0].copies()), outliers: among(&self.fields[0].wild) };
        left_out::report(&screening, data, true, progress);
    }

    pub(crate) fn importance(&self, data: &Dataset, progress: &Progress) -> Result<Vec<(String, f64)>> {
        let mut holdout = self.holdout(data);
        holdout.thin(MOST_SHUFFLED);
        let (rows, excluded) = (data.select(&holdout.rows), &|index, other| holdout.excludes(index, other));
        let (targets, keys) =
            (rows.targets(), holdout.rows.iter().map(|&row| holdout.keys[row]).collect::<Vec<_>>());
        let (quiet, order) = (&progress.quiet(), Generator::new(self.seed).permutation(rows.len()));
        let predictions = self.held_out_fields((&holdout.rows, &targets), excluded, quiet)?;
        let score = |shuffled: &Targets| -> Result<f64> {
            let mut predictions = predictions.clone();
            for (field, FieldPrediction { mean, effects, .. }) in self.fields.iter().zip(&mut predictions) {
                let changes = field
                    .effects(&self.codings, shuffled)
                    .into_iter()
                    .zip(field.effects(&self.codings, &targets));
                for ((mean, effect), (after, before)) in mean.iter_mut().zip(effects).zip(changes) {
                    (*mean, *effect) = (*mean + after - before, *effect + after - before);
                }
            }
            let quantiles = self.average(data, shuffled, &predictions, Some((&keys, excluded)), quiet)?;
            let table = QuantileTable { quantiles, limits: self.bounds() };
            Ok(rows
                .observations
                .values
                .iter()
                .enumerate()
                .map(|(row, value)| table.curve(row).crps(*value))
                .sum())
        };
        let unshuffled = score(&targets)?.max(f64::MIN_POSITIVE);
        progress.stage("shuffling covariates", self.codings.len());
        let importance = |(column, name): (usize, &String)| {
            let mut shuffled = targets.clone();
            shuffled
                .covariates
                .column_mut(column)
                .assign(&targets.covariates.column(column).select(Axis(0), &order));
            let growth = (score(&shuffled)? / unshuffled - 1.0).max(0.0);
            progress.advance(1).map(|()| (name.clone(), growth))
        };
        data.covariate_names()[..self.codings.len()].iter().enumerate().map(importance).collect()
    }
}
