//! Predicts held-out observations from the others, and scores the predictions.

use ndarray::Axis;

use super::dataset::require_every_variable;
use super::weights::warn_of_unscored;
use super::{Dataset, FittedModel};
use crate::validation::censored::censored_scores;
use crate::validation::{CrossValidation, Fold, Folds, PredictiveDistribution, Scores};
use crate::{Progress, Result};

impl FittedModel {
    /// Predicts each held-out observation from the others. The fitted parameters are kept, which is fast and
    /// slightly optimistic; [`Estimator::cross_validate`](super::Estimator::cross_validate) fits each fold anew.
    pub fn cross_validate(&self, folds: &Folds, progress: &Progress) -> Result<CrossValidation> {
        if *folds == Folds::LeaveOneOut
            && let Some(distribution) = self.leave_one_out(progress)?
        {
            return assemble(
                &self.data,
                vec![((0..self.data.len()).collect(), distribution)],
                self.leaves_gaps(),
                progress,
            );
        }
        by_folds(&self.data, folds, &|training, quiet| self.with_data(training, quiet), progress)
    }
}

/// `fit` gives the model of a fold's training rows. Its warnings go unseen.
pub(super) fn by_folds(
    data: &Dataset,
    folds: &Folds,
    fit: &dyn Fn(Dataset, &Progress) -> Result<FittedModel>,
    progress: &Progress,
) -> Result<CrossValidation> {
    let (folds, quiet) = (folds.positions(&data.rows, data.layout.row_count)?, &progress.quiet());
    progress.stage("cross-validating", folds.size_hint().0);
    let mut leaves_gaps = false;
    let predict = |Fold { training, test }| {
        ensure!(!training.is_empty(), "a fold leaves no rows to fit");
        let training = data.select(&training);
        require_every_variable(training.observations.values.view(), &data.variables)?;
        let model = fit(training, quiet)?;
        leaves_gaps |= model.leaves_gaps();
        let distribution = model.predict_distribution(&data.select(&test).targets(), true, quiet)?;
        progress.advance(1).map(|()| (test, distribution))
    };
    let pieces = folds.map(predict).collect::<Result<_>>()?;
    assemble(data, pieces, leaves_gaps, progress)
}

/// Each piece predicts some positions in `data`. The result is in the order of the caller's table.
fn assemble(
    data: &Dataset,
    mut pieces: Vec<(Vec<usize>, PredictiveDistribution)>,
    leaves_gaps: bool,
    progress: &Progress,
) -> Result<CrossValidation> {
    let mut entries: Vec<&mut usize> = pieces.iter_mut().flat_map(|piece| &mut piece.0).collect();
    ensure!(!entries.is_empty(), "the folds hold out no rows");
    entries.sort_by_key(|position| data.rows[**position]);
    let held_out: Vec<usize> =
        entries.into_iter().zip(0..).map(|(entry, rank)| std::mem::replace(entry, rank)).collect();
    let observed = data.observations.values.select(Axis(0), &held_out);
    let distribution = PredictiveDistribution::from_pieces(pieces);
    if leaves_gaps {
        warn_of_unscored(observed.view(), &distribution, progress)?;
    }
    let scores = if data.is_censored() {
        censored_scores(
            observed.column(0),
            &data.select(&held_out).censoring,
            distribution.at_knots(progress)?.view(),
        )
    } else {
        Scores::new(observed.view(), &distribution, Scores::LEVEL, progress)
    }?;
    let rows = held_out.iter().map(|&position| data.rows[position]).collect();
    Ok(CrossValidation { rows, observed, distribution, scores })
}
