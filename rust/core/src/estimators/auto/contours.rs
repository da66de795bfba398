//! Whether the data were digitised from contours.
//!
//! Every held-out row then lies on a contour, and the map's cells between them. A forest, or normal scores,
//! would learn that only the contours' levels occur, score well, and draw terraces.

use super::effects::Coding;
use super::field::FieldMember;
use super::{quantiles, sorted};
use crate::estimators::{Dataset, Role};
use crate::geometry::{Search, Tree};
use crate::kriging::ordered::sample;
use crate::{Progress, Result};

const PROBES: usize = 500;

/// Along contours, this share of the rows have their own level among their nearest so many places.
const IN_RUNS: f64 = 0.7;
const NEIGHBORS: usize = 4;

/// And a field's usual error is below this share of the step between levels. Rounding alone leaves 0.25.
const LARGEST_ERROR: f64 = 0.1;

/// Some rows of data that may lie on contours, and the usual step between their levels.
pub(super) struct Levels {
    probes: Vec<usize>,
    step: f64,
}

impl Levels {
    /// `None` unless equal values lie in runs. The commonest value says nothing, since dry gauges do so too.
    pub(super) fn find(data: &Dataset) -> Option<Self> {
        let (points, values) = (data.points(), data.observations.values.column(0));
        let sorted = sorted(values.iter().copied());
        let levels: Vec<&[f64]> = sorted.chunk_by(|a, b| a == b).collect();
        if points.dimension() != 2
            || data.column_of(Role::is_time).is_some()
            || !(3..=data.len() / 2).contains(&levels.len())
        {
            return None;
        }
        let commonest = levels.iter().max_by_key(|level| level.len())?[0];
        let rows: Vec<usize> = (0..data.len()).filter(|&row| values[row] != commonest).collect();
        let probes: Vec<usize> = sample(rows.len(), PROBES, 0).into_iter().map(|at| rows[at]).collect();
        let (tree, mut search) = (Tree::new(points, points.rounding()), Search::default());
        let mut is_in_run = |row: usize| {
            let nearest = tree.nearest_where(
                &points[row],
                NEIGHBORS,
                &|other| points[other] != points[row],
                &mut search,
            );
            nearest.iter().any(|&other| values[other as usize] == values[row])
        };
        let share = probes.iter().filter(|&&row| is_in_run(row)).count() as f64 / probes.len() as f64;
        let [step] = quantiles(levels.windows(2).map(|pair| pair[1][0] - pair[0][0]), [0.5]);
        (share >= IN_RUNS).then_some(Self { probes, step })
    }

    /// Whether `field`, which has no transform, predicts them too well for the levels to come from rounding.
    pub(super) fn are_contours(
        &self,
        data: &Dataset,
        field: &FieldMember,
        codings: &[Coding],
        progress: &Progress,
    ) -> Result<bool> {
        let (held, places) = (data.select(&self.probes), data.points());
        let found = field.held_out(
            codings,
            (&self.probes, &held.targets()),
            &|at, other| places[self.probes[at]] == places[other],
            progress,
        )?;
        let errors =
            held.observations.values.iter().zip(found.mean).map(|(value, mean)| (value - mean).abs());
        Ok(quantiles(errors, [0.5])[0] < LARGEST_ERROR * self.step)
    }
}
