//! A model for kriging straight from the data: variogram fits propose, and the likelihood chooses among them.

use rayon::prelude::*;

use super::fit_variogram;
use super::frames::Frame;
use super::judge::{Judge, study};
use super::ladder::{self, Ladder};
use crate::geometry::Geometry;
use crate::kriging::Observations;
use crate::model::{Family, Model, ModelSpec, Parameter, ScaleSpec, StructureSpec};
use crate::variogram::Values;
use crate::{Error, Progress, Result};

/// What each further parameter must gain in deviance. Akaike's rule asks for 2.
pub(crate) const PENALTY: f64 = 3.0;
/// The fewest points, for each dimension, from which an anisotropy is sought.
const POINTS_PER_DIMENSION: usize = 20;
/// The least nugget that is tried, as a share of the variance. It keeps smooth models solvable.
const LEAST_NUGGET: f64 = 1e-8;
/// The deviance charged for each factor of e by which a nugget is small. Few points seldom rule a nugget out,
/// and missing one costs more than allowing for it.
const NUGGET_DOUBT: f64 = 0.3;
/// Kriging takes the model as known. To cover its errors, variances grow by this for each parameter per value.
const MODEL_ERROR: f64 = 3.0;

/// One structure of each listed family and shape, and a nugget.
pub(crate) fn spec_of(parts: &[(Family, f64)]) -> ModelSpec {
    let part = |(family, shape): &(Family, f64)| StructureSpec {
        shape: Parameter::Fixed(*shape),
        ..StructureSpec::new(family.clone())
    };
    ModelSpec::new(parts.iter().map(part).collect(), Parameter::FREE)
}

pub(crate) const EXPONENTIAL: (Family, f64) = (Family::Exponential, 0.0);
pub(crate) const SPHERICAL: (Family, f64) = (Family::Spherical, 0.0);
pub(crate) const SMOOTH: (Family, f64) = (Family::Matern, 1.5);
const SMOOTHER: (Family, f64) = (Family::Matern, 2.5);

/// Fits what `spec` leaves free, or with no spec chooses the structures too.
///
/// The values are residuals from any trend, and their columns are replicates. Each candidate is fitted to
/// sample variograms of several reaches, round or anisotropic. The fit with the best nearest-neighbour
/// likelihood wins; where they are free, its nugget and a common factor of its sills are then set by that
/// likelihood, which makes the kriging variances honest.
pub fn choose_model(
    residuals: &Observations,
    spec: Option<&ModelSpec>,
    seed: u64,
    progress: &Progress,
) -> Result<Model> {
    let data = study(residuals, seed);
    let specs = spec.map_or_else(
        || {
            let lists: [&[(Family, f64)]; 7] = [
                &[EXPONENTIAL],
                &[SPHERICAL],
                &[SMOOTH],
                &[SMOOTHER],
                &[(Family::Gaussian, 0.0)],
                &[EXPONENTIAL, EXPONENTIAL],
                &[SMOOTH, EXPONENTIAL],
            ];
            lists.map(spec_of).into()
        },
        |spec| vec![spec.clone()],
    );
    let contest = Contest::new(&data, &specs[0], seed, progress)?;
    let (plain, parts) = (Frame::plain(&data.points), &specs[0].structures);
    let has_axes =
        parts.iter().any(|part| matches!(&part.scales, ScaleSpec::Axes(scales) if scales.len() > 1));
    let directional = has_axes && data.points.dimension() > 1;
    if parts.iter().any(|part| !part.family.has_covariance()) {
        let views = Ladder::new(&plain.points, contest.values(), directional, seed, progress)?
            .views(contest.noise)?;
        return Ok(fit_variogram(&views[0], &specs[0], &ladder::settings(), progress)?.0);
    }

    let mut entries = contest.enter(&specs, &plain, directional)?;
    if let Some(frame) = contest.anisotropic_frame(spec)? {
        entries.extend(contest.enter(&specs, &frame, false)?);
    } else if !has_axes
        && contest.can_tell_anisotropy()
        && parts.iter().any(|part| part.scales == ScaleSpec::Auto)
        && spec.is_some()
    {
        entries.extend(optional(contest.enter(&specs, &plain, true))?);
    }
    let winner = best(entries).ok_or_else(|| {
        Error::Numerical("no fit of the model gives a usable covariance at these places; add a Nugget".into())
    })?;
    let mut model = winner.model;
    if is_scalable(&specs[0]) {
        let parameters = parameters(&model, false) + usize::from(spec.is_none()) + 1;
        let values = residuals.values.iter().filter(|value| !value.is_nan()).count();
        scale(&mut model, allowance(parameters, values));
    }
    Ok(model)
}

/// The factor by which variances must grow to cover the errors of fitted parameters.
pub(crate) fn allowance(parameters: usize, values: usize) -> f64 {
    (1.0 + MODEL_ERROR * parameters as f64 / values as f64).min(2.0)
}

/// The sills, scales and angles of a model's structures, which may each have their own anisotropy.
fn parameters(model: &Model, own_anisotropy: bool) -> usize {
    let extra = model.structures.iter().map(|part| part.anisotropy.scales().len()).map(|axes| axes * (axes + 1) / 2 - 1);
    2 * model.structures.len() + if own_anisotropy { extra.sum() } else { extra.max().unwrap_or(0) }
}

/// Whether one factor may multiply every variance.
fn is_scalable(spec: &ModelSpec) -> bool {
    let mut variances = spec.structures.iter().map(|part| part.sill).chain([spec.nugget]);
    variances.all(|sill| sill == Parameter::FREE || sill == Parameter::Fixed(0.0))
}

fn scale(model: &mut Model, factor: f64) {
    model.nugget *= factor;
    model.structures.iter_mut().for_each(|part| part.sill *= factor);
}

/// A fitted model, with its deviance and the penalty for its parameters together.
struct Entry {
    model: Model,
    score: f64,
}

/// The first of those with the lowest score. Rounding cannot make a later one win.
fn best(entries: impl IntoIterator<Item = Entry>) -> Option<Entry> {
    entries.into_iter().reduce(|best, next| if next.score < best.score - 1e-3 { next } else { best })
}

/// No entries where the data cannot serve an attempt that nobody asked for, as when they lie on a line.
fn optional(entries: Result<Vec<Entry>>) -> Result<Vec<Entry>> {
    if let Err(Error::InvalidInput(_)) = entries { Ok(Vec::new()) } else { entries }
}

pub(crate) struct Contest<'a> {
    data: &'a Observations,
    judge: Judge,
    /// The mean of the known error variances.
    noise: f64,
    seed: u64,
    progress: &'a Progress,
}

impl<'a> Contest<'a> {
    pub fn new(data: &'a Observations, spec: &ModelSpec, seed: u64, progress: &'a Progress) -> Result<Self> {
        ensure!(
            data.points.extent() > data.points.rounding(),
            "all the points are at one place, so no covariance can be fitted; give a model with every parameter set"
        );
        let noise = data.error_variance.iter().sum::<f64>() / data.len() as f64;
        let judge = Judge::new(data, noise > 0.0 || spec.nugget != Parameter::Fixed(0.0), seed, progress)?;
        Ok(Self { data, judge, noise, seed, progress })
    }

    fn values(&self) -> Values<'a> {
        let values = &self.data.values;
        if values.ncols() == 1 {
            values.column(0).into()
        } else {
            Values::Curves { values: values.view(), weights: None }
        }
    }

    fn can_tell_anisotropy(&self) -> bool {
        let points = &self.data.points;
        points.geometry() == Geometry::Plane
            && points.dimension() > 1
            && points.len() >= POINTS_PER_DIMENSION * points.dimension()
    }

    /// The frame of the likeliest anisotropy, if `spec` leaves it wholly to the data and they can tell.
    ///
    /// A direction's cone blurs a strong anisotropy, so each pass looks again in the frame of the last.
    pub fn anisotropic_frame(&self, spec: Option<&ModelSpec>) -> Result<Option<Frame>> {
        let open =
            |part: &StructureSpec| part.scales == ScaleSpec::Auto && part.angles == [Parameter::FREE; 3];
        if !self.can_tell_anisotropy()
            || spec.is_some_and(|spec| spec.structures.is_empty() || !spec.structures.iter().all(open))
        {
            return Ok(None);
        }
        let (points, probes) = (&self.data.points, [spec_of(&[EXPONENTIAL]), spec_of(&[SMOOTHER])]);
        let frame_of = |entry: &Entry| Frame::new(points, entry.model.structures[0].anisotropy);
        let mut entries = Vec::new();
        for frame in [Frame::plain(points)].into_iter().chain(Frame::of_box(points)) {
            entries.extend(optional(self.enter(&probes, &frame, true))?);
        }
        let Some(mut leader) = best(entries) else { return Ok(None) };
        for _ in 0..points.dimension() {
            match best(optional(self.enter(&probes, &frame_of(&leader), true))?) {
                Some(next) if next.score < leader.score - 1e-3 => leader = next,
                _ => break,
            }
        }
        Ok((!leader.model.structures[0].anisotropy.is_isotropic()).then(|| frame_of(&leader)))
    }

    /// Each spec's best fit to the variograms in one frame.
    fn enter(&self, specs: &[ModelSpec], frame: &Frame, directional: bool) -> Result<Vec<Entry>> {
        let views = Ladder::new(&frame.points, self.values(), directional, self.seed, self.progress)?
            .views(self.noise)?;
        let enter = |spec: &ModelSpec| {
            let mut entries = Vec::new();
            for view in &views {
                let mut model = fit_variogram(view, spec, &ladder::settings(), self.progress)?.0;
                model.structures.iter_mut().for_each(|part| frame.restore(part));
                entries.extend(self.settle_nugget(model, spec)?);
            }
            let penalty = |model: &Model| PENALTY * parameters(model, directional) as f64;
            Ok(best(entries).map(|entry| Entry { score: entry.score + penalty(&entry.model), ..entry }))
        };
        Ok(specs.par_iter().map(enter).collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
    }

    /// Moves a free nugget, which a variogram sees only by extrapolation, to where the likelihood is highest.
    fn settle_nugget(&self, model: Model, spec: &ModelSpec) -> Result<Option<Entry>> {
        let (variance, free) =
            (model.variance(), spec.nugget == Parameter::FREE && !model.structures.is_empty());
        if !free {
            return self.calibrate(model, spec);
        }
        let with_nugget = |nugget: f64| {
            let doubt = NUGGET_DOUBT * (1.0 + variance / nugget).ln();
            let entry = self.calibrate(Model { nugget, ..model.clone() }, spec)?;
            Ok(entry.map(|entry| Entry { score: entry.score + doubt, ..entry }))
        };
        let mut nugget = model.nugget.max(1e-4 * variance);
        let Some(mut entry): Option<Entry> = with_nugget(nugget)? else { return Ok(None) };
        for ratio in [4.0, 2.0, 1.41] {
            for ratio in [ratio, 1.0 / ratio] {
                let start = nugget;
                while (LEAST_NUGGET..100.0).contains(&(nugget * ratio / variance)) {
                    match with_nugget(nugget * ratio)? {
                        Some(next) if next.score < entry.score - 0.01 => {
                            (entry, nugget) = (next, nugget * ratio)
                        }
                        _ => break,
                    }
                }
                if nugget != start {
                    break;
                }
            }
        }
        Ok(Some(entry))
    }

    /// Multiplies every variance by the factor that makes them honest, if all are free.
    fn calibrate(&self, mut model: Model, spec: &ModelSpec) -> Result<Option<Entry>> {
        // Known error variances do not scale, so then the factor is found by iteration.
        for round in (0..if self.noise > 0.0 { 3 } else { 1 }).rev() {
            let Some(verdict) = self.judge.hear(&model, self.progress)? else { break };
            if !is_scalable(spec) || (self.noise > 0.0 && round == 0) {
                return Ok(Some(Entry { model, score: verdict.deviance }));
            }
            scale(&mut model, verdict.factor);
            if round == 0 {
                return Ok(Some(Entry { model, score: verdict.calibrated() }));
            }
        }
        Ok(None)
    }
}
