//! The free numbers of a space-time model as a vector of order one, with starts and bounds.

use std::ops::Range;

use super::super::model::longest_scale;
use super::super::{Interaction, SpaceTime, SpaceTimeModel, SpaceTimeSpec};
use crate::Result;
use crate::fit::layout::{Layout, Reference, Resolution, Role, Variances};
use crate::geometry::Anisotropy;
use crate::model::{Model, ModelSpec, Parameter, ScaleSpec};
use crate::optimize::Bounds;

/// How far the logarithm of a speed or of `k` may move from its start, unless the caller bounds it.
const LOG_RANGE: f64 = 12.0;

/// The largest drift, in multiples of [`Sizes::drift`].
const FASTEST_DRIFT: f64 = 30.0;

/// The bound on each of the two numbers of an elongation. Alone, it gives scales in the ratio e⁴.
const MOST_ELONGATION: f64 = 2.0;

/// The sizes of the data, from which starts and bounds follow.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sizes {
    pub dimension: usize,
    pub axes: usize,
    pub variance: f64,
    /// The diagonal of the map, and the usual distance between its places.
    pub extent: f64,
    pub spacing: f64,
    /// The range of a third coordinate that is to have scales of its own.
    pub depth: Option<f64>,
    /// Whether directions on the map can be fitted.
    pub has_directions: bool,
    pub span: f64,
    pub step: f64,
    /// The time in which the region is about covered once.
    pub period: f64,
}

impl Sizes {
    /// The unit of a drift: a quarter of the map in one period.
    fn drift(&self) -> f64 {
        0.25 * self.extent / self.period
    }
}

/// One of the three models that make a space-time model.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Component {
    Space,
    Time,
    Joint,
}

/// What an entry of the vector stands for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Meaning {
    Part(Component, Role),
    /// One of two numbers that stretch a structure along the axes and along the diagonals. Unlike a ratio and
    /// an angle, they pass smoothly through isotropy.
    Elongation(Component, usize),
    K,
    Speed(usize),
    /// A velocity's position among the drifts, and an axis.
    Drift(usize, usize),
}

#[derive(Clone, Debug)]
pub(crate) struct Vector {
    layouts: Vec<(Component, Layout, Range<usize>)>,
    /// The numbers that are no part of a component, with the free ones at their units.
    template: SpaceTime<(), f64>,
    pub(super) meanings: Vec<Meaning>,
    pub start: Vec<f64>,
    pub bounds: Bounds,
    dimension: usize,
}

/// Whether a structure leaves both its scales and its direction to the data.
fn is_open(spec: &ModelSpec, part: usize) -> bool {
    spec.structures[part].scales == ScaleSpec::Auto && spec.structures[part].angles == [Parameter::FREE; 3]
}

fn reference(component: Component, spec: &SpaceTimeSpec, sizes: &Sizes) -> Reference {
    let (length, share) = match component {
        Component::Space => (0.25 * sizes.extent, 0.25),
        Component::Time => (5.0 * sizes.period, 0.2),
        Component::Joint => (0.3 * sizes.extent, 0.55),
    };
    let variance = match (&spec.interaction, component) {
        (Interaction::Separable, Component::Time) => 1.0,
        (Interaction::Separable, _) => sizes.variance,
        _ => share * sizes.variance,
    };
    let is_time = component == Component::Time;
    let mut reference = Reference::new(if is_time { 1 } else { sizes.dimension }, length, variance);
    reference.axes = if is_time { 1 } else { sizes.axes + usize::from(component == Component::Joint) };
    reference.scale_bounds = if is_time {
        (0.1 * sizes.step, 100.0 * sizes.span)
    } else {
        (
            0.02 * sizes.spacing.min(sizes.depth.map_or(f64::INFINITY, |depth| 0.1 * depth)),
            100.0 * sizes.extent.max(sizes.depth.unwrap_or(0.0)),
        )
    };
    (reference.sill_bounds, reference.nugget_bounds) = [(1e-6 * variance, 1e3 * variance); 2].into();
    (reference.variances, reference.nugget_share) = (Variances::Logarithmic, 0.2);
    reference.resolution = match sizes.depth {
        Some(_) if !is_time => Resolution { scales: [0, 0, 1], angles: [Some(0.0); 3] },
        _ => Resolution::ISOTROPIC,
    };
    reference
}

impl Vector {
    pub(crate) fn new(spec: &SpaceTimeSpec, sizes: &Sizes) -> Result<Self> {
        let template =
            spec.convert(|_| Some(()), |number| Some(number.fixed().unwrap_or(1.0))).expect("none fails");
        let (layouts, meanings, start, bounds) = Default::default();
        let mut vector = Self { layouts, template, meanings, start, bounds, dimension: sizes.dimension };
        let parts = [(Component::Space, &spec.space), (Component::Time, &spec.time)];
        for (component, part) in parts.into_iter().chain(spec.joint().map(|joint| (Component::Joint, joint)))
        {
            vector.add_component(component, part, &reference(component, spec, sizes), sizes)?;
        }
        // The lasting structure of a sum-metric model has too few stations behind it to show a direction.
        let (component, part) = spec.joint().map_or(parts[0], |joint| (Component::Joint, joint));
        for index in (0..part.structures.len()).filter(|&index| sizes.has_directions && is_open(part, index))
        {
            for _ in 0..2 {
                vector.push(Meaning::Elongation(component, index), 0.0, (-MOST_ELONGATION, MOST_ELONGATION));
            }
        }
        match &spec.interaction {
            Interaction::SumMetric { speeds, drifts, .. } => {
                let (_, layout, entries) = &vector.layouts[2];
                let joint = layout.decode(&vector.start[entries.clone()]);
                for (index, &speed) in speeds.iter().enumerate() {
                    // Small features start as the longer-lived, so that two structures differ in both ways.
                    let duration = sizes.period * if index + 1 < speeds.len() { 6.0 } else { 2.0 };
                    let length = joint.structures.get(index).map_or(sizes.extent, longest_scale);
                    vector.add_number(Meaning::Speed(index), speed, length / duration)?;
                }
                for (index, drift) in drifts.iter().enumerate() {
                    for (axis, &entry) in drift.iter().enumerate() {
                        vector.add_number(Meaning::Drift(index, axis), entry, sizes.drift())?;
                    }
                }
            }
            Interaction::ProductSum { k } => vector.add_number(Meaning::K, *k, 10.0 / sizes.variance)?,
            Interaction::Separable => {}
        }
        Ok(vector)
    }

    fn push(&mut self, meaning: Meaning, start: f64, (low, high): (f64, f64)) {
        self.meanings.push(meaning);
        self.start.push(start.max(low).min(high));
        self.bounds.push(low, high);
    }

    fn add_component(
        &mut self,
        component: Component,
        spec: &ModelSpec,
        reference: &Reference,
        sizes: &Sizes,
    ) -> Result<()> {
        let (layout, first) = (Layout::new(spec, reference)?, self.start.len());
        for (index, (role, mut start)) in layout.roles().zip(layout.start()).enumerate() {
            if let Role::Scale(part, axes) = role
                && spec.structures[part].scales == ScaleSpec::Auto
                && component != Component::Time
            {
                match sizes.depth.filter(|_| !axes[0]) {
                    Some(depth) => start += (2.0 * depth / sizes.extent).ln(),
                    // The first of several structures starts between the spacing and the last one's scale.
                    None if part + 1 < spec.structures.len() => {
                        start += 0.5 * (sizes.spacing / reference.length).ln().min(0.0)
                    }
                    None => {}
                }
            }
            self.push(
                Meaning::Part(component, role),
                start,
                (layout.bounds().lower[index], layout.bounds().upper[index]),
            );
        }
        self.layouts.push((component, layout, first..self.start.len()));
        Ok(())
    }

    /// A drift enters as a multiple of `unit`, and any other number by the logarithm of that.
    fn add_number(&mut self, meaning: Meaning, number: Parameter, unit: f64) -> Result<()> {
        let Parameter::Free { start, low, high } = number else { return Ok(()) };
        let is_drift = matches!(meaning, Meaning::Drift(..));
        let encode =
            |value: f64| if is_drift { value / unit } else { (value / unit).ln().max(-3.0 * LOG_RANGE) };
        let (given, reach) = (start.map_or(0.0, encode), if is_drift { FASTEST_DRIFT } else { LOG_RANGE });
        let (low, high) = (low.map(encode), high.map(encode));
        let lower = low.unwrap_or(given.min(high.unwrap_or(given)) - reach);
        let upper = high.unwrap_or(given.max(lower) + reach);
        ensure!(
            lower <= upper && given.is_finite(),
            "the bounds of speed, drift or k leave it no value; give low <= high"
        );
        *number_of(&mut self.template.interaction, meaning) = unit;
        self.push(meaning, given, (lower, upper));
        Ok(())
    }

    /// Whether lags without directions can determine every entry.
    pub(crate) fn is_set_by_distances(&self) -> bool {
        self.meanings.iter().all(|meaning| match meaning {
            Meaning::Part(_, Role::Scale(_, axes)) => *axes == [true; 3],
            Meaning::Part(_, Role::Angle(..)) | Meaning::Elongation(..) | Meaning::Drift(..) => false,
            _ => true,
        })
    }

    /// The start with the joint scales longer by the factor `exp(shift)`, and the others shorter.
    pub(crate) fn shifted_start(&self, shift: f64) -> Vec<f64> {
        let shifted = |(start, meaning): (&f64, &Meaning)| match meaning {
            Meaning::Part(Component::Joint, Role::Scale(..)) => start + shift,
            Meaning::Part(_, Role::Scale(..)) => start - shift,
            _ => *start,
        };
        self.start.iter().zip(&self.meanings).map(shifted).collect()
    }

    pub(crate) fn decode(&self, point: &[f64]) -> SpaceTimeModel {
        let mut model =
            self.template.convert(|()| Some(Model::default()), |number| Some(*number)).expect("none fails");
        for (component, layout, entries) in &self.layouts {
            *part_of(&mut model, *component) = layout.decode(&point[entries.clone()]);
        }
        let mut stretches = vec![1.0; model.joint().map_or(0, |joint| joint.structures.len())];
        for (index, &meaning) in self.meanings.iter().enumerate() {
            match meaning {
                Meaning::Elongation(component, part) if self.meanings.get(index + 1) == Some(&meaning) => {
                    let (along, diagonal) = (point[index], point[index + 1]);
                    let structure = &mut part_of(&mut model, component).structures[part];
                    let (before, old) = (longest_scale(structure), structure.anisotropy);
                    let (factor, scales) = (along.hypot(diagonal).exp(), old.scales());
                    let scales = [scales[0] * factor, scales[0] / factor, scales[scales.len() - 1]];
                    let angle = (0.5 * diagonal.atan2(along).to_degrees()).rem_euclid(180.0);
                    structure.anisotropy =
                        Anisotropy::unchecked(&scales[..self.dimension], [angle, 0.0, 0.0]);
                    if component == Component::Joint {
                        stretches[part] = longest_scale(structure) / before;
                    }
                }
                Meaning::Part(..) | Meaning::Elongation(..) => {}
                Meaning::Drift(..) => *number_of(&mut model.interaction, meaning) *= point[index],
                Meaning::K => *number_of(&mut model.interaction, meaning) *= point[index].exp(),
                // A speed refers to the longest scale, so it grows with that, and the scale in time stays.
                Meaning::Speed(part) => {
                    let value = point[index] + stretches.get(part).map_or(0.0, |stretch| stretch.ln());
                    *number_of(&mut model.interaction, meaning) *= self.bounds.clamp(index, value).exp();
                }
            }
        }
        model
    }

    /// The model at `point` as users see it. A product fixes only the product of the two variances, so where all
    /// of them are fitted, that of time is made 1.
    pub(crate) fn model(&self, spec: &SpaceTimeSpec, point: &[f64]) -> SpaceTimeModel {
        let mut model = self.decode(point);
        let is_free = |part: &ModelSpec| {
            let mut variances = part.structures.iter().map(|structure| structure.sill).chain([part.nugget]);
            variances.all(|variance| [Parameter::FREE, Parameter::Fixed(0.0)].contains(&variance))
        };
        let total = model.time.variance();
        if spec.interaction == Interaction::Separable
            && is_free(&spec.space)
            && is_free(&spec.time)
            && total > 0.0
        {
            for (part, factor) in [(&mut model.space, total), (&mut model.time, total.recip())] {
                part.structures.iter_mut().for_each(|structure| structure.sill *= factor);
                part.nugget *= factor;
            }
        }
        model
    }
}

fn part_of(model: &mut SpaceTimeModel, component: Component) -> &mut Model {
    match (component, &mut model.interaction) {
        (Component::Time, _) => &mut model.time,
        (Component::Joint, Interaction::SumMetric { joint, .. }) => joint,
        _ => &mut model.space,
    }
}

fn number_of<M>(interaction: &mut Interaction<M, f64>, meaning: Meaning) -> &mut f64 {
    match (interaction, meaning) {
        (Interaction::SumMetric { speeds, .. }, Meaning::Speed(index)) => &mut speeds[index],
        (Interaction::SumMetric { drifts, .. }, Meaning::Drift(index, axis)) => &mut drifts[index][axis],
        (Interaction::ProductSum { k }, _) => k,
        _ => unreachable!("each meaning comes from its interaction"),
    }
}
