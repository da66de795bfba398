//! How much of an anisotropy a set of lags can determine.

use crate::fit::layout::Resolution;
use crate::geometry::{Anisotropy, Point, Symmetric, dot};
use crate::optimize::small;

/// The lags of one group span an axis when it holds this share of their scatter, as a map's do.
const SPREAD: f64 = 0.03;
/// Directions within about five degrees are the same.
const TOLERANCE: f64 = 0.1;

/// One direction gives no anisotropy, two give scales along them but no angle, and three an angle too.
///
/// In 3-D it takes six to determine the dip and the roll. With fewer the third axis is vertical, unless there
/// are just three, at right angles.
pub(super) fn resolution(lags: &[Point], group: &[usize], dimension: usize) -> Resolution {
    let directions = directions(lags, group);
    let told = rank(&directions);
    if told == dimension * (dimension + 1) / 2 {
        return Resolution::FULL;
    }
    if let [a, b, c] = directions[..]
        && [dot(&a, &b), dot(&a, &c), dot(&b, &c)].iter().all(|cosine| cosine.abs() < TOLERANCE)
    {
        let along = Anisotropy::from_matrix(&Symmetric::from_eigen([9.0, 4.0, 1.0], &[a, b, c]), 3);
        return Resolution { angles: along.angles().map(Some), ..Resolution::FULL };
    }
    let level: Vec<Point> =
        directions.into_iter().filter(|direction| direction[2].abs() < TOLERANCE).collect();
    let told_level = rank(&level);
    let second = usize::from(told_level >= 2);
    let third = if told > told_level.max(1) { 2 } else { second };
    let angle = level.first().map_or(0.0, |first| first[1].atan2(first[0]).to_degrees());
    Resolution {
        scales: [0, second, third],
        angles: [(told_level < 3).then_some(angle), Some(0.0), Some(0.0)],
    }
}

/// Unit vectors that stand for the lags: each group's axes, and the bisectors between them.
fn directions(lags: &[Point], group: &[usize]) -> Vec<Point> {
    let mut scatters = vec![Symmetric::default(); group.iter().max().map_or(0, |last| last + 1)];
    for (lag, &group) in lags.iter().zip(group).filter(|(lag, _)| dot(lag, lag) > 0.0) {
        small::add_scaled(&mut scatters[group].0, dot(lag, lag).recip(), &outer(lag));
    }
    let mut directions = Vec::new();
    for scatter in scatters {
        let (shares, axes) = scatter.eigen();
        let spanned: Vec<Point> =
            (0..3).filter(|&k| shares[k] > SPREAD * shares.iter().sum::<f64>()).map(|k| axes[k]).collect();
        for (k, axis) in spanned.iter().enumerate() {
            directions.push(*axis);
            directions.extend(
                spanned[..k].iter().map(|other| [0, 1, 2].map(|i| (axis[i] + other[i]) * 0.5f64.sqrt())),
            );
        }
    }
    directions
}

fn outer(lag: &Point) -> [f64; 6] {
    Symmetric::ENTRIES.map(|(i, j)| lag[i] * lag[j])
}

/// How many entries of a metric the distances along these directions determine.
fn rank(directions: &[Point]) -> usize {
    let mut basis: Vec<[f64; 6]> = Vec::new();
    for mut rest in directions.iter().map(outer) {
        for known in &basis {
            let part = small::dot(known, &rest);
            small::add_scaled(&mut rest, -part, known);
        }
        let norm = small::dot(&rest, &rest).sqrt();
        if norm > TOLERANCE {
            basis.push(rest.map(|entry| entry / norm));
        }
    }
    basis.len()
}
