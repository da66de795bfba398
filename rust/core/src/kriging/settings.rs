//! How to krige.

use serde::{Deserialize, Serialize};

use super::Trend;
use crate::Result;

/// The largest moving neighbourhood.
const MOST_NEIGHBORS: usize = 1000;

/// Which data serve a target.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Neighbors {
    /// All up to 2,000 points, and the nearest 64 beyond. With [`TrendEstimate::Global`] it is instead
    /// the nearest 32 of a random sixteenth of the data, and the nearest 48 of the rest. With [`Trend::Local`], all up to 500.
    #[default]
    Auto,
    /// Every one.
    All,
    /// The nearest so many, at most 1,000, under the model's anisotropy.
    Nearest(usize),
}

impl Neighbors {
    /// The size of the moving neighbourhood among `points` data, or `None` for all of them.
    pub(crate) fn count(self, points: usize, cheap: usize) -> Result<Option<usize>> {
        match self {
            Self::Auto if points > cheap => Ok(Some(64)),
            Self::Nearest(count) if count < points => {
                ensure!(
                    (1..=MOST_NEIGHBORS).contains(&count),
                    "neighbors must be from 1 to {MOST_NEIGHBORS}, \"all\" or \"auto\", not {count}"
                );
                Ok(Some(count))
            }
            _ => Ok(None),
        }
    }
}

/// Where the trend's coefficients come from under a moving neighbourhood. With all points they
/// always come from generalised least squares.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum TrendEstimate {
    /// All are estimated anew in each neighbourhood, as gstat does.
    #[default]
    EachNeighborhood,
    /// Ordinary least squares over all data, then the constant anew in each neighbourhood.
    LocalConstant,
    /// Generalised least squares over all data, by the nearest-neighbour approximation.
    Global,
}

/// How to krige. The default is ordinary kriging.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct KrigingSettings {
    /// The mean of the field.
    pub trend: Trend,
    /// Leave out the trend's terms that the data cannot determine, instead of failing.
    pub drop_undetermined: bool,
    /// Where the trend's coefficients come from.
    pub trend_estimate: TrendEstimate,
    /// Which data serve a target.
    pub neighbors: Neighbors,
    /// A target on a data site gets that datum, with no variance, unless it has an error variance.
    pub exact: bool,
}
