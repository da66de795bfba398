//! A first estimate of a strong anisotropy, such as that of layered ground.
//!
//! Layers may run a thousand times farther than they are thick. A descent from isotropy does not find them: there
//! the boreholes look independent, so the likelihood is flat, and a point's nearest neighbours all lie in its own
//! hole. A coarse search over the layers' dip, thickness and length gives the fitters a start instead.

use super::deviance::{Effort, NeighborLikelihood, subsample};
use super::frames::Frame;
use super::selection::{MATERN_3_2, spec_of};
use crate::fit::likelihood::{LONGEST_SCALE, Problem, Sample};
use crate::geometry::{
    Anisotropy, Geometry, Matrix3, Point, Points, Search, Symmetric, Tree, difference, dot, transform,
};
use crate::kriging::ordered::sample;
use crate::kriging::{KrigingSettings, Observations};
use crate::model::{Model, Parameter, ScaleSpec, Structure};
use crate::{Error, Progress, Result};

/// The fewest points, for each dimension, from which an anisotropy is sought.
pub(super) const POINTS_PER_DIMENSION: usize = 20;
/// Points lie along lines if one direction holds this share of the scatter of the lags to their nearest neighbours.
const LINE_SHARE: f64 = 0.8;
/// Points are flat if their spread along one axis is below this share of the widest.
const FLAT: f64 = 0.2;
/// Below this share of the widest, a spread is rounding error.
const DEGENERATE: f64 = 1e-7;
/// The search multiplies or divides a scale by this. The fitters find a milder anisotropy unaided.
const STEP: f64 = 3.0;
/// The nugget of the model that the search uses, as a share of its sill.
const NUGGET: f64 = 0.1;
/// The dips along each lateral axis. Odd, so that level layers are among them.
const DIPS: usize = 101;
/// The scan of dips uses about so many pairs, among at most so many points.
const SCANNED_PAIRS: usize = 20_000;
const SCANNED_POINTS: usize = 800;
/// Points whose lateral distance is below this share of the region's width are in one borehole.
const SAME_HOLE: f64 = 0.0101;

/// The coarse search can err by a few times [`anisotropy_penalty`]. A gain of this many needs no confirmation.
const BEYOND_ERROR: f64 = 10.0;
/// The fits that follow it: their conditioning sets, the number of those, and their tolerance in deviance.
const FIT_NEIGHBORS: usize = 15;
const FIT_CONDITIONALS: usize = 1500;
const FIT_TOLERANCE: f64 = 0.1;

/// The deviance that an anisotropy must save where the points lie along lines. Some direction always aligns a few
/// lines by chance, and would make the intervals between them too narrow. On simulated isotropic fields in the plane,
/// the best of all directions saves up to about half of this.
pub(crate) fn anisotropy_penalty(points: &Points) -> f64 {
    2.0 * points.dimension() as f64 * (points.len() as f64).ln()
}

/// The scales of the layers in `residuals`, if those are much likelier than any isotropic model.
pub(crate) fn find_layering(
    residuals: &Observations,
    seed: u64,
    progress: &Progress,
) -> Result<Option<Anisotropy>> {
    let dimension = residuals.points.dimension();
    if residuals.points.geometry() == Geometry::Sphere
        || dimension == 1
        || residuals.len() < POINTS_PER_DIMENSION * dimension
    {
        return Ok(None);
    }
    let (data, along_lines) = (subsample(residuals, seed), line_direction(&residuals.points));
    let (points, thinnest) = (&data.points, thinnest_axis(&data.points));
    let Some(down) = along_lines.or(thinnest).or((dimension == 3).then_some([0.0, 0.0, 1.0])) else {
        return Ok(None);
    };
    let axes = axes_around(down, dimension);
    let turned =
        points.like(points.iter().map(|point| transform(&axes, &difference(point, &points[0]))).collect());
    let (low, high) = turned.bounds();
    let (sides, extent) = (difference(&high, &low), points.extent());
    let (depth, width) = (sides[0], sides[1].hypot(sides[2]));
    if depth.min(width) < DEGENERATE * extent {
        return Ok(None);
    }

    let layers = |normal: Point, thickness: f64, length: f64| {
        let squares = [thickness, length, length].map(|scale| scale * scale);
        let mut matrix = Symmetric::from_eigen(squares, &axes_around(normal, dimension));
        matrix.0[5] = if dimension == 2 { 1.0 } else { matrix.0[5] };
        Anisotropy::from_matrix(&matrix, dimension)
    };
    let deviance = |anisotropy: Anisotropy| -> Result<f64> {
        let (family, shape) = MATERN_3_2;
        let model = Model::new(vec![Structure { family, sill: 1.0, anisotropy, shape }], NUGGET);
        let likelihood =
            NeighborLikelihood::new(&data, true, Some(anisotropy), Effort::COARSE, seed, progress)?;
        Ok(likelihood.deviance(&model, progress)?.map_or(f64::INFINITY, |found| found.calibrated()))
    };
    let dipping = scan_dips(&turned, &data, (depth, width), seed).map(|[first, second]| {
        unit(std::array::from_fn(|axis| axes[0][axis] - first * axes[1][axis] - second * axes[2][axis]))
    });
    // Thin layers, as long as a few gaps between boreholes, are the most sensitive to the dip.
    let start = [depth / STEP.powi(3), width / STEP];
    let (mut normal, mut least) = (down, f64::INFINITY);
    for candidate in [Some(down), thinnest.filter(|_| along_lines.is_some()), dipping].into_iter().flatten() {
        let found = deviance(layers(candidate, start[0], start[1]))?;
        if found < least - 1.0 {
            (normal, least) = (candidate, found);
        }
    }
    let ([thickness, length], layered) =
        descend(start, least, extent, |[thickness, length]| deviance(layers(normal, thickness, length)))?;
    if (thickness / length).ln().abs() < STEP.ln() {
        return Ok(None);
    }
    let isotropic = |[scale]: [f64; 1]| deviance(Anisotropy::unchecked(&[scale], [0.0; 3]));
    let shortest = [thickness.min(length)];
    let (_, plain) = descend(shortest, isotropic(shortest)?, extent, isotropic)?;
    let penalty = anisotropy_penalty(points);
    if plain - layered < penalty {
        return Ok(None);
    }

    let coarse = layers(normal, thickness, length);
    let confirmed = || {
        let (model, deviance) = fit_matern(&data, Some(coarse), seed, progress)?;
        let is_real = plain - layered > BEYOND_ERROR * penalty
            || deviance < fit_matern(&data, None, seed, progress)?.1 - penalty;
        Ok(is_real.then_some(model.structures[0].anisotropy))
    };
    match confirmed() {
        Err(Error::InvalidInput(_) | Error::Numerical(_)) => Ok(None),
        found => found,
    }
}

/// The likeliest Matérn model near `layering`, or else the likeliest isotropic one, and its deviance.
fn fit_matern(
    data: &Observations,
    layering: Option<Anisotropy>,
    seed: u64,
    progress: &Progress,
) -> Result<(Model, f64)> {
    let (mut spec, quiet) = (spec_of(&[MATERN_3_2]), &progress.quiet());
    let (mut frame, mut longest) = (Frame::plain(&data.points), LONGEST_SCALE * data.points.extent());
    match layering {
        Some(layering) => {
            (frame, longest) = (Frame::new(&data.points, layering), longest / layering.scales()[0])
        }
        None => spec.structures[0].scales = ScaleSpec::Isotropic(Parameter::FREE),
    }
    let moved = Observations { points: frame.points.clone(), ..data.clone() };
    let kriging = KrigingSettings { drop_undetermined: true, ..KrigingSettings::default() };
    let sample = Sample::new(&moved, &kriging, true, false)?;
    let likelihood = sample.approximate(None, FIT_NEIGHBORS, FIT_CONDITIONALS, seed, quiet)?;
    let mut model =
        Problem::new(&sample, &spec, longest)?.solve(&likelihood, None, FIT_TOLERANCE, quiet)?.model;
    frame.restore(&mut model.structures[0]);
    // This likelihood predicts the same rows in every frame, so its deviances can be compared.
    let search = Some(model.structures[0].anisotropy);
    let deviance =
        NeighborLikelihood::new(data, true, search, Effort::FULL, seed, quiet)?.deviance(&model, quiet)?;
    Ok((model, deviance.map_or(f64::INFINITY, |found| found.calibrated())))
}

/// A pattern search from `scales`, whose deviance is `least`. No scale passes `longest`.
fn descend<const N: usize>(
    mut scales: [f64; N],
    mut least: f64,
    longest: f64,
    deviance: impl Fn([f64; N]) -> Result<f64>,
) -> Result<([f64; N], f64)> {
    // Each scale is searched twice, since its best value depends on the other's.
    for axis in (0..N).cycle().take(2 * N - 1) {
        for factor in [STEP, STEP.recip()] {
            let before = least;
            loop {
                let mut next = scales;
                next[axis] *= factor;
                let found = if next[axis] <= 1.001 * longest { deviance(next)? } else { f64::INFINITY };
                // A gain below 1 is no evidence.
                if found >= least - 1.0 {
                    break;
                }
                (scales, least) = (next, found);
            }
            if least < before {
                break;
            }
        }
    }
    Ok((scales, least))
}

/// The slopes, along the two lateral axes, of the plane in which neighbouring boreholes agree best.
///
/// `places` have the depth first. As in a Hough transform, each pair adds its squared difference to every dip that
/// puts both of its points in one layer.
fn scan_dips(
    places: &Points,
    data: &Observations,
    (depth, width): (f64, f64),
    seed: u64,
) -> Option<[f64; 2]> {
    let rows = sample(places.len(), SCANNED_POINTS, seed);
    let mut pairs: Vec<(f64, u32, u32)> = Vec::new();
    for (index, &a) in rows.iter().enumerate() {
        for &b in &rows[..index] {
            let [_, x, y] = difference(&places[a], &places[b]);
            if x * x + y * y > (SAME_HOLE * width).powi(2) {
                pairs.push((x * x + y * y, a as u32, b as u32));
            }
        }
    }
    let count = SCANNED_PAIRS.min(pairs.len() / 4);
    if count == 0 {
        return None;
    }
    let farthest = pairs.select_nth_unstable_by(count, |a, b| a.0.total_cmp(&b.0)).1.0;
    // All the pairs between two boreholes are equally far apart, so they stay or go together.
    pairs.retain(|pair| pair.0 <= 1.0001 * farthest);
    // At the steepest dip, the farthest boreholes just cease to share a layer.
    let (step, middle) = (2.003 * depth / farthest.sqrt() / DIPS as f64, (DIPS / 2) as f64);
    let columns = if places.dimension() == 3 { 0..DIPS } else { DIPS / 2..DIPS / 2 + 1 };
    let (mut cells, mut total) = (vec![[0.0; 2]; DIPS * DIPS], [0.0; 2]);
    for &(_, a, b) in &pairs {
        let (a, b) = (a as usize, b as usize);
        let squares = data.values.row(a).into_iter().zip(data.values.row(b)).map(|(a, b)| (a - b).powi(2));
        let [count, sum] = squares
            .filter(|square| !square.is_nan())
            .fold([0.0; 2], |[n, sum], square| [n + 1.0, sum + square]);
        total = [total[0] + count, total[1] + sum];
        let [rise, x, y] = difference(&places[a], &places[b]);
        let along_x = 1.001 * x.abs() >= y.abs();
        let (major, minor) = if along_x { (x, y) } else { (y, x) };
        let (offset, rate) = (rise / (step * major) + middle + 0.5, minor / major);
        for column in columns.clone() {
            let row = offset - rate * (column as f64 - middle);
            if (0.0..DIPS as f64).contains(&row) {
                let row = row as usize;
                let cell = &mut cells[if along_x { row * DIPS + column } else { column * DIPS + row }];
                *cell = [cell[0] + count, cell[1] + sum];
            }
        }
    }
    // The cell whose mean lies the most standard errors below that of all the pairs.
    let (mut best, mut highest) = (None, 0.0);
    for (cell, &[count, sum]) in cells.iter().enumerate().filter(|(_, cell)| cell[0] > 0.0) {
        let score = (total[1] / total[0] - sum / count) * count.sqrt();
        if score > 1.000_001 * highest {
            (best, highest) = (Some(cell), score);
        }
    }
    best.map(|cell| [cell / DIPS, cell % DIPS].map(|index| (index as f64 - middle) * step))
}

/// The direction of the boreholes or survey lines, if the points lie along parallel ones.
pub(crate) fn line_direction(points: &Points) -> Option<Point> {
    /// On a square grid, this many neighbours show both of its axes.
    const NEIGHBORS: usize = 4;
    if points.geometry() == Geometry::Sphere {
        return None;
    }
    let mut distinct = points.to_vec();
    distinct.dedup();
    let (tree, mut search) = (Tree::new(&distinct, points.rounding()), Search::default());
    let mut lags = Vec::new();
    for place in distinct.iter().step_by(distinct.len() / 200 + 1) {
        let near = tree.nearest(place, (NEIGHBORS + 1).min(distinct.len()), &mut search).iter();
        let near = near.map(|&row| difference(place, &distinct[row as usize]));
        lags.extend(near.filter(|lag| dot(lag, lag) > 0.0).map(unit));
    }
    let (shares, axes) = scatter(lags.iter().copied()).eigen();
    (0..3).find(|&axis| shares[axis] > LINE_SHARE * lags.len() as f64).map(|axis| axes[axis])
}

/// The principal axis of least spread, if the points are flat.
fn thinnest_axis(points: &Points) -> Option<Point> {
    let from_first = || points.iter().map(|point| difference(point, &points[0]));
    let mean = [0, 1, 2].map(|axis| from_first().map(|lag| lag[axis]).sum::<f64>() / points.len() as f64);
    let (squares, axes) = scatter(from_first().map(|lag| difference(&lag, &mean))).eigen();
    let widest = squares.into_iter().fold(0.0, f64::max);
    let thinnest = (0..points.dimension()).min_by(|&a, &b| squares[a].total_cmp(&squares[b]))?;
    (squares[thinnest] < FLAT * FLAT * widest).then_some(axes[thinnest])
}

fn scatter(vectors: impl Iterator<Item = Point>) -> Symmetric {
    let mut total = Symmetric::default();
    for vector in vectors {
        total.0.iter_mut().zip(Symmetric::ENTRIES).for_each(|(sum, (i, j))| *sum += vector[i] * vector[j]);
    }
    total
}

fn unit(vector: Point) -> Point {
    vector.map(|entry| entry / dot(&vector, &vector).sqrt())
}

/// Orthonormal rows, of which `first` is the first. In the plane the last is the unused axis.
fn axes_around(first: Point, dimension: usize) -> Matrix3 {
    let cross = |a: Point, b: Point| [1, 2, 0].map(|i| a[i] * b[(i + 1) % 3] - a[(i + 1) % 3] * b[i]);
    let other = if dimension == 2 || first[2].abs() < 0.9 { [0.0, 0.0, 1.0] } else { [1.0, 0.0, 0.0] };
    let second = unit(cross(first, other));
    [first, second, cross(first, second)]
}
