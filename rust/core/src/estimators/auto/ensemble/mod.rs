//! The members and their weights, as one fitted model.

mod explanation;

use std::sync::{Arc, OnceLock};

use ndarray::{Array2, Array3, Axis};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::contours::Levels;
use super::effects::Coding;
use super::features::Surroundings;
use super::field::{FieldMember, FieldPrediction};
use super::forests::{self, Forests};
use super::holdout::Holdout;
use super::limits::{Limits, Margins};
use super::weights::Trial;
use super::{FEWEST_PLACES, for_rows};
use crate::estimators::composite::Composite;
use crate::estimators::fitted::Parameters;
use crate::estimators::{Dataset, FittedModel};
use crate::kriging::Targets;
use crate::kriging::moving::Exclusion;
use crate::numeric::require_memory;
use crate::validation::PredictiveDistribution;
use crate::validation::table::{LEVELS, QuantileTable};
use crate::{Progress, Result};
pub use explanation::Member;

/// The members' quantiles are held for this many targets at a time.
const TARGETS_PER_CHUNK: usize = 1 << 15;

/// What the cross-validation found.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Validation {
    forests: Forests,
    /// The CRPS of each member, and then of their average.
    scores: Vec<f64>,
    rows: usize,
    gap: f64,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Ensemble {
    pub(super) limits: [Option<f64>; 2],
    on_contours: bool,
    margins: Margins,
    codings: Vec<Coding>,
    /// The forests build on the first.
    fields: Vec<FieldMember>,
    validation: Option<Validation>,
    /// Of the fields, then of the forests.
    weights: Vec<f64>,
    pub seed: u64,
    #[serde(skip)]
    surroundings: OnceLock<Arc<Surroundings>>,
}

impl Ensemble {
    pub(super) fn fit(data: &Dataset, setting: Limits, seed: u64, progress: &Progress) -> Result<Self> {
        let (codings, limits) = (Coding::of(data)?, setting.resolve(data)?);
        let field = |may_warp| {
            progress.without_warnings(|| {
                FieldMember::fit(data, &codings, (bounds(limits), may_warp), seed, progress)
            })
        };
        let mut of_contours = None;
        if let Some(levels) = Levels::find(data) {
            let plain = field(false)?;
            of_contours = levels.are_contours(data, &plain, &codings, progress)?.then_some(plain);
        }
        let (on_contours, fields) =
            (of_contours.is_some(), vec![of_contours.map_or_else(|| field(true), Ok)?]);
        // A wild value says nothing of the range.
        let tame: Vec<usize> =
            (0..data.len()).filter(|&at| fields[0].wild.binary_search(&data.rows[at]).is_err()).collect();
        let limits = if tame.len() < data.len() { setting.resolve(&data.select(&tame))? } else { limits };
        let ensemble = Self::of_fields(data, (limits, on_contours), codings, fields, seed, progress)?;
        ensemble.warn(data, progress);
        Ok(ensemble)
    }

    /// Grows the forests, and finds the weights.
    fn of_fields(
        data: &Dataset,
        (limits, on_contours): ([Option<f64>; 2], bool),
        codings: Vec<Coding>,
        fields: Vec<FieldMember>,
        seed: u64,
        progress: &Progress,
    ) -> Result<Self> {
        let weights = vec![1.0 / fields.len() as f64; fields.len()];
        let mut ensemble = Self {
            limits,
            margins: Margins::new(data, limits),
            on_contours,
            codings,
            fields,
            validation: None,
            weights,
            seed,
            surroundings: OnceLock::new(),
        };
        let holdout = ensemble.holdout(data);
        if holdout.place_count() < FEWEST_PLACES || is_constant(data) || on_contours {
            return Ok(ensemble);
        }
        progress.stage("weighing the members", 3);
        let (quiet, excluded) = (&progress.quiet(), &|index, other| holdout.excludes(index, other));
        let (rows, first) = (data.select(&holdout.rows), &ensemble.fields[0]);
        let (targets, observed) =
            (rows.targets(), rows.observations.values.iter().copied().collect::<Vec<_>>());
        let predictions = ensemble.held_out_fields((&holdout.rows, &targets), excluded, quiet)?;
        let surroundings = Surroundings::new(data, first, &holdout)?;
        let features =
            surroundings.features(&ensemble.codings, &targets, &predictions[0], Some(excluded), quiet)?;
        progress.advance(1)?;
        let keys: Vec<u64> = holdout.rows.iter().map(|&row| holdout.keys[row]).collect();
        let forests =
            Forests::grow(&features, (&first.warp, &predictions[0]), &observed, &keys, seed, quiet)?;
        progress.advance(1)?;
        let mut members = ensemble.field_quantiles(&predictions);
        members.extend(forests.quantiles(&features, (&first.warp, &predictions[0]), Some(&keys), quiet)?);
        let mut trial = Trial::new(&members, &observed, ensemble.bounds());
        ensemble.weights = trial.weights(holdout.distinct_rows());
        let alone = |member: usize| (0..members.len()).map(|at| f64::from(at == member)).collect::<Vec<_>>();
        let scores = (0..members.len())
            .map(alone)
            .chain([ensemble.weights.clone()])
            .map(|weights| trial.score(&weights))
            .collect();
        ensemble.validation =
            Some(Validation { forests, scores, rows: holdout.distinct_rows(), gap: holdout.gap() });
        ensemble.surroundings = Arc::new(surroundings).into();
        progress.advance(1).map(|()| ensemble)
    }

    /// Fails unless the parts agree with each other and with the data, as stored ones might not.
    pub(crate) fn check(&self, data: &Dataset) -> Result<()> {
        let count = self.fields.len() + self.validation.as_ref().map_or(0, |_| forests::NAMES.len());
        ensure!(
            !self.fields.is_empty()
                && data.observations.values.ncols() == 1
                && self.codings.len() == data.roles().iter().filter(|role| role.is_covariate()).count()
                && self.fields.iter().all(|field| field.fits(data, &self.codings))
                && self.weights.len() == count
                && self.weights.iter().all(|weight| (0.0..=1.0).contains(weight))
                && self.validation.as_ref().is_none_or(|validation| validation.scores.len() == count + 1)
                && self.margins.are_sound()
                && self.bounds()[0] <= self.bounds()[1],
            "the members do not match their data"
        );
        Ok(())
    }

    fn bounds(&self) -> [f64; 2] {
        bounds(self.limits)
    }

    fn holdout(&self, data: &Dataset) -> Holdout {
        Holdout::new(data, &self.fields[0].left_out(), self.seed)
    }

    /// It never waits for another thread's: under work stealing, that thread could be waiting for this one.
    fn surroundings(&self, data: &Dataset) -> Result<&Surroundings> {
        if let Some(surroundings) = self.surroundings.get() {
            return Ok(surroundings);
        }
        let surroundings = Surroundings::new(data, &self.fields[0], &self.holdout(data))?;
        Ok(self.surroundings.get_or_init(|| surroundings.into()))
    }

    fn held_out_fields(
        &self,
        rows: (&[usize], &Targets),
        excluded: Exclusion,
        progress: &Progress,
    ) -> Result<Vec<FieldPrediction>> {
        self.fields.iter().map(|field| field.held_out(&self.codings, rows, excluded, progress)).collect()
    }

    fn field_quantiles(&self, predictions: &[FieldPrediction]) -> Vec<Array2<f64>> {
        self.fields
            .iter()
            .zip(predictions)
            .map(|(field, prediction)| prediction.quantiles(&field.warp))
            .collect()
    }

    /// The average of the members' quantiles, with noise. `held_out` has the keys of targets that are rows of the data.
    fn average(
        &self,
        data: &Dataset,
        targets: &Targets,
        predictions: &[FieldPrediction],
        held_out: Option<(&[u64], Exclusion)>,
        progress: &Progress,
    ) -> Result<Array2<f64>> {
        let (mut members, (keys, excluded)) = (self.field_quantiles(predictions), held_out.unzip());
        if let Some(Validation { forests, .. }) = &self.validation {
            let features = self.surroundings(data)?.features(
                &self.codings,
                targets,
                &predictions[0],
                excluded,
                progress,
            )?;
            members.extend(forests.quantiles(
                &features,
                (&self.fields[0].warp, &predictions[0]),
                keys,
                progress,
            )?);
        }
        let mut average = Array2::zeros((targets.points.len(), LEVELS));
        members.iter().zip(&self.weights).for_each(|(member, weight)| average.scaled_add(*weight, member));
        for_rows(&mut average, |_, row| {
            row.iter_mut().for_each(|value| *value = self.margins.apply(*value, self.bounds()))
        });
        Ok(average)
    }

    /// Also returns the leading field's mean and standard error of its residual.
    fn table(
        &self,
        data: &Dataset,
        targets: &Targets,
        include_noise: bool,
        progress: &Progress,
    ) -> Result<(QuantileTable, Vec<(f64, f64)>)> {
        let (count, given, needed) =
            (targets.points.len(), targets.covariates.ncols(), data.observations.covariates.ncols());
        ensure!(
            given == needed,
            "the model has {needed} covariates but {given} were given; each target needs its own values"
        );
        ensure!(targets.are_points(), "AutoKriging predicts blocks only by simulation");
        targets.points.require_space(data.points().geometry(), data.points().dimension())?;
        require_memory(
            8.0 * (LEVELS + 4) as f64 * count as f64,
            "the predictive distributions",
            "predict fewer targets at a time",
        )?;
        let (mut quantiles, mut moments, quiet) =
            (Array2::zeros((count, LEVELS)), vec![(0.0, 0.0); count], &progress.quiet());
        progress.stage("predicting", count);
        let order = targets.points.spatial_order();
        for rows in order.chunks(TARGETS_PER_CHUNK) {
            let targets = targets.select(rows);
            let predictions: Vec<_> = self
                .fields
                .iter()
                .map(|field| field.predict(&self.codings, &targets, quiet))
                .collect::<Result<_>>()?;
            let (mut found, leading) = (
                self.average(data, &targets, &predictions, None, quiet)?,
                &predictions[self.leading_index()],
            );
            if !include_noise {
                for_rows(&mut found, |target, row| {
                    without_noise(row, leading.surface_std[target] / leading.std[target], self.bounds())
                });
            }
            let stds = if include_noise { &leading.std } else { &leading.surface_std };
            for (target, &row) in rows.iter().enumerate() {
                quantiles.row_mut(row).assign(&found.row(target));
                moments[row] = (leading.mean[target] - leading.effects[target], stds[target]);
            }
            progress.advance(rows.len())?;
        }
        Ok((QuantileTable { quantiles, limits: self.bounds() }, moments))
    }

    /// The field with the most weight, counting the forest of errors for the first.
    fn leading_index(&self) -> usize {
        let of_errors = self.weights.get(self.fields.len() + 1).unwrap_or(&0.0);
        let weight = |field: usize| self.weights[field] + if field == 0 { *of_errors } else { 0.0 };
        (0..self.fields.len()).rev().max_by(|&a, &b| weight(a).total_cmp(&weight(b))).unwrap_or(0)
    }
}

fn bounds(limits: [Option<f64>; 2]) -> [f64; 2] {
    [0, 1].map(|end| limits[end].unwrap_or(QuantileTable::UNLIMITED[end]))
}

fn is_constant(data: &Dataset) -> bool {
    data.observations.values.iter().all(|value| *value == data.observations.values[(0, 0)])
}

/// Shrinks a distribution about its mean, to this `share` of its spread.
fn without_noise(quantiles: &mut [f64], share: f64, limits: [f64; 2]) {
    let mean = |values: &[f64]| QuantileTable::curve_of(values, limits).moments().0;
    let (before, share) = (mean(quantiles), if share.is_nan() { 1.0 } else { share });
    quantiles
        .iter_mut()
        .for_each(|value| *value = before + share * (value.clamp(limits[0], limits[1]) - before));
    let change = before - mean(quantiles);
    quantiles.iter_mut().for_each(|value| *value += change);
}

impl Composite for Ensemble {
    fn leading(&self) -> &FittedModel {
        &self.fields[self.leading_index()].residual
    }

    fn leading_targets(&self, _: &Dataset, targets: &Targets) -> Result<Targets> {
        Ok(self.fields[self.leading_index()].own_targets(targets))
    }

    fn distribution(
        &self,
        data: &Dataset,
        targets: &Targets,
        include_noise: bool,
        progress: &Progress,
    ) -> Result<PredictiveDistribution> {
        Ok(PredictiveDistribution::tabulated(self.table(data, targets, include_noise, progress)?.0))
    }

    fn trend(&self, data: &Dataset, targets: &Targets, progress: &Progress) -> Result<Array2<f64>> {
        ensure!(
            targets.covariates.ncols() == data.observations.covariates.ncols(),
            "each target needs its own covariates"
        );
        let [low, high] = self.bounds();
        Ok(self.fields[self.leading_index()]
            .trend(&self.codings, targets, progress)?
            .mapv_into(|value| value.clamp(low, high)))
    }

    /// Each cell has the average's distribution, and the cells have the leading field's dependence.
    fn simulate(
        &self,
        data: &Dataset,
        targets: &Targets,
        count: usize,
        seed: u64,
        include_noise: bool,
        progress: &Progress,
    ) -> Result<Array3<f64>> {
        let ((table, moments), field) =
            (self.table(data, targets, include_noise, progress)?, &self.fields[self.leading_index()]);
        let fields =
            field.residual.simulate(&field.own_targets(targets), count, seed, include_noise, progress)?;
        let mut fields =
            if fields.is_standard_layout() { fields } else { fields.as_standard_layout().into_owned() };
        let values = fields.as_slice_mut().expect("the layout is standard");
        values.par_chunks_mut(moments.len().max(1)).try_for_each(|values| {
            for (target, (value, (mean, std))) in values.iter_mut().zip(&moments).enumerate() {
                *value = table.curve(target).at_score(if *std > 0.0 { (*value - mean) / std } else { 0.0 });
            }
            progress.check()
        })?;
        Ok(fields)
    }

    fn held_out(
        &self,
        data: &Dataset,
        rows: &[usize],
        excluded: Exclusion,
        progress: &Progress,
    ) -> Result<PredictiveDistribution> {
        let (keys, mut quantiles) = (self.holdout(data).keys, Array2::zeros((0, LEVELS)));
        for (chunk, rows) in rows.chunks(TARGETS_PER_CHUNK).enumerate() {
            let excluded = &|index: usize, other: usize| {
                rows[index] == other || excluded(chunk * TARGETS_PER_CHUNK + index, other)
            };
            let (targets, keys) =
                (data.select(rows).targets(), rows.iter().map(|&row| keys[row]).collect::<Vec<_>>());
            let predictions = self.held_out_fields((rows, &targets), excluded, progress)?;
            let found = self.average(data, &targets, &predictions, Some((&keys, excluded)), progress)?;
            quantiles.append(Axis(0), found.view()).expect("all have the same levels");
        }
        Ok(PredictiveDistribution::tabulated(QuantileTable { quantiles, limits: self.bounds() }))
    }

    /// The forests grow anew, since they hold the data's values.
    fn with_data(&self, other: &Dataset, progress: &Progress) -> Result<Parameters> {
        let codings = Coding::of(other)?;
        let fields = self
            .fields
            .iter()
            .map(|field| field.given(other, &codings, self.seed, progress))
            .collect::<Result<_>>()?;
        Ok(Parameters::Ensemble(
            Self::of_fields(other, (self.limits, self.on_contours), codings, fields, self.seed, progress)?
                .into(),
        ))
    }
}
