//! Model selection among variogram fits, by their penalised nearest-neighbour deviance.

use ndarray::Array1;
use rayon::prelude::*;

use super::deviance::{Effort, NeighborLikelihood};
use super::fit_variogram;
use super::frames::{Frame, frame_free};
use super::layering::{POINTS_PER_DIMENSION, find_layering};
use super::log_bins::{self, LogVariogram};
use crate::geometry::{Anisotropy, Geometry};
use crate::kriging::Observations;
use crate::model::{Family, Model, ModelSpec, Parameter, ScaleSpec, StructureSpec};
use crate::variogram::Values;
use crate::{Error, Progress, Result};

/// What each further parameter must gain in deviance. Akaike's rule asks for 2.
pub(crate) const PENALTY: f64 = 3.0;
/// Scores that differ by less than this are tied, so that rounding never decides.
const TIE: f64 = 1e-3;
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
pub(crate) const MATERN_3_2: (Family, f64) = (Family::Matern, 1.5);
pub(super) const MATERN_5_2: (Family, f64) = (Family::Matern, 2.5);

/// The sills, scales and angles of a model's structures, which may each have their own anisotropy.
pub(super) fn parameters(model: &Model, own_anisotropy: bool) -> usize {
    let extra = model
        .structures
        .iter()
        .map(|part| part.anisotropy.scales().len())
        .map(|axes| axes * (axes + 1) / 2 - 1);
    2 * model.structures.len() + if own_anisotropy { extra.sum() } else { extra.max().unwrap_or(0) }
}

/// The longest finite scale over the shortest.
fn elongation(anisotropy: &Anisotropy) -> f64 {
    let finite = || anisotropy.scales().iter().copied().filter(|scale| scale.is_finite());
    finite().fold(0.0, f64::max) / finite().fold(f64::INFINITY, f64::min)
}

/// `−2 log` of a weak prior against what a few points suggest by chance: a tiny nugget, an anisotropy beyond
/// that of any `layering`, or a variance far above the data's.
pub(crate) fn prior_penalty(model: &Model, data_variance: f64, layering: Option<Anisotropy>) -> f64 {
    /// The prior density of `ln nugget` is in proportion to the nugget to half this power.
    const NUGGET_WEIGHT: f64 = 0.3;
    /// The logarithm of the ratio of scales has a prior standard deviation of 1.
    const ELONGATION_PRECISION: f64 = 1.0;
    /// That of the model's variance over the data's, where it is positive, has one of 0.7.
    const EXCESS_PRECISION: f64 = 2.0;
    let most = model.structures.iter().map(|part| elongation(&part.anisotropy)).fold(1.0, f64::max);
    let log_ratio = (most / layering.as_ref().map_or(1.0, elongation)).ln().max(0.0);
    let noiseless = -(model.nugget / model.variance()).max(LEAST_NUGGET).ln();
    let excess = (model.variance() / data_variance).ln().max(0.0);
    NUGGET_WEIGHT * noiseless + ELONGATION_PRECISION * log_ratio.powi(2) + EXCESS_PRECISION * excess.powi(2)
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
pub(super) struct Scored {
    pub model: Model,
    score: f64,
}

/// The first of those with the lowest score.
pub(super) fn best(fits: impl IntoIterator<Item = Scored>) -> Option<Scored> {
    fits.into_iter().reduce(|best, next| if next.score < best.score - TIE { next } else { best })
}

/// Turns invalid input into no fits. An anisotropic fit that the user did not ask for may be impossible, as on a line.
pub(super) fn optional(fits: Result<Vec<Scored>>) -> Result<Vec<Scored>> {
    if let Err(Error::InvalidInput(_)) = fits { Ok(Vec::new()) } else { fits }
}

pub(crate) struct ModelSelection<'a> {
    data: &'a Observations,
    likelihood: NeighborLikelihood,
    /// The mean of the known error variances.
    pub noise: f64,
    /// The scales of any layers, under which neighbours are found.
    pub layering: Option<Anisotropy>,
    variance: f64,
    seed: u64,
    progress: &'a Progress,
}

impl<'a> ModelSelection<'a> {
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
        let layering = match frame_free(spec, data.points.dimension()) {
            Some(_) => find_layering(data, seed, progress)?,
            None => None,
        };
        let likelihood = NeighborLikelihood::new(
            data,
            noise > 0.0 || spec.nugget != Parameter::Fixed(0.0),
            layering,
            Effort::FULL,
            seed,
            progress,
        )?;
        let known = Array1::from_iter(data.values.iter().copied().filter(|value| !value.is_nan()));
        Ok(Self { data, likelihood, noise, layering, variance: known.var(0.0), seed, progress })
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
    /// A direction's cone blurs a strong anisotropy, so each pass repeats the fit in the frame of the last.
    /// Boreholes have too few directions for that, so layers are fitted by likelihood.
    pub(crate) fn anisotropic_frame(&self, spec: Option<&ModelSpec>) -> Result<Option<Frame>> {
        let open =
            |part: &StructureSpec| part.scales == ScaleSpec::Auto && part.angles == [Parameter::FREE; 3];
        if !self.can_tell_anisotropy()
            || spec.is_some_and(|spec| spec.structures.is_empty() || !spec.structures.iter().all(open))
        {
            return Ok(None);
        }
        let (points, probes) = (&self.data.points, [spec_of(&[EXPONENTIAL]), spec_of(&[MATERN_5_2])]);
        let frame_of = |fit: &Scored| Frame::new(points, fit.model.structures[0].anisotropy);
        let found = match self.layering {
            Some(layering) => layering,
            None => {
                let first = optional(self.fit_each(&probes, &Frame::plain(points), true))?;
                let Some(mut likeliest) = best(first) else { return Ok(None) };
                for _ in 0..points.dimension() {
                    match best(optional(self.fit_each(&probes, &frame_of(&likeliest), true))?) {
                        Some(next) if next.score < likeliest.score - TIE => likeliest = next,
                        _ => break,
                    }
                }
                likeliest.model.structures[0].anisotropy
            }
        };
        if found.is_isotropic() {
            return Ok(None);
        }
        // The ratio of the scales is less well determined than their directions, so some of its powers are tried.
        let mut fits = Vec::new();
        for power in [1.0, 0.75, 0.5, 1.25] {
            let scales: Vec<f64> =
                found.scales().iter().map(|scale| (scale / found.scales()[0]).powf(power)).collect();
            let frame = Frame::new(points, Anisotropy::unchecked(&scales, found.angles()));
            fits.extend(optional(self.fit_each(&probes, &frame, false))?);
        }
        Ok(best(fits).as_ref().map(frame_of))
    }

    /// Each spec's best fit to the variograms in one frame.
    pub(super) fn fit_each(
        &self,
        specs: &[ModelSpec],
        frame: &Frame,
        directional: bool,
    ) -> Result<Vec<Scored>> {
        let views = LogVariogram::new(&frame.points, self.values(), directional, self.seed, self.progress)?
            .views(self.noise)?;
        let fit_each = |spec: &ModelSpec| {
            let mut fits = Vec::new();
            for view in &views {
                let mut model = fit_variogram(view, spec, &log_bins::settings(), self.progress)?.0;
                model.structures.iter_mut().for_each(|part| frame.restore(part));
                fits.extend(self.fit_nugget(model, spec)?);
            }
            let penalty = |model: &Model| PENALTY * parameters(model, directional) as f64;
            Ok(best(fits).map(|fit| Scored { score: fit.score + penalty(&fit.model), ..fit }))
        };
        Ok(specs.par_iter().map(fit_each).collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
    }

    /// Moves a free nugget, which a variogram sees only by extrapolation, to where the likelihood is highest.
    fn fit_nugget(&self, model: Model, spec: &ModelSpec) -> Result<Option<Scored>> {
        let (variance, free) =
            (model.variance(), spec.nugget == Parameter::FREE && !model.structures.is_empty());
        if !free {
            return self.calibrate(model, spec);
        }
        let with_nugget = |nugget: f64| self.calibrate(Model { nugget, ..model.clone() }, spec);
        let mut nugget = model.nugget.max(1e-4 * variance);
        let Some(mut fit) = with_nugget(nugget)? else { return Ok(None) };
        for ratio in [4.0, 2.0, 1.41] {
            for ratio in [ratio, 1.0 / ratio] {
                let start = nugget;
                while (LEAST_NUGGET..100.0).contains(&(nugget * ratio / variance)) {
                    match with_nugget(nugget * ratio)? {
                        Some(next) if next.score < fit.score - 0.01 => (fit, nugget) = (next, nugget * ratio),
                        _ => break,
                    }
                }
                if nugget != start {
                    break;
                }
            }
        }
        Ok(Some(fit))
    }

    /// Multiplies every variance by the factor that gives the standardised errors unit variance, if all are free.
    fn calibrate(&self, mut model: Model, spec: &ModelSpec) -> Result<Option<Scored>> {
        // Known error variances do not scale, so then the factor is found by iteration.
        for passes_left in (0..if self.noise > 0.0 { 3 } else { 1 }).rev() {
            let Some(deviance) = self.likelihood.deviance(&model, self.progress)? else { break };
            if !is_scalable(spec) || (self.noise > 0.0 && passes_left == 0) {
                return Ok(Some(Scored {
                    score: deviance.value + prior_penalty(&model, self.variance, self.layering),
                    model,
                }));
            }
            scale(&mut model, deviance.factor);
            if passes_left == 0 {
                return Ok(Some(Scored {
                    score: deviance.calibrated() + prior_penalty(&model, self.variance, self.layering),
                    model,
                }));
            }
        }
        Ok(None)
    }
}
