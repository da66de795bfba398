//! `−2 log L` as a function of a model's free parameters, and the descent to its minimum.

use super::sample::Likelihood;
use crate::fit::layout::{Layout, ModelGradient, Role, StructureGradient};
use crate::fit::site_gradient::SiteGradient;
use crate::geometry::{Anisotropy, Geometry, Points, Symmetric, tangent_frame};
use crate::model::{Covariance, Model, ParameterField, Sites, Structure};
use crate::optimize::{self, Bounds, minimize};
use crate::{Error, Progress, Result};

/// The least free sill or nugget, as a share of the data's variance. It keeps the matrices regular.
pub(super) const FLOOR: f64 = 1e-8;

/// The relative step of the difference that gives the slope in a shape, which has no closed form.
const SHAPE_STEP: f64 = 1e-6;

/// The field whose varying structures have a model's sills, shapes and nugget.
pub(crate) type Dress<'a> = &'a dyn Fn(&Model) -> Result<ParameterField>;

pub(super) struct Objective<'a> {
    pub likelihood: &'a Likelihood,
    /// With linear variances.
    pub layout: &'a Layout,
    /// Without it, the model is itself the covariance.
    pub dress: Option<Dress<'a>>,
    /// Advanced by one for each gradient.
    pub progress: &'a Progress,
}

#[derive(Clone, Debug)]
pub(super) struct Descent {
    pub point: Vec<f64>,
    pub cost: f64,
    pub converged: bool,
}

impl Objective<'_> {
    fn covariance(&self, model: &Model) -> Result<Covariance> {
        self.dress.map_or_else(|| Ok(model.clone().into()), |dress| dress(model).map(Covariance::from))
    }

    pub fn decode(&self, point: &[f64]) -> Model {
        let mut model = self.layout.decode(point);
        if self.likelihood.points.geometry() == Geometry::Sphere {
            // Two equal scales would be read as one, which has no slope toward a direction.
            for Structure { anisotropy, family, shape, .. } in &mut model.structures {
                if let &[first, second] = anisotropy.scales()
                    && first == second
                    && family.check_non_stationary(*shape).is_ok()
                {
                    *anisotropy =
                        Anisotropy::unchecked(&[first * (1.0 + 1e-12), second], anisotropy.angles());
                }
            }
        }
        model
    }

    /// Infinite where the covariance cannot be factored.
    pub fn cost(&self, point: &[f64]) -> Result<f64> {
        or_infinity(self.likelihood.cost(&self.covariance(&self.decode(point))?, self.progress))
    }

    /// The cost and its derivatives, but for those in the shapes.
    pub fn slopes(&self, model: &Model) -> Result<(f64, ModelGradient)> {
        let (points, sites) = (&self.likelihood.points, self.likelihood.sites(&self.covariance(model)?)?);
        let (cost, by_site) = self.likelihood.evaluate(&sites, true, self.progress)?;
        let mut gradient = ModelGradient::zeros(model.structures.len());
        gradient.nugget = by_site.noise.iter().sum();
        let turns = |structure: &Structure| {
            points.geometry() == Geometry::Sphere && !structure.anisotropy.is_isotropic()
        };
        // A kernel leaves out stationary structures with no sill, and puts those that turn first.
        let mut order: Vec<usize> = (0..model.structures.len()).collect();
        if self.dress.is_none() {
            order.retain(|&index| model.structures[index].sill > 0.0);
            order.sort_by_key(|&index| !turns(&model.structures[index]));
        }
        for (part, index) in order.into_iter().enumerate() {
            let structure = &model.structures[index];
            gradient.structures[index] = if self.dress.is_some() {
                let sill = 0.5 * by_loading(&by_site, &sites, part) / structure.sill;
                StructureGradient { sill, ..StructureGradient::default() }
            } else if turns(structure) {
                on_the_sphere(&by_site, &sites, points, part, structure)
            } else {
                by_site.of_structure(&sites, part, structure)
            };
        }
        Ok((cost, gradient))
    }

    /// The cost, with its gradient in the layout's vector.
    pub fn evaluate(&self, point: &[f64], gradient: &mut [f64]) -> Result<f64> {
        let model = self.decode(point);
        let (cost, mut by_model) = self.slopes(&model)?;
        for role in self.layout.roles() {
            let Role::Shape(index) = role else { continue };
            let (mut moved, structure) = (model.clone(), &model.structures[index]);
            let has_room = structure.family.check_shape(structure.shape * (1.0 + SHAPE_STEP)).is_ok();
            let step = structure.shape * if has_room { SHAPE_STEP } else { -SHAPE_STEP };
            moved.structures[index].shape += step;
            by_model.structures[index].shape =
                (self.likelihood.cost(&self.covariance(&moved)?, self.progress)? - cost) / step;
        }
        self.layout.chain(&model, &by_model, gradient);
        self.progress.advance(1)?;
        Ok(cost)
    }

    /// Descends until `−2 log L` is within about `tolerance` of a minimum.
    ///
    /// A variance `v` moves as `log(v + offset)`. That is as well scaled as its logarithm, and still
    /// reaches the floor in a step or two. If `v` ends far below the offset, a smaller one follows.
    pub fn descend(&self, start: Vec<f64>, tolerance: f64) -> Result<Descent> {
        let mut offsets: Vec<Option<f64>> =
            self.layout.roles().map(|role| role.is_variance().then_some(0.05)).collect();
        let mut descent = self.descend_with(&start, &offsets, tolerance)?;
        for _ in 0..3 {
            let (mut again, lowest) = (false, &self.layout.bounds().lower);
            for ((offset, &value), &low) in offsets.iter_mut().zip(&descent.point).zip(lowest) {
                if value > low && offset.is_some_and(|offset| value < 0.02 * offset) {
                    (*offset, again) = (Some(value), true);
                }
            }
            if again {
                descent = self.descend_with(&descent.point, &offsets, tolerance)?;
            }
        }
        Ok(descent)
    }

    fn descend_with(&self, start: &[f64], offsets: &[Option<f64>], tolerance: f64) -> Result<Descent> {
        let Bounds { lower, upper } = self.layout.bounds();
        let warp = |point: &[f64]| -> Vec<f64> {
            point
                .iter()
                .zip(offsets)
                .map(|(&x, offset)| offset.map_or(x, |offset| (x + offset).ln()))
                .collect()
        };
        let bounds = Bounds { lower: warp(lower), upper: warp(upper) };
        let unwarp = |warped: &[f64]| -> Vec<f64> {
            let entry = |i: usize| match offsets[i] {
                _ if warped[i] <= bounds.lower[i] => lower[i],
                _ if warped[i] >= bounds.upper[i] => upper[i],
                Some(offset) => warped[i].exp() - offset,
                None => warped[i],
            };
            (0..warped.len()).map(entry).collect()
        };
        // Measured from the start, the cost has no units; in this unit its curvatures are near one.
        let (unit, mut origin) = (0.1 * self.likelihood.count as f64, None);
        let cost = |warped: &[f64], gradient: &mut [f64]| {
            let cost = or_infinity(self.evaluate(&unwarp(warped), gradient))?;
            for ((slope, offset), x) in gradient.iter_mut().zip(offsets).zip(warped) {
                *slope *= offset.map_or(1.0, |_| x.exp()) / unit;
            }
            if origin.is_none() && !cost.is_finite() {
                return Err(crate::model::not_positive_definite());
            }
            Ok((cost - *origin.get_or_insert(cost)) / unit)
        };
        const ABSOLUTE: f64 = 1e9;
        let settings = optimize::Settings {
            max_iterations: 300,
            max_evaluations: 600,
            gradient_tolerance: tolerance.sqrt() / unit,
            cost_tolerance: 0.01 * tolerance / unit / ABSOLUTE,
            cost_floor: ABSOLUTE,
            first_step: 0.5,
            memory: 30,
        };
        let minimum = minimize(cost, warp(start), &bounds, &settings)?;
        Ok(Descent {
            point: unwarp(&minimum.point),
            cost: origin.unwrap_or(0.0) + unit * minimum.cost,
            converged: minimum.stop.converged(),
        })
    }

    /// The model at a minimum, where a nugget on the floor is zero unless that changes the cost.
    pub fn finish(&self, descent: &Descent, variance: f64) -> Result<Model> {
        let model = self.layout.model(&descent.point);
        if model.nugget > 1.001 * FLOOR * variance || !self.layout.roles().any(|role| role == Role::Nugget) {
            return Ok(model);
        }
        let cleared = Model::new(model.structures.clone(), 0.0);
        let cost = or_infinity(self.likelihood.cost(&self.covariance(&cleared)?, self.progress))?;
        let is_harmless = (cost - descent.cost).abs() < 0.01;
        Ok(if is_harmless { cleared } else { model })
    }
}

fn or_infinity(cost: Result<f64>) -> Result<f64> {
    match cost {
        Err(Error::Numerical(_)) => Ok(f64::INFINITY),
        other => other,
    }
}

/// Each site's run of the gradient for one part.
fn runs<'a>(
    gradient: &'a SiteGradient,
    sites: &Sites,
    part: usize,
) -> impl Iterator<Item = &'a [f64]> + use<'a> {
    let offset: usize = sites.parts[..part].iter().map(|part| part.width()).sum();
    gradient.records.chunks_exact(sites.width).map(move |record| &record[offset..])
}

/// The derivative in the logarithm of a factor on all of a part's loadings.
fn by_loading(gradient: &SiteGradient, sites: &Sites, part: usize) -> f64 {
    runs(gradient, sites, part).map(|run| run[sites.parts[part].loadings().start]).sum()
}

/// For a structure whose angle is from east. Each record holds half of Σ with the radial entry
/// `√|Σ|`, and a loading in proportion to `|Σ|^⅜`.
fn on_the_sphere(
    gradient: &SiteGradient,
    sites: &Sites,
    points: &Points,
    part: usize,
    structure: &Structure,
) -> StructureGradient {
    let mut total = [0.0; 6];
    for (run, point) in runs(gradient, sites, part).zip(points.iter()) {
        let local =
            Symmetric(std::array::from_fn(|entry| 0.5 * run[3 + entry])).in_frame(&tangent_frame(point));
        total.iter_mut().zip(local.0).for_each(|(total, entry)| *total += entry);
    }
    let (loading, [xx, xy, yy, ..]) = (by_loading(gradient, sites, part), structure.anisotropy.matrix(2).0);
    let matrix = Symmetric([xx, xy, yy, 0.0, 0.0, 0.0]);
    let by_log_determinant = 0.5 * (xx * yy - xy * xy).sqrt() * total[5] + 0.375 * loading;
    // For M = Σ⁻¹, a gradient G in Σ is −Σ G Σ in M, and that of log |Σ| is −Σ.
    let sandwich = Symmetric(total).in_frame(&matrix.full());
    let metric = std::array::from_fn(|entry| -sandwich.0[entry] - by_log_determinant * matrix.0[entry]);
    StructureGradient { sill: 0.5 * loading / structure.sill, shape: 0.0, metric: Symmetric(metric) }
}
