//! Stationary space-time models, with every number known or with some left to a fit.

use serde::{Deserialize, Serialize};

use crate::Result;
use crate::geometry::Points;
use crate::model::{Model, ModelSpec, Parameter, Structure};

/// A covariance of the spatial lag `h` and the time lag `u`, made of models `M` and numbers `N`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SpaceTime<M, N> {
    /// `Cs(h)`. Its nugget is a station's lasting offset.
    pub space: M,
    /// `Ct(u)`. Its nugget is a shock that is common to a date.
    pub time: M,
    /// How the two combine.
    pub interaction: Interaction<M, N>,
}

/// How space and time combine.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Interaction<M, N> {
    /// `Cs(h) + Ct(u) + Cj(√(|h − drift · u|² + (speed · u)²))`.
    SumMetric {
        /// `Cj`. Its nugget is the noise of each observation.
        joint: M,
        /// The distance, along a structure's longest scale, that counts as much as one unit of time. One for
        /// all of `joint`'s structures, or one for each.
        speeds: Vec<N>,
        /// Velocities, with a number for each coordinate; on the sphere, east and north in kilometres. None,
        /// one for all of `joint`'s structures, or one for each.
        drifts: Vec<Vec<N>>,
    },
    /// `Cs(h) + Ct(u) + k Cs(h) Ct(u)`.
    ProductSum {
        /// The weight of the product.
        k: N,
    },
    /// `Cs(h) Ct(u)`.
    Separable,
}

/// A space-time model with every parameter known.
pub type SpaceTimeModel = SpaceTime<Model, f64>;

/// A space-time model whose numbers may be left to a fit.
pub type SpaceTimeSpec = SpaceTime<ModelSpec, Parameter>;

impl<M, N> SpaceTime<M, N> {
    /// The numbers are checked where the model is used.
    pub fn new(space: M, time: M, interaction: Interaction<M, N>) -> Self {
        Self { space, time, interaction }
    }

    /// The joint part of a sum-metric model.
    pub fn joint(&self) -> Option<&M> {
        if let Interaction::SumMetric { joint, .. } = &self.interaction { Some(joint) } else { None }
    }

    /// The same form with other parts, unless one of them is `None`.
    pub(crate) fn convert<P, Q>(
        &self,
        model: impl Fn(&M) -> Option<P>,
        number: impl Fn(&N) -> Option<Q>,
    ) -> Option<SpaceTime<P, Q>> {
        let numbers = |given: &Vec<N>| given.iter().map(&number).collect::<Option<Vec<Q>>>();
        let interaction = match &self.interaction {
            Interaction::SumMetric { joint, speeds, drifts } => Interaction::SumMetric {
                joint: model(joint)?,
                speeds: numbers(speeds)?,
                drifts: drifts.iter().map(numbers).collect::<Option<_>>()?,
            },
            Interaction::ProductSum { k } => Interaction::ProductSum { k: number(k)? },
            Interaction::Separable => Interaction::Separable,
        };
        Some(SpaceTime::new(model(&self.space)?, model(&self.time)?, interaction))
    }
}

impl SpaceTimeSpec {
    /// The model, unless some parameter is left to a fit.
    pub fn complete(&self) -> Option<SpaceTimeModel> {
        self.convert(ModelSpec::complete, |number| number.fixed())
    }
}

impl From<&SpaceTimeModel> for SpaceTimeSpec {
    /// Everything fixed.
    fn from(model: &SpaceTimeModel) -> Self {
        model.convert(|part| Some(part.into()), |number| Some(Parameter::Fixed(*number))).expect("none fails")
    }
}

/// The entry for structure `index`, of a list that has one for all or one for each.
pub(super) fn of_structure<T>(list: &[T], index: usize) -> Option<&T> {
    list.get(index).or(list.first())
}

/// The length that a speed refers to.
pub(super) fn longest_scale(structure: &Structure) -> f64 {
    structure.anisotropy.scales().iter().copied().filter(|scale| scale.is_finite()).fold(0.0, f64::max)
}

impl SpaceTimeModel {
    /// The variance of one observation.
    pub fn variance(&self) -> f64 {
        self.covariance(0.0, 0.0)
    }

    /// Half the mean squared difference across a distance, along each structure's longest scale, and a time
    /// lag. It leaves out any drift, and is 0 where both lags are.
    pub fn variogram(&self, distance: f64, lag: f64) -> f64 {
        self.variance() - self.covariance(distance, lag)
    }

    fn covariance(&self, distance: f64, lag: f64) -> f64 {
        let sum = |model: &Model, is_zero: bool, length: &dyn Fn(usize) -> f64| {
            let structures = model.structures.iter().enumerate().map(|(index, part)| {
                let h = length(index) / longest_scale(part);
                part.sill * if h > 0.0 { part.family.correlation(h, part.shape) } else { 1.0 }
            });
            structures.sum::<f64>() + if is_zero { model.nugget } else { 0.0 }
        };
        let space = sum(&self.space, distance == 0.0, &|_| distance.abs());
        let time = sum(&self.time, lag == 0.0, &|_| lag.abs());
        match &self.interaction {
            Interaction::SumMetric { joint, speeds, .. } => {
                let length = |index| distance.hypot(of_structure(speeds, index).map_or(0.0, |v| v * lag));
                space + time + sum(joint, distance == 0.0 && lag == 0.0, &length)
            }
            Interaction::ProductSum { k } => space + time + k * space * time,
            Interaction::Separable => space * time,
        }
    }

    /// Fails unless the model is valid at these places.
    pub(crate) fn check_for(&self, points: &Points) -> Result<()> {
        for model in [&self.space, &self.time].into_iter().chain(self.joint()) {
            ensure!(
                model.has_covariance(),
                "a space-time model needs sills, which Linear and Power lack; use Exponential with a long scale"
            );
        }
        self.space.check_for(points)?;
        ensure!(
            self.time.structures.iter().all(|part| part.anisotropy.scales().len() == 1),
            "time has one axis, so give its structures one scale each"
        );
        self.time.check_for(&Points::new(ndarray::aview2(&[[0.0]]), Default::default())?)?;
        match &self.interaction {
            Interaction::SumMetric { joint, speeds, drifts } => {
                joint.check_for(points)?;
                let (count, dimension) = (joint.structures.len(), points.dimension());
                for part in &joint.structures {
                    part.family.check_axes(part.shape, points.axes() + 1)?;
                }
                ensure!(
                    [1, count].contains(&speeds.len()) && [0, 1, count].contains(&drifts.len()),
                    "speed and drift take one entry, or one for each of joint's {count} structures"
                );
                ensure!(
                    speeds.iter().all(|speed| *speed > 0.0 && speed.is_finite()),
                    "speed must be positive and finite, not {speeds:?}"
                );
                ensure!(
                    drifts.iter().all(|v| v.len() == dimension && v.iter().all(|entry| entry.is_finite())),
                    "drift needs a finite number for each of the {dimension} coordinates, not {drifts:?}"
                );
            }
            Interaction::ProductSum { k } => {
                ensure!(*k >= 0.0 && k.is_finite(), "k must be finite and not negative, not {k}");
            }
            Interaction::Separable => {}
        }
        Ok(())
    }

    /// Whether it is the same in every direction of space.
    pub(super) fn is_isotropic(&self) -> bool {
        let drifts = matches!(&self.interaction, Interaction::SumMetric { drifts, .. }
            if drifts.iter().flatten().any(|entry| *entry != 0.0));
        let mut structures = self.joint().into_iter().chain([&self.space]).flat_map(|part| &part.structures);
        !drifts && structures.all(|part| part.anisotropy.is_isotropic())
    }
}
