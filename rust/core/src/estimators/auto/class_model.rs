//! The chances of classes: those of their latent fields, averaged with a classification forest's.

use std::sync::{Arc, OnceLock};

use ndarray::{Array2, Array3, Axis};
use serde::{Deserialize, Serialize};

use super::class_features::ClassSurroundings;
use super::classifier::{classes_of, indicator};
use super::effects::Coding;
use super::holdout::Holdout;
use super::latent::{LatentMember, best_share, repeats};
use super::{FEWEST_PLACES, Member};
use crate::estimators::composite::Composite;
use crate::estimators::details::{grouped, rounded};
use crate::estimators::fitted::Parameters;
use crate::estimators::{Dataset, FittedModel};
use crate::forest::{Features, Forest, ForestSettings};
use crate::kriging::moving::Exclusion;
use crate::kriging::{Prediction, Targets};
use crate::numeric::require_memory;
use crate::response::mean_chance;
use crate::validation::PredictiveDistribution;
use crate::{Error, Progress, Result};

const TREES: usize = 200;
const LEAF: usize = 5;
const FEATURE_SHARE: f64 = 0.5;

/// Each leaf's classes are joined by this many rows' worth of the fields' chances, so that no chance is zero.
const PRIOR_ROWS: f64 = 0.05;

const TARGETS_PER_CHUNK: usize = 1 << 15;

#[derive(Clone, Serialize, Deserialize)]
struct ClassForest {
    forest: Forest,
    /// The class of each row that it grew from.
    classes: Vec<u8>,
    /// The fields' weight.
    share: f64,
    /// The held-out Brier scores of the fields, of the forest and of their average.
    scores: [f64; 3],
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct ClassModel {
    codings: Vec<Coding>,
    /// Each with its class. Of two classes, only the second has one.
    fields: Vec<(usize, LatentMember)>,
    forest: Option<ClassForest>,
    pub seed: u64,
    #[serde(skip)]
    surroundings: OnceLock<Arc<ClassSurroundings>>,
}

/// What the fields say of some targets.
struct FieldChances {
    /// Targets by classes.
    chances: Array2<f64>,
    /// Targets by the classes that have a field: the logit of each one's chance, and the covariates' part of it.
    logits: Array2<f64>,
    effects: Array2<f64>,
}

impl ClassModel {
    /// Grows the forest, and finds its weight.
    pub(super) fn of_fields(
        data: &Dataset,
        codings: Vec<Coding>,
        fields: Vec<(usize, LatentMember)>,
        seed: u64,
        progress: &Progress,
    ) -> Result<Self> {
        let mut model = Self { codings, fields, forest: None, seed, surroundings: OnceLock::new() };
        let (holdout, all) = (Holdout::new(data, &[], seed), classes_of(data)?);
        if holdout.place_count() < FEWEST_PLACES {
            return Ok(model);
        }
        progress.stage("growing the forest", 0);
        let (rows, excluded) = (data.select(&holdout.rows), &|index, other| holdout.excludes(index, other));
        let (targets, observed) = (rows.targets(), &rows.observations.values);
        let fields = model.by_fields(data, &targets, Some((&holdout.rows, excluded)), &progress.quiet())?;
        let features = model.features(data, &targets, &fields, Some(excluded), progress)?;
        let keys: Vec<u64> = holdout.rows.iter().map(|&row| holdout.keys[row]).collect();
        let output =
            |(class, _): &(usize, _)| observed.column(*class).iter().map(|value| *value as f32).collect();
        let settings = ForestSettings {
            trees: TREES,
            leaf: (LEAF as f64 * repeats(&holdout)).round() as usize,
            feature_share: FEATURE_SHARE,
            seed,
        };
        let forest = Forest::grow(
            &features,
            &model.fields.iter().map(output).collect::<Vec<_>>(),
            &keys,
            settings,
            progress,
        )?;
        let classes = holdout.rows.iter().map(|&row| all[row] as u8).collect();
        let mut forest = ClassForest { forest, classes, share: 0.5, scores: [0.0; 3] };
        let trees = forest.chances(&features, Some(&keys), &fields.chances, progress)?;
        let losses = |share: f64| {
            (&fields.chances * share + &trees * (1.0 - share) - observed).pow2().sum_axis(Axis(1))
        };
        let rarer =
            rows.len() - observed.sum_axis(Axis(0)).fold(0.0, |most: f64, count| most.max(*count)) as usize;
        forest.share = best_share(
            &[0.0, 0.5, 1.0].map(|share| losses(share).to_vec()),
            rows.len().min(2 * rarer),
            &holdout,
            f64::INFINITY,
        );
        forest.scores = [1.0, 0.0, forest.share].map(|share| losses(share).sum() / rows.len() as f64);
        model.forest = Some(forest);
        Ok(model)
    }

    /// Fails unless the parts agree with each other and with the data, as stored ones might not.
    pub(crate) fn check(&self, data: &Dataset) -> Result<()> {
        let count = data.observations.values.ncols();
        classes_of(data)?;
        ensure!(
            !self.fields.is_empty()
                && self.fields.iter().all(|field| field.0 < count)
                && self.forest.as_ref().is_none_or(|own| {
                    (0.0..=1.0).contains(&own.share)
                        && own.classes.iter().all(|class| usize::from(*class) < count)
                }),
            "the members do not match their classes"
        );
        self.fields.iter().try_for_each(|(class, field)| field.check(&indicator(data, *class), &self.codings))
    }

    /// `held_out` has the rows that the targets are, and what each must do without.
    fn by_fields(
        &self,
        data: &Dataset,
        targets: &Targets,
        held_out: Option<(&[usize], Exclusion)>,
        progress: &Progress,
    ) -> Result<FieldChances> {
        let (count, values) = (targets.points.len(), &data.observations.values);
        let shares = (values.sum_axis(Axis(0)) + 0.5) / data.len() as f64;
        let mut chances = Array2::from_shape_fn((count, values.ncols()), |(_, class)| shares[class]);
        let [mut logits, mut effects] = [(); 2].map(|()| Array2::zeros((count, self.fields.len())));
        for (index, (class, field)) in self.fields.iter().enumerate() {
            let Prediction { mean, variance, noise, .. } = match held_out {
                Some((rows, excluded)) => {
                    field.held_out((data, &self.codings), (rows, targets), excluded, progress)
                }
                None => field.predict((data, &self.codings), targets, progress),
            }?;
            effects.column_mut(index).assign(&ndarray::aview1(&field.effects(&self.codings, targets)));
            for at in 0..count {
                let chance =
                    mean_chance(mean[(at, 0)], variance[(at, 0)] + noise[(at, 0)]).clamp(1e-12, 1.0 - 1e-12);
                (chances[(at, *class)], logits[(at, index)]) = (chance, (chance / (1.0 - chance)).ln());
                if values.ncols() == 2 {
                    chances[(at, 1 - *class)] = 1.0 - chance;
                }
            }
        }
        let chances = &chances / &chances.sum_axis(Axis(1)).insert_axis(Axis(1));
        Ok(FieldChances { chances, logits, effects })
    }

    fn features(
        &self,
        data: &Dataset,
        targets: &Targets,
        fields: &FieldChances,
        excluded: Option<Exclusion>,
        progress: &Progress,
    ) -> Result<Features> {
        let classes =
            |row: ndarray::ArrayView1<f64>| self.fields.iter().position(|field| row[field.0] == 1.0);
        // It never waits for another thread's: under work stealing, that thread could be waiting for this one.
        let surroundings = match self.surroundings.get() {
            Some(found) => found,
            None => {
                let built = ClassSurroundings::new(
                    data,
                    data.observations.values.outer_iter().map(classes).collect(),
                );
                self.surroundings.get_or_init(|| built.into())
            }
        };
        surroundings.features(
            &self.codings,
            targets,
            (fields.logits.view(), fields.effects.view()),
            excluded,
            progress,
        )
    }

    /// Targets by classes. `rows` are as `held_out` in [`Self::by_fields`], and `keys` are theirs.
    fn chances(
        &self,
        data: &Dataset,
        targets: &Targets,
        rows: Option<(&[usize], Exclusion)>,
        keys: Option<&[u64]>,
        progress: &Progress,
    ) -> Result<Array2<f64>> {
        let fields = self.by_fields(data, targets, rows, progress)?;
        let Some(forest) = self.forest.as_ref() else {
            return Ok(fields.chances);
        };
        let features = self.features(data, targets, &fields, rows.map(|rows| rows.1), progress)?;
        Ok(forest.chances(&features, keys, &fields.chances, progress)? * (1.0 - forest.share)
            + fields.chances * forest.share)
    }

    /// Calls `work` with each run of `order`, and puts the chances that it gives in those rows.
    fn in_chunks(
        data: &Dataset,
        order: &[usize],
        progress: &Progress,
        work: impl Fn(&[usize]) -> Result<Array2<f64>>,
    ) -> Result<PredictiveDistribution> {
        let shape = (order.len(), data.observations.values.ncols());
        require_memory(
            48.0 * shape.0 as f64 * shape.1 as f64,
            "the classes' probabilities",
            "predict fewer targets at a time",
        )?;
        progress.stage("predicting", order.len());
        let mut chances = Array2::zeros(shape);
        for rows in order.chunks(TARGETS_PER_CHUNK) {
            rows.iter()
                .zip(work(rows)?.outer_iter())
                .for_each(|(&row, found)| chances.row_mut(row).assign(&found));
            progress.advance(rows.len())?;
        }
        let stds = chances.mapv(|chance: f64| (chance * (1.0 - chance)).max(0.0).sqrt());
        PredictiveDistribution::normal(chances, stds)
    }

    pub(super) fn members(&self) -> Vec<Member> {
        let member = |name: &str, weight, crps| Member { name: name.into(), weight, crps };
        match &self.forest {
            None => vec![member("fields", 1.0, None)],
            Some(ClassForest { share, scores, .. }) => {
                vec![
                    member("fields", *share, Some(scores[0])),
                    member("forest", 1.0 - share, Some(scores[1])),
                ]
            }
        }
    }

    pub(super) fn describe(&self) -> Vec<(String, String)> {
        let Some(ClassForest { scores, classes, .. }) = &self.forest else {
            return vec![(
                "Members".into(),
                format!("the fields alone: weighing a forest takes {FEWEST_PLACES} places"),
            )];
        };
        let text = format!(
            "averaged with the weights that scored best on {} held-out predictions; their average has a Brier score of {}",
            grouped(classes.len()),
            rounded(scores[2], 4)
        );
        let line = |(Member { name, weight, .. }, score): (Member, &f64)| {
            (format!("  {name}"), format!("weight {weight:.2}; Brier score {} alone", rounded(*score, 4)))
        };
        [("Members".into(), text)]
            .into_iter()
            .chain(self.members().into_iter().zip(scores).map(line))
            .collect()
    }
}

impl ClassForest {
    /// Targets by classes. `keys` are those of training rows.
    fn chances(
        &self,
        features: &Features,
        keys: Option<&[u64]>,
        prior: &Array2<f64>,
        progress: &Progress,
    ) -> Result<Array2<f64>> {
        self.forest.check(features, self.classes.len())?;
        let count = prior.ncols();
        let add = |tally: &mut [f32], rows: &[u16]| {
            let weight = (rows.len() as f32).recip();
            rows.iter().for_each(|&row| tally[usize::from(self.classes[usize::from(row)])] += weight);
        };
        let finish = |tally: &[f32], found: &mut [f64]| {
            let total = f64::from(tally.iter().sum::<f32>().max(1.0));
            found.iter_mut().zip(tally).for_each(|(share, weight)| *share = f64::from(*weight) / total);
        };
        let shares = self.forest.tally(features, keys, (count, count), add, finish, progress)?;
        let rows = Array2::from_shape_vec(prior.dim(), shares).expect("a row for each target") * LEAF as f64
            + prior * PRIOR_ROWS;
        Ok(&rows / &rows.sum_axis(Axis(1)).insert_axis(Axis(1)))
    }
}

impl Composite for ClassModel {
    fn leading(&self) -> &FittedModel {
        &self.fields[0].1.model.latent
    }

    /// Its means are the probabilities, and its standard deviations those of the indicators.
    fn distribution(
        &self,
        data: &Dataset,
        targets: &Targets,
        _: bool,
        progress: &Progress,
    ) -> Result<PredictiveDistribution> {
        let (given, needed) = (targets.covariates.ncols(), data.observations.covariates.ncols());
        ensure!(
            given == needed,
            "the model has {needed} covariates but {given} were given; each target needs its own values"
        );
        ensure!(targets.are_points(), "classes are predicted at points, not over blocks");
        targets.points.require_space(data.points().geometry(), data.points().dimension())?;
        let work = |rows: &[usize]| self.chances(data, &targets.select(rows), None, None, &progress.quiet());
        Self::in_chunks(data, &targets.points.spatial_order(), progress, work)
    }

    fn trend(&self, _: &Dataset, _: &Targets, _: &Progress) -> Result<Array2<f64>> {
        Err(Error::InvalidInput("a classifier has no trend; predict the probabilities instead".into()))
    }

    fn simulate(
        &self,
        _: &Dataset,
        _: &Targets,
        _: usize,
        _: u64,
        _: bool,
        _: &Progress,
    ) -> Result<Array3<f64>> {
        Err(Error::InvalidInput(
            "a classifier does not simulate; for one class, use Lsm with a binomial response".into(),
        ))
    }

    fn held_out(
        &self,
        data: &Dataset,
        rows: &[usize],
        excluded: Exclusion,
        progress: &Progress,
    ) -> Result<PredictiveDistribution> {
        let keys = Holdout::new(data, &[], self.seed).keys;
        let work = |indices: &[usize]| {
            let own: Vec<usize> = indices.iter().map(|&index| rows[index]).collect();
            let excluded: Exclusion = &|index, other| own[index] == other || excluded(indices[index], other);
            let keys: Vec<u64> = own.iter().map(|&row| keys[row]).collect();
            self.chances(
                data,
                &data.select(&own).targets(),
                Some((&own, excluded)),
                Some(&keys),
                &progress.quiet(),
            )
        };
        Self::in_chunks(data, &(0..rows.len()).collect::<Vec<_>>(), progress, work)
    }

    /// The forest grows anew, since it holds the data's classes.
    fn with_data(&self, other: &Dataset, progress: &Progress) -> Result<Parameters> {
        classes_of(other)?;
        let given = |(class, field): &(usize, LatentMember)| {
            Ok((*class, field.given(&indicator(other, *class), &self.codings, progress)?))
        };
        let fields = self.fields.iter().map(given).collect::<Result<_>>()?;
        Ok(Parameters::Classes(
            Self::of_fields(other, self.codings.clone(), fields, self.seed, progress)?.into(),
        ))
    }
}
