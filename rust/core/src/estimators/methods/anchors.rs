//! Fits at anchors, as a table and as a line of the summary.

use ndarray::ArrayView2;

use crate::estimators::{Cell, Table};
use crate::model::{Model, Structure};

/// The names of a structure's scales and of its angles, by dimension.
const SCALE_NAMES: [&[&str]; 3] =
    [&["scale"], &["scale_major", "scale_minor"], &["scale_major", "scale_middle", "scale_minor"]];
const ANGLE_NAMES: [&[&str]; 3] = [&[], &["angle"], &["angle", "dip", "roll"]];

/// What the names of a structure's parameters end in.
pub(super) fn suffix(structure: usize) -> String {
    if structure == 0 { String::new() } else { format!("_{}", structure + 1) }
}

/// A table with a column for each coordinate.
pub(super) fn place_columns(coordinates: ArrayView2<f64>, names: &[String]) -> Table {
    let mut table = Table::default();
    for (axis, name) in coordinates.columns().into_iter().zip(names) {
        table.push(name, axis, |value| Cell::Number(*value));
    }
    table
}

/// Adds a column for each parameter, with NaN at the anchors that have no model.
pub(super) fn push_parameters(table: &mut Table, models: &[Option<&Model>], dimension: usize) {
    let Some(first) = models.iter().flatten().next() else { return };
    let mut push = |name: &str, value: &dyn Fn(&Model) -> f64| {
        table.push(name, models, |model| Cell::Number(model.map_or(f64::NAN, value)))
    };
    for (index, structure) in first.structures.iter().enumerate() {
        let mut push = |name: &str, value: &dyn Fn(&Structure) -> f64| {
            push(&format!("{name}{}", suffix(index)), &|model| value(&model.structures[index]))
        };
        push("sill", &|part| part.sill);
        for (axis, name) in SCALE_NAMES[dimension - 1].iter().enumerate() {
            push(name, &|part| part.anisotropy.scales()[axis.min(part.anisotropy.scales().len() - 1)]);
        }
        for (turn, name) in ANGLE_NAMES[dimension - 1].iter().enumerate() {
            push(name, &|part| part.anisotropy.angles()[turn]);
        }
        if let Some(range) = structure.family.shape_range() {
            push(range.name, &|part| part.shape);
        }
    }
    push("nugget", &|model| model.nugget);
}

/// The end of the summary's line: the anchors with a parameter on a bound, and those with no fit.
pub(super) fn describe_failures(on_bounds: usize, failed: usize) -> String {
    let counts = [
        (on_bounds, "with a parameter on a bound (see anchor_fits_)"),
        (failed, "with no fit, left out of the field"),
    ];
    counts.iter().filter(|(count, _)| *count > 0).map(|(count, what)| format!("; {count} {what}")).collect()
}
