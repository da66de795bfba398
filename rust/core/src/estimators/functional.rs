//! Kriging of whole curves.

use ndarray::{Array1, Array2, Array3, Axis, Zip, aview1};

use super::box_cox::Profiled;
use super::covariance::{CovarianceFit, fit_and_krige, largest, unless_zero_variance};
use super::fitted::Origin;
use super::kriging::fit_to_variograms;
use super::methods::kernel_variogram;
use super::options::Request;
use super::{Dataset, Estimator, FittedModel, Options};
use crate::fit::kernel_variogram::KernelVariogram;
use crate::geometry::{Search, Tree, squared_distance};
use crate::kriging::{KrigingSettings, Neighbors, Observations, Prediction, residuals};
use crate::model::ModelSpec;
use crate::numeric::dense::{product, to_array, view};
use crate::numeric::generator::Generator;
use crate::{Error, Progress, Result};

/// Each pattern of gaps has a system of its own. All sites are used while those hold this many numbers,
/// and beyond that a moving neighbourhood.
const MOST_SYSTEM_ENTRIES: f64 = 3e7;
const MOVING_NEIGHBORS: usize = 64;

/// Curves are compared at about this many sites, with those of the four nearest sites and up to four ties.
const COMPARED_SITES: usize = 1000;
const NEAREST_SITES: usize = 4;
/// A column's variance is estimated from no fewer differences.
const FEWEST_DIFFERENCES: usize = 20;

/// Kriging of whole curves, such as a time series at each station. It needs no setting.
///
/// The values have a column for each value of the argument, with NaN in the gaps. One model is fitted to the
/// trace variogram, and its weights combine whole curves. Each column has a trend of its own.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct FunctionalKriging {
    /// What it leaves open is fitted. With none, the structures are chosen too.
    pub model: Option<ModelSpec>,
    /// For a locally stationary model. By default there is one model everywhere.
    pub method: Option<KernelVariogram>,
    /// The argument at each column. By default the steps are even.
    pub arguments: Option<Vec<f64>>,
    /// The trend, the transform and the rest. One transform serves all columns.
    pub options: Options,
}

impl Estimator for FunctionalKriging {
    fn fit(&self, data: &Dataset, progress: &Progress) -> Result<FittedModel> {
        data.require_plain("FunctionalKriging")?;
        let quadrature = self.quadrature(data.observations.values.ncols())?;
        let method = |data: &Dataset, request| self.fit_covariance(data, &quadrature, request, progress);
        fit_and_krige(
            Origin::Functional(self.clone()),
            &self.options,
            data,
            Profiled::default(),
            &method,
            progress,
        )
    }
}

impl FunctionalKriging {
    /// Each argument stands for the axis half-way to its neighbours, and an end for as much again outside.
    fn quadrature(&self, columns: usize) -> Result<Array1<f64>> {
        let arguments =
            self.arguments.clone().unwrap_or_else(|| (0..columns).map(|step| step as f64).collect());
        ensure!(arguments.len() == columns, "arguments needs a value for each of y's {columns} columns");
        let mut sorted = arguments.clone();
        sorted.sort_by(f64::total_cmp);
        ensure!(
            sorted.iter().all(|argument| argument.is_finite()) && sorted.is_sorted_by(|a, b| a < b),
            "arguments, or else the labels of y's columns, must be finite and all different, since each is one \
             point of the curves"
        );
        let width = |argument: &f64| {
            let at = sorted.partition_point(|other| other < argument);
            let (before, after) = (at.saturating_sub(1), (at + 1).min(columns - 1));
            if columns == 1 { 1.0 } else { (sorted[after] - sorted[before]) / (after - before) as f64 }
        };
        let widths: Array1<f64> = arguments.iter().map(width).collect();
        Ok(&widths / widths.sum())
    }

    fn fit_covariance(
        &self,
        data: &Dataset,
        quadrature: &Array1<f64>,
        mut request: Request,
        progress: &Progress,
    ) -> Result<CovarianceFit> {
        let (observations, spec) = (&data.observations, self.model.as_ref());
        let entries = observations.complete_groups().len() as f64 * (data.len() as f64).powi(2);
        if request.neighbors == Neighbors::Auto && entries > MOST_SYSTEM_ENTRIES {
            request.neighbors = Neighbors::Nearest(MOVING_NEIGHBORS);
        }
        let residuals = detrended(observations, &request.kriging())?;
        let shares = variance_shares(&near_differences(observations, &residuals), quadrature);
        let mut fit = match (&self.method, spec.and_then(ModelSpec::complete)) {
            (Some(method), _) => unless_zero_variance(data, request, progress, || {
                // In columns of one variance, none passes for outliers. The weights keep the trace as it was.
                let center = request.known_mean().unwrap_or(0.0);
                let spreads = shares.mapv(|share| if share > 0.0 { share.sqrt() } else { 1.0 });
                let values = (&observations.values - center) / spreads + center;
                let evened =
                    data.with_observations(Observations { values, ..observations.clone() }.checked()?);
                let method =
                    KernelVariogram { quadrature: Some((quadrature * &shares).to_vec()), ..method.clone() };
                kernel_variogram::fit(&method, &evened, spec, request, progress)
            })?
            .into_field(data),
            (None, Some(model)) => CovarianceFit::new(model, request.kriging()),
            (None, None) => unless_zero_variance(data, request, progress, || {
                // As replicates, these have the weighted trace variogram.
                let scaled = residuals * (quadrature * quadrature.len() as f64).sqrt();
                let fit = fit_to_variograms(observations, scaled, spec, request, progress)?;
                Ok(fit.noting("Method", "fits to trace variograms, chosen and scaled by likelihood"))
            })?,
        };
        fit.parameters.variance_shares = Some(shares.to_vec());
        fit.details.quadrature = Some(quadrature.to_vec());
        Ok(fit)
    }
}

/// The values less their trend, with exact zeros in a column that its trend explains wholly.
fn detrended(data: &Observations, settings: &KrigingSettings) -> Result<Array2<f64>> {
    let mut residuals = residuals(data, settings)?;
    for (mut residuals, values) in residuals.columns_mut().into_iter().zip(data.values.columns()) {
        if largest(&residuals) <= Observations::ROUNDING * largest(values) {
            residuals *= 0.0;
        }
    }
    Ok(residuals)
}

/// Differences between the detrended curves of near sites, which vary as kriging's errors do.
fn near_differences(data: &Observations, residuals: &Array2<f64>) -> Array2<f64> {
    let points = &data.points;
    let (tree, mut search) = (Tree::new(points, points.rounding()), Search::default());
    let (mut sites, mut others) = (Vec::new(), Vec::new());
    for site in (0..points.len()).step_by(points.len() / COMPARED_SITES + 1) {
        let rows =
            tree.nearest(&points[site], 2 * NEAREST_SITES + 1, &mut search).iter().map(|&row| row as usize);
        let mut near: Vec<_> =
            rows.map(|row| (squared_distance(&points[site], &points[row]).sqrt(), row)).collect();
        near.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
        // Ties count too, so that on a grid no rounding decides.
        let limit = 1.0001 * near[NEAREST_SITES.min(near.len() - 1)].0;
        others.extend(
            near.iter().filter(|&&(distance, row)| distance <= limit && row != site).map(|entry| entry.1),
        );
        sites.resize(others.len(), site);
    }
    residuals.select(Axis(0), &sites) - residuals.select(Axis(0), &others)
}

/// Each column's mean squared difference, over their weighted mean. A column with too few to tell gets 1.
fn variance_shares(differences: &Array2<f64>, quadrature: &Array1<f64>) -> Array1<f64> {
    let variances = differences.map_axis(Axis(0), |column| {
        let squares = column.iter().filter(|value| !value.is_nan()).map(|value| value * value);
        let count = squares.clone().count();
        (count >= FEWEST_DIFFERENCES).then(|| squares.sum::<f64>() / count as f64)
    });
    let estimated =
        variances.iter().zip(quadrature).filter_map(|(variance, weight)| Some(((*variance)?, weight)));
    let (total, weight) =
        estimated.fold((0.0, 0.0), |sums, (variance, weight)| (sums.0 + weight * variance, sums.1 + weight));
    variances
        .mapv(|variance| variance.filter(|_| total > 0.0).map_or(1.0, |variance| variance / (total / weight)))
}

/// Kriging simulates each column's error independently. This mixes the errors, so that they vary along a
/// curve as the differences between near curves do, and gives each column its share of the variance.
pub(super) fn correlate(
    fields: &mut Array3<f64>,
    prediction: &Prediction,
    include_noise: bool,
    (data, settings): (&Observations, &KrigingSettings),
    shares: &[f64],
    seed: u64,
) -> Result<()> {
    let differences =
        near_differences(data, &detrended(data, settings)?).mapv(|x| if x.is_nan() { 0.0 } else { x });
    let (mixing, negligible) = (correlation_root(&differences)?, 1e-6 * largest(&differences));
    let std = if include_noise { prediction.std() } else { prediction.variance.sqrt() };
    let (spreads, mut generator) = (&std * &aview1(shares).sqrt(), Generator::new(seed));
    for mut field in fields.outer_iter_mut() {
        // Where the data leave no error to standardise, fresh numbers keep the other columns' variance.
        let errors = Array2::from_shape_fn(std.dim(), |at| {
            if std[at] <= negligible || std[at].is_nan() {
                generator.normal()
            } else {
                (field[at] - prediction.mean[at]) / std[at]
            }
        });
        let mixed = to_array(product(view(errors.view()), view(mixing.view())).as_ref());
        Zip::indexed(&mut field).for_each(|at, value| *value = prediction.mean[at] + mixed[at] * spreads[at]);
    }
    Ok(())
}

/// The symmetric square root of the columns' correlation matrix. A column of zeros is independent of the rest.
fn correlation_root(differences: &Array2<f64>) -> Result<Array2<f64>> {
    let lengths = differences.pow2().sum_axis(Axis(0)).sqrt();
    let mut root = Array2::zeros((lengths.len(), lengths.len()));
    if differences.nrows() > 0 {
        let units = differences / &lengths.mapv(|length| if length > 0.0 { length } else { 1.0 });
        let svd = view(units.view())
            .thin_svd()
            .map_err(|_| Error::Numerical("the curves' correlation has no root".into()))?;
        root = to_array(product((svd.V() * svd.S()).as_ref(), svd.V().transpose()).as_ref());
    }
    lengths
        .indexed_iter()
        .filter(|(_, length)| **length == 0.0)
        .for_each(|(column, _)| root[(column, column)] = 1.0);
    Ok(root)
}
