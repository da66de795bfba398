//! A fitted space-time covariance: a stationary model, and how its joint part varies over space.

use serde::{Deserialize, Serialize};

use super::SpaceTimeModel;
use crate::Result;
use crate::geometry::{Geometry, Matrix3, Point, Points};
use crate::kriging::design::trend_frame;
use crate::model::spline::Spline;
use crate::model::{Model, ParameterField};

/// The logarithms of the factors on the joint structures' standard deviation, on their scales in space and
/// time, and on the noise's standard deviation.
pub(super) type Departures = [f64; 3];

/// A stored departure beyond this would overflow.
const LARGEST_DEPARTURE: f64 = 50.0;

/// [`Departures`] at every place.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Variation {
    pub spline: Spline,
    pub nodes: Vec<Departures>,
}

impl Variation {
    pub(super) fn at(&self, point: &Point) -> Departures {
        self.spline.at(&self.nodes, point)
    }
}

/// The covariance of a model that was fitted with a time.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SpaceTimeCovariance {
    pub(super) model: SpaceTimeModel,
    /// The axes that angles and drifts refer to: on the sphere, east and north of the data's middle.
    pub(super) frame: Matrix3,
    pub(super) variation: Option<Variation>,
}

impl SpaceTimeCovariance {
    pub(crate) fn stationary(model: SpaceTimeModel, points: &Points) -> Result<Self> {
        model.check_for(points)?;
        let (frame, axes) = trend_frame(points);
        ensure!(
            points.geometry() == Geometry::Plane || axes == 2 || model.is_isotropic(),
            "these places span too much of the sphere to share one east and north, so a space-time model takes \
             one scale for each structure and no drift"
        );
        Ok(Self { model, frame, variation: None })
    }

    /// Fails unless a stored covariance can serve at these places.
    pub(crate) fn check_for(&self, points: &Points) -> Result<()> {
        let is_sound = |Variation { spline, nodes }: &Variation| {
            spline.is_sound()
                && spline.node_count() == nodes.len()
                && nodes.iter().flatten().all(|departure| departure.abs() < LARGEST_DEPARTURE)
        };
        ensure!(
            self.variation.iter().all(is_sound) && self.frame.iter().flatten().all(|entry| entry.abs() < 2.0),
            "a field's nodes do not match its values or its space"
        );
        self.model.check_for(points)
    }

    /// The stationary model, about which the joint part varies if [`Self::is_stationary`] is false.
    pub fn model(&self) -> &SpaceTimeModel {
        &self.model
    }

    /// Whether [`Self::model`] is all of it.
    pub fn is_stationary(&self) -> bool {
        self.variation.is_none()
    }

    /// The parameters of the joint part at each place; of a model that has none, those of the spatial part.
    /// `points` are any in the data's space.
    pub fn field(&self, points: &Points) -> Result<ParameterField> {
        let (part, (geometry, dimension)) =
            (self.model.joint().unwrap_or(&self.model.space), (points.geometry(), points.dimension()));
        let Some(Variation { spline, nodes }) = &self.variation else {
            return Ok(ParameterField::stationary(part.clone(), geometry, dimension));
        };
        let logarithm = |value: f64| value.ln().max(-1000.0);
        let mut field = ParameterField::stationary(Model::default(), geometry, dimension);
        for (index, structure) in part.structures.iter().enumerate() {
            let matrix = structure.anisotropy.matrix(points.axes()).map_eigenvalues(f64::ln);
            let [xx, xy, yy, xz, yz, zz] = matrix.out_of_frame(&self.frame).0;
            let channels = nodes.iter().map(|&[std, scale, noise]| {
                let (sill, twice) = (logarithm(structure.sill) + 2.0 * std, 2.0 * scale);
                let nugget = logarithm(if index == 0 { part.nugget } else { 0.0 }) + 2.0 * noise;
                [xx + twice, xy, yy + twice, xz, yz, zz + twice, sill, logarithm(structure.shape), nugget]
            });
            let own =
                ParameterField::from_spline(spline.clone(), channels.collect(), None, structure, points)?;
            field = field.plus(&own)?;
        }
        Ok(field)
    }
}
