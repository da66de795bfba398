//! From the method's settings to anchors, and from the anchors' fits to a field.

use super::anchors::{Anchors, FEWEST_POINTS};
use super::{LocalLikelihood, Quantity};
use crate::fit::likelihood::{LikelihoodSettings, Maximum, fit_field_variances, neighbor_distances};
use crate::geometry::{Anisotropy, Points, compare};
use crate::kriging::{KrigingSettings, Neighbors, Observations, Trend, TrendEstimate};
use crate::model::{Average, Family, Model, ModelSpec, Parameter, ParameterField, ScaleSpec, Structure};
use crate::variogram::find_anchors;
use crate::{Progress, Result};

/// Default tiles hold about this many points, but there are no more than [`MOST_TILES`] in all.
const POINTS_PER_TILE: f64 = 60.0;
const MOST_TILES: f64 = 64.0;

pub(super) struct LocalLikelihoodSteps<'a> {
    method: &'a LocalLikelihood,
    spec: &'a ModelSpec,
    kriging: &'a KrigingSettings,
    pub anchors: Anchors,
    pub smoothing: f64,
}

impl<'a> LocalLikelihoodSteps<'a> {
    pub(super) fn new(
        method: &'a LocalLikelihood,
        points: &Points,
        spec: &'a ModelSpec,
        kriging: &'a KrigingSettings,
    ) -> Result<Self> {
        check(method, points, spec, kriging.trend)?;
        let usual_tiles = || {
            let tiles = (points.len() as f64 / POINTS_PER_TILE).min(MOST_TILES);
            (tiles.powf(1.0 / points.dimension() as f64).round() as usize).max(2)
        };
        let places = match &method.anchors {
            Some(anchors) => anchors.clone(),
            None => find_anchors(points, method.tiles.unwrap_or_else(usual_tiles))?,
        };
        let mut specs = vec![spec.clone(); places.len()];
        for (spec, ellipse) in specs.iter_mut().zip(method.ellipses.iter().flatten()) {
            spec.structures[0].scales =
                ScaleSpec::Axes(ellipse.scales().iter().copied().map(Parameter::Fixed).collect());
            spec.structures[0].angles = ellipse.angles().map(Parameter::Fixed);
        }
        let smoothing =
            method.smoothing.unwrap_or_else(|| 0.5 * smallest_gap(&places).unwrap_or(points.extent()));
        let anchors = Anchors { places, specs, trend: kriging.trend, seed: method.seed };
        Ok(Self { method, spec, kriging, anchors, smoothing })
    }

    fn is_local(&self) -> bool {
        matches!(self.kriging.trend, Trend::Local { .. })
    }

    /// Not where the ellipses are given and one likelihood of all the data settles the rest.
    pub(super) fn needs_local_fits(&self) -> bool {
        self.method.ellipses.is_none() || !self.method.vary.is_empty() || self.is_local()
    }

    /// How to krige with the field.
    pub(super) fn kriging(&self, radius: f64) -> KrigingSettings {
        let trend = if self.is_local() { Trend::Local { radius } } else { self.kriging.trend };
        KrigingSettings { trend, trend_estimate: TrendEstimate::Global, ..self.kriging.clone() }
    }

    /// The field of the anchors that have a fit, with all that does not vary fitted to all the data.
    /// A trial uses so many `neighbors`.
    pub(super) fn field(
        &self,
        observations: &Observations,
        solutions: &[Option<Maximum>],
        kriging: &KrigingSettings,
        neighbors: Option<usize>,
        progress: &Progress,
    ) -> Result<ParameterField> {
        let (rows, locals): (Vec<usize>, Vec<Model>) = match &self.method.ellipses {
            Some(ellipses) if !self.needs_local_fits() => {
                ellipses.iter().map(|given| self.bare(given)).enumerate().unzip()
            }
            _ => solutions
                .iter()
                .enumerate()
                .filter_map(|(row, fit)| Some((row, fit.as_ref()?.model.clone())))
                .unzip(),
        };
        ensure!(
            !rows.is_empty(),
            "no anchor has a fit: each needs {} points within radius, whose values vary; raise radius, or \
             move the anchors among the data",
            FEWEST_POINTS + observations.covariates.ncols()
        );
        let (places, varies) = (self.anchors.places.select(&rows), |what| self.method.vary.contains(&what));
        let field_of = |global: &Model| {
            let mut models = locals.clone();
            for model in &mut models {
                model.nugget = if varies(Quantity::Nugget) { model.nugget } else { global.nugget };
                for (local, global) in model.structures.iter_mut().zip(&global.structures) {
                    local.sill = if varies(Quantity::Sill) { local.sill } else { global.sill };
                    let keeps_shape = varies(Quantity::Nu) && local.family == Family::Matern;
                    local.shape = if keeps_shape { local.shape } else { global.shape };
                }
            }
            ParameterField::from_models(&places, &models, self.smoothing, Average::Matrix)
        };
        let typical = typical(&locals);
        if self.is_local() {
            // The local predictor has no covariance of all the data, and so no likelihood.
            return field_of(&typical);
        }
        let by_default = if kriging.neighbors == Neighbors::All { Neighbors::All } else { Neighbors::Auto };
        let conditioning = neighbors.map_or(by_default, Neighbors::Nearest);
        let settings = LikelihoodSettings { restricted: true, conditioning, seed: self.method.seed };
        let start = self.needs_local_fits().then_some(&typical);
        field_of(&fit_field_variances(
            observations,
            &self.global_spec(),
            start,
            &field_of,
            kriging,
            &settings,
            progress,
        )?)
    }

    /// A model of which only the ellipse will be used.
    fn bare(&self, ellipse: &Anisotropy) -> Model {
        let family = self.spec.structures[0].family.clone();
        Model::new(vec![Structure { family, sill: 1.0, anisotropy: *ellipse, shape: 0.0 }], 0.0)
    }

    /// The spec with stand-ins for what varies.
    fn global_spec(&self) -> ModelSpec {
        let mut spec = self.spec.clone();
        for quantity in &self.method.vary {
            for structure in &mut spec.structures {
                match quantity {
                    Quantity::Sill => structure.sill = Parameter::Fixed(1.0),
                    Quantity::Nugget => spec.nugget = Parameter::Fixed(0.0),
                    Quantity::Nu if structure.family == Family::Matern => {
                        structure.shape = Parameter::Fixed(1.0)
                    }
                    Quantity::Nu => {}
                }
            }
        }
        spec
    }
}

/// The median sills, shapes and nugget.
fn typical(models: &[Model]) -> Model {
    let median = |value: &dyn Fn(&Model) -> f64| {
        let mut values: Vec<f64> = models.iter().map(value).collect();
        values.sort_by(f64::total_cmp);
        values[values.len() / 2]
    };
    let mut typical = Model::new(models[0].structures.clone(), median(&|model| model.nugget));
    for (index, structure) in typical.structures.iter_mut().enumerate() {
        structure.sill = median(&|model| model.structures[index].sill);
        structure.shape = median(&|model| model.structures[index].shape);
    }
    typical
}

/// The least distance between two anchors that differ.
fn smallest_gap(anchors: &Points) -> Option<f64> {
    let mut distinct = anchors.to_vec();
    distinct.sort_by(compare);
    distinct.dedup();
    neighbor_distances(distinct.iter(), &distinct, 2).first().copied().filter(|gap| *gap > 0.0)
}

fn check(method: &LocalLikelihood, points: &Points, spec: &ModelSpec, trend: Trend) -> Result<()> {
    ensure!(!spec.structures.is_empty(), "model needs a structure, such as Exponential(), beside its Nugget");
    for (name, length) in [("radius", method.radius), ("smoothing", method.smoothing)] {
        ensure!(
            length.is_none_or(|length| length > 0.0 && length.is_finite()),
            "{name} must be a positive length"
        );
    }
    for structure in &spec.structures {
        let family = &structure.family;
        ensure!(
            family.has_covariance(),
            "{} has no covariance, so it cannot make a parameter field",
            family.name()
        );
        if !matches!(trend, Trend::Local { .. }) {
            family.check_non_stationary(structure.shape.fixed().unwrap_or(1.0))?;
        }
    }
    for quantity in &method.vary {
        let is_open = |parameter: Parameter| parameter.fixed().is_none();
        let (name, cure, can_vary) = match quantity {
            Quantity::Sill => {
                ("sill", "leave its sill open", spec.structures.iter().any(|part| is_open(part.sill)))
            }
            Quantity::Nugget => ("nugget", "add Nugget() with no value", is_open(spec.nugget)),
            Quantity::Nu => (
                "nu",
                "use Matern() with no value for nu",
                spec.structures.iter().any(|part| part.family == Family::Matern && is_open(part.shape)),
            ),
        };
        ensure!(can_vary, "vary names {name}, but the model has none to fit; {cure}");
    }
    if let Some(anchors) = &method.anchors {
        ensure!(!anchors.is_empty(), "anchors needs at least one row");
        ensure!(method.tiles.is_none(), "give anchors or tiles, not both");
        anchors.require_space(points.geometry(), points.dimension())?;
    }
    if let Some(ellipses) = &method.ellipses {
        let anchors = method.anchors.as_ref().map_or(0, |anchors| anchors.len());
        ensure!(
            anchors > 0 && ellipses.len() == anchors,
            "ellipses needs anchors, and one ellipse for each: there are {} for {anchors}",
            ellipses.len()
        );
        ensure!(
            spec.structures.len() == 1,
            "ellipses suit a model of one structure, not {}",
            spec.structures.len()
        );
    }
    Ok(())
}
