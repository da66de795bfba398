//! A space-time model as the arguments of its Python class.

use ciborium::Value;

use super::settings::{explicit, model_value, parameter};
use super::values::{object, tuple};
use crate::Result;
use crate::model::Parameter;
use crate::spacetime::{Interaction, SpaceTimeSpec};

pub(super) fn space_time_value(spec: &SpaceTimeSpec, dimension: usize) -> Result<Value> {
    let mut arguments =
        vec![("space", model_value(&spec.space, dimension)?), ("time", model_value(&spec.time, 1)?)];
    let class = match &spec.interaction {
        Interaction::SumMetric { joint, speeds, drifts } => {
            let vector = |numbers: &Vec<Parameter>| tuple(numbers.iter().copied().map(explicit));
            let speed = if let [speed] = speeds[..] { parameter(speed) } else { vector(speeds) };
            let drift = match &drifts[..] {
                [] => Value::Null,
                [drift] => vector(drift),
                several => tuple(several.iter().map(vector)),
            };
            arguments.extend([("joint", model_value(joint, dimension)?), ("speed", speed), ("drift", drift)]);
            "SumMetric"
        }
        Interaction::ProductSum { k } => {
            arguments.push(("k", parameter(*k)));
            "ProductSum"
        }
        Interaction::Separable => "Separable",
    };
    Ok(object(class, arguments))
}
