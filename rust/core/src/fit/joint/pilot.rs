//! A stationary exponential model that follows changing values, a few steps at a time.
//!
//! Expectation propagation alternates between pseudo-values and their covariance. A whole fit at each turn would
//! repeat its model selection, so this carries one model's parameters over.

use super::choices::Choices;
use super::search::Candidate;
use super::{JointProblem, JointSettings, selection};
use crate::fit::local_vecchia::SamplingDesign;
use crate::geometry::{Matrix3, Points};
use crate::kriging::{KrigingSettings, Observations};
use crate::model::{Family, ParameterField};
use crate::{Progress, Result};

/// The most steps at each turn, and the gain in log-likelihood at which they stop.
const STEPS: usize = 3;
const TOLERANCE: f64 = 0.1;

/// The places and the metric that a design was made for.
struct Sampled {
    points: Points,
    map: Matrix3,
    design: SamplingDesign,
}

pub(crate) struct Pilot {
    settings: JointSettings,
    /// The most conditionals in its likelihood.
    conditionals: usize,
    last: Option<(Candidate, Sampled)>,
}

impl Pilot {
    pub(crate) fn new(conditionals: usize, seed: u64) -> Self {
        let settings = JointSettings { seed, ..Default::default() };
        Self { settings, conditionals, last: None }
    }

    /// The covariance after some more steps, and its restricted log-likelihood but for a constant. The places and
    /// the covariates must be those of earlier calls.
    pub(crate) fn improve(
        &mut self,
        observations: &Observations,
        kriging: &KrigingSettings,
        progress: &Progress,
    ) -> Result<(ParameterField, f64)> {
        let problem = JointProblem::new(observations.clone(), kriging, &self.settings)?;
        let points = &problem.stations.means.points;
        let (mut candidate, map, earlier) = match self.last.take() {
            Some((candidate, sampled)) => {
                let map = selection::search_map(sampled.map, &candidate.constants);
                (candidate, map, Some(sampled))
            }
            None => {
                let choices = Choices::of_family(Family::Exponential, &problem.stations, kriging)?;
                let (candidate, map) = selection::first_model(&problem, &choices, progress)?;
                (candidate, map, None)
            }
        };
        // Rows at one place form a station only while their error variances are equal.
        let design = match earlier.filter(|earlier| earlier.map == map && earlier.points[..] == points[..]) {
            Some(earlier) => earlier.design,
            None => SamplingDesign::new(points, &map, self.settings.seed, progress)?,
        };
        candidate.improve(
            &problem.likelihood(&design, self.conditionals, false, progress)?,
            STEPS,
            TOLERANCE,
            progress,
        )?;
        let found = (
            candidate.covariance().field(&candidate.constants.stretched, points)?,
            -candidate.evaluation.cost,
        );
        self.last = Some((candidate, Sampled { points: points.clone(), map, design }));
        Ok(found)
    }
}
