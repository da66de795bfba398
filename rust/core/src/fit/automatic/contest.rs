//! The contest between variogram fits: each is entered with its likelihood, less penalties.

use ndarray::Array1;
use rayon::prelude::*;

use super::fit_variogram;
use super::frames::Frame;
use super::judge::Judge;
use super::ladder::{self, Ladder};
use crate::geometry::{Anisotropy, Geometry};
use crate::kriging::Observations;
use crate::model::{Family, Model, ModelSpec, Parameter, ScaleSpec, Structure, StructureSpec};
use crate::variogram::Values;
use crate::{Error, Progress, Result};

/// What each further parameter must gain in deviance. Akaike's rule asks for 2.
pub(crate) const PENALTY: f64 = 3.0;
/// The fewest points, for each dimension, from which an anisotropy is sought.
const POINTS_PER_DIMENSION: usize = 20;
/// The least nugget that is tried, as a share of the variance. It keeps smooth models solvable.
const LEAST_NUGGET: f64 = 1e-8;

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
pub(super) const SMOOTHER: (Family, f64) = (Family::Matern, 2.5);

/// The sills, scales and angles of a model's structures, which may each have their own anisotropy.
pub(super) fn parameters(model: &Model, own_anisotropy: bool) -> usize {
    let extra = model
        .structures
        .iter()
        .map(|part| part.anisotropy.scales().len())
        .map(|axes| axes * (axes + 1) / 2 - 1);
    2 * model.structures.len() + if own_anisotropy { extra.sum() } else { extra.max().unwrap_or(0) }
}

/// A mild prior, as a deviance, against what a few points suggest by chance: no nugget, a needle of an
/// anisotropy, or far more variance than the data show.
pub(crate) fn doubt(model: &Model, data_variance: f64) -> f64 {
    let elongation = |part: &Structure| {
        let scales = part.anisotropy.scales();
        scales
            .iter()
            .flat_map(|a| scales.iter().map(move |b| a / b))
            .filter(|ratio| ratio.is_finite())
            .fold(1.0, f64::max)
    };
    let needle = model.structures.iter().map(elongation).fold(1.0, f64::max).ln();
    let noiseless = -(model.nugget / model.variance()).max(LEAST_NUGGET).ln();
    let excess = (model.variance() / data_variance).ln().max(0.0);
    0.3 * noiseless + needle * needle + 2.0 * excess * excess
}

/// Whether one factor may multiply every variance.
pub(super) fn is_scalable(spec: &ModelSpec) -> bool {
    let mut variances = spec.structures.iter().map(|part| part.sill).chain([spec.nugget]);
    variances.all(|sill| sill == Parameter::FREE || sill == Parameter::Fixed(0.0))
}

pub(super) fn scale(model: &mut Model, factor: f64) {
    model.nugget *= factor;
    model.structures.iter_mut().for_each(|part| part.sill *= factor);
}

/// A fitted model, with its deviance and the penalty for its parameters together.
pub(super) struct Entry {
    pub model: Model,
    score: f64,
}

/// The first of those with the lowest score. Rounding cannot make a later one win.
pub(super) fn best(entries: impl IntoIterator<Item = Entry>) -> Option<Entry> {
    entries.into_iter().reduce(|best, next| if next.score < best.score - 1e-3 { next } else { best })
}

/// No entries where the data cannot serve an attempt that nobody asked for, as when they lie on a line.
pub(super) fn optional(entries: Result<Vec<Entry>>) -> Result<Vec<Entry>> {
    if let Err(Error::InvalidInput(_)) = entries { Ok(Vec::new()) } else { entries }
}

pub(crate) struct Contest<'a> {
    data: &'a Observations,
    judge: Judge,
    /// The mean of the known error variances.
    pub noise: f64,
    variance: f64,
    seed: u64,
    progress: &'a Progress,
}

impl<'a> Contest<'a> {
    pub(crate) fn new(
        data: &'a Observations,
        spec: &ModelSpec,
        seed: u64,
        progress: &'a Progress,
    ) -> Result<Self> {
        ensure!(
            data.points.extent() > data.points.rounding(),
            "all the points are at one place, so no covariance can be fitted; give a model with every parameter set"
        );
        let noise = data.error_variance.iter().sum::<f64>() / data.len() as f64;
        let judge = Judge::new(data, noise > 0.0 || spec.nugget != Parameter::Fixed(0.0), seed, progress)?;
        let known = Array1::from_iter(data.values.iter().copied().filter(|value| !value.is_nan()));
        Ok(Self { data, judge, noise, variance: known.var(0.0), seed, progress })
    }

    pub(super) fn values(&self) -> Values<'a> {
        let values = &self.data.values;
        if values.ncols() == 1 {
            values.column(0).into()
        } else {
            Values::Curves { values: values.view(), weights: None }
        }
    }

    pub(super) fn can_tell_anisotropy(&self) -> bool {
        let points = &self.data.points;
        points.geometry() == Geometry::Plane
            && points.dimension() > 1
            && points.len() >= POINTS_PER_DIMENSION * points.dimension()
    }

    /// The frame of the likeliest anisotropy, if `spec` leaves it wholly to the data and they can tell.
    ///
    /// A direction's cone blurs a strong anisotropy, so each pass looks again in the frame of the last.
    pub(crate) fn anisotropic_frame(&self, spec: Option<&ModelSpec>) -> Result<Option<Frame>> {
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
        let found = leader.model.structures[0].anisotropy;
        if found.is_isotropic() {
            return Ok(None);
        }
        // The ratio of the scales is less sure than their directions.
        let mut entries = Vec::new();
        for power in [1.0, 0.75, 0.5, 1.25] {
            let scales: Vec<f64> =
                found.scales().iter().map(|scale| (scale / found.scales()[0]).powf(power)).collect();
            let frame = Frame::new(points, Anisotropy::unchecked(&scales, found.angles()));
            entries.extend(optional(self.enter(&probes, &frame, false))?);
        }
        Ok(best(entries).as_ref().map(frame_of))
    }

    /// Each spec's best fit to the variograms in one frame.
    pub(super) fn enter(&self, specs: &[ModelSpec], frame: &Frame, directional: bool) -> Result<Vec<Entry>> {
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
        let with_nugget = |nugget: f64| self.calibrate(Model { nugget, ..model.clone() }, spec);
        let mut nugget = model.nugget.max(1e-4 * variance);
        let Some(mut entry) = with_nugget(nugget)? else { return Ok(None) };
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
                return Ok(Some(Entry { score: verdict.deviance + doubt(&model, self.variance), model }));
            }
            scale(&mut model, verdict.factor);
            if round == 0 {
                return Ok(Some(Entry { score: verdict.calibrated() + doubt(&model, self.variance), model }));
            }
        }
        Ok(None)
    }
}
