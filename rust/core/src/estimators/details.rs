//! What a fit found besides the model, as numbers and as lines for a summary.

use ndarray::Array2;
use serde::{Deserialize, Serialize};

/// What a fit found besides the model. Each method fills in its own fields.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct FitDetails {
    /// Lines for a summary: labels, each with its text.
    pub notes: Vec<(String, String)>,
    /// After a stationary fit by likelihood.
    pub likelihood: Option<InformationCriteria>,
    /// How many numbers of a parameter field were fitted; for the joint likelihood, their effective number.
    pub parameter_count: Option<f64>,
    /// If a Box-Cox power was fitted: rows of a power and its log-likelihood.
    pub lambda_profile: Option<Array2<f64>>,
    /// Of the joint likelihood.
    pub prior_std: Option<PriorStd>,
    /// The width of the kernel variograms' kernel.
    pub bandwidth: Option<f64>,
    /// The radius of the local likelihood's fits, if it needed any.
    pub radius: Option<f64>,
    /// The width of the average between anchors.
    pub smoothing: Option<f64>,
    /// A row for each anchor: its place, its parameters and how its fit went.
    pub anchor_fits: Option<Table>,
    /// A row for each combination of settings that was cross-validated.
    pub cv_results: Option<Table>,
    /// For curves, each column's share of the argument's axis.
    pub quadrature: Option<Vec<f64>>,
}

impl FitDetails {
    pub(crate) fn note(&mut self, label: &str, text: impl Into<String>) {
        self.notes.push((label.into(), text.into()));
    }
}

/// A log-likelihood, and the criteria that follow from it.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct InformationCriteria {
    /// Restricted or plain, as the fit was.
    pub log_likelihood: f64,
    /// Akaike's criterion.
    pub aic: f64,
    /// Schwarz's Bayesian criterion.
    pub bic: f64,
}

/// How far each kind of parameter may vary over space: its prior standard deviation on a logarithmic scale.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct PriorStd {
    /// Of the field's standard deviation.
    pub std: f64,
    /// Of the noise's.
    pub noise: f64,
    /// Of the mean scale.
    pub scale: f64,
    /// Of the elongation and the direction.
    pub anisotropy: f64,
}

/// One entry of a [`Table`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Cell {
    /// No value.
    Missing,
    /// Yes or no.
    Flag(bool),
    /// A whole number.
    Count(u64),
    /// A real number.
    Number(f64),
    /// Words.
    Text(String),
}

/// Named columns of one length.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Table {
    /// Each column's name, with its entries.
    pub columns: Vec<(String, Vec<Cell>)>,
}

impl Table {
    pub(crate) fn push<T>(
        &mut self,
        name: &str,
        rows: impl IntoIterator<Item = T>,
        cell: impl Fn(T) -> Cell,
    ) {
        self.columns.push((name.into(), rows.into_iter().map(cell).collect()));
    }
}

/// `value` to so many significant digits, like C's `%g`.
pub(crate) fn rounded(value: f64, digits: usize) -> String {
    let scientific = format!("{value:.*e}", digits - 1);
    let Some((mantissa, exponent)) = scientific.split_once('e') else { return scientific };
    let exponent: i32 = exponent.parse().expect("an exponent is a whole number");
    let trimmed = |text: &str| {
        if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.') } else { text }.to_owned()
    };
    if (-4..digits as i32).contains(&exponent) {
        trimmed(&format!("{value:.*}", (digits as i32 - 1 - exponent) as usize))
    } else {
        format!("{}e{exponent:+03}", trimmed(mantissa))
    }
}

/// With a comma between thousands.
pub(crate) fn grouped(count: usize) -> String {
    if count < 1000 { count.to_string() } else { format!("{},{:03}", grouped(count / 1000), count % 1000) }
}

#[cfg(test)]
mod tests {
    #[test]
    fn numbers_read_as_in_c() {
        let shown = [1200.0, 99_999.0, 0.000_123_456, -1.5e-7, 0.0].map(|value| super::rounded(value, 4));
        assert_eq!(shown, ["1200", "1e+05", "0.0001235", "-1.5e-07", "0"]);
        assert_eq!(super::grouped(12_003_040), "12,003,040");
    }
}
