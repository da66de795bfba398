//! The covariates' effects: an additive model, fitted by generalised least squares and shrunk by its evidence.
//!
//! A number has a straight term and a few smooth ones, and a class a term for each label. Each group of terms
//! has a prior variance of its own, from MacKay's (1992) updates, so useless covariates fade. It is pulled toward
//! that of the others of its kind, since among many covariates some look useful by chance.

use faer::Mat;
use ndarray::{Array2, ArrayView1, ArrayView2};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{Scaling, sorted};
use crate::estimators::roles::class_counts;
use crate::estimators::{Dataset, Role};
use crate::geometry::Point;
use crate::kriging::Observations;
use crate::kriging::ordered::Conditionals;
use crate::model::{Covariance, Kernel};
use crate::numeric::dense::{cholesky, product, solve_lower, view};
use crate::{Error, Progress, Result};

/// A number's smooth terms are cosines of its rank: at most so many, and fewer where all terms would pass the second.
const MOST_WAVES: usize = 6;
const MOST_TERMS: usize = 400;
const MOST_COVARIATES: usize = 1000;

/// A covariate's rank is read from a table of this many steps.
const RANK_STEPS: usize = 16;

/// The commonest so many labels of a class have an effect of their own.
const MOST_LABELS: usize = 100;

/// The commonest so many are also features of the forests. The effects carry the rest.
const FEATURE_LABELS: usize = 12;

/// A straight term goes on beyond the data by this share of their range, and is level from there.
const REACH: f64 = 0.5;

/// As a share of the field's variance.
const LEAST_NOISE: f64 = 1e-4;

/// For straight terms, smooth terms and indicators: the prior variance of all covariates together at the start, as
/// a share of the values', and for how many terms the other groups of a kind count in one group's variance.
const FIRST_VARIANCES: [f64; 3] = [0.3, 0.1, 0.3];
const PULLS: [f64; 3] = [3.0, 5.0, 1.0];

const NEIGHBORS: usize = 12;
const UPDATES: usize = 16;

/// The effects may use this share of the rows' degrees of freedom. With more, the evidence would let many
/// covariates pass through every row, and leave the field no errors to learn from.
const LARGEST_FREEDOM: f64 = 0.2;

/// How one covariate becomes terms.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Coding {
    Number {
        scaling: Scaling,
        /// Different values that rise, each with the share of the rows below it.
        ranks: Vec<[f64; 2]>,
        has_gaps: bool,
    },
    Class {
        /// From the commonest on, each with its share of the rows. A missing class has the code −2.
        codes: Vec<(f64, f64)>,
    },
}

const MISSING_CLASS: f64 = -2.0;

impl Coding {
    /// For each number and class of `data`.
    pub(super) fn of(data: &Dataset) -> Result<Vec<Self>> {
        let roles: Vec<Role> = data.roles().into_iter().filter(Role::is_covariate).collect();
        ensure!(
            roles.len() <= MOST_COVARIATES,
            "there are {} covariates, and the limit is {MOST_COVARIATES}",
            roles.len()
        );
        Ok(roles
            .iter()
            .zip(data.observations.covariates.columns())
            .map(|(role, values)| Self::new(role, values))
            .collect())
    }

    fn new(role: &Role, values: ArrayView1<f64>) -> Self {
        let gaps = values.iter().filter(|value| value.is_nan()).count();
        if let Role::Class { labels } = role {
            let counts = class_counts(values, labels.len())
                .into_iter()
                .zip(0..)
                .map(|(count, code)| (f64::from(code), count));
            let mut codes: Vec<_> =
                counts.chain([(MISSING_CLASS, gaps)]).filter(|class| class.1 > 0).collect();
            codes.sort_by_key(|class| std::cmp::Reverse(class.1));
            let share = |(code, count)| (code, count as f64 / values.len() as f64);
            return Self::Class { codes: codes.into_iter().take(MOST_LABELS).map(share).collect() };
        }
        let known = sorted(values.iter().copied());
        let rank = |step: usize| {
            let value = known[step * (known.len() - 1) / RANK_STEPS];
            let ends = known.partition_point(|own| *own < value) + known.partition_point(|own| *own <= value);
            [value, 0.5 * ends as f64 / known.len() as f64]
        };
        let mut ranks: Vec<[f64; 2]> = (0..=RANK_STEPS).filter(|_| !known.is_empty()).map(rank).collect();
        ranks.dedup();

        Self::Number { scaling: Scaling::of(known), ranks, has_gaps: gaps > 0 }
    }

    /// From 0 to 1. A missing value lies in the middle.
    pub(super) fn rank(ranks: &[[f64; 2]], value: f64) -> f64 {
        if value.is_nan() || ranks.len() < 2 {
            return 0.5;
        }
        let end = ranks.partition_point(|step| step[0] < value).clamp(1, ranks.len() - 1);
        let ([from, low], [to, high]) = (ranks[end - 1], ranks[end]);
        low + (high - low) * ((value - from) / (to - from)).clamp(0.0, 1.0)
    }

    pub(super) fn is_class(code: f64, value: f64) -> bool {
        value == code || value.is_nan() && code == MISSING_CLASS
    }

    /// For a forest: a number's rank, or an indicator for each of the commonest labels.
    pub(super) fn write_features(&self, value: f64, features: &mut Vec<f64>) {
        match self {
            Self::Number { ranks, .. } => features.push(Self::rank(ranks, value)),
            Self::Class { codes } => features.extend(
                codes.iter().take(FEATURE_LABELS).map(|class| f64::from(Self::is_class(class.0, value))),
            ),
        }
    }

    /// The sizes of its groups of straight terms, smooth terms and indicators.
    fn groups(&self, waves: usize) -> [usize; 3] {
        match self {
            Self::Number { ranks, has_gaps, .. } => [
                usize::from(ranks.len() > 1),
                waves.min(ranks.len().saturating_sub(2)),
                usize::from(*has_gaps),
            ],
            Self::Class { codes } => [0, 0, codes.len()],
        }
    }

    fn write(&self, value: f64, waves: usize, terms: &mut Vec<f64>) {
        let [straight, smooth, _] = self.groups(waves);
        match self {
            Self::Number { scaling, ranks, has_gaps } => {
                let known = f64::from(!value.is_nan());
                if straight > 0 {
                    let (low, high) = (ranks[0][0], ranks[ranks.len() - 1][0]);
                    let held = value.max(low - REACH * (high - low)).min(high + REACH * (high - low));
                    terms.push(known * scaling.apply(held));
                }
                // Chebyshev's recurrence gives each cosine from the two before it.
                let first = (std::f64::consts::PI * Self::rank(ranks, value)).cos();
                let (mut before, mut wave) = (1.0, first);
                for order in 1..=smooth {
                    terms.push(known * wave / order as f64);
                    (before, wave) = (wave, 2.0 * first * wave - before);
                }
                terms.extend(has_gaps.then_some(1.0 - known));
            }
            Self::Class { codes } => {
                let is_known = codes.iter().any(|class| Self::is_class(class.0, value));
                terms.extend(codes.iter().map(|&(code, share)| {
                    if is_known { f64::from(Self::is_class(code, value)) - share } else { 0.0 }
                }));
            }
        }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Effects {
    waves: usize,
    /// In three dimensions the depth counts as a last covariate, since a profile's mean bends with it.
    depth: Option<Coding>,
    /// Empty without covariates.
    coefficients: Vec<f64>,
}

/// One group's terms, its kind as in [`Coding::groups`], and its prior variance.
struct TermGroup {
    terms: std::ops::Range<usize>,
    kind: usize,
    variance: f64,
}

impl Effects {
    /// Fits the one column of `data`. Also returns each row's leverage on its own residual.
    pub(super) fn fit(
        codings: &[Coding],
        data: &Dataset,
        covariance: &Covariance,
        progress: &Progress,
    ) -> Result<(Self, Vec<f64>)> {
        let depths = ndarray::Array1::from_iter(data.points().iter().map(|point| point[2]));
        let depth = (data.points().dimension() == 3).then(|| Coding::new(&Role::Number, depths.view()));
        let sources = codings.len() + usize::from(depth.is_some());
        let waves = (MOST_TERMS / sources.max(1)).saturating_sub(1).min(MOST_WAVES);
        let (mut groups, mut count) = (Vec::new(), 0);
        for (kind, size) in
            codings.iter().chain(&depth).flat_map(|coding| coding.groups(waves).into_iter().enumerate())
        {
            groups.extend((size > 0).then_some(TermGroup {
                terms: count..count + size,
                kind,
                variance: 0.0,
            }));
            count += size;
        }
        if count == 0 {
            return Ok((Self::default(), vec![0.0; data.len()]));
        }
        // A station's readings would be each other's only neighbours, so their mean stands for them.
        let (observations, scaling) =
            (&data.observations, Scaling::of(data.observations.values.iter().copied()));
        let stations = observations.stations(&(0..data.len()).collect::<Vec<_>>());
        // The terms, then a constant, then the values.
        let mut table = Vec::with_capacity(stations.len() * (count + 2));
        let open = Self { waves, depth, coefficients: Vec::new() };
        for station in &stations {
            let (row, total) =
                (station[0], station.iter().map(|&row| observations.values[(row, 0)]).sum::<f64>());
            open.write(codings, &observations.points[row], observations.covariates.row(row), &mut table);
            table.extend([1.0, scaling.apply(total / station.len() as f64)]);
        }
        let table =
            Array2::from_shape_vec((stations.len(), count + 2), table).expect("each row has every term");
        let (rows, white) = whitened(observations, &stations, covariance, table.view(), progress)?;
        let (design, values) =
            (view(white.view()).get(.., ..count + 1), view(white.view()).get(.., count + 1..));
        let (gram, moments) = (product(design.transpose(), design), product(design.transpose(), values));
        let (total, size) = (values.squared_norm_l2().max(f64::MIN_POSITIVE), stations.len() as f64);
        groups.iter_mut().for_each(|group| group.variance = FIRST_VARIANCES[group.kind] / sources as f64);
        let (mut noise, mut coefficients, mut root) =
            (0.5 * total / size, Mat::zeros(0, 0), Mat::zeros(0, 0));
        let mut restraint: f64 = 1.0;
        for _ in 0..UPDATES {
            let mut precision = Mat::from_fn(count + 1, count + 1, |i, j| {
                gram[(i, j)] / noise * if i == j { 1.0 + 1e-9 } else { 1.0 }
            });
            precision[(count, count)] += 1e-4;
            groups.iter().for_each(|group| {
                group.terms.clone().for_each(|term| precision[(term, term)] += group.variance.recip())
            });
            if !cholesky(precision.as_mut(), progress)? {
                return Err(Error::Numerical("the covariates' effects cannot be solved for".into()));
            }
            root = Mat::identity(count + 1, count + 1);
            solve_lower(precision.as_ref(), root.as_mut());
            coefficients =
                product(root.transpose(), product(root.as_ref(), moments.as_ref()).as_ref()) / noise;
            // For each group: its sum of squares, and how many of its terms the data determine.
            let evidence = |group: &TermGroup| {
                let posterior: f64 = group.terms.clone().map(|term| root.col(term).squared_norm_l2()).sum();
                (
                    coefficients.get(group.terms.clone(), 0).squared_norm_l2(),
                    (group.terms.len() as f64 - posterior / group.variance).max(0.0),
                )
            };
            let found: Vec<(f64, f64)> = groups.iter().map(evidence).collect();
            let used: f64 = found.iter().map(|group| group.1).sum();
            restraint = (restraint * LARGEST_FREEDOM * size / used).min(1.0);
            let mut common = [(0.0, 0.0); 3];
            for (group, (squares, determined)) in groups.iter().zip(&found) {
                common[group.kind] = (common[group.kind].0 + squares, common[group.kind].1 + determined);
            }
            for (group, (squares, determined)) in groups.iter_mut().zip(&found) {
                let typical = common[group.kind].0 / common[group.kind].1.max(1e-9);
                let pull = PULLS[group.kind];
                group.variance =
                    (restraint * (squares + pull * typical) / (determined + pull)).clamp(1e-12, 1e4);
            }
            let fitted = product(
                coefficients.transpose(),
                (product(gram.as_ref(), coefficients.as_ref()) - &moments * 2.0).as_ref(),
            );
            let freedom = (size - 1.0 - used).max(1.0);
            noise = (total + fitted[(0, 0)]).max(1e-8 * total) / freedom;
        }
        let (spread, mut leverages) = (product(root.as_ref(), design.transpose()), vec![0.0; data.len()]);
        for (station, own) in rows.iter().map(|&at| &stations[at]).zip(spread.col_iter()) {
            station
                .iter()
                .for_each(|&row| leverages[row] = own.squared_norm_l2() / noise / station.len() as f64);
        }
        let coefficients = (0..count).map(|term| scaling.spread * coefficients[(term, 0)]).collect();
        Ok((Self { coefficients, ..open }, leverages))
    }

    pub(super) fn fits(&self, codings: &[Coding]) -> bool {
        self.coefficients.len()
            == codings.iter().chain(&self.depth).flat_map(|coding| coding.groups(self.waves)).sum::<usize>()
    }

    fn write(&self, codings: &[Coding], place: &Point, covariates: ArrayView1<f64>, terms: &mut Vec<f64>) {
        let sources = codings.iter().zip(covariates).chain(self.depth.iter().zip([&place[2]]));
        sources.for_each(|(coding, value)| coding.write(*value, self.waves, terms));
    }

    /// The sum of the effects for each row.
    pub(super) fn at(&self, codings: &[Coding], places: &[Point], covariates: ArrayView2<f64>) -> Vec<f64> {
        let total = |terms: &mut Vec<f64>, row: usize| {
            terms.clear();
            self.write(codings, &places[row], covariates.row(row), terms);
            terms.iter().zip(&self.coefficients).map(|(term, coefficient)| term * coefficient).sum()
        };
        (0..covariates.nrows()).into_par_iter().with_min_len(1024).map_init(Vec::new, total).collect()
    }
}

/// The stations' rows of `table` made independent under `covariance`, each with the station that it came from.
fn whitened(
    data: &Observations,
    stations: &[Vec<usize>],
    covariance: &Covariance,
    table: ArrayView2<f64>,
    progress: &Progress,
) -> Result<(Vec<usize>, Array2<f64>)> {
    let points = data.points.select(&stations.iter().map(|station| station[0]).collect::<Vec<_>>());
    let kernel = Kernel::new(covariance, &points)?;
    let mut sites = kernel.sites(&points)?;
    // Rows that nearly coincide but differ in a covariate would otherwise decide its effect alone.
    let variances = sites.variances(1);
    for ((noise, variance), station) in sites.noise.iter_mut().zip(variances).zip(stations) {
        *noise = (*noise + data.error_variance[station[0]]) / station.len() as f64
            + LEAST_NOISE * variance
            + f64::MIN_POSITIVE.sqrt();
    }
    let conditionals = Conditionals::coarse_to_fine(&kernel.search_places(&points)?, NEIGHBORS, progress)?;
    let rows = conditionals
        .members
        .chunks(conditionals.count + 1)
        .map(|members| members[conditionals.count] as usize)
        .collect();
    Ok((rows, conditionals.whitening(&sites, progress)?.apply(table)))
}
