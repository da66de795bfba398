//! A covariance whose parameters change over space.

use std::sync::Arc;

use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::errors::FieldErrors;
use super::spline::Spline;
use super::stationary::{check_scale_count, check_variance};
use super::surface::{LocalRecord, Surface, rises};
use super::varying::Varying;
use super::{Average, Family, Model, Structure};
use crate::Result;
use crate::geometry::{Anisotropy, Geometry, Points, Symmetric};

/// Before logarithms are averaged, a sill or nugget is raised to this share of the two together,
/// so that one anchor's zero does not wipe out its neighbours' values.
const FLOOR: f64 = 1e-4;

/// One structure's parameters, and the nugget, at one place. On the sphere the angle is from east.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct LocalParameters {
    /// The variance of the structure.
    pub sill: f64,
    /// The scales and angles.
    pub anisotropy: Anisotropy,
    /// Ignored by a family that has none.
    pub shape: f64,
    /// The variance of the noise.
    pub nugget: f64,
}

impl LocalParameters {
    /// The values are checked when a field is made from them.
    pub fn new(sill: f64, anisotropy: Anisotropy, shape: f64, nugget: f64) -> Self {
        Self { sill, anisotropy, shape, nugget }
    }

    pub(super) fn check(&self, dimension: usize) -> Result<()> {
        check_variance("sill", self.sill)?;
        check_variance("the nugget", self.nugget)?;
        let scales = self.anisotropy.scales();
        ensure!(
            scales.iter().all(|scale| scale.is_finite()),
            "the scales of a parameter field must be finite"
        );
        check_scale_count(scales.len(), dimension)
    }
}

/// A sum of structures whose Σ, sill and ν may each change over space, and a nugget that may too.
/// It is the whole covariance, by the formula of Paciorek and Schervish (2006).
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(try_from = "StoredField")]
pub struct ParameterField {
    geometry: Geometry,
    dimension: usize,
    pub(crate) varying: Vec<Varying>,
    /// Added everywhere.
    pub(crate) constant: Model,
    /// That of the local variograms which the field was smoothed from. It is the radius of a local trend.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) bandwidth: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) errors: Option<Box<FieldErrors>>,
}

#[derive(Deserialize)]
struct StoredField {
    geometry: Geometry,
    dimension: usize,
    varying: Vec<Varying>,
    constant: Model,
    #[serde(default)]
    bandwidth: Option<f64>,
    #[serde(default)]
    errors: Option<Box<FieldErrors>>,
}

impl TryFrom<StoredField> for ParameterField {
    type Error = crate::Error;
    fn try_from(
        StoredField { geometry, dimension, varying, constant, bandwidth, errors }: StoredField,
    ) -> Result<Self> {
        geometry.check_dimension(dimension)?;
        varying.iter().try_for_each(|part| part.check(dimension))?;
        ensure!(
            bandwidth.is_none_or(|width| width > 0.0 && width.is_finite()),
            "a field's bandwidth must be a positive length"
        );
        let structures = varying.len() + constant.structures.len();
        ensure!(
            errors.iter().all(|errors| errors.is_sound(structures)),
            "a field's errors do not match its structures"
        );
        Ok(Self { geometry, dimension, varying, constant, bandwidth, errors })
    }
}

impl ParameterField {
    pub(super) fn single(
        family: Family,
        shape: Option<f64>,
        surface: Surface,
        geometry: Geometry,
        dimension: usize,
    ) -> Result<Self> {
        let varying = vec![Varying { family, shape, sill_factor: 1.0, nugget_factor: 1.0, surface }];
        StoredField {
            geometry,
            dimension,
            varying,
            constant: Model::default(),
            bandwidth: None,
            errors: None,
        }
        .try_into()
    }

    /// One structure, averaged between anchors with weights `exp(−distance² / 2 smoothing²)`.
    /// Only Matérn's shape can vary; any other family takes the anchors' median shape.
    pub fn from_anchors(
        anchors: &Points,
        family: Family,
        parameters: &[LocalParameters],
        smoothing: f64,
        average: Average,
    ) -> Result<Self> {
        ensure!(
            smoothing > 1e-100 && smoothing.is_finite(),
            "smoothing must be a positive length, not {smoothing}"
        );
        let (shape, channels) = encode(anchors, &family, parameters, average)?;
        let surface = Surface::Anchors { anchors: anchors.to_vec(), channels, smoothing, average };
        Self::single(family, shape, surface, anchors.geometry(), anchors.dimension())
    }

    /// As [`Self::from_anchors`], from a model at each anchor. All must have the same families.
    pub fn from_models(anchors: &Points, models: &[Model], smoothing: f64, average: Average) -> Result<Self> {
        ensure!(
            models.first().is_some_and(|model| !model.structures.is_empty()),
            "a field needs an anchor and a structure"
        );
        let families =
            |model: &Model| model.structures.iter().map(|part| part.family.clone()).collect::<Vec<_>>();
        let first = families(&models[0]);
        ensure!(
            models.iter().all(|model| families(model) == first),
            "every anchor's model needs the same families"
        );
        let mut field = Self::stationary(Model::default(), anchors.geometry(), anchors.dimension());
        for (index, family) in first.into_iter().enumerate() {
            let local = |model: &Model| {
                let structure = &model.structures[index];
                let nugget = if index == 0 { model.nugget } else { 0.0 };
                let floor = if average == Average::Log { FLOOR * model.variance() } else { 0.0 };
                LocalParameters::new(structure.sill.max(floor), structure.anisotropy, structure.shape, nugget)
            };
            let parameters: Vec<_> = models.iter().map(local).collect();
            field = field.plus(&Self::from_anchors(anchors, family, &parameters, smoothing, average)?)?;
        }
        Ok(field)
    }

    /// One structure, interpolated between the nodes of a grid and level beyond it. `axes` has the
    /// rising coordinates along each axis, and in `parameters` the last axis runs fastest.
    pub fn from_grid(
        axes: Vec<Vec<f64>>,
        geometry: Geometry,
        family: Family,
        parameters: &[LocalParameters],
        average: Average,
    ) -> Result<Self> {
        ensure!(
            axes.iter().all(|nodes| rises(nodes)),
            "each axis of the grid needs two or more rising coordinates"
        );
        let stride = |axis: usize| axes[axis..].iter().map(Vec::len).fold(1, usize::saturating_mul);
        ensure!(
            stride(0) == parameters.len(),
            "the grid has {} nodes but {} sets of parameters",
            stride(0),
            parameters.len()
        );
        let coordinate =
            |(node, axis): (usize, usize)| axes[axis][node / stride(axis + 1) % axes[axis].len()];
        let nodes = Points::new(Array2::from_shape_fn((stride(0), axes.len()), coordinate).view(), geometry)?;
        let (shape, channels) = encode(&nodes, &family, parameters, average)?;
        Self::single(family, shape, Surface::Grid { axes, channels, average }, geometry, nodes.dimension())
    }

    /// One structure, given by a function. `shape` is `None` where the function gives Matérn's ν.
    /// Such a field cannot be serialised.
    pub fn from_function(
        function: impl Fn(&Points) -> Result<Vec<LocalParameters>> + Send + Sync + 'static,
        geometry: Geometry,
        dimension: usize,
        family: Family,
        shape: Option<f64>,
    ) -> Result<Self> {
        Self::single(family, shape, Surface::Function(Arc::new(function)), geometry, dimension)
    }

    /// One structure, from a spline of the logarithms of Σ's entries, the sill, the shape and the nugget.
    pub(crate) fn from_spline(
        spline: Spline,
        channels: Vec<[f64; 9]>,
        stretch: Option<Symmetric>,
        structure: &Structure,
        points: &Points,
    ) -> Result<Self> {
        let surface =
            Surface::Spline { spline, channels, stretch: stretch.map(|stretch| Box::new(stretch.0)) };
        Self::single(
            structure.family.clone(),
            Some(structure.shape),
            surface,
            points.geometry(),
            points.dimension(),
        )
    }

    /// The field that is `model` everywhere.
    pub fn stationary(model: Model, geometry: Geometry, dimension: usize) -> Self {
        Self { geometry, dimension, varying: Vec::new(), constant: model, bandwidth: None, errors: None }
    }

    /// The sum of two fields. Varying structures come before constant ones.
    pub fn plus(mut self, other: &Self) -> Result<Self> {
        ensure!(
            (self.geometry, self.dimension) == (other.geometry, other.dimension),
            "fields can be added only if they have the same geometry and dimension"
        );
        self.errors = None;
        self.varying.extend_from_slice(&other.varying);
        self.constant.structures.extend_from_slice(&other.constant.structures);
        self.constant.nugget += other.constant.nugget;
        self.bandwidth = self.bandwidth.or(other.bandwidth);
        Ok(self)
    }

    /// The same field with every sill multiplied by one factor, and the nugget by another.
    pub fn scaled(mut self, sill_factor: f64, nugget_factor: f64) -> Self {
        for varying in &mut self.varying {
            varying.sill_factor *= sill_factor;
            varying.nugget_factor *= nugget_factor;
        }
        self.constant.structures.iter_mut().for_each(|structure| structure.sill *= sill_factor);
        self.constant.nugget *= nugget_factor;
        self
    }

    /// That of the places which the field takes.
    pub fn geometry(&self) -> Geometry {
        self.geometry
    }

    /// Their number of coordinates.
    pub fn dimension(&self) -> usize {
        self.dimension
    }

    /// Each structure's family.
    pub fn families(&self) -> impl Iterator<Item = &Family> {
        self.varying
            .iter()
            .map(|part| &part.family)
            .chain(self.constant.structures.iter().map(|part| &part.family))
    }

    pub(super) fn require_structure(&self, points: &Points, structure: usize) -> Result<()> {
        points.require_space(self.geometry, self.dimension)?;
        let count = self.families().count();
        ensure!(
            structure < count,
            "structure must be below {count}, the number of structures, not {structure}"
        );
        Ok(())
    }

    /// One structure's parameters at each place, longest scale first, with the whole nugget.
    pub fn parameters(&self, points: &Points, structure: usize) -> Result<Vec<LocalParameters>> {
        self.require_structure(points, structure)?;
        let mut nuggets = vec![self.constant.nugget; points.len()];
        let mut found = Vec::new();
        for (index, varying) in self.varying.iter().enumerate() {
            let locals = varying.at(points)?;
            nuggets.iter_mut().zip(&locals).for_each(|(nugget, local)| *nugget += local.nugget);
            if index == structure {
                found = locals.iter().enumerate().map(|(row, local)| local.parameters(points, row)).collect();
            }
        }
        if let Some(index) = structure.checked_sub(self.varying.len()) {
            let part = &self.constant.structures[index];
            found = vec![
                LocalParameters::new(part.sill, part.anisotropy.canonical(), part.shape, 0.0);
                points.len()
            ];
        }
        found.iter_mut().zip(nuggets).for_each(|(parameters, nugget)| parameters.nugget = nugget);
        Ok(found)
    }
}

/// The shape if it is constant, and what is to be averaged at each place.
fn encode(
    points: &Points,
    family: &Family,
    parameters: &[LocalParameters],
    average: Average,
) -> Result<(Option<f64>, Vec<[f64; 9]>)> {
    ensure!(!points.is_empty(), "a field needs at least one anchor");
    ensure!(
        points.len() == parameters.len(),
        "there are {} anchors but {} sets of parameters",
        points.len(),
        parameters.len()
    );
    for local in parameters {
        local.check(points.dimension())?;
        family.check_shape(local.shape)?;
    }
    let mut shapes: Vec<f64> = parameters.iter().map(|local| local.shape).collect();
    shapes.sort_by(f64::total_cmp);
    let shape_varies = *family == Family::Matern && shapes[0] < shapes[shapes.len() - 1];
    let differs = |value: fn(&LocalParameters) -> f64| {
        parameters.iter().any(|local| value(local) != value(&parameters[0]))
    };
    let floor_for = |value| if average == Average::Log && differs(value) { FLOOR } else { 0.0 };
    let (sill_floor, nugget_floor) = (floor_for(|local| local.sill), floor_for(|local| local.nugget));
    let channels = parameters.iter().enumerate().map(|(row, given)| {
        let (local, variance) = (LocalRecord::new(given, points, row), given.sill + given.nugget);
        let (sill, nugget) =
            (local.sill.max(sill_floor * variance), local.nugget.max(nugget_floor * variance));
        average.encode(&LocalRecord { sill, nugget, shape: local.shape.max(0.0), ..local })
    });
    Ok(((!shape_varies).then_some(shapes[shapes.len() / 2]), channels.collect()))
}
