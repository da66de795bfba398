//! What a model says of the value at each target.

use ndarray::{Array2, Array3, ArrayView2, Axis, Zip, s};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::counts::CountPredictions;
use super::marginal::{Marginal, Statistic};
use super::table::{KNOTS, QuantileTable};
use crate::bayes::{DeferredMixture, Mixture};
use crate::model::FittedTransform;
use crate::model::fitted_box_cox::half_width;
use crate::numeric::normal::{self, ONE_SIGMA};
use crate::{Progress, Result};

/// Values between two looks at whether the work was cancelled.
const VALUES_PER_TASK: usize = 2048;

/// Predictions and their standard errors: targets by columns of values.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Moments {
    /// Where the distribution has no mean, as in Bayesian kriging, this is the median, and `std` is half
    /// the width of the 68.3 % interval.
    pub mean: Array2<f64>,
    /// The standard deviation.
    pub std: Array2<f64>,
}

/// A predictive distribution for each target and each column of values, in the data's units.
///
/// Every table that it takes or gives is targets by columns.
#[derive(Debug, Serialize, Deserialize)]
pub struct PredictiveDistribution {
    kind: Kind,
    /// Values that are known for certain, and NaN elsewhere.
    certain: Option<Array2<f64>>,
}

#[derive(Debug, Serialize, Deserialize)]
enum Kind {
    Normal {
        /// Of the transformed values.
        normal: Moments,
        /// One for each column.
        transforms: Vec<Option<FittedTransform>>,
        /// Reported in place of the distribution's own.
        moments: Option<Moments>,
    },
    Bayesian(DeferredMixture),
    Table(QuantileTable),
    Counts(CountPredictions),
    /// A table for each column, and moments that are known more exactly than it gives them.
    Blocks(Vec<QuantileTable>, Moments),
    /// Distributions that share out the targets, each with its rows.
    Pieces(Vec<(Vec<usize>, PredictiveDistribution)>),
}

impl From<Kind> for PredictiveDistribution {
    fn from(kind: Kind) -> Self {
        Self { kind, certain: None }
    }
}

/// What to tabulate. Each gives one or more layers of targets by columns.
#[derive(Clone, Copy)]
pub(super) enum DistributionQuery<'a> {
    Moments,
    Quantiles(&'a [f64]),
    At(Statistic, ArrayView2<'a, f64>),
}

impl DistributionQuery<'_> {
    fn layers(self) -> usize {
        match self {
            Self::Moments => 2,
            Self::Quantiles(probabilities) => probabilities.len(),
            Self::At(..) => 1,
        }
    }

    /// Fills targets by columns by layers, wherever `marginal` gives a distribution.
    fn fill<'m>(
        self,
        table: &mut Array3<f64>,
        marginal: impl Fn((usize, usize)) -> Option<Marginal<'m>> + Sync,
        progress: &Progress,
    ) -> Result<()> {
        let scores: Vec<f64> = match self {
            Self::Quantiles(probabilities) => probabilities.iter().copied().map(normal::quantile).collect(),
            _ => Vec::new(),
        };
        let (_, columns, layers) = table.dim();
        let cells = table.as_slice_mut().expect("a new array is contiguous");
        cells.par_chunks_mut(VALUES_PER_TASK * layers.max(1)).enumerate().try_for_each(|(task, cells)| {
            for (index, cell) in (task * VALUES_PER_TASK..).zip(cells.chunks_mut(layers)) {
                let at = (index / columns, index % columns);
                let Some(marginal) = marginal(at) else { continue };
                match self {
                    Self::Moments => (cell[0], cell[1]) = marginal.moments(),
                    Self::Quantiles(_) => cell
                        .iter_mut()
                        .zip(&scores)
                        .for_each(|(value, score)| *value = marginal.at_score(*score)),
                    Self::At(statistic, values) => cell[0] = marginal.evaluate(statistic, values[at]),
                }
            }
            progress.check()
        })
    }

    /// `rows` by layers.
    fn of_mixture(
        self,
        mixture: &Mixture,
        rows: std::ops::Range<usize>,
        progress: &Progress,
    ) -> Result<Array2<f64>> {
        match self {
            Self::Moments => {
                let found = mixture.quantiles(&[0.5, ONE_SIGMA, 1.0 - ONE_SIGMA], progress)?;
                let moments = found.outer_iter().map(|row| [row[0], half_width(row[1], row[2])]);
                Ok(moments.collect::<Vec<_>>().into())
            }
            Self::Quantiles(probabilities) => mixture.quantiles(probabilities, progress),
            Self::At(statistic, values) => {
                let evaluate = match statistic {
                    Statistic::Cdf => Mixture::cdf,
                    Statistic::Exceedance => Mixture::exceedance,
                    Statistic::Density => Mixture::pdf,
                    Statistic::Crps => Mixture::crps,
                };
                let found = evaluate(mixture, &values.slice(s![rows, 0]).to_vec(), progress)?;
                Ok(ndarray::Array1::from(found).insert_axis(Axis(1)))
            }
        }
    }
}

impl PredictiveDistribution {
    /// Normal distributions. A standard deviation of zero puts all the probability on the mean.
    pub fn normal(mean: Array2<f64>, std: Array2<f64>) -> Result<Self> {
        ensure!(
            mean.dim() == std.dim() && !std.iter().any(|std| *std < 0.0),
            "a prediction's mean and std must have one shape, and std must not be negative"
        );
        let transforms = vec![None; mean.ncols()];
        Ok(Self::transformed(Moments { mean, std }, transforms, None))
    }

    /// Values whose transforms are `normal`. Any `moments` are reported in place of their own.
    pub(crate) fn transformed(
        normal: Moments,
        transforms: Vec<Option<FittedTransform>>,
        moments: Option<Moments>,
    ) -> Self {
        Kind::Normal { normal, transforms, moments }.into()
    }

    pub(crate) fn bayesian(mixture: DeferredMixture) -> Self {
        Kind::Bayesian(mixture).into()
    }

    pub(crate) fn counts(counts: CountPredictions) -> Self {
        Kind::Counts(counts).into()
    }

    pub(crate) fn tabulated(table: QuantileTable) -> Self {
        Kind::Table(table).into()
    }

    pub(crate) fn of_blocks(tables: Vec<QuantileTable>, moments: Moments) -> Self {
        Kind::Blocks(tables, moments).into()
    }

    /// The first column's quantiles at the [`KNOTS`]: targets by knots.
    pub(crate) fn at_knots(&self, progress: &Progress) -> Result<Array2<f64>> {
        let table = self
            .tabulate(DistributionQuery::Quantiles(&KNOTS.map(|knot| normal::cdf(knot.score))), progress)?;
        Ok(table.index_axis(Axis(1), 0).as_standard_layout().into_owned())
    }

    /// The pieces' rows together must be all the numbers from 0 on, once each.
    pub(crate) fn from_pieces(pieces: Vec<(Vec<usize>, Self)>) -> Self {
        Kind::Pieces(pieces).into()
    }

    /// With all the probability on these values, wherever they are not NaN.
    pub(crate) fn with_certain(self, certain: Option<Array2<f64>>) -> Self {
        Self { certain, ..self }
    }

    /// Whether the moments say all there is to say.
    pub(crate) fn is_normal(&self) -> bool {
        matches!(&self.kind, Kind::Normal { transforms, .. } if transforms.iter().all(Option::is_none))
    }

    /// The numbers of targets and of columns.
    pub fn dim(&self) -> (usize, usize) {
        match &self.kind {
            Kind::Normal { normal, .. } => normal.mean.dim(),
            Kind::Bayesian(mixture) => (mixture.len(), 1),
            Kind::Counts(counts) => (counts.len(), 1),
            Kind::Blocks(_, moments) => moments.mean.dim(),
            Kind::Table(table) => (table.quantiles.nrows(), 1),
            Kind::Pieces(pieces) => {
                pieces.iter().fold((0, 0), |dim, (rows, piece)| (dim.0 + rows.len(), piece.dim().1))
            }
        }
    }

    /// Targets by columns by layers.
    fn tabulate(&self, query: DistributionQuery, progress: &Progress) -> Result<Array3<f64>> {
        let (targets, columns) = self.dim();
        let mut table = Array3::zeros((targets, columns, query.layers()));
        match (&self.kind, query) {
            (
                Kind::Normal { moments: Some(Moments { mean, std }), .. }
                | Kind::Blocks(_, Moments { mean, std }),
                DistributionQuery::Moments,
            ) => {
                table.index_axis_mut(Axis(2), 0).assign(mean);
                table.index_axis_mut(Axis(2), 1).assign(std);
            }
            (Kind::Normal { normal, transforms, .. }, _) => {
                let marginal = |at: (usize, usize)| {
                    Some(Marginal::new(normal.mean[at], normal.std[at], transforms[at.1].as_ref()))
                };
                query.fill(&mut table, marginal, progress)?;
            }
            (Kind::Counts(counts), _) => {
                table.index_axis_mut(Axis(1), 0).assign(&counts.tabulate(query, progress)?)
            }
            (Kind::Blocks(tables, moments), _) => {
                let marginal = |at: (usize, usize)| match moments.mean[at] {
                    missing if missing.is_nan() => Some(Marginal::point(missing)),
                    _ => Some(Marginal::Curve(tables[at.1].curve(at.0))),
                };
                query.fill(&mut table, marginal, progress)?
            }
            (Kind::Table(own), _) => {
                query.fill(&mut table, |at| Some(Marginal::Curve(own.curve(at.0))), progress)?
            }
            (Kind::Bayesian(deferred), _) => {
                let work = |mixture: &Mixture, rows| query.of_mixture(mixture, rows, progress);
                table.index_axis_mut(Axis(1), 0).assign(&deferred.tabulate(
                    query.layers(),
                    progress,
                    work,
                )?);
            }
            (Kind::Pieces(pieces), _) => {
                for (rows, piece) in pieces {
                    let found = match query {
                        DistributionQuery::At(statistic, values) => piece.tabulate(
                            DistributionQuery::At(statistic, values.select(Axis(0), rows).view()),
                            progress,
                        ),
                        _ => piece.tabulate(query, progress),
                    }?;
                    for (&row, found) in rows.iter().zip(found.outer_iter()) {
                        table.index_axis_mut(Axis(0), row).assign(&found);
                    }
                }
            }
        }
        if let Some(certain) = &self.certain {
            let point = |at| Some(certain[at]).filter(|value: &f64| !value.is_nan()).map(Marginal::point);
            query.fill(&mut table, point, progress)?;
        }
        Ok(table)
    }

    /// The means and the standard deviations.
    pub fn moments(&self, progress: &Progress) -> Result<Moments> {
        let table = self.tabulate(DistributionQuery::Moments, progress)?;
        let layer = |index| Zip::from(table.index_axis(Axis(2), index)).map_collect(|value| *value);
        Ok(Moments { mean: layer(0), std: layer(1) })
    }

    /// The values that the targets stay below with each probability: probabilities by targets by columns.
    pub fn quantiles(&self, probabilities: &[f64], progress: &Progress) -> Result<Array3<f64>> {
        ensure!(probabilities.iter().all(|p| (0.0..=1.0).contains(p)), "probability must be from 0 to 1");
        let table = self.tabulate(DistributionQuery::Quantiles(probabilities), progress)?;
        Ok(table.permuted_axes([2, 0, 1]).as_standard_layout().into_owned())
    }

    /// The lower and the upper ends of the central prediction interval that holds this probability.
    pub fn interval(&self, level: f64, progress: &Progress) -> Result<[Array2<f64>; 2]> {
        ensure!(0.0 < level && level < 1.0, "level must lie between 0 and 1, such as 0.95, not {level}");
        let ends = self.quantiles(&[0.5 - 0.5 * level, 0.5 + 0.5 * level], progress)?;
        Ok([0, 1].map(|end| ends.index_axis(Axis(0), end).to_owned()))
    }

    /// The probability of being at most `values`, which may be one number for all: `array![[3.0]]`.
    pub fn cdf(&self, values: ArrayView2<f64>, progress: &Progress) -> Result<Array2<f64>> {
        self.evaluate(Statistic::Cdf, values, progress)
    }

    /// The probability of being above `values`, which keeps its digits far out.
    pub fn exceedance(&self, values: ArrayView2<f64>, progress: &Progress) -> Result<Array2<f64>> {
        self.evaluate(Statistic::Exceedance, values, progress)
    }

    /// The density at `values`.
    pub fn pdf(&self, values: ArrayView2<f64>, progress: &Progress) -> Result<Array2<f64>> {
        self.evaluate(Statistic::Density, values, progress)
    }

    /// The continuous ranked probability score of each observed value. Where the distribution has no mean,
    /// it is integrated from 0.1 to 99.9 %.
    pub fn crps(&self, values: ArrayView2<f64>, progress: &Progress) -> Result<Array2<f64>> {
        self.evaluate(Statistic::Crps, values, progress)
    }

    fn evaluate(
        &self,
        statistic: Statistic,
        values: ArrayView2<f64>,
        progress: &Progress,
    ) -> Result<Array2<f64>> {
        let (given, own) = (values.dim(), self.dim());
        let values = values.broadcast(own).ok_or_else(|| {
            crate::Error::InvalidInput(format!(
                "values of shape {given:?} do not fit predictions of shape {own:?}"
            ))
        })?;
        Ok(self.tabulate(DistributionQuery::At(statistic, values), progress)?.index_axis_move(Axis(2), 0))
    }
}
