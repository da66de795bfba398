//! The fit over scales and the Cholesky factors of the sill matrices together.

use super::profiled::ProfiledCost;
use super::sills::{Clipper, packed};
use crate::fit::automatic::search::{Descent, Objective, settings};
use crate::fit::layout::Layout;
use crate::optimize::least_squares;
use crate::optimize::small::dot;
use crate::{Progress, Result};

/// Each step solves dense systems in all the factors' entries.
const MOST_ENTRIES: usize = 200;

/// Descends from `start`, with `B = L Lᵀ` for each term. The vector is the layout's, then each `L` by rows.
pub(super) fn descend<'a>(
    mut objective: ProfiledCost<'a>,
    layout: &Layout,
    mut start: Vec<f64>,
    iterations: usize,
    progress: &Progress,
) -> Result<Descent<ProfiledCost<'a>>> {
    let (data, terms, outer) = (objective.moments.data, objective.moments.terms, layout.len());
    let (variables, pairs) = (data.spreads.len(), data.pairs.len());
    ensure!(
        terms * pairs <= MOST_ENTRIES,
        "the Cholesky form takes at most {MOST_ENTRIES} sills, and {variables} variables in {terms} structures \
         have {}; use Goulard and Voltz's algorithm",
        terms * pairs
    );
    let mut model = layout.decode(&start);
    objective.expand(layout, &model, &mut vec![0.0; outer], &mut vec![0.0; outer * outer]);
    for term in 0..terms {
        // A column of zeros has no gradient, so each matrix starts a little inside the cone.
        let mut factor = vec![0.0; pairs];
        for (index, pair) in data.pairs.iter().enumerate() {
            let known = dot(&factor[packed(pair.a, 0)..][..pair.b], &factor[packed(pair.b, 0)..]);
            let rest = objective.sills[index * terms + term] - known;
            factor[index] =
                if pair.a == pair.b { (rest + 1e-3).sqrt() } else { rest / factor[packed(pair.b, pair.b)] };
        }
        start.extend(factor);
    }
    let mut bounds = layout.bounds().clone();
    (0..terms * pairs).for_each(|_| bounds.push(f64::NEG_INFINITY, f64::INFINITY));

    let place = |term: usize, row: usize, column: usize| outer + term * pairs + packed(row, column);
    let sills_at = |point: &[f64]| -> Vec<f64> {
        let entries = data.pairs.iter().flat_map(|pair| (0..terms).map(move |term| (term, pair.a, pair.b)));
        entries
            .map(|(term, a, b)| {
                dot(&point[place(term, b, 0)..=place(term, b, b)], &point[place(term, a, 0)..])
            })
            .collect()
    };
    let (size, share, mut clipper) = (start.len(), objective.share(), Clipper::new(variables));
    let moments = &mut objective.moments;
    let cost = |point: &[f64], gradient: &mut [f64], hessian: &mut [f64]| {
        progress.check()?;
        layout.update(point, &mut model);
        moments.evaluate(layout, &model);
        let sills = sills_at(point);
        let cost = share * moments.cost(&sills);
        for (index, pair) in data.pairs.iter().enumerate() {
            // Each entry of the vector that moves this variogram: along which function, and how fast.
            let by_layout = moments
                .owners
                .iter()
                .enumerate()
                .map(|(i, &term)| (i, terms + i, sills[index * terms + term]));
            let mut moves: Vec<(usize, usize, f64)> = by_layout.collect();
            for (term, column) in (0..terms).flat_map(|term| (0..=pair.b).map(move |column| (term, column))) {
                let (of_a, of_b) = (place(term, pair.a, column), place(term, pair.b, column));
                moves.extend([(of_a, term, point[of_b]), (of_b, term, point[of_a])]);
            }
            for &(i, function, rate) in &moves {
                let (factor, gram) = (share * pair.multiplicity() * rate, moments.gram(index, function));
                gradient[i] += factor * moments.products(index)[function];
                moves
                    .iter()
                    .for_each(|&(j, other, rate)| hessian[i * size + j] += factor * rate * gram[other]);
            }
        }
        // Where a matrix loses rank Gauss-Newton sees no curvature, so the convex part of `L Lᵀ`'s own is added.
        for term in 0..terms {
            let mut slopes: Vec<f64> =
                (0..pairs).map(|pair| 2.0 * share * moments.products(pair)[term]).collect();
            clipper.clip(&mut slopes);
            for (a, b) in (0..variables).flat_map(|a| (0..variables).map(move |b| (a, b))) {
                (0..=a.min(b)).for_each(|c| {
                    hessian[place(term, a, c) * size + place(term, b, c)] += slopes[packed(a, b)]
                });
            }
        }
        Ok(cost)
    };
    let found = least_squares(cost, start, &bounds, &settings(iterations, 1e-11))?;
    objective.sills = sills_at(&found.point);
    Ok(Descent { objective, point: found.point[..outer].to_vec(), history: found.history, stop: found.stop })
}
