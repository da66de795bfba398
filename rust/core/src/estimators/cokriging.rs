//! Kriging of several variables together.

use ndarray::{Array2, Array3, ArrayView2, Axis, s};

use super::box_cox::Profiled;
use super::covariance::with_global_drift;
use super::covariance::{FEWEST_PLACES, count_places, largest};
use super::engine::Solver;
use super::fitted::{Origin, Parameters};
use super::options::Request;
use super::transform::Transform;
use super::{Bias, Dataset, Estimator, FitDetails, FittedModel, Options, ValueTransform};
use crate::fit::coregionalization::choose_coregionalization;
use crate::kriging::cokriging::{CokrigingSettings, Copredictor, LeaveOut};
use crate::kriging::{Neighbors, Observations, Targets, Trend, residuals};
use crate::model::{Coregionalization, ModelSpec};
use crate::validation::{PredictiveDistribution, transformed_covariance};
use crate::{Error, Progress, Result};

/// A local mean is found from this many values of each variable, unless a count is given.
const LOCAL_NEIGHBORS: usize = 32;
/// A warning names at most this many pairs of variables.
const PAIRS_NAMED: usize = 5;

/// The model of [`Cokriging`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum CokrigingModel {
    /// The structures and their sill matrices are all chosen.
    #[default]
    Auto,
    /// These structures, with no sills. Their matrices and whatever else is open are fitted.
    Structures(ModelSpec),
    /// Used as it is, for the columns of the values in their order.
    Given(Coregionalization),
}

/// Kriging of several variables together, so that each borrows from the others. It needs no setting.
///
/// The values have a column for each variable, with NaN where it was not measured, and a row is one sample.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Cokriging {
    /// The linear model of coregionalisation.
    pub model: CokrigingModel,
    /// For simple cokriging, each variable's known mean, in place of the trend.
    pub means: Option<Vec<f64>>,
    /// A transform or none for each variable, in place of the options' one.
    pub transforms: Option<Vec<Option<ValueTransform>>>,
    /// Each variable has its own coefficients of the trend, and its own λ. `exact` is true by default.
    pub options: Options,
}

impl Default for Cokriging {
    fn default() -> Self {
        let options = Options { exact: CokrigingSettings::default().kriging.exact, ..Options::default() };
        Self { model: CokrigingModel::Auto, means: None, transforms: None, options }
    }
}

/// One variable alone, without the rows where it is missing.
struct Variable<'a> {
    name: &'a str,
    rows: Vec<usize>,
    data: Observations,
}

impl<'a> Variable<'a> {
    fn new(data: &Observations, column: usize, name: &'a str) -> Self {
        let rows: Vec<usize> = (0..data.len()).filter(|&row| !data.values[(row, column)].is_nan()).collect();
        let mut own = data.select(&rows);
        own.values = own.values.slice(s![.., column..=column]).to_owned();
        Self { name, rows, data: own }
    }

    fn explain(&self, error: Error) -> Error {
        match error {
            Error::InvalidInput(cause) => Error::InvalidInput(format!("for variable {}, {cause}", self.name)),
            other => other,
        }
    }
}

impl Estimator for Cokriging {
    fn fit(&self, data: &Dataset, progress: &Progress) -> Result<FittedModel> {
        data.require_plain("Cokriging")?;
        data.require_no_weights()?;
        let requests = self.requests(data.variables.len())?;
        let transform = self.fit_transforms(data, &requests, progress)?;
        let requests: Vec<Request> = requests
            .iter()
            .zip(&transform.columns)
            .map(|(request, each)| request.transformed(each.as_ref()))
            .collect();
        let fit = |spec| {
            fit_model(&transform.apply(&data.observations)?, &data.variables, spec, &requests, progress)
        };
        let model = match &self.model {
            CokrigingModel::Auto => fit(None)?,
            CokrigingModel::Structures(spec) => fit(Some(spec))?,
            CokrigingModel::Given(model) => model.clone(),
        };
        let means = requests.iter().map(|request| request.known_mean()).collect();
        let mut kriging =
            with_global_drift(requests[0].map_mean(|_| 0.0).kriging(), &self.options, &data.observations);
        let values = &data.observations.values;
        kriging.neighbors = kriging
            .neighbors
            .resolved_for_cokriging(values.iter().filter(|value| !value.is_nan()).count(), values.ncols());
        let settings = CokrigingSettings { kriging, means, names: Vec::new() };
        let (origin, parameters) =
            (Origin::Cokriging(self.clone()), Parameters::Cokriging { model, settings });
        FittedModel::new(
            origin,
            data.clone(),
            transform,
            parameters,
            FitDetails::default(),
            self.options.seed,
        )
        .prepared(progress)
    }
}

impl Cokriging {
    /// One for each variable. They differ only in their known means.
    fn requests(&self, variables: usize) -> Result<Vec<Request>> {
        let mut request = self.options.request();
        if let Some(means) = &self.means {
            ensure!(
                means.len() == variables,
                "there must be a known mean for each of the {variables} variables"
            );
            request.drop_undetermined = false;
            return Ok(means.iter().map(|&mean| request.with_trend(Trend::Known(mean))).collect());
        }
        // A constant that each neighbourhood estimates anew is a local mean.
        if request.is_local() {
            ensure!(
                request.neighbors != Neighbors::All,
                "trend='local' finds the means among the neighbors, so give a count or 'auto', not 'all'"
            );
            if request.neighbors == Neighbors::Auto {
                request.neighbors = Neighbors::Nearest(LOCAL_NEIGHBORS);
            }
        }
        Ok(vec![request.global(); variables])
    }

    /// Each variable's λ is fitted to that variable alone.
    fn fit_transforms(&self, data: &Dataset, requests: &[Request], progress: &Progress) -> Result<Transform> {
        let (observations, count) = (&data.observations, requests.len());
        let settings = self.transforms.clone().unwrap_or_else(|| vec![self.options.transform; count]);
        ensure!(
            settings.len() == count,
            "transform needs a BoxCox, a NormalScore or None for each of the {count} variables"
        );
        for transform in settings.iter().flatten() {
            ensure!(
                transform.bias() == Bias::Exact,
                "bias='taylor' is for Kriging and Lsm; Cokriging takes bias='exact'"
            );
            ensure!(
                !(matches!(self.model, CokrigingModel::Given(_)) && transform.is_open()?),
                "the model's sills are those of given transforms, so give each power: BoxCox(lmbda=...)"
            );
            ensure!(
                observations.error_variance.iter().all(|variance| *variance == 0.0),
                "error_variance is one for all of a row's variables, which their transforms would not keep; \
                 leave out error_variance or transform"
            );
        }
        let fit = |column: usize, transform: ValueTransform| {
            let variable = Variable::new(observations, column, &data.variables[column]);
            let found = transform.fit(&variable.data, requests[column], Profiled::default(), progress);
            found.map(|found| found.0).map_err(|error| variable.explain(error))
        };
        let columns =
            settings.iter().enumerate().map(|(column, each)| each.map(|each| fit(column, each)).transpose());
        Ok(Transform { columns: columns.collect::<Result<_>>()?, bias: Bias::Exact })
    }
}

/// A constant variable gets rows of zeros.
fn fit_model(
    data: &Observations,
    names: &[String],
    spec: Option<&ModelSpec>,
    requests: &[Request],
    progress: &Progress,
) -> Result<Coregionalization> {
    let variables: Vec<_> =
        names.iter().enumerate().map(|(column, name)| Variable::new(data, column, name)).collect();
    let mut detrended = data.values.clone();
    for ((variable, request), mut column) in variables.iter().zip(requests).zip(detrended.columns_mut()) {
        let mut found =
            residuals(&variable.data, &request.kriging()).map_err(|error| variable.explain(error))?;
        if variable.rows.len() > 1 && variable.data.is_rounding(largest(&found)) {
            let name = variable.name;
            progress.warn(format!(
                "variable {name} is constant, or exactly its trend, so its std is zero everywhere"
            ));
            found.fill(0.0);
        }
        variable.rows.iter().zip(&found).for_each(|(&row, residual)| column[row] = *residual);
    }
    if data.len() > 1 && largest(&detrended) == 0.0 {
        return Ok(Coregionalization::new(Vec::new(), vec![vec![0.0; names.len()]; names.len()]));
    }
    for Variable { name, rows, data } in &variables {
        let places = count_places(data);
        ensure!(
            places >= FEWEST_PLACES,
            "variable {name} has values at {places} places, and a fit takes at least {FEWEST_PLACES} \
             (n_samples = {}); leave it out, or give a Coregionalization",
            rows.len()
        );
    }
    let known = data.values.mapv(|value| f64::from(!value.is_nan()));
    check_pairs(known.t().dot(&known).mapv(|shared| shared * (shared - 1.0)).view(), names, progress)?;
    let detrended = Observations::new(data.points.clone(), detrended.view())?;
    choose_coregionalization(&detrended, spec, requests[0].seed, progress)
}

/// Refuses a variable with no variogram, and warns of two with no cross-variogram. `pairs` is variables by variables.
pub fn check_pairs(pairs: ArrayView2<f64>, names: &[String], progress: &Progress) -> Result<()> {
    for (count, name) in pairs.diag().iter().zip(names) {
        ensure!(*count > 0.0, "variable {name} has no pair of values within the cutoff; leave it out");
    }
    let apart = pairs.indexed_iter().filter(|((a, b), count)| a < b && **count == 0.0);
    let mut apart: Vec<String> = apart.map(|((a, b), _)| format!("{} and {}", names[a], names[b])).collect();
    if let more @ 1.. = apart.len().saturating_sub(PAIRS_NAMED) {
        apart.truncate(PAIRS_NAMED);
        apart.push(format!("and {more} more"));
    }
    if !apart.is_empty() {
        progress.warn(format!(
            "these variables share too few sites for a cross-variogram: {}. They are taken to be as nearly \
             uncorrelated as the other variables allow",
            apart.join("; ")
        ));
    }
    Ok(())
}

impl FittedModel {
    fn copredictor(&self, progress: &Progress) -> Result<&Copredictor> {
        match &self.engine(progress)?.solver {
            Solver::Cokriging(predictor) => Ok(predictor),
            _ => Err(Error::InvalidInput(format!(
                "this needs a fit by Cokriging, not by {}",
                self.estimator()
            ))),
        }
    }

    /// For [`Cokriging`]: the covariance between the variables' errors, targets by variables by variables.
    pub fn predict_covariance(
        &self,
        targets: &Targets,
        include_noise: bool,
        progress: &Progress,
    ) -> Result<Array3<f64>> {
        self.transform.check_targets(targets)?;
        let predictor = self.copredictor(progress)?;
        let mut covariances = predictor.error_covariance(targets, include_noise, progress)?;
        if !self.transform.is_identity() {
            ensure!(
                !self.predicts_median(),
                "with lmbda below 0 a prediction has no covariance; use the fields from simulate"
            );
            let means: Array2<f64> = predictor.predict_mean(targets, progress)?;
            for (covariance, means) in covariances.axis_iter_mut(Axis(0)).zip(means.outer_iter()) {
                transformed_covariance(covariance, means, self.transforms());
                progress.check()?;
            }
        }
        Ok(covariances)
    }

    /// Each value from all the others, those of its own sample too, in the order of the data.
    pub(crate) fn leave_each_value_out(&self, progress: &Progress) -> Result<PredictiveDistribution> {
        let prediction = self.copredictor(progress)?.leave_one_out(LeaveOut::Variable, progress)?;
        self.engine(progress)?.back_transform(self, prediction, None, true, progress)
    }
}
