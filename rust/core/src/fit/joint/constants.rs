//! The parameters that hold for the whole map, and their prior.

use super::shifts::{ANISOTROPY, FLATNESS, SCALE, Shift, Spectrum, anisotropy_channels, matrix_of, shift_of};
use crate::fit::layout::{Layout, Role};
use crate::geometry::{Geometry, Points, Symmetric};
use crate::model::Model;
use crate::optimize::small::{add_scaled, dot};

/// The prior standard deviation of the logarithm of each sill, scale and nugget. It keeps a fit to
/// few points off the ridge along which sill and scale grow together.
const LOG_STD: f64 = 2.0;

/// The anisotropy's prior is Student's with two degrees of freedom, so that clear evidence of any
/// ratio overcomes it. Its scale is that of a ratio of 1.5, and between the plane and depth of 30.
/// A later structure is expected to depart less from the first.
const ANISOTROPY_SCALE: f64 = 0.2;
const DEPARTURE_SCALE: f64 = 0.08;
const FLATNESS_SCALE: f64 = 2.0;
const ANISOTROPY_FREEDOM: f64 = 2.0;

/// An infinite scale counts as this many times the data's extent.
const LONGEST_SCALE: f64 = 1e6;

#[derive(Clone)]
pub(super) struct Constants {
    pub layout: Layout,
    /// The layout's entries, and then the anisotropy channels of each structure in `stretched`.
    pub values: Vec<f64>,
    /// The structures whose anisotropy the model leaves open. Each adds its own to the first's.
    pub stretched: Vec<usize>,
    pub axes: usize,
    pub geometry: Geometry,
    extent: f64,
}

impl Constants {
    pub(super) fn new(layout: Layout, stretched: Vec<usize>, points: &Points) -> Self {
        let mut values = layout.start();
        values.resize(layout.len() + stretched.len() * anisotropy_channels(points.axes()), 0.0);
        Self {
            layout,
            values,
            stretched,
            axes: points.axes(),
            geometry: points.geometry(),
            extent: points.extent(),
        }
    }

    /// The model without the anisotropy channels.
    pub(super) fn model(&self) -> Model {
        self.layout.decode(&self.values)
    }

    /// Takes the sills, scales and nugget of `model`, and these channels for the first structures.
    pub(super) fn start_at(&mut self, model: &Model, channels: &[f64]) {
        let count = self.layout.len();
        self.values[..count].copy_from_slice(&self.layout.encode(model));
        self.values[count..].iter_mut().zip(channels).for_each(|(value, channel)| *value = *channel);
    }

    pub(super) fn channels(&self) -> &[f64] {
        &self.values[self.layout.len()..]
    }

    /// The constants after a step, kept within their bounds.
    pub(super) fn moved(&self, step: &[f64]) -> Self {
        let (mut moved, bounds) = (self.clone(), self.layout.bounds());
        add_scaled(&mut moved.values, 1.0, step);
        for (value, (low, high)) in moved.values.iter_mut().zip(bounds.lower.iter().zip(&bounds.upper)) {
            *value = value.clamp(*low, *high);
        }
        moved
    }

    /// Whether a constant lies on a bound that a cost with this slope would push it past.
    pub(super) fn is_held(&self, index: usize, slope: f64) -> bool {
        let (bounds, value) = (self.layout.bounds(), self.values[index]);
        index < self.layout.len()
            && if slope > 0.0 { value <= bounds.lower[index] } else { value >= bounds.upper[index] }
    }

    /// Each structure's log Σ, which is zero beyond the axes in use.
    pub(super) fn logarithms(&self) -> Vec<Symmetric> {
        let count = anisotropy_channels(self.axes);
        let logarithm = |(part, structure): (usize, &crate::model::Structure)| {
            let scales = structure.anisotropy.scales();
            let scale = |axis: usize| scales[axis.min(scales.len() - 1)].min(LONGEST_SCALE * self.extent);
            let logarithms =
                [0, 1, 2].map(|axis| if axis < self.axes { 2.0 * scale(axis).ln() } else { 0.0 });
            let (mut logarithm, mut shift) =
                (Symmetric::from_eigen(logarithms, &structure.anisotropy.axes()), Shift::default());
            for (index, &other) in self.stretched.iter().enumerate() {
                if other == part || other == 0 && self.stretched.contains(&part) {
                    add_scaled(&mut shift[ANISOTROPY..], 1.0, &self.channels()[index * count..][..count]);
                }
            }
            add_scaled(&mut logarithm.0, 1.0, &matrix_of(&shift, self.axes).0);
            logarithm
        };
        self.model().structures.iter().enumerate().map(logarithm).collect()
    }

    /// For each constant, what it does to the likelihood's parameters, by finite differences.
    pub(super) fn jacobian(&self) -> Vec<Vec<f64>> {
        const STEP: f64 = 1e-3;
        let spectra: Vec<_> = self.logarithms().iter().map(Spectrum::of).collect();
        let column = |index: usize| {
            let [down, up] = [-STEP, STEP].map(|size| {
                self.moved(
                    &(0..self.values.len()).map(|other| f64::from(other == index) * size).collect::<Vec<_>>(),
                )
            });
            let (width, models) = (up.values[index] - down.values[index], [down.model(), up.model()]);
            let of_std = |[down, up]: [f64; 2]| if up == down { 0.0 } else { 0.5 * (up / down).ln() };
            let mut column = vec![of_std(models.each_ref().map(|model| model.nugget))];
            for (part, (mut change, before)) in up.logarithms().into_iter().zip(down.logarithms()).enumerate()
            {
                add_scaled(&mut change.0, -1.0, &before.0);
                // On the sphere each cell whitens for itself.
                let change =
                    if self.geometry == Geometry::Plane { spectra[part].whitened(&change) } else { change };
                column.push(of_std(models.each_ref().map(|model| model.structures[part].sill)));
                column.extend(
                    &shift_of(&change, self.axes)[SCALE..ANISOTROPY + anisotropy_channels(self.axes)],
                );
            }
            column.into_iter().map(|change| change / width).collect()
        };
        (0..self.values.len()).map(column).collect()
    }

    /// `−log` of the prior, and for each constant its slope and its precision.
    pub(super) fn penalty(&self) -> (f64, Vec<(f64, f64)>) {
        let (mut cost, mut terms) = (0.0, Vec::new());
        for ((role, likely), value) in self.layout.roles().zip(self.layout.start()).zip(&self.values) {
            // An angle has no prior, but its steps need a bound where the data say nothing of it.
            let (excess, precision) =
                (if matches!(role, Role::Angle(..)) { 0.0 } else { value - likely }, LOG_STD.powi(-2));
            cost += 0.5 * precision * excess * excess;
            terms.push((precision * excess, precision));
        }
        let count = anisotropy_channels(self.axes);
        let level = if self.geometry == Geometry::Plane { count.min(FLATNESS - ANISOTROPY) } else { count };
        for (index, channels) in self.channels().chunks(count.max(1)).enumerate() {
            let scale = if index == 0 { ANISOTROPY_SCALE } else { DEPARTURE_SCALE };
            for (values, scale) in [(&channels[..level], scale), (&channels[level..], FLATNESS_SCALE)] {
                let (power, base) =
                    (ANISOTROPY_FREEDOM + values.len() as f64, ANISOTROPY_FREEDOM * scale * scale);
                cost += 0.5 * power * (dot(values, values) / base).ln_1p();
                let precision = power / (base + dot(values, values));
                terms.extend(values.iter().map(|value| (precision * value, precision)));
            }
        }
        (cost, terms)
    }
}
