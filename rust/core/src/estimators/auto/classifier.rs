//! The classifier's settings, the checks on its data, and the fit of a latent field for each class against the rest.

use ndarray::Axis;

use super::class_model::ClassModel;
use super::effects::Coding;
use super::latent::LatentMember;
use crate::estimators::covariance::{FEWEST_PLACES, count_places};
use crate::estimators::details::grouped;
use crate::estimators::fitted::{Origin, Parameters};
use crate::estimators::responses::{LatentFitter, is_size, require_none};
use crate::estimators::transform::Transform;
use crate::estimators::{Dataset, Estimator, FitDetails, FittedModel, Lsm, Response, Role};
use crate::kriging::Neighbors;
use crate::{Progress, Result};

const MOST_CLASSES: usize = 200;

/// A class with fewer rows than this has no field, and the same small chance everywhere.
const FEWEST_ROWS: usize = 3;

/// Every class keeps a factorisation, so kriging from all the rows ends early. A single trial says little,
/// so the neighbourhood is wide.
const NEIGHBORS: usize = 64;

/// Maps of classes, such as presence and absence or rock types, with no settings.
///
/// The data have a column of values for each class, with 1 in the column of a row's class and 0 in the others.
/// The model's predictions are the classes' probabilities, in the same columns. Covariates are as in
/// [`AutoKriging`](super::AutoKriging).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct KrigingClassifier {
    /// Seeds the forest, and the samples that the fit takes.
    pub seed: u64,
}

/// Each row's class. Fails unless the values are indicators.
pub(super) fn classes_of(data: &Dataset) -> Result<Vec<usize>> {
    let values = &data.observations.values;
    ensure!(
        data.column_of(is_size).is_none()
            && !data.is_censored()
            && data.observations.error_variance.iter().all(|variance| *variance == 0.0),
        "classes take no exposure, trials, limits or error variances"
    );
    ensure!(
        values.ncols() <= MOST_CLASSES,
        "y has {} classes, and the limit is {MOST_CLASSES}; merge some, or if y is a quantity use AutoKriging",
        grouped(values.ncols())
    );
    let is_bad =
        |row: usize| values.row(row).sum() != 1.0 || values.row(row).iter().any(|x| ![0.0, 1.0].contains(x));
    let words = (
        "each row must have a single 1 among zeros",
        "give each class a column that says whether the row has it",
    );
    require_none(data, values.sum_axis(Axis(1)).view(), is_bad, words)?;
    Ok(values.outer_iter().map(|row| row.iter().position(|value| *value == 1.0).unwrap_or(0)).collect())
}

/// `data` with whether each row has this class as its one value.
pub(super) fn indicator(data: &Dataset, class: usize) -> Dataset {
    let mut own = data.clone();
    own.observations.values = data.observations.values.select(Axis(1), &[class]);
    (own.variables, own.layout.value_labels) = (vec![class.to_string()], ciborium::Value::Null);
    own
}

impl Estimator for KrigingClassifier {
    fn fit(&self, data: &Dataset, progress: &Progress) -> Result<FittedModel> {
        data.require_no_weights()?;
        classes_of(data)?;
        let counts = data.observations.values.sum_axis(Axis(0));
        ensure!(
            counts.iter().filter(|count| **count > 0.0).count() > 1,
            "y has only one class, and telling classes apart takes two; for presences, add places of absence"
        );
        let places = count_places(&data.observations);
        ensure!(
            places >= FEWEST_PLACES,
            "too few points: mapping classes takes at least {FEWEST_PLACES} different places, and X has {places} \
             (n_samples = {})",
            data.len()
        );
        let (codings, mut field) =
            (Coding::of(data)?, Lsm { response: Response::Binomial, ..Lsm::default() });
        field.options.seed = self.seed;
        if data.column_of(Role::is_time).is_none() {
            field.options.neighbors = Neighbors::Nearest(NEIGHBORS);
        }
        let commonest = counts.fold(0.0, |most: f64, count| most.max(*count));
        let has_field = |class: &usize| match counts.len() {
            2 => *class == 1,
            _ => counts[*class] >= commonest.min(FEWEST_ROWS as f64),
        };
        let fitted: Vec<usize> = (0..counts.len()).filter(has_field).collect();
        progress.stage("fitting the classes' fields", fitted.len());
        let fit = |class: usize| {
            let (own, quiet) = (indicator(data, class), &progress.quiet());
            let member = LatentMember::fit(LatentFitter::Pilot(&field), &own, &codings, self.seed, quiet)?;
            progress.advance(1).map(|()| (class, member))
        };
        let fields = fitted.into_iter().map(fit).collect::<Result<_>>()?;
        let model = ClassModel::of_fields(data, codings, fields, self.seed, progress)?;
        let details = FitDetails { notes: model.describe(), ..FitDetails::default() };
        let (transform, parameters) =
            (Transform::shared(None, &data.observations), Parameters::Classes(model.into()));
        Ok(FittedModel::new(
            Origin::Classifier(self.clone()),
            data.clone(),
            transform,
            parameters,
            details,
            self.seed,
        ))
    }
}
