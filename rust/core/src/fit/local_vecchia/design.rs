//! How the places are spread: their order from coarse to fine.

use crate::geometry::{Matrix3, Points, Tree, transform};
use crate::kriging::ordered::{draws, lowest, with_spacings};
use crate::{Progress, Result};

pub(crate) struct SamplingDesign {
    /// In the coordinates of the neighbour search.
    pub places: Points,
    /// The rows from coarse to fine.
    pub order: Vec<usize>,
    /// For each row, its distance from the nearest earlier one.
    pub spacings: Vec<f64>,
    /// For each row. A sample takes the lowest.
    priorities: Vec<f64>,
    pub(super) tree: Tree,
}

impl SamplingDesign {
    pub(crate) fn new(points: &Points, search_map: &Matrix3, seed: u64, progress: &Progress) -> Result<Self> {
        let places = points.like(points.iter().map(|point| transform(search_map, point)).collect());
        let (order, spacings) = with_spacings(&places, progress)?;
        let mut sorted = spacings.clone();
        sorted.sort_unstable_by(|a, b| b.total_cmp(a));
        let slack = places.rounding();
        let rank = |spacing: f64| sorted.partition_point(|other| *other >= spacing - slack) as f64;
        Ok(Self {
            priorities: draws(points, seed)
                .zip(&spacings)
                .map(|(draw, spacing)| draw * rank(*spacing))
                .collect(),
            tree: Tree::new(&places, slack),
            places,
            order,
            spacings,
        })
    }

    /// At most about `most` rows, with as many for each doubling of the spacing. Place by place, the
    /// shortest lags would outvote those that span the gaps.
    pub(super) fn sample(&self, most: usize) -> impl Iterator<Item = usize> {
        lowest(&self.priorities, most).into_iter()
    }
}
