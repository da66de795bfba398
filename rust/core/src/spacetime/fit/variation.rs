//! Lets the joint structures' standard deviation and scales, and the noise, vary over space.
//!
//! Each is a level and a sum of splines on nested lattices, whose nodes have independent normal priors. The
//! priors' standard deviations come from the evidence, in which a station counts once however long its record.

use std::collections::BTreeMap;

use faer::Mat;

use super::super::covariance::{Departures, Variation};
use super::super::events::place_of;
use super::super::kernel::{Kernel, Terms};
use super::score::{Scorer, Scores};
use crate::geometry::Point;
use crate::kriging::design::trend_frame;
use crate::model::spline::{Spline, add_weighted};
use crate::numeric::dense::{cholesky, solve_lower, solve_lower_transposed};
use crate::optimize::{Bounds, Settings, minimize};
use crate::{Error, Progress, Result};

/// Lattices are added while there are no more nodes than this in all.
const MOST_NODES: usize = 300;

/// The prior standard deviations of a node that are compared.
const PRIOR_STDS: [f64; 8] = [0.0, 0.05, 0.1, 0.2, 0.35, 0.6, 1.0, 1.6];

/// A prior standard deviation above zero must lower minus twice the log evidence by this much.
const LEAST_EVIDENCE: f64 = 2.0;

/// The prior standard deviation of a level.
const LEVEL_STD: f64 = 1.0;

/// No node moves a standard deviation or a scale by more than e to this power.
const LARGEST_DEPARTURE: f64 = 7.0;

const EVALUATIONS: usize = 8;

/// The nested lattices. Coefficients are those of the level, and then of each lattice's nodes.
struct Basis(Vec<Spline>);

impl Basis {
    fn len(&self) -> usize {
        1 + self.0.iter().map(Spline::node_count).sum::<usize>()
    }

    fn finest(&self) -> &Spline {
        &self.0[self.0.len() - 1]
    }

    /// The coefficients that have weight at `point`, with those weights.
    fn at(&self, point: &Point) -> Vec<(usize, f64)> {
        let (mut found, mut first) = (vec![(0, 1.0)], 1);
        for lattice in &self.0 {
            lattice.visit(point, |node, weight| found.push((first + node, weight)));
            first += lattice.node_count();
        }
        found
    }

    fn variation(&self, coefficients: &[Departures]) -> Variation {
        let (mut nodes, mut rest) = (vec![coefficients[0]; self.0[0].node_count()], &coefficients[1..]);
        for (level, lattice) in self.0.iter().enumerate() {
            if level > 0 {
                nodes = self.0[level - 1].refine(nodes);
            }
            nodes.iter_mut().zip(rest).for_each(|(node, own)| add_weighted(node, 1.0, own));
            rest = &rest[lattice.node_count()..];
        }
        nodes
            .iter_mut()
            .flatten()
            .for_each(|value| *value = value.clamp(-LARGEST_DEPARTURE, LARGEST_DEPARTURE));
        Variation { spline: self.finest().clone(), nodes }
    }

    fn gradient(&self, scorer: &Scorer, scores: &Scores) -> Vec<Departures> {
        let mut nodes = vec![[0.0; 3]; self.finest().node_count()];
        for (row, slopes) in &scores.by_rows {
            let place = place_of(&scorer.readings.events[*row]);
            self.finest().visit(&place, |node, weight| add_weighted(&mut nodes[node], weight, slopes));
        }
        let mut levels = vec![nodes];
        for lattice in self.0.iter().rev().skip(1) {
            levels.push(lattice.coarsen(levels[levels.len() - 1].clone()));
        }
        let mut total = [0.0; 3];
        levels[0].iter().for_each(|slopes| add_weighted(&mut total, 1.0, slopes));
        [total].into_iter().chain(levels.into_iter().rev().flatten()).collect()
    }

    /// The cost's curvature, with the three kinds of each coefficient in consecutive rows. The questions in one
    /// cell of a still finer lattice are taken together.
    fn curvature(&self, scorer: &Scorer, scores: &Scores) -> Mat<f64> {
        let (cells, mut gathered) = (self.finest().finer(), BTreeMap::new());
        for score in &scores.each {
            let place = place_of(&scorer.readings.events[score.row]);
            let (sum, count, matrix) =
                gathered.entry(cells.cell(&place)).or_insert(([0.0; 3], 0.0, [[0.0; 3]; 3]));
            add_weighted(sum, 1.0, &place);
            *count += 1.0;
            for (row, slope) in matrix.iter_mut().zip(score.by_departures) {
                add_weighted(row, slope * score.curvature_weight(), &score.by_departures);
            }
        }
        let mut curvature = Mat::zeros(3 * self.len(), 3 * self.len());
        for (sum, count, matrix) in gathered.into_values() {
            let weights = self.at(&sum.map(|entry| entry / count));
            for (&(second, b), (kind, row)) in
                weights.iter().flat_map(|own| matrix.iter().enumerate().map(move |row| (own, row)))
            {
                let column = curvature.col_as_slice_mut(3 * second + kind).as_chunks_mut::<3>().0;
                weights.iter().for_each(|&(first, a)| add_weighted(&mut column[first], a * b, row));
            }
        }
        curvature
    }
}

/// For each kind, how many times more the places' summed derivatives scatter than the curvature implies. Long
/// records, stations' own quirks and heavy tails all raise it.
fn dispersions(scorer: &Scorer, scores: &Scores) -> Departures {
    let place = |row: usize| place_of(&scorer.readings.events[row]);
    std::array::from_fn(|kind| {
        let of_places = scores.each.chunk_by(|a, b| place(a.row) == place(b.row));
        let scatter: f64 =
            of_places.map(|own| own.iter().map(|score| score.by_departures[kind]).sum::<f64>().powi(2)).sum();
        let curvature: f64 = scores
            .each
            .iter()
            .map(|score| score.curvature_weight() * score.by_departures[kind].powi(2))
            .sum();
        (0.5 * scatter / curvature).max(1.0)
    })
}

/// What a coefficient's square adds to the cost. A standard deviation of zero holds it there.
fn penalty(dispersion: f64, std: f64) -> f64 {
    dispersion / std.max(1e-7).powi(2)
}

/// The lower Cholesky factor of the curvature of the cost and the penalties.
fn factored(mut curvature: Mat<f64>, penalties: &[f64], progress: &Progress) -> Result<Mat<f64>> {
    penalties.iter().enumerate().for_each(|(at, penalty)| curvature[(at, at)] += 2.0 * penalty);
    let failed = || {
        Error::Numerical("the variation over space cannot be fitted; use JointLikelihood(strength=0)".into())
    };
    cholesky(curvature.as_mut(), progress)?.then_some(curvature).ok_or_else(failed)
}

/// The prior standard deviation with the best evidence, under a quadratic cost in one kind alone.
fn best_std(
    curvature: &Mat<f64>,
    gradient: &[Departures],
    kind: usize,
    dispersion: f64,
    progress: &Progress,
) -> Result<f64> {
    let (size, mut best) = (gradient.len(), (f64::INFINITY, 0.0));
    for std in PRIOR_STDS {
        let penalties: Vec<f64> =
            (0..size).map(|at| penalty(dispersion, if at == 0 { LEVEL_STD } else { std })).collect();
        let own = Mat::from_fn(size, size, |i, j| curvature[(3 * i + kind, 3 * j + kind)]);
        let (factor, mut slopes) =
            (factored(own, &penalties, progress)?, Mat::from_fn(size, 1, |i, _| gradient[i][kind]));
        solve_lower(factor.as_ref(), slopes.as_mut());
        let complexity: f64 =
            (0..size).map(|at| (factor[(at, at)].powi(2) / (2.0 * penalties[at])).ln()).sum();
        let cost = complexity - 0.5 * slopes.squared_norm_l2() / dispersion
            + if std > 0.0 { LEAST_EVIDENCE } else { 0.0 };
        if cost < best.0 {
            best = (cost, std);
        }
    }
    Ok(best.1)
}

/// The variation, unless the data show none, and each kind's prior standard deviation. Only the kinds that
/// `may_vary` do; `strength` is a prior standard deviation for all of them.
pub(super) fn fit(
    scorer: &Scorer,
    terms: &Terms,
    may_vary: [bool; 3],
    strength: Option<f64>,
    progress: &Progress,
) -> Result<(Option<Variation>, Departures)> {
    let points = &scorer.readings.data.points;
    let (frame, axes) = trend_frame(points);
    let mut basis = Basis(vec![Spline::coarsest(points, frame, axes)]);
    while basis.0.len() < 4 && basis.len() + basis.finest().finer().node_count() <= MOST_NODES {
        basis.0.push(basis.finest().finer());
    }
    let evaluate = |coefficients: &[Departures]| {
        let kernel =
            Kernel::of_terms(terms.clone(), Some(basis.variation(coefficients)), scorer.readings.events.low);
        scorer.evaluate(&kernel, true, progress)
    };
    let scores = evaluate(&vec![[0.0; 3]; basis.len()])?;
    let (curvature, gradient) = (basis.curvature(scorer, &scores), basis.gradient(scorer, &scores));
    let (dispersions, mut stds) = (dispersions(scorer, &scores), [0.0; 3]);
    for kind in (0..3).filter(|&kind| may_vary[kind]) {
        stds[kind] = strength
            .map_or_else(|| best_std(&curvature, &gradient, kind, dispersions[kind], progress), Ok)?;
    }
    if stds == [0.0; 3] {
        return Ok((None, stds));
    }
    let std_of = |at: usize| if at < 3 && may_vary[at] { LEVEL_STD } else { stds[at % 3] };
    let penalties: Vec<f64> =
        (0..3 * basis.len()).map(|at| penalty(dispersions[at % 3], std_of(at))).collect();
    // The search is in variables whose curvature is about 1.
    let (factor, size) = (factored(curvature, &penalties, progress)?, penalties.len());
    let coefficients = |point: &[f64]| {
        let mut found = Mat::from_fn(size, 1, |at, _| point[at]);
        solve_lower_transposed(factor.as_ref(), found.as_mut());
        found.col_as_slice(0).as_chunks::<3>().0.to_vec()
    };
    let mut first = Some(scores);
    let mut newton = Mat::from_fn(size, 1, |at, _| gradient[at / 3][at % 3]);
    solve_lower(factor.as_ref(), newton.as_mut());
    let cost = |point: &[f64], slopes: &mut [f64]| {
        let coefficients = coefficients(point);
        let scores = first.take().map_or_else(|| evaluate(&coefficients), Ok)?;
        let (gradient, values) = (basis.gradient(scorer, &scores), coefficients.as_flattened());
        let mut own =
            Mat::from_fn(size, 1, |at, _| gradient[at / 3][at % 3] + 2.0 * penalties[at] * values[at]);
        solve_lower(factor.as_ref(), own.as_mut());
        slopes.copy_from_slice(own.col_as_slice(0));
        let penalty: f64 =
            values.iter().zip(&penalties).map(|(value, penalty)| penalty * value * value).sum();
        progress.advance(1).map(|()| scores.cost() + penalty)
    };
    // The first step is Newton's, cut so that no coefficient passes 1.
    let largest = coefficients(newton.col_as_slice(0))
        .iter()
        .flatten()
        .fold(1.0, |largest: f64, x| largest.max(x.abs()));
    let first_step = (newton.norm_l2() / largest).max(1e-6);
    let settings = Settings {
        max_evaluations: EVALUATIONS,
        first_step,
        cost_tolerance: 1e-12,
        cost_floor: 5e11,
        ..Settings::default()
    };
    let found = minimize(cost, vec![0.0; size], &Bounds::none(size), &settings)?;
    Ok((Some(basis.variation(&coefficients(&found.point))), stds))
}
