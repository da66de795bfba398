//! Reads the user's model: which stationary models to try, and what may vary.

use super::shifts::{ANISOTROPY, CHANNELS, NOISE, SCALE, STD, anisotropy_channels};
use crate::Result;
use crate::fit::repeats::Stations;
use crate::geometry::Geometry;
use crate::kriging::KrigingSettings;
use crate::model::{Family, ModelSpec, Parameter, ScaleSpec, StructureSpec};

/// A free shape is tried at these multiples of its family's usual value: for Matérn, ν itself.
const SHAPES: [f64; 4] = [0.5, 1.0, 1.5, 2.5];

/// The readings of a station share an offset: a structure with this scale, as a share of the data's extent.
const MICRO_SCALE: f64 = 1e-8;

pub(super) struct Choices {
    /// One for each shape, with the shapes fixed.
    pub specs: Vec<ModelSpec>,
    /// Whether to try each with a long-range structure as well.
    pub long_range: bool,
    /// Whether every sill and the nugget may be scaled together.
    pub variances_are_free: bool,
    /// The channels of the shifts.
    pub varying: Vec<usize>,
}

/// A bound could not hold everywhere, so a bounded parameter is fitted as a constant.
fn is_unbounded(parameter: &Parameter) -> bool {
    matches!(parameter, Parameter::Free { low: None, high: None, .. })
}

impl Choices {
    pub(super) fn new(
        model: Option<&ModelSpec>,
        stations: &Stations,
        kriging: &KrigingSettings,
    ) -> Result<Self> {
        match model {
            Some(model) => Self::of_spec(model.clone(), stations, false),
            None => Ok(Self { long_range: true, ..Self::of_family(Family::Matern, stations, kriging)? }),
        }
    }

    /// With a nugget, unless the values cannot show one.
    pub(super) fn of_family(family: Family, stations: &Stations, kriging: &KrigingSettings) -> Result<Self> {
        let has_nugget = kriging.latent.is_none_or(|latent| latent.has_nugget);
        let nugget = if has_nugget { Parameter::FREE } else { Parameter::Fixed(0.0) };
        Self::of_spec(ModelSpec { nugget, ..family.into() }, stations, true)
    }

    fn of_spec(mut spec: ModelSpec, stations: &Stations, is_default: bool) -> Result<Self> {
        let points = &stations.means.points;
        ensure!(
            !spec.structures.is_empty(),
            "the model needs a structure beside its nugget, such as Matern()"
        );
        let first = &mut spec.structures[0];
        let turns = points.dimension() * (points.dimension() - 1) / 2;
        let (scale_varies, turns_freely) = match &first.scales {
            ScaleSpec::Auto => (true, first.angles[..turns].iter().all(is_unbounded)),
            ScaleSpec::Isotropic(scale) => (is_unbounded(scale), false),
            ScaleSpec::Axes(scales) => {
                (scales.iter().all(is_unbounded), first.angles[..turns].iter().all(is_unbounded))
            }
        };
        let anisotropy_varies = scale_varies && turns_freely;
        if first.scales == ScaleSpec::Auto && !turns_freely {
            first.scales = ScaleSpec::Axes(vec![Parameter::FREE; points.dimension()]);
        } else if anisotropy_varies && points.geometry() == Geometry::Sphere {
            first.scales = ScaleSpec::Auto;
        }
        let mut varying = [false; CHANNELS];
        (varying[STD], varying[SCALE]) = (is_unbounded(&first.sill), scale_varies);
        varying[ANISOTROPY..][..anisotropy_channels(points.axes())].fill(anisotropy_varies);
        varying[NOISE] = is_unbounded(&spec.nugget);

        for structure in &spec.structures {
            ensure!(
                structure.family.has_covariance(),
                "{} has no covariance, so it cannot be part of a parameter field; use Kriging",
                structure.family.name()
            );
            let is_round = !matches!(structure.scales, ScaleSpec::Axes(_));
            ensure!(
                is_round || points.geometry() == Geometry::Plane,
                "on the sphere the joint likelihood finds the anisotropy itself; leave scale and angle open, or give one scale"
            );
        }
        if (varying[NOISE] || is_default) && stations.has_repeats() {
            let scales = ScaleSpec::Isotropic(Parameter::Fixed(MICRO_SCALE * points.extent()));
            spec.structures.push(StructureSpec { scales, ..StructureSpec::new(Family::Exponential) });
        }
        let mut specs: Vec<ModelSpec> = SHAPES.iter().map(|&multiple| with_shapes(&spec, multiple)).collect();
        specs.dedup();
        for spec in &specs {
            spec.structures[0]
                .family
                .check_non_stationary(spec.structures[0].shape.fixed().unwrap_or(0.0))?;
        }
        let sills_are_free = spec.structures.iter().all(|structure| is_unbounded(&structure.sill));
        let variances_are_free = sills_are_free && (varying[NOISE] || spec.nugget == Parameter::Fixed(0.0));
        let varying = (0..CHANNELS).filter(|&channel| varying[channel]).collect();
        Ok(Self { specs, long_range: false, variances_are_free, varying })
    }
}

fn with_shapes(spec: &ModelSpec, multiple: f64) -> ModelSpec {
    let mut spec = spec.clone();
    for structure in &mut spec.structures {
        if let (Some(range), Parameter::Free { low, high, .. }) =
            (structure.family.shape_range(), structure.shape)
        {
            let shape = (multiple * range.start).min(range.fitted.1).min(high.unwrap_or(f64::INFINITY));
            structure.shape = Parameter::Fixed(shape.max(low.unwrap_or(0.0)));
        }
    }
    spec
}

/// The structures whose anisotropy `spec` leaves wholly open.
pub(super) fn stretched(spec: &ModelSpec) -> Vec<usize> {
    let is_open = |structure: &StructureSpec| structure.scales == ScaleSpec::Auto;
    (0..spec.structures.len()).filter(|&part| is_open(&spec.structures[part])).collect()
}

/// Adds a second structure whose scale is likely `length`. It is smooth, so that the many short lags
/// cannot put it to their own use.
pub(super) fn with_long_range(spec: &ModelSpec, length: f64) -> ModelSpec {
    let mut spec = spec.clone();
    let scales = ScaleSpec::Isotropic(Parameter::Free { start: Some(length), low: None, high: None });
    let shape = Parameter::Fixed(1.5);
    spec.structures.insert(1, StructureSpec { scales, shape, ..StructureSpec::new(Family::Matern) });
    spec
}
