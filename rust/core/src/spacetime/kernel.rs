//! A space-time covariance as a sum of terms, and the records that the vector loops take.

use std::sync::Arc;

use super::covariance::Variation;
use super::events::{Event, Map, dot, lag, place_of};
use super::model::{longest_scale, of_structure};
use super::{Interaction, SpaceTimeCovariance, SpaceTimeModel};
use crate::geometry::{self, Matrix3, Point};
use crate::model::{Curve, Family, Metric, Model, Part, Sites, Structure};

const IDENTITY: Matrix3 = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];

/// Which lags a term depends on.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Domain {
    Space,
    Time,
    Joint,
}

/// `sill · ρ(|map · lag|)`.
#[derive(Clone, Debug)]
pub(super) struct Term {
    pub domain: Domain,
    /// A family with its shape, or `None` for a nugget, which is 1 at lag zero and else 0.
    pub correlation: Option<(Family, f64)>,
    pub map: Map,
    /// The rows of `map` that are in use.
    pub axes: usize,
    pub sill: f64,
    /// Whether its correlation multiplies the next term, and adds nothing by itself.
    pub is_factor: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Terms {
    pub terms: Vec<Term>,
    pub noise: f64,
}

/// The symmetric root of the structure's metric, after `frame`. Unlike its axes, it changes smoothly through
/// isotropy.
fn spatial_map(structure: &Structure, frame: &Matrix3, axes: usize, drift: &Point) -> Map {
    let (turn, whitening) = (structure.anisotropy.axes(), structure.anisotropy.whitening());
    let mut map = [[0.0; 4]; 4];
    for (axis, row) in map.iter_mut().enumerate().take(axes) {
        let root: Point = std::array::from_fn(|j| (0..3).map(|k| turn[k][axis] * whitening[k][j]).sum());
        for (j, entry) in row.iter_mut().enumerate().take(3) {
            *entry = (0..3).map(|k| root[k] * frame[k][j]).sum();
        }
        row[3] = -geometry::dot(&root, drift);
    }
    map
}

fn time_map(rate: f64) -> Map {
    [[0.0, 0.0, 0.0, rate], [0.0; 4], [0.0; 4], [0.0; 4]]
}

/// The terms of `model` that have a variance.
fn terms_of(model: &Model, domain: Domain, axes: usize, map: &dyn Fn(usize) -> Map) -> Vec<Term> {
    let term = |correlation, map, sill| Term { domain, correlation, map, axes, sill, is_factor: false };
    let structures = (model.structures.iter().enumerate())
        .map(|(index, part)| term(Some((part.family.clone(), part.shape)), map(index), part.sill));
    let nugget = match domain {
        Domain::Space => {
            let [x, y, z] = IDENTITY.map(|[x, y, z]| [x, y, z, 0.0]);
            Some([x, y, z, [0.0; 4]])
        }
        Domain::Time => Some(time_map(1.0)),
        Domain::Joint => None,
    };
    structures.chain(nugget.map(|map| term(None, map, model.nugget))).filter(|term| term.sill > 0.0).collect()
}

impl Terms {
    /// The places span so many Cartesian `axes`.
    pub(super) fn new(model: &SpaceTimeModel, frame: &Matrix3, axes: usize) -> Self {
        let space = terms_of(&model.space, Domain::Space, axes, &|index| {
            spatial_map(&model.space.structures[index], frame, axes, &[0.0; 3])
        });
        let time = terms_of(&model.time, Domain::Time, 1, &|index| {
            time_map(longest_scale(&model.time.structures[index]).recip())
        });
        let (mut terms, mut noise) = ([&space[..], &time[..]].concat(), 0.0);
        let weight = match &model.interaction {
            Interaction::SumMetric { joint, speeds, drifts } => {
                terms.extend(terms_of(joint, Domain::Joint, axes + 1, &|index| {
                    let given = of_structure(drifts, index).map_or(&[][..], Vec::as_slice);
                    let drift = std::array::from_fn(|axis| given.get(axis).copied().unwrap_or(0.0));
                    let mut map = spatial_map(&joint.structures[index], frame, axes, &drift);
                    let speed = of_structure(speeds, index).copied().unwrap_or(0.0);
                    map[axes][3] = speed / longest_scale(&joint.structures[index]);
                    map
                }));
                noise = joint.nugget;
                0.0
            }
            Interaction::ProductSum { k } => *k,
            Interaction::Separable => {
                terms.clear();
                1.0
            }
        };
        for (space, time) in space.iter().flat_map(|space| time.iter().map(move |time| (space, time))) {
            let sill = weight * space.sill * time.sill;
            if space.correlation.is_none() && time.correlation.is_none() {
                noise += sill;
            } else if sill > 0.0 {
                terms
                    .extend([Term { sill, is_factor: true, ..time.clone() }, Term { sill, ..space.clone() }]);
            }
        }
        Self { terms, noise }
    }

    /// How many numbers stand for one term in [`Self::numbers`].
    pub(super) const NUMBERS: usize = 17;

    /// All that the records depend on: each term's map and the logarithm of its standard deviation, and then
    /// the logarithm of the noise's variance.
    pub(super) fn numbers(&self) -> Vec<f64> {
        let own =
            self.terms.iter().flat_map(|term| term.map.into_iter().flatten().chain([0.5 * term.sill.ln()]));
        own.chain([self.noise.max(f64::MIN_POSITIVE).ln()]).collect()
    }

    /// The structures of one domain, from the one that falls off most steeply in space.
    pub(super) fn structures(&self, domain: Domain) -> Vec<&Term> {
        let mut found: Vec<&Term> =
            self.terms.iter().filter(|term| term.domain == domain && term.correlation.is_some()).collect();
        let column = if domain == Domain::Time { 3 } else { 0 };
        let steepness =
            |term: &Term| term.sill * term.map.iter().map(|row| row[column].powi(2)).sum::<f64>().sqrt();
        found.sort_by(|a, b| steepness(b).total_cmp(&steepness(a)));
        found
    }
}

/// Terms that are ready to make [`Sites`].
#[derive(Clone, Debug)]
pub(super) struct Kernel {
    pub terms: Terms,
    parts: Arc<[Part]>,
    /// Subtracted from events, to keep their digits.
    pub origin: Event,
    variation: Option<Variation>,
}

impl Kernel {
    pub(super) fn new(covariance: &SpaceTimeCovariance, axes: usize, origin: Event) -> Self {
        let terms = Terms::new(&covariance.model, &covariance.frame, axes);
        Self::of_terms(terms, covariance.variation.clone(), origin)
    }

    pub(super) fn of_terms(terms: Terms, variation: Option<Variation>, origin: Event) -> Self {
        let part = |term: &Term| {
            let (metric, axes) = match term.domain {
                Domain::Joint if variation.is_some() => (Metric::Stretched, 4),
                _ if term.is_factor => (Metric::Factor, term.axes),
                _ => (Metric::Whitened { loadings: 1 }, term.axes),
            };
            let curve =
                term.correlation.as_ref().map_or_else(Curve::nugget, |(family, shape)| family.curve(*shape));
            Part { metric, axes, curve }
        };
        Self { parts: terms.terms.iter().map(part).collect(), terms, origin, variation }
    }

    /// The terms that depend on one domain. A product depends on both, as a joint structure does.
    pub(super) fn part(&self, domain: Domain) -> Self {
        let all = &self.terms.terms;
        let is_own = |&at: &usize| {
            let is_product = all[at].is_factor || (at > 0 && all[at - 1].is_factor);
            domain == if is_product { Domain::Joint } else { all[at].domain }
        };
        let terms = (0..all.len()).filter(is_own).map(|at| all[at].clone()).collect();
        Self::of_terms(Terms { terms, noise: 0.0 }, self.variation.clone(), self.origin)
    }

    /// The records of `events`. Unless they `are_points`, they stand for blocks, which have no noise and no
    /// station's offset.
    pub(super) fn sites(&self, events: &[Event], are_points: bool) -> Sites {
        let mut sites = Sites::zeros(Arc::clone(&self.parts), events.len());
        let loading = |term: &Term| {
            let is_offset = term.domain == Domain::Space && term.correlation.is_none();
            if is_offset && !are_points { 0.0 } else { term.sill.sqrt() }
        };
        let loadings: Vec<f64> = self.terms.terms.iter().map(loading).collect();
        let (mut place, mut factors) = ([f64::NAN; 3], [1.0; 3]);
        for (row, event) in events.iter().enumerate() {
            if let Some(variation) = &self.variation
                && place != place_of(event)
            {
                place = place_of(event);
                factors = variation.at(&place).map(f64::exp);
            }
            let ([std, scale, noise], event) = (factors, lag(event, &self.origin));
            let mut record = &mut sites.records[row * sites.width..][..sites.width];
            for ((term, part), loading) in self.terms.terms.iter().zip(&*self.parts).zip(&loadings) {
                let run;
                (run, record) = record.split_at_mut(part.width());
                run.iter_mut().zip(&term.map[..part.axes]).for_each(|(entry, map)| *entry = dot(map, &event));
                if part.metric == Metric::Stretched {
                    (run[4], run[5]) = (0.5 * scale * scale, loading * std * scale * scale);
                } else {
                    run[part.axes] = *loading;
                }
            }
            sites.noise[row] = if are_points { self.terms.noise * noise * noise } else { 0.0 };
        }
        sites
    }
}
