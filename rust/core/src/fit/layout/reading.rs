//! From a [`ModelSpec`] and the sizes of the data to a [`Layout`].

use super::{Entry, Layout, Role};
use crate::Result;
use crate::geometry::Anisotropy;
use crate::model::{Model, ModelSpec, Parameter, ScaleSpec, Structure, StructureSpec};
use crate::optimize::Bounds;

/// How far past its default a bound may go when the user's is 0 or infinite and logarithms need a number.
const OPEN_BOUND: f64 = 1e6;

/// How the sills and the nugget enter the vector.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Variances {
    /// As multiples of the reference variance, so that they can reach 0.
    Linear,
    /// By their logarithms. A lower bound of 0 becomes 10⁻¹⁰ of the reference variance.
    Logarithmic,
    /// Not at all: the fitter solves for the free ones itself, and the layout's models hold 1 in their place.
    Profiled,
}

/// How much of an anisotropy the data can determine.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Resolution {
    /// Under [`ScaleSpec::Auto`], axes with the same number share one scale.
    pub scales: [usize; 3],
    /// The angles to hold where they are free but cannot be estimated. A user's start is held instead.
    pub angles: [Option<f64>; 3],
}

impl Resolution {
    /// [`ScaleSpec::Auto`] means one scale. Axes that the user asks for still turn freely.
    pub(crate) const ISOTROPIC: Self = Self { scales: [0; 3], angles: [None; 3] };
    pub(crate) const FULL: Self = Self { scales: [0, 1, 2], angles: [None; 3] };
}

/// The sizes of the data, and the starts and bounds of parameters for which the user gives none.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reference {
    /// The number of coordinates, and so of scales in an anisotropy.
    pub dimension: usize,
    /// The Cartesian axes on which each family must be valid: 3 on the sphere.
    pub axes: usize,
    /// A likely scale. Of `n` structures, the `k`-th starts at `length · k / n`.
    pub length: f64,
    pub variance: f64,
    pub scale_bounds: (f64, f64),
    pub sill_bounds: (f64, f64),
    pub nugget_bounds: (f64, f64),
    /// The range from which [`Layout::starts`] draws scales.
    pub likely_scales: (f64, f64),
    /// The share of the variance at which a free nugget starts. The sills share the rest equally.
    pub nugget_share: f64,
    pub resolution: Resolution,
    pub variances: Variances,
}

impl Reference {
    /// Full anisotropy, linear variances and wide bounds. Change the fields that should differ.
    pub(crate) fn new(dimension: usize, length: f64, variance: f64) -> Self {
        Self {
            dimension,
            axes: dimension,
            length,
            variance,
            scale_bounds: (1e-3 * length, 1e2 * length),
            sill_bounds: (0.0, 1e3 * variance),
            nugget_bounds: (0.0, 1e3 * variance),
            likely_scales: (0.2 * length, 3.0 * length),
            nugget_share: 0.1,
            resolution: Resolution::FULL,
            variances: Variances::Linear,
        }
    }
}

impl Layout {
    /// Reads a spec. The vector holds each structure's sill, scales, angles and shape, and then the nugget.
    pub(crate) fn new(spec: &ModelSpec, reference: &Reference) -> Result<Self> {
        let Reference { length, variance, .. } = *reference;
        ensure!(length > 0.0 && length.is_finite(), "the places span no distance, so no scale can be fitted");
        ensure!(
            variance > 0.0 && variance.is_finite(),
            "the values do not vary, so no variance can be fitted"
        );
        let mut reader = Reader { reference, entries: Vec::new() };
        let count = spec.structures.len();
        let nugget_share = match spec.nugget {
            _ if count == 0 => 1.0,
            Parameter::Fixed(nugget) => (nugget / variance).min(0.9),
            _ => reference.nugget_share,
        };
        let sill = variance * (1.0 - nugget_share) / count.max(1) as f64;
        let read = |(part, structure)| {
            reader.structure(part, structure, sill, length * (part + 1) as f64 / count as f64)
        };
        let structures = spec.structures.iter().enumerate().map(read).collect::<Result<_>>()?;
        let nugget =
            reader.variance(Role::Nugget, spec.nugget, nugget_share * variance, reference.nugget_bounds)?;
        let entries = reader.entries;
        let bounds: Bounds =
            entries.iter().map(|entry| (entry.encode(entry.range.0), entry.encode(entry.range.1))).collect();
        Ok(Self {
            entries,
            template: Model::new(structures, nugget),
            bounds,
            likely_scales: reference.likely_scales,
        })
    }
}

struct Reader<'a> {
    reference: &'a Reference,
    entries: Vec<Entry>,
}

impl Reader<'_> {
    fn structure(&mut self, part: usize, spec: &StructureSpec, sill: f64, scale: f64) -> Result<Structure> {
        let family = spec.family.clone();
        let sill = self.variance(Role::Sill(part), spec.sill, sill, self.reference.sill_bounds)?;
        let anisotropy = self.anisotropy(part, spec, scale)?;
        let (mut shape, mut lowest_shape) = (0.0, 0.0);
        if let Some(range) = family.shape_range() {
            let entry = Entry { role: Role::Shape(part), unit: 1.0, logarithmic: true, range: range.fitted };
            shape = self.read(spec.shape, entry, range.start, range.valid)?;
            let fitted = self.entries.last().filter(|entry| entry.role == Role::Shape(part));
            lowest_shape = fitted.map_or(shape, |entry| entry.range.0);
            family.check_shape(shape)?;
        }
        family.check_axes(lowest_shape, self.reference.axes)?;
        Ok(Structure { family, sill, anisotropy, shape })
    }

    fn variance(
        &mut self,
        role: Role,
        parameter: Parameter,
        start: f64,
        mut range: (f64, f64),
    ) -> Result<f64> {
        let Reference { variance, variances, .. } = *self.reference;
        if let Some(value) = parameter.fixed() {
            ensure!(
                value >= 0.0 && value.is_finite(),
                "{} must be finite and not negative, not {value}",
                role.name()
            );
        } else if variances == Variances::Profiled {
            return Ok(1.0);
        }
        let logarithmic = variances == Variances::Logarithmic;
        if logarithmic && range.0 == 0.0 {
            range.0 = 1e-10 * variance;
        }
        self.read(parameter, Entry { role, unit: variance, logarithmic, range }, start, (0.0, f64::INFINITY))
    }

    fn anisotropy(&mut self, part: usize, spec: &StructureSpec, start: f64) -> Result<Anisotropy> {
        let Reference { dimension, length, resolution, scale_bounds, .. } = *self.reference;
        let (parameters, ties) = match &spec.scales {
            ScaleSpec::Isotropic(scale) => (vec![*scale], [0; 3]),
            ScaleSpec::Axes(scales) => {
                ensure!(
                    scales.len() == 1 || scales.len() == dimension,
                    "scale has {} numbers but the places have {dimension} coordinates; give one, or one for each",
                    scales.len()
                );
                (scales.clone(), [0, 1, 2])
            }
            ScaleSpec::Auto => {
                let isotropic = resolution.scales[..dimension].iter().all(|&tie| tie == resolution.scales[0]);
                (vec![Parameter::FREE; if isotropic { 1 } else { dimension }], resolution.scales)
            }
        };
        let count = parameters.len();
        // In a variogram with no plateau the sill and a common factor of the scales are one parameter.
        let redundant = !spec.family.has_covariance()
            && spec.sill.fixed().is_none()
            && parameters.iter().all(|scale| matches!(scale, Parameter::Free { low: None, high: None, .. }));
        let mut scales = [0.0; 3];
        for (axis, &parameter) in parameters.iter().enumerate() {
            let axes = [0, 1, 2].map(|other: usize| ties[other.min(count - 1)] == ties[axis]);
            scales[axis] = if let Some(first) = (0..axis).find(|&other| axes[other]) {
                scales[first]
            } else {
                let entry = Entry {
                    role: Role::Scale(part, axes),
                    unit: length,
                    logarithmic: true,
                    range: scale_bounds,
                };
                let parameter = if redundant && axis == 0 { hold(parameter, start) } else { parameter };
                self.read(parameter, entry, start, (0.0, f64::INFINITY))?
            };
        }
        let mut angles = [0.0; 3];
        for (turn, angle) in angles.iter_mut().enumerate().take(count * (count - 1) / 2) {
            let open = (f64::NEG_INFINITY, f64::INFINITY);
            let entry = Entry {
                role: Role::Angle(part, turn),
                unit: 1f64.to_degrees(),
                logarithmic: false,
                range: open,
            };
            let parameter =
                resolution.angles[turn].map_or(spec.angles[turn], |angle| hold(spec.angles[turn], angle));
            *angle = self.read(parameter, entry, 0.0, open)?;
        }
        Anisotropy::new(&scales[..count], angles)
    }

    /// Returns a parameter's fixed or starting value, and adds `entry` with its final bounds if it is free.
    fn read(
        &mut self,
        parameter: Parameter,
        mut entry: Entry,
        default_start: f64,
        valid: (f64, f64),
    ) -> Result<f64> {
        let (start, low, high) = match parameter {
            Parameter::Fixed(value) => return Ok(value),
            Parameter::Free { start, low, high } => (start, low, high),
        };
        let name = entry.role.name();
        ensure!(
            [start, low, high].iter().flatten().all(|value| !value.is_nan()),
            "{name} has a start or bound of NaN; give a number"
        );
        let (floor, ceiling) = (low.unwrap_or(valid.0).max(valid.0), high.unwrap_or(valid.1).min(valid.1));
        let usable =
            |value: f64| value.is_finite() && (value > 0.0 || !entry.logarithmic || entry.role.is_variance());
        ensure!(
            floor <= ceiling && floor < f64::INFINITY && (usable(ceiling) || ceiling == f64::INFINITY),
            "the bounds of {name} leave it no valid value; give low <= high, from {} to {}",
            valid.0,
            valid.1
        );
        if let Some(start) = start {
            ensure!(
                (floor..=ceiling).contains(&start) && usable(start),
                "{name} cannot start at {start}; give a start between {floor} and {ceiling}"
            );
        }
        if floor == ceiling {
            return Ok(floor);
        }

        // The default bounds widen to leave room around the user's numbers.
        let (mut lower, mut upper) = entry.range;
        if !matches!(entry.role, Role::Angle(..)) {
            for given in
                [start, low, high].into_iter().flatten().filter(|given| *given > 0.0 && given.is_finite())
            {
                lower = if given <= lower { 0.1 * given } else { lower };
                upper = if given >= upper { 10.0 * given } else { upper };
            }
        }
        let open_below = if entry.logarithmic && floor == 0.0 { lower / OPEN_BOUND } else { floor };
        let open_above =
            if entry.logarithmic && ceiling.is_infinite() { upper * OPEN_BOUND } else { ceiling };
        entry.range = (
            if low.is_some() { open_below } else { lower.max(floor) },
            if high.is_some() { open_above } else { upper.min(ceiling) },
        );
        let (lower, upper) = entry.range;
        let inside = (lower..=upper).contains(&default_start);
        let middle = if entry.logarithmic { (lower * upper).sqrt() } else { 0.5 * (lower + upper) };
        let fallback = if inside || low.is_none() || high.is_none() { default_start } else { middle };
        self.entries.push(entry);
        Ok(start.unwrap_or(fallback).max(lower).min(upper))
    }
}

/// Fixes a free parameter at the user's start, or else as near to `value` as its bounds allow.
fn hold(parameter: Parameter, value: f64) -> Parameter {
    match parameter {
        Parameter::Fixed(_) => parameter,
        Parameter::Free { start, low, high } => Parameter::Fixed(
            start.unwrap_or(value.max(low.unwrap_or(value)).min(high.unwrap_or(f64::INFINITY))),
        ),
    }
}
