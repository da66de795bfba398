//! `−2 log L` as a function of a model's free parameters.

use super::descent::LikelihoodDescent;
use super::exact::{Derivatives, LikelihoodTerms};
use super::sample::Likelihood;
use crate::fit::layout::{Layout, ModelGradient, Role, StructureGradient};
use crate::fit::site_gradient::SiteGradient;
use crate::geometry::{Anisotropy, Geometry, Points, Symmetric, tangent_frame};
use crate::model::{Covariance, Model, ParameterField, Sites, Structure};
use crate::{Error, Progress, Result};

/// The least free sill or nugget, as a share of the data's variance. It keeps the matrices regular.
pub(super) const FLOOR: f64 = 1e-8;

/// The step of the differences that give the information, and the slope in a shape.
const STEP: f64 = 1e-6;

/// The field whose varying structures have a model's sills, shapes and nugget.
pub(crate) type FieldOf<'a> = &'a dyn Fn(&Model) -> Result<ParameterField>;

pub(super) struct LikelihoodObjective<'a> {
    pub likelihood: &'a Likelihood,
    /// With linear variances.
    pub layout: &'a Layout,
    /// Without it, the model is itself the covariance.
    pub field_of: Option<FieldOf<'a>>,
    /// Advanced by one for each gradient.
    pub progress: &'a Progress,
}

impl LikelihoodObjective<'_> {
    fn covariance(&self, model: &Model) -> Result<Covariance> {
        self.field_of
            .map_or_else(|| Ok(model.clone().into()), |field_of| field_of(model).map(Covariance::from))
    }

    pub(super) fn decode(&self, point: &[f64]) -> Model {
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
    pub(super) fn cost(&self, point: &[f64]) -> Result<f64> {
        or_infinity(self.likelihood.cost(&self.covariance(&self.decode(point))?, self.progress))
    }

    /// The cost, its derivatives but for those in the shapes, and the information between the steps
    /// to the `perturbed` points.
    pub(super) fn slopes(
        &self,
        model: &Model,
        perturbed: &[Vec<f64>],
    ) -> Result<(f64, ModelGradient, Vec<f64>)> {
        let sites_of = |model: &Model| self.likelihood.sites(&self.covariance(model)?);
        let (points, sites) = (&self.likelihood.points, sites_of(model)?);
        let perturbed: Vec<Sites> =
            perturbed.iter().map(|point| sites_of(&self.decode(point))).collect::<Result<_>>()?;
        let wanted = Derivatives { perturbed: &perturbed, variances_alone: self.field_of.is_some() };
        let LikelihoodTerms { cost, gradient: by_site, information } =
            self.likelihood.evaluate(&sites, Some(wanted), self.progress)?;
        let mut gradient = ModelGradient::zeros(model.structures.len());
        gradient.nugget = by_site.noise.iter().sum();
        let turns = |structure: &Structure| {
            points.geometry() == Geometry::Sphere && !structure.anisotropy.is_isotropic()
        };
        // A kernel leaves out stationary structures with no sill, and puts those that turn first.
        let mut order: Vec<usize> = (0..model.structures.len()).collect();
        if self.field_of.is_none() {
            order.retain(|&index| model.structures[index].sill > 0.0);
            order.sort_by_key(|&index| !turns(&model.structures[index]));
        }
        for (part, index) in order.into_iter().enumerate() {
            let structure = &model.structures[index];
            gradient.structures[index] = if self.field_of.is_some() {
                let sill = 0.5 * by_loading(&by_site, &sites, part) / structure.sill;
                StructureGradient { sill, ..StructureGradient::default() }
            } else if turns(structure) {
                on_the_sphere(&by_site, &sites, points, part, structure)
            } else {
                by_site.of_structure(&sites, part, structure)
            };
        }
        Ok((cost, gradient, information))
    }

    /// The cost, with its gradient in the layout's vector. Unless `information` is empty, it receives the
    /// average information by rows, which only an exact likelihood has.
    pub(super) fn evaluate(
        &self,
        point: &[f64],
        gradient: &mut [f64],
        information: &mut [f64],
    ) -> Result<f64> {
        let step = |(index, role): (usize, Role)| {
            let step = STEP * if role.is_variance() { point[index].max(FLOOR) } else { 1.0 };
            if point[index] + step <= self.layout.bounds().upper[index] { step } else { -step }
        };
        let steps: Vec<f64> = self.layout.roles().enumerate().map(step).collect();
        let mut perturbed = vec![point.to_vec(); point.len()];
        perturbed.iter_mut().enumerate().for_each(|(index, moved)| moved[index] += steps[index]);
        let model = self.decode(point);
        let (cost, by_model, between) =
            self.slopes(&model, if information.is_empty() { &[] } else { &perturbed })?;
        for (index, (entry, product)) in information.iter_mut().zip(between).enumerate() {
            *entry = product / (steps[index / point.len()] * steps[index % point.len()]);
        }
        self.layout.chain(&model, &by_model, gradient);
        for (index, role) in self.layout.roles().enumerate() {
            if let Role::Shape(_) = role {
                gradient[index] = (self.cost(&perturbed[index])? - cost) / steps[index];
            }
        }
        self.progress.advance(1)?;
        Ok(cost)
    }

    /// The model at a minimum, where a nugget on the floor is zero unless that changes the cost.
    pub(super) fn finish(&self, descent: &LikelihoodDescent, variance: f64) -> Result<Model> {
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

pub(super) fn or_infinity(cost: Result<f64>) -> Result<f64> {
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
