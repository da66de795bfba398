//! How the data relate to the latent field: the checks on them, and each row's likelihood.

use ndarray::{Array2, ArrayView1, Axis};
use serde::{Deserialize, Serialize};

use super::Response;
use crate::Result;
use crate::estimators::details::{grouped, rounded};
use crate::estimators::transform::Transform;
use crate::estimators::{Dataset, Role};
use crate::kriging::Targets;
use crate::model::FittedTransform;
use crate::response::{CountLaw, Likelihood};

/// Beyond this, double precision cannot tell whole numbers from others.
const LARGEST_COUNT: f64 = 1e15;

/// A count that arithmetic has left this near to a whole number is that number.
const COUNT_ROUNDING: f64 = 1e-9;

/// A negative binomial fit starts from this dispersion.
const FIRST_DISPERSION: f64 = 0.5;

/// Whether a column holds exposures or trials.
pub(crate) fn is_size(role: &Role) -> bool {
    matches!(role, Role::Exposure | Role::Trials)
}

pub(crate) fn is_whole(value: f64) -> bool {
    (value - value.round()).abs() <= COUNT_ROUNDING * value.round().abs().max(1.0)
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Link {
    Count(CountLaw),
    /// The latent values are the transformed ones.
    Censored(Option<FittedTransform>),
}

/// Each row's exposure or trials, or 1 if `data` have neither. `covariates` have the columns of `data`.
pub(crate) fn sizes(data: &Dataset, covariates: &Array2<f64>) -> Vec<f64> {
    let column = data.roles().iter().position(is_size);
    column.map_or_else(|| vec![1.0; covariates.nrows()], |column| covariates.column(column).to_vec())
}

fn columns_without(data: &Dataset, is_dropped: impl Fn(&Role) -> bool) -> Vec<usize> {
    data.roles().iter().enumerate().filter(|(_, role)| !is_dropped(role)).map(|(at, _)| at).collect()
}

/// `data` less some columns of the covariates.
pub(crate) fn without(data: &Dataset, is_dropped: impl Fn(&Role) -> bool) -> Dataset {
    let (kept, roles, names) = (columns_without(data, is_dropped), data.roles(), data.covariate_names());
    let described = kept.iter().map(|&at| (names[at].clone(), roles[at].clone())).collect();
    data.with_covariates(data.observations.covariates.select(Axis(1), &kept), described)
}

/// Targets with the columns of `data`, as the latent field takes them.
pub(crate) fn latent_targets(data: &Dataset, targets: &Targets) -> Result<Targets> {
    let (given, needed) = (targets.covariates.ncols(), data.observations.covariates.ncols());
    ensure!(
        given == needed,
        "the targets have {given} covariates, but the model needs {:?}",
        data.covariate_names()
    );
    let covariates = targets.covariates.select(Axis(1), &columns_without(data, is_size));
    Ok(Targets { covariates: covariates.as_standard_layout().into_owned(), ..targets.clone() })
}

/// Fails with `problem` and `cure` if `is_bad` holds at any position, naming the first such row and its value.
pub(crate) fn require_none(
    data: &Dataset,
    values: ArrayView1<f64>,
    is_bad: impl Fn(usize) -> bool,
    (problem, cure): (&str, &str),
) -> Result<()> {
    let bad = (0..data.len()).filter(|&at| is_bad(at));
    let (count, first) = bad.fold((0, 0), |(count, first), at| {
        (count + 1, if count == 0 || data.rows[at] < data.rows[first] { at } else { first })
    });
    ensure!(
        count == 0,
        "{problem}, but row {} has {}{}; {cure}",
        data.rows[first],
        rounded(values[first], 10),
        if count > 1 { format!(" ({} such rows in all)", grouped(count)) } else { String::new() }
    );
    Ok(())
}

impl Link {
    /// With no transform yet.
    pub(super) fn of(response: Response, data: &Dataset) -> Result<Self> {
        let has = |role: Role| data.roles().contains(&role);
        let (exposure, trials) = (has(Role::Exposure), has(Role::Trials));
        ensure!(
            !(exposure && trials),
            "a count has an exposure or a number of trials, not both; leave one out"
        );
        let law = match response {
            Response::Auto | Response::Gaussian if !exposure && !trials => return Ok(Self::Censored(None)),
            Response::Auto if trials => CountLaw::Binomial,
            Response::Binomial => CountLaw::Binomial,
            Response::NegativeBinomial => CountLaw::NegativeBinomial { dispersion: FIRST_DISPERSION },
            Response::Auto | Response::Gaussian | Response::Poisson => CountLaw::Poisson,
        };
        ensure!(
            response != Response::Gaussian,
            "response=\"gaussian\" takes no exposure or trials; divide y by them instead, or use response=\"auto\""
        );
        ensure!(
            !(law == CountLaw::Binomial && exposure),
            "response=\"binomial\" counts successes out of trials; give that column as trials=, not as exposure="
        );
        ensure!(
            law == CountLaw::Binomial || !trials,
            "trials go with response=\"binomial\"; for a count with no upper end, give that column as exposure="
        );
        Ok(Self::Count(law))
    }

    /// What messages call such data.
    pub(super) fn what(&self) -> &'static str {
        if let Self::Count(_) = self { "counts and proportions" } else { "censored values" }
    }

    pub(crate) fn transform(&self) -> Option<&FittedTransform> {
        if let Self::Censored(transform) = self { transform.as_ref() } else { None }
    }

    /// From a rate, a chance or a value to the latent value.
    pub(crate) fn forward(&self, value: f64) -> f64 {
        match self {
            Self::Count(law) => law.link(value),
            Self::Censored(transform) => transform.as_ref().map_or(value, |own| own.forward(value)),
        }
    }

    pub(crate) fn inverse(&self, latent: f64) -> f64 {
        match self {
            Self::Count(law) => law.rate(latent),
            Self::Censored(transform) => transform.as_ref().map_or(latent, |own| own.inverse(latent)),
        }
    }

    /// Fails unless every row of `data` can be such a value.
    pub(crate) fn check(&self, data: &Dataset) -> Result<()> {
        let observations = &data.observations;
        let columns = observations.values.ncols();
        ensure!(
            columns == 1,
            "{} take one column of y, not {columns}; fit each column by itself",
            self.what()
        );
        let Self::Count(law) = self else { return Ok(()) };
        ensure!(!data.is_censored(), "counts cannot be censored; leave below_limit and above_limit out");
        ensure!(
            observations.error_variance.iter().all(|variance| *variance == 0.0),
            "a count's variance follows from its mean; leave error_variance out"
        );
        let (counts, sizes) = (observations.values.column(0), sizes(data, &observations.covariates));
        let of_counts = |is_bad: &dyn Fn(usize) -> bool, words| require_none(data, counts, is_bad, words);
        let of_sizes = |is_bad: &dyn Fn(usize) -> bool, words| {
            require_none(data, ndarray::aview1(&sizes), is_bad, words)
        };
        let is_binomial = *law == CountLaw::Binomial;
        of_counts(
            &|at| counts[at] < 0.0,
            ("y must hold counts, which are never negative", "make a missing count NaN"),
        )?;
        let cure = if is_binomial {
            "give the number of successes as y, and the column of the numbers tested as trials="
        } else {
            "give the count itself as y, with its effort as exposure=; for weights or rates use AutoKriging"
        };
        of_counts(&|at| !is_whole(counts[at]), ("y must hold counts, which are whole numbers", cure))?;
        of_counts(
            &|at| counts[at] > LARGEST_COUNT,
            ("a count may be at most 1e+15", "use response=\"gaussian\""),
        )?;
        if !is_binomial {
            let words = ("exposure must be positive", "drop the rows in which nothing was surveyed");
            return of_sizes(&|at| sizes[at] <= 0.0 || sizes[at].is_nan(), words);
        }
        let words =
            ("trials must be whole numbers from 1 to 1e+15", "drop the rows in which nothing was tested");
        of_sizes(&|at| !(is_whole(sizes[at]) && (0.5..=LARGEST_COUNT).contains(&sizes[at])), words)?;
        let words = match data.column_of(is_size) {
            Some(_) => {
                ("y must not exceed trials", "check that y holds the successes and trials the numbers tested")
            }
            None => {
                ("with no trials, y must be 0 or 1", "name the column of the numbers tested with trials=")
            }
        };
        of_counts(&|at| counts[at].round() > sizes[at].round(), words)
    }

    /// Fails if the data bound the field's level on one side only.
    pub(crate) fn require_information(&self, data: &Dataset) -> Result<()> {
        let (values, sizes) =
            (data.observations.values.column(0), sizes(data, &data.observations.covariates));
        match self {
            Self::Censored(_) => {
                ensure!(
                    data.censoring.is_empty() || data.censoring.contains(&0),
                    "every value is censored, so nothing shows how the values vary; at least one must be measured. \
                     To map the chance of passing the limit, use KrigingClassifier"
                );
            }
            Self::Count(law) => {
                ensure!(
                    values.iter().any(|count| *count > 0.5),
                    "every count in y is zero, so there is no rate to map; check that y is the column of the counts"
                );
                ensure!(
                    *law != CountLaw::Binomial
                        || values.iter().zip(&sizes).any(|(count, size)| *count < size - 0.5),
                    "every trial in y is a success, so there is no chance to map; check that y is not the trials"
                );
            }
        }
        Ok(())
    }

    /// One for each row.
    pub(super) fn likelihoods(&self, data: &Dataset) -> Result<Vec<Likelihood>> {
        let observations = &data.observations;
        Ok(match *self {
            Self::Count(law) => {
                let row = |(count, size): (&f64, f64)| {
                    let size = if law == CountLaw::Binomial { size.round() } else { size };
                    Likelihood::Count { law, count: count.round().abs(), size }
                };
                observations.values.iter().zip(sizes(data, &observations.covariates)).map(row).collect()
            }
            Self::Censored(ref transform) => {
                let transformed = Transform::shared(transform.clone(), observations).apply(observations)?;
                let row = |(at, (&value, &error_variance))| match data.censoring.get(at) {
                    None | Some(0) => Likelihood::Measured { value, error_variance },
                    Some(&side) => {
                        Likelihood::Censored { limit: value, side: f64::from(side), error_variance }
                    }
                };
                transformed.values.iter().zip(&transformed.error_variance).enumerate().map(row).collect()
            }
        })
    }
}
