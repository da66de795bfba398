//! A stationary model with its first structure and its nugget shifted place by place.
//!
//! On the plane the shifts act in the constant model's whitened coordinates, `Σ = Σ₀^½ exp(S) Σ₀^½`,
//! so that they mean the same under any anisotropy. On the sphere they add to `log Σ₀`.

use super::constants::Constants;
use super::prior::Prior;
use super::shifts::{ANISOTROPY, NOISE, STD, Shift, Spectrum, anisotropy_channels, matrix_of, unit};
use crate::Result;
use crate::fit::local_vecchia::{LocalModel, LocalModels, LocalStructure};
use crate::geometry::{Anisotropy, Geometry, Matrix3, Point, Points, Symmetric, tangent_frame, transform};
use crate::model::spline::{Spline, add_weighted};
use crate::model::{Model, ParameterField, Structure};

/// Beyond this a shift is nonsense, and its exponential would spoil the arithmetic.
const LARGEST_SHIFT: f64 = 12.0;

pub(super) struct ShiftedModel {
    model: Model,
    logarithms: Vec<Symmetric>,
    /// Each structure on the plane, with no shift.
    unshifted: Vec<LocalStructure>,
    axes: usize,
    geometry: Geometry,
    pub spline: Spline,
    pub nodes: Vec<Shift>,
}

impl ShiftedModel {
    pub(super) fn new(constants: &Constants, prior: &Prior) -> Self {
        let (model, logarithms, axes) = (constants.model(), constants.logarithms(), constants.axes);
        let directions = std::array::from_fn(|index| matrix_of(&unit(ANISOTROPY + index), axes));
        let unshifted = |(structure, logarithm): (&Structure, &Symmetric)| LocalStructure {
            sill: structure.sill,
            whitening: Spectrum::of(logarithm).whitening(),
            directions,
        };
        let limited = |node: Shift| {
            std::array::from_fn(|c| {
                if prior.varying.contains(&c) { node[c].clamp(-LARGEST_SHIFT, LARGEST_SHIFT) } else { 0.0 }
            })
        };
        Self {
            unshifted: model.structures.iter().zip(&logarithms).map(unshifted).collect(),
            spline: prior.finest().clone(),
            nodes: prior.sum(&prior.values).into_iter().map(limited).collect(),
            geometry: constants.geometry,
            model,
            logarithms,
            axes,
        }
    }

    /// With `shift` added everywhere.
    pub(super) fn plus(mut self, shift: &Shift) -> Self {
        self.nodes.iter_mut().for_each(|node| add_weighted(node, 1.0, shift));
        self
    }

    /// Calls `work` with the model as a likelihood takes it.
    pub(super) fn with_models<T>(&self, work: impl FnOnce(&LocalModels) -> T) -> T {
        let curves: Vec<_> = self.model.structures.iter().map(|part| part.family.curve(part.shape)).collect();
        work(&LocalModels {
            at: &|place| self.at(place),
            curves: &curves,
            directions: anisotropy_channels(self.axes),
        })
    }

    /// The stationary model that has the parameters of `place`.
    fn at(&self, place: &Point) -> LocalModel {
        let shift = self.spline.at(&self.nodes, place);
        let tangent = (self.geometry == Geometry::Sphere).then(|| tangent_frame(place));
        let local = |matrix: &Symmetric| tangent.map_or(*matrix, |frame| tangent_part(matrix, &frame));
        let mut structures = self.unshifted.clone();
        for (part, structure) in structures.iter_mut().enumerate() {
            let mut logarithm = if part == 0 { matrix_of(&shift, self.axes) } else { Symmetric::default() };
            if tangent.is_some() {
                add_weighted(&mut logarithm.0, 1.0, &self.logarithms[part].0);
                structure.whitening = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0; 3]];
            } else if part > 0 {
                break;
            }
            let spectrum = Spectrum::of(&local(&logarithm));
            // The constant whitening is symmetric, so its rows are its columns.
            structure.whitening = spectrum.whitening().map(|row| transform(&structure.whitening, &row));
            for direction in &mut structure.directions[..anisotropy_channels(self.axes)] {
                *direction = spectrum.whitened(&local(direction));
            }
        }
        structures[0].sill *= (2.0 * shift[STD]).exp();
        LocalModel { tangent, structures, nugget: self.model.nugget * (2.0 * shift[NOISE]).exp() }
    }

    /// The same parameters as a field. `stretched` lists the structures that have anisotropy channels.
    pub(super) fn field(&self, stretched: &[usize], points: &Points) -> Result<ParameterField> {
        let on_sphere = self.geometry == Geometry::Sphere;
        let shifted = |part: usize, nugget: f64, spline: &Spline, nodes: &[Shift]| {
            let (structure, logarithm) = (&self.model.structures[part], &self.logarithms[part]);
            let variance = |variance: f64, shift: f64| variance.ln().max(-1000.0) + 2.0 * shift;
            let channels = nodes.iter().map(|shift| {
                let mut matrix = matrix_of(shift, self.axes).0;
                add_weighted(&mut matrix, f64::from(on_sphere), &logarithm.0);
                let [a, b, c, d, e, f] = matrix;
                [a, b, c, d, e, f, variance(structure.sill, shift[STD]), 0.0, variance(nugget, shift[NOISE])]
            });
            let stretch = Spectrum::of(logarithm).root();
            ParameterField::from_spline(
                spline.clone(),
                channels.collect(),
                (!on_sphere).then_some(stretch),
                structure,
                points,
            )
        };
        let mut field = shifted(0, self.model.nugget, &self.spline, &self.nodes)?;
        for (part, mut structure) in self.model.structures.iter().cloned().enumerate().skip(1) {
            field = field.plus(&if stretched.contains(&part) && on_sphere {
                // A constant model's angle is from east, which would tie the fit to the poles.
                shifted(part, 0.0, &Spline::CONSTANT, &[Shift::default()])?
            } else {
                if stretched.contains(&part) {
                    structure.anisotropy = Anisotropy::from_matrix(
                        &self.logarithms[part].map_eigenvalues(f64::exp),
                        points.dimension(),
                    );
                }
                ParameterField::stationary(
                    Model::new(vec![structure], 0.0),
                    self.geometry,
                    points.dimension(),
                )
            })?;
        }
        Ok(field)
    }
}

fn tangent_part(matrix: &Symmetric, frame: &Matrix3) -> Symmetric {
    let [xx, xy, yy, ..] = matrix.in_frame(frame).0;
    Symmetric([xx, xy, yy, 0.0, 0.0, 0.0])
}
