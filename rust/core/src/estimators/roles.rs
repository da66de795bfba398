//! What each covariate column holds, and the trend's columns for classes.

use std::borrow::Cow;

use ndarray::{Array2, ArrayView1, ArrayView2};
use serde::{Deserialize, Serialize};

use super::Dataset;
use crate::Result;
use crate::kriging::Targets;

/// Each class costs the trend a coefficient. `AutoKriging` shrinks them, and has no such limit.
const MOST_CLASSES: usize = 200;

/// What a column of the covariates holds. Time, exposure and trials come after the others.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
#[non_exhaustive]
pub enum Role {
    /// A measured quantity.
    #[default]
    Number,
    /// A position in `labels`, or −1 for a class that is not among them.
    Class {
        /// The classes' names.
        labels: Vec<String>,
    },
    /// When each row was measured.
    Time {
        /// Whether it counts days since the start of 1970 in UTC.
        #[serde(default)]
        dates: bool,
        /// The time zone in which the dates were given.
        #[serde(default)]
        zone: Option<String>,
    },
    /// What a count was gathered over.
    Exposure,
    /// What a count is out of.
    Trials,
}

impl Role {
    /// Whether it is a number or a class, which belong in the trend.
    pub(crate) fn is_covariate(&self) -> bool {
        matches!(self, Self::Number | Self::Class { .. })
    }

    pub(crate) fn is_time(&self) -> bool {
        matches!(self, Self::Time { .. })
    }
}

/// The rows of each of `classes` classes among `codes`.
pub(crate) fn class_counts(codes: ArrayView1<f64>, classes: usize) -> Vec<usize> {
    let mut counts = vec![0; classes];
    codes
        .iter()
        .filter(|code| (0.0..classes as f64).contains(code))
        .for_each(|code| counts[*code as usize] += 1);
    counts
}

/// One of the trend's columns: a covariate, or whether it is one class.
struct TrendColumn {
    source: usize,
    /// The class, and its share of the rows.
    class: Option<(usize, f64)>,
}

/// Turns classes into indicators, against the commonest. A class with fewer than two rows, seen or not, gets
/// the mean effect. It follows from the data, so it is never stored.
pub(crate) struct Indicators {
    columns: Vec<TrendColumn>,
    /// For each covariate, its classes' counts; none for a number.
    counts: Vec<Vec<usize>>,
}

impl Indicators {
    pub(crate) fn new(data: &Dataset) -> Result<Self> {
        let (mut columns, mut all_counts) = (Vec::new(), Vec::new());
        for (source, role) in data.roles().iter().enumerate() {
            let Role::Class { labels } = role else {
                columns.push(TrendColumn { source, class: None });
                all_counts.push(Vec::new());
                continue;
            };
            let counts = class_counts(data.observations.covariates.column(source), labels.len());
            let mut classes: Vec<usize> = (0..counts.len()).filter(|&class| counts[class] > 1).collect();
            ensure!(
                classes.len() <= MOST_CLASSES,
                "the covariate {:?} has {} classes, and a trend takes {MOST_CLASSES}; merge some, or use AutoKriging",
                data.covariate_names()[source],
                classes.len()
            );
            let total: usize = classes.iter().map(|&class| counts[class]).sum();
            let commonest = classes.iter().copied().rev().max_by_key(|&class| counts[class]);
            classes.retain(|class| Some(*class) != commonest);
            let column = |class: usize| TrendColumn {
                source,
                class: Some((class, counts[class] as f64 / total as f64)),
            };
            columns.extend(classes.into_iter().map(column));
            all_counts.push(counts);
        }
        Ok(Self { columns, counts: all_counts })
    }

    fn changes_nothing(&self) -> bool {
        self.counts.iter().all(Vec::is_empty)
    }

    pub(crate) fn apply(&self, covariates: ArrayView2<f64>) -> Array2<f64> {
        Array2::from_shape_fn((covariates.nrows(), self.columns.len()), |(row, column)| {
            let TrendColumn { source, class } = self.columns[column];
            let value = covariates[(row, source)];
            let is_known =
                || value >= 0.0 && self.counts[source].get(value as usize).is_some_and(|count| *count > 1);
            class.map_or(
                value,
                |(class, share)| if is_known() { f64::from(value as usize == class) } else { share },
            )
        })
    }

    pub(crate) fn targets<'a>(&self, targets: &'a Targets) -> Cow<'a, Targets> {
        // The predictor explains a wrong number of covariates.
        if self.changes_nothing() || targets.covariates.ncols() != self.counts.len() {
            return Cow::Borrowed(targets);
        }
        Cow::Owned(Targets { covariates: self.apply(targets.covariates.view()), ..targets.clone() })
    }

    /// `data` with a number in place of each class.
    pub(crate) fn dataset<'a>(&self, data: &'a Dataset) -> Cow<'a, Dataset> {
        if self.changes_nothing() {
            return Cow::Borrowed(data);
        }
        let (roles, names) = (data.roles(), data.covariate_names());
        let described =
            self.columns.iter().map(|TrendColumn { source, class }| match (&roles[*source], class) {
                (Role::Class { labels }, Some((class, _))) => {
                    (format!("{} = {}", names[*source], labels[*class]), Role::Number)
                }
                (role, _) => (names[*source].clone(), role.clone()),
            });
        Cow::Owned(data.with_covariates(self.apply(data.observations.covariates.view()), described.collect()))
    }
}
