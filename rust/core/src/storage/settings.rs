//! An estimator's settings as the arguments of its Python class, so that Python can fit the model anew.

use ciborium::Value;
use ndarray::Array3;

use super::values::{Packed, dict, list, map, object, optional, plain, tuple, typed};
use crate::Result;
use crate::estimators::fitted::Origin;
use crate::estimators::methods::kernel_variogram::trend_cell;
use crate::estimators::{
    AutoKriging, BoxCox, Cokriging, CokrigingModel, Dataset, FittedModel, GivenField, Limits, LsmMethod,
    Options, Role, TrendChoice, ValueTransform,
};
use crate::fit::kernel_variogram::{KernelVariogram, Smoothing};
use crate::fit::local_likelihood::LocalLikelihood;
use crate::geometry::{Anisotropy, Geometry, Points, dot};
use crate::kriging::Neighbors;
use crate::lattice::{CenterWeight, LatticeSettings, LevelWeights, NoiseCriterion};
use crate::model::{ModelSpec, Parameter, ScaleSpec, StructureSpec};

type Arguments = Vec<(&'static str, Value)>;

pub(super) fn write(model: &FittedModel) -> Result<Value> {
    let (data, dimension) = (model.data(), model.data.points().dimension());
    let spec =
        |spec: &Option<ModelSpec>| spec.as_ref().map_or(Ok(Value::Null), |spec| model_value(spec, dimension));
    let either = |spatial, timed: &Option<_>| {
        timed
            .as_ref()
            .map_or_else(|| spec(spatial), |timed| super::space_time::space_time_value(timed, dimension))
    };
    let (options, own) = match &*model.origin {
        Origin::File { settings, .. } => return Ok(settings.clone()),
        Origin::Classifier(own) => return Ok(map(without_model(own.seed, data)?)),
        Origin::Auto(own) => return automatic(own, data),
        Origin::Kriging(own) => (
            &own.options,
            vec![
                ("model", either(&own.model, &own.space_time)?),
                ("method", plain(&own.method)?),
                ("response", plain(&own.response)?),
            ],
        ),
        Origin::Lsm(own) => (
            &own.options,
            vec![
                ("model", either(&own.model, &own.space_time)?),
                ("method", method(&own.method, dimension)?),
                ("response", plain(&own.response)?),
            ],
        ),
        Origin::Functional(own) => {
            let method = optional(own.method.as_ref().map(kernel_variogram).transpose()?);
            (
                &own.options,
                vec![("model", spec(&own.model)?), ("method", method), ("arguments", plain(&own.arguments)?)],
            )
        }
        Origin::Cokriging(own) => (&own.options, cokriging(own, dimension)?),
        Origin::Bayesian(own) => {
            let priors =
                own.priors.iter().map(|(name, quantiles)| (name.as_str(), list(quantiles.iter().copied())));
            let priors = optional((!own.priors.is_empty()).then(|| dict(priors)));
            (
                &own.options,
                vec![("model", spec(&own.model)?), ("priors", priors), ("draws", plain(&own.draws)?)],
            )
        }
        Origin::Lattice(own) => (&own.options, lattice(&own.lattice, &own.options, model)?),
    };
    let mut arguments = shared(options, data)?;
    arguments.retain(|(name, _)| own.iter().all(|(other, _)| name != other));
    Ok(map(own.into_iter().chain(arguments)))
}

fn automatic(own: &AutoKriging, data: &Dataset) -> Result<Value> {
    let limits = match own.limits {
        Limits::Auto => "auto".into(),
        Limits::None => Value::Null,
        Limits::Between(low, high) => tuple([low, high].map(|end| optional(end.is_finite().then_some(end)))),
    };
    Ok(map(without_model(own.seed, data)?.into_iter().chain([("limits", limits)])))
}

/// The shared arguments of an estimator that chooses its own model.
fn without_model(seed: u64, data: &Dataset) -> Result<Arguments> {
    let mut arguments = shared(&Options { seed, ..Options::default() }, data)?;
    arguments.retain(|(name, _)| !["trend", "transform", "neighbors", "exact"].contains(name));
    Ok(arguments)
}

fn shared(options: &Options, data: &Dataset) -> Result<Arguments> {
    let trend = match options.trend {
        TrendChoice::Auto => "auto".into(),
        TrendChoice::Local => "local".into(),
        TrendChoice::Given(trend) => plain(&trend_cell(trend))?,
    };
    let neighbors = match options.neighbors {
        Neighbors::All => "all".into(),
        Neighbors::Nearest(count) => plain(&count)?,
        Neighbors::Within(limits) => map([("type", "Neighborhood".into()), ("arguments", plain(&limits)?)]),
        _ => "auto".into(),
    };
    let (layout, dimension) = (&data.layout, data.points().dimension());
    let roles = data.roles();
    let columns = |is_wanted: &dyn Fn(&Role) -> bool| {
        let inputs = (dimension..).zip(&roles).filter(|input| is_wanted(input.1)).map(|(at, _)| match layout
            .column_names
        {
            Some(_) => layout.inputs[at].as_str().into(),
            None => Value::from(layout.input_positions[at] as u64),
        });
        Some(inputs.collect::<Vec<Value>>()).filter(|inputs| !inputs.is_empty()).map(Value::Array)
    };
    let trailing = [
        ("time", columns(&Role::is_time)),
        ("exposure", columns(&|role| *role == Role::Exposure)),
        ("trials", columns(&|role| *role == Role::Trials)),
    ];
    let common = [
        ("trend", trend),
        ("covariates", optional(columns(&Role::is_covariate))),
        ("transform", optional(options.transform.as_ref().map(transform).transpose()?)),
        ("geometry", if data.points().geometry() == Geometry::Sphere { "sphere" } else { "auto" }.into()),
        ("neighbors", neighbors),
        ("exact", options.exact.into()),
        ("random_state", options.seed.into()),
    ];
    Ok(common
        .into_iter()
        .chain(trailing.into_iter().filter_map(|(name, column)| Some((name, column?))))
        .collect())
}

/// A number, or else `Free(...)`.
pub(super) fn explicit(value: Parameter) -> Value {
    match value {
        Parameter::Fixed(value) => value.into(),
        Parameter::Free { start, low, high } => {
            object("Free", [("start", optional(start)), ("low", optional(low)), ("high", optional(high))])
        }
    }
}

/// With `None` for a parameter that is wholly free.
pub(super) fn parameter(value: Parameter) -> Value {
    if value == Parameter::FREE { Value::Null } else { explicit(value) }
}

pub(super) fn model_value(spec: &ModelSpec, dimension: usize) -> Result<Value> {
    let structure = |StructureSpec { family, sill, scales, angles, shape }: &StructureSpec| {
        let (scale, axes) = match scales {
            ScaleSpec::Auto => (Value::Null, dimension),
            ScaleSpec::Isotropic(scale) => (explicit(*scale), 1),
            ScaleSpec::Axes(scales) => (tuple(scales.iter().copied().map(parameter)), scales.len()),
        };
        let angle = match axes {
            _ if *angles == [Parameter::FREE; 3] => Value::Null,
            0 | 1 => Value::Null,
            2 => parameter(angles[0]),
            _ => tuple(angles.map(parameter)),
        };
        let shape = if family.shape_range().is_some() { parameter(*shape) } else { 0.0.into() };
        Ok(map([
            ("family", plain(family)?),
            ("sill", parameter(*sill)),
            ("scale", scale),
            ("angle", angle),
            ("shape", shape),
        ]))
    };
    let structures = spec.structures.iter().map(structure).collect::<Result<Vec<_>>>()?;
    Ok(typed("Model", [("structures", list(structures)), ("nugget", parameter(spec.nugget))]))
}

fn transform(setting: &ValueTransform) -> Result<Value> {
    let ValueTransform::BoxCox(BoxCox { lambda, shift, bias }) = *setting else {
        return Ok(object("NormalScore", []));
    };
    Ok(object("BoxCox", [("lmbda", parameter(lambda)), ("shift", shift.into()), ("bias", plain(&bias)?)]))
}

fn method(method: &LsmMethod, dimension: usize) -> Result<Value> {
    match method {
        LsmMethod::Joint(joint) => Ok(object(
            "JointLikelihood",
            [
                ("strength", plain(&joint.strength)?),
                ("neighbors", plain(&joint.neighbors)?),
                ("keep_outliers", joint.keep_outliers.into()),
            ],
        )),
        LsmMethod::KernelVariogram(method) => kernel_variogram(method),
        LsmMethod::LocalLikelihood(method) => local_likelihood(method, dimension),
        LsmMethod::Field(given @ GivenField { sill_factor, nugget, .. }) => {
            let field =
                given.with_variances(sill_factor.fixed().unwrap_or(1.0), nugget.fixed().unwrap_or(0.0));
            let open = [("sill", *sill_factor), ("nugget", *nugget)]
                .into_iter()
                .filter(|(_, value)| value.fixed().is_none());
            Ok(typed(
                "ParameterField",
                [
                    ("field", plain(&field)?),
                    ("open", map(open.map(|(name, value)| (name, parameter(value))))),
                ],
            ))
        }
    }
}

fn anchors(points: &Option<Points>) -> Result<Value> {
    points.as_ref().map_or(Ok(Value::Null), |points| Packed::matrix(&points.coordinates()).to_value())
}

fn kernel_variogram(method: &KernelVariogram) -> Result<Value> {
    let smoothing = match method.smoothing {
        Smoothing::Auto => Value::Null,
        Smoothing::Anchors => "anchors".into(),
        Smoothing::Width(width) => width.into(),
    };
    let lags = &method.variograms;
    let arguments = [
        ("bandwidth", optional(method.bandwidth)),
        ("smoothing", smoothing),
        ("tiles", plain(&method.tiles)?),
        ("anchors", anchors(&method.anchors)?),
        ("n_angles", plain(&lags.n_angles)?),
        ("n_lags", plain(&lags.n_lags)?),
        ("kernel", plain(&lags.kernel)?),
        ("cutoff", optional(lags.cutoff)),
        ("average", plain(&method.average)?),
        ("folds", plain(&method.folds)?),
        ("scoring", plain(&method.scoring)?),
        ("calibrate", method.calibrate.into()),
        ("max_pairs", lags.max_pairs.map_or("auto".into(), Value::from)),
    ];
    Ok(object("KernelVariogram", arguments))
}

fn local_likelihood(method: &LocalLikelihood, dimension: usize) -> Result<Value> {
    let matrices = |ellipses: &Vec<Anisotropy>| {
        let entry = |(anchor, i, j): (usize, usize, usize)| {
            let (scales, axes) = (ellipses[anchor].scales(), ellipses[anchor].axes());
            let stretched =
                |at: usize| std::array::from_fn(|axis| scales[axis.min(scales.len() - 1)] * axes[axis][at]);
            dot(&stretched(i), &stretched(j))
        };
        let matrices = Array3::from_shape_fn((ellipses.len(), dimension, dimension), entry);
        Packed::floats(matrices.shape(), &matrices).to_value()
    };
    let arguments = [
        ("radius", optional(method.radius)),
        ("tiles", plain(&method.tiles)?),
        ("anchors", anchors(&method.anchors)?),
        ("smoothing", optional(method.smoothing)),
        ("vary", plain(&method.vary)?),
        ("ellipses", optional(method.ellipses.as_ref().map(matrices).transpose()?)),
    ];
    Ok(object("LocalLikelihood", arguments))
}

fn cokriging(own: &Cokriging, dimension: usize) -> Result<Arguments> {
    let model = match &own.model {
        CokrigingModel::Auto => Value::Null,
        CokrigingModel::Structures(spec) => model_value(spec, dimension)?,
        CokrigingModel::Given(_) => typed("fitted", []),
    };
    let mut arguments = vec![("model", model)];
    arguments.extend(own.means.as_ref().map(|means| ("trend", list(means.iter().copied()))));
    if let Some(transforms) = &own.transforms {
        let each = transforms.iter().map(|each| each.as_ref().map_or(Ok(Value::Null), transform));
        arguments.push(("transform", list(each.collect::<Result<Vec<_>>>()?)));
    }
    Ok(arguments)
}

fn lattice(own: &LatticeSettings, options: &Options, model: &FittedModel) -> Result<Arguments> {
    let levels = || {
        let levels = model.lattice().map(|lattice| lattice.levels(&Default::default())).transpose();
        levels.map(|levels| levels.into_iter().flatten())
    };
    let center_weight = match &own.center_weight {
        CenterWeight::LongRange => Value::Null,
        CenterWeight::Uniform(weight) => explicit(*weight),
        CenterWeight::ByLevel(weights) => plain(weights)?,
        CenterWeight::ByNode(_) => list(levels()?.map(|level| list(level.center_weights))),
    };
    let mut arguments = vec![
        ("levels", plain(&own.levels)?),
        ("nodes", plain(&own.nodes)?),
        ("center_weight", center_weight),
        match &own.level_weights {
            LevelWeights::Smoothness(nu) => ("nu", explicit(*nu)),
            LevelWeights::Given(weights) => ("level_weights", plain(weights)?),
            LevelWeights::ByNode(_) => ("level_weights", list(levels()?.map(|level| list(level.weights)))),
        },
        match (own.noise_criterion, own.noise_ratio) {
            (NoiseCriterion::Gcv, Parameter::Free { .. }) => ("noise_ratio", "gcv".into()),
            (_, ratio) => ("noise_ratio", parameter(ratio)),
        },
        ("normalize", own.normalize.into()),
        ("domain", plain(&own.domain)?),
        ("axis_scales", plain(&own.axis_scales)?),
        ("overlap", own.overlap.into()),
        ("buffer", plain(&own.buffer)?),
        ("distance", if own.chordal { "chordal" } else { "great-circle" }.into()),
    ];
    if own.periodic {
        arguments.push((
            "geometry",
            if model.data.points().dimension() == 2 { "ring" } else { "cylinder" }.into(),
        ));
    }
    if options.trend == TrendChoice::Auto && own.trend != LatticeSettings::default().trend {
        arguments.push(("trend", plain(&trend_cell(own.trend))?));
    }
    Ok(arguments)
}
