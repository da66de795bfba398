//! The score and the Fisher information of conditionals, one in each vector lane (Guinness 2021).
//!
//! With `K = LLᵀ` the covariance of a place's neighbours and itself (last), and `b` the last row of
//! `L⁻¹`, both follow from one vector `v = L⁻¹ ∂K b` for each parameter.

use pulp::Simd;

use super::LocalModel;
use crate::geometry::{Point, transform};
use crate::model::Curve;
use crate::numeric::batch::{back_substitute, dot, factor, row_start};
use crate::numeric::simd::{Aligned, Lanes, arch, lane_count};

/// Added to the diagonal, as a share of the variance, so that coincident places can be factored.
const JITTER: f64 = 1e-10;

/// A missing neighbour gets this many times the variance as noise, and so no weight.
const MUTED: f64 = 1e60;

/// An error e costs `GAIN / (2 TAIL) · log(1 + TAIL e²)`, as under Student's law, so that one spike cannot
/// rule its surroundings. `GAIN` is `1 / E[e² / (1 + TAIL e²)]`, which leaves normal errors' variance unbiased.
const TAIL: f64 = 0.02;
const GAIN: f64 = 1.058;

/// What a standardised error adds to `−log L`.
pub(crate) fn robust_cost(error: f64) -> f64 {
    0.5 * GAIN / TAIL * (TAIL * error * error).ln_1p()
}

/// The sizes of a conditional's problem.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    /// The neighbours and the place itself.
    pub members: usize,
    /// 2 or 3.
    pub axes: usize,
    /// How many directions each structure's anisotropy can change in.
    pub directions: usize,
    /// The columns of values, which come before those of the trend.
    pub replicates: usize,
    pub columns: usize,
    /// Whether errors cost as in [`robust_cost`].
    pub is_robust: bool,
}

/// One structure's numbers. Like all below, each is a vector with a lane for each conditional.
struct Terms {
    /// The sill, and then the six entries of each direction.
    parameters: Aligned,
    /// Whitened lags from the place, by member and then axis.
    lags: Aligned,
    correlations: Aligned,
    slopes: Aligned,
}

pub(super) struct ScoreKernel {
    shape: Shape,
    pub lanes: usize,
    terms: Vec<Terms>,
    /// The nugget's part of each member's noise, and then the rest.
    noise: Aligned,
    /// By column and then member.
    values: Aligned,
    triangle: Aligned,
    vectors: Aligned,
    /// Each column's error over its conditional standard deviation.
    pub whitened: Aligned,
    /// The gradient of `−log L`, and then the packed lower triangle of the information.
    pub derivatives: Aligned,
}

impl ScoreKernel {
    pub(super) fn new(shape: Shape, structures: usize) -> Self {
        let lanes = lane_count();
        let zeros = |length: usize| Aligned::zeros(length * lanes);
        let (pairs, parameters) = (row_start(shape.members), 1 + structures * (2 + shape.directions));
        let terms = |_| Terms {
            parameters: zeros(1 + 6 * shape.directions),
            lags: zeros(shape.members * shape.axes),
            correlations: zeros(pairs),
            slopes: zeros(pairs),
        };
        Self {
            terms: (0..structures).map(terms).collect(),
            noise: zeros(2 * shape.members),
            values: zeros(shape.columns * shape.members),
            triangle: zeros(pairs),
            vectors: zeros((parameters + 9) * shape.members),
            whitened: zeros(shape.columns),
            derivatives: zeros(parameters + row_start(parameters)),
            shape,
            lanes,
        }
    }

    pub(super) fn set_model(&mut self, lane: usize, model: &LocalModel) {
        for (terms, structure) in self.terms.iter_mut().zip(&model.structures) {
            let numbers = [&structure.sill].into_iter().chain(structure.directions.iter().flat_map(|m| &m.0));
            terms.parameters[lane..]
                .iter_mut()
                .step_by(self.lanes)
                .zip(numbers)
                .for_each(|(to, from)| *to = *from);
        }
    }

    /// `noise` is the nugget's part and the rest, or `None` for a missing neighbour.
    #[inline]
    pub(super) fn set_member(
        &mut self,
        (member, lane): (usize, usize),
        model: &LocalModel,
        lag: &Point,
        noise: Option<[f64; 2]>,
        values: &[f64],
    ) {
        let (Shape { members, axes, .. }, lanes) = (self.shape, self.lanes);
        let mut variance = model.nugget;
        for (terms, structure) in self.terms.iter_mut().zip(&model.structures) {
            for (axis, value) in transform(&structure.whitening, lag).into_iter().enumerate().take(axes) {
                terms.lags[(member * axes + axis) * lanes + lane] = value;
            }
            variance += structure.sill;
        }
        let [nugget, rest] = noise.unwrap_or([0.0, MUTED * variance]);
        self.noise[member * lanes + lane] = nugget;
        self.noise[(members + member) * lanes + lane] = rest + JITTER * variance;
        for (column, value) in values.iter().enumerate() {
            self.values[(column * members + member) * lanes + lane] = *value;
        }
    }

    /// Fills [`Self::whitened`] and [`Self::derivatives`]; false if a covariance is not positive
    /// definite.
    pub(super) fn run(&mut self, curves: &[Curve]) -> bool {
        let members = self.shape.members;
        for (terms, curve) in self.terms.iter_mut().zip(curves) {
            squared_distances(&terms.lags, self.shape, &mut terms.correlations);
            curve.apply(&mut terms.correlations, &mut terms.slopes);
        }
        add_up(&self.terms, &self.noise, &mut self.triangle);
        let failed = factor(&mut self.triangle, members, members);
        differentiate(self);
        !failed.contains(&true)
    }

    /// The logarithm of the conditional standard deviation.
    pub(super) fn log_std(&self, lane: usize) -> f64 {
        -self.triangle[self.triangle.len() - self.lanes + lane].ln()
    }
}

#[pulp::with_simd(squared_distances = arch())]
#[inline(always)]
fn squared_distances_with<S: Simd>(simd: S, lags: &[f64], shape: Shape, squares: &mut [f64]) {
    #[inline(always)]
    fn among<S: Simd, const AXES: usize>(lags: &[Lanes<S>], squares: &mut [Lanes<S>]) {
        let lags = lags.as_chunks::<AXES>().0;
        for (row, a) in lags.iter().enumerate() {
            for (square, b) in squares[row_start(row)..][..=row].iter_mut().zip(lags) {
                *square = (a[0] - b[0]) * (a[0] - b[0]);
                for axis in 1..AXES {
                    *square = (a[axis] - b[axis]).mul_add(a[axis] - b[axis], *square);
                }
            }
        }
    }
    let (lags, squares) = (Lanes::view(simd, lags), Lanes::view_mut(simd, squares));
    if shape.axes == 2 { among::<S, 2>(lags, squares) } else { among::<S, 3>(lags, squares) }
}

#[pulp::with_simd(add_up = arch())]
#[inline(always)]
fn add_up_with<S: Simd>(simd: S, terms: &[Terms], noise: &[f64], triangle: &mut [f64]) {
    let (noise, triangle) = (Lanes::view(simd, noise), Lanes::view_mut(simd, triangle));
    triangle.fill(Lanes::splat(simd, 0.0));
    for terms in terms {
        let sill = Lanes::view(simd, &terms.parameters)[0];
        for (entry, correlation) in triangle.iter_mut().zip(Lanes::view(simd, &terms.correlations)) {
            *entry = sill.mul_add(*correlation, *entry);
        }
    }
    let members = noise.len() / 2;
    for member in 0..members {
        triangle[row_start(member) + member] += noise[member] + noise[members + member];
    }
}

#[pulp::with_simd(differentiate = arch())]
#[inline(always)]
fn differentiate_with<S: Simd>(simd: S, scores: &mut ScoreKernel) {
    let Shape { members, axes, directions, replicates, is_robust, .. } = scores.shape;
    let (zero, last) = (Lanes::splat(simd, 0.0), members - 1);
    let factored = Lanes::view(simd, &scores.triangle);
    let (b, vectors) = Lanes::view_mut(simd, &mut scores.vectors).split_at_mut(members);
    let (moments, vectors) = vectors.split_at_mut(7 * members);
    b.fill(zero);
    b[last] = zero + 1.0;
    back_substitute(factored, b);

    // The first vector is the sum of the columns, each times its weighted error. One for each parameter follows.
    let (mut squares, values) = (zero, Lanes::view(simd, &scores.values).chunks_exact(members));
    vectors[..members].fill(zero);
    for (column, (values, error)) in values.zip(Lanes::view_mut(simd, &mut scores.whitened)).enumerate() {
        *error = dot(simd, b, values);
        let (tail, gain) = if is_robust && column < replicates { (TAIL, GAIN) } else { (0.0, 1.0) };
        let weighted = *error * (*error * *error * tail + 1.0).recip() * gain;
        squares = weighted.mul_add(*error, squares);
        for (sum, value) in vectors.iter_mut().zip(values) {
            *sum = weighted.mul_add(*value, *sum);
        }
    }
    for ((change, b), nugget) in vectors[members..].iter_mut().zip(&*b).zip(Lanes::view(simd, &scores.noise))
    {
        *change = *b * *nugget * 2.0;
    }
    for (terms, changes) in
        scores.terms.iter().zip(vectors[2 * members..].chunks_exact_mut((2 + directions) * members))
    {
        if axes == 2 {
            apply_derivatives::<S, 2, 4>(simd, terms, b, moments, changes);
        } else {
            apply_derivatives::<S, 3, 7>(simd, terms, b, moments, changes);
        }
    }
    for row in 0..members {
        let factor = &factored[row_start(row)..][..=row];
        for vector in vectors.chunks_exact_mut(members) {
            vector[row] = (vector[row] - dot(simd, &factor[..row], vector)) * factor[row];
        }
    }

    let (data, changes) = vectors.split_at(members);
    let (gradient, information) =
        Lanes::view_mut(simd, &mut scores.derivatives).split_at_mut(changes.len() / members);
    let copies = replicates as f64;
    for (p, v) in changes.chunks_exact(members).enumerate() {
        gradient[p] = v[last] * (squares + copies) * 0.5 - dot(simd, v, data);
        for (entry, u) in information[row_start(p)..][..=p].iter_mut().zip(changes.chunks_exact(members)) {
            *entry = (dot(simd, &v[..last], u) + v[last] * u[last] * (0.5 / (1.0 + 2.5 * TAIL))) * copies;
        }
    }
}

/// Writes `∂K b` for one structure's log σ, its log scale, and each direction of its anisotropy.
/// `WIDTH` counts the correlation and the products of a lag's entries.
#[inline(always)]
fn apply_derivatives<S: Simd, const AXES: usize, const WIDTH: usize>(
    simd: S,
    terms: &Terms,
    b: &[Lanes<S>],
    moments: &mut [Lanes<S>],
    changes: &mut [Lanes<S>],
) {
    let (members, lags) = (b.len(), Lanes::view(simd, &terms.lags).as_chunks::<AXES>().0);
    let (correlations, slopes) = (Lanes::view(simd, &terms.correlations), Lanes::view(simd, &terms.slopes));
    let moments = &mut moments.as_chunks_mut::<WIDTH>().0[..members];
    for row in 0..members {
        let (own, pairs) = (b[row], row_start(row)..row_start(row) + row);
        let mut sums = [Lanes::splat(simd, 0.0); WIDTH];
        sums[0] = own;
        let others = moments.iter_mut().zip(lags).zip(b);
        for (((moment, other), weight), (correlation, slope)) in
            others.zip(correlations[pairs.clone()].iter().zip(&slopes[pairs]))
        {
            sums[0] = correlation.mul_add(*weight, sums[0]);
            moment[0] = correlation.mul_add(own, moment[0]);
            for i in 0..AXES {
                let along = (lags[row][i] - other[i]) * *slope;
                for j in 0..i + 1 {
                    let (entry, product) = (1 + row_start(i) + j, along * (lags[row][j] - other[j]));
                    sums[entry] = product.mul_add(*weight, sums[entry]);
                    moment[entry] = product.mul_add(own, moment[entry]);
                }
            }
        }
        moments[row] = sums;
    }
    let (sill, directions) =
        Lanes::view(simd, &terms.parameters).split_first().expect("the sill comes first");
    for (member, moment) in moments.iter().enumerate() {
        changes[member] = moment[0] * *sill * 2.0;
        let mut trace = moment[1];
        for axis in 1..AXES {
            trace += moment[1 + row_start(axis) + axis];
        }
        changes[members + member] = trace * *sill * -2.0;
        for (index, direction) in directions.chunks_exact(6).enumerate() {
            let mut sum = Lanes::splat(simd, 0.0);
            for i in 0..AXES {
                for j in 0..i + 1 {
                    let entry = row_start(i) + j;
                    sum += direction[entry] * moment[1 + entry] * if i == j { 1.0 } else { 2.0 };
                }
            }
            changes[(2 + index) * members + member] = -(sum * *sill);
        }
    }
}
