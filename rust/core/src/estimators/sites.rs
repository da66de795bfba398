//! The data with one row for each site.

use ndarray::Array2;

use crate::geometry::compare;
use crate::kriging::{Observations, Targets};

/// Each site's mean values and covariates, sorted by place.
pub(super) struct SiteMeans(pub Observations);

impl SiteMeans {
    pub(super) fn new(data: &Observations) -> Self {
        let rows = data.canonical_order();
        let sites: Vec<&[usize]> = rows.chunk_by(|&a, &b| data.points[a] == data.points[b]).collect();
        let averaged = |table: &Array2<f64>| {
            Array2::from_shape_fn((sites.len(), table.ncols()), |(site, column)| {
                let known =
                    sites[site].iter().map(|&row| table[(row, column)]).filter(|value| !value.is_nan());
                known.clone().sum::<f64>() / known.count() as f64
            })
        };
        let firsts = data.select(&sites.iter().map(|site| site[0]).collect::<Vec<_>>());
        Self(Observations {
            values: averaged(&data.values),
            covariates: averaged(&data.covariates),
            ..firsts
        })
    }

    /// The values measured at each target and NaN elsewhere, unless no target is on a site.
    pub(super) fn at(&self, targets: &Targets) -> Option<Array2<f64>> {
        let mut measured = None;
        for (row, target) in targets.points.iter().enumerate().filter(|_| targets.are_points()) {
            if let Ok(site) = self.0.points.binary_search_by(|place| compare(place, target)) {
                let missing = || Array2::from_elem((targets.points.len(), self.0.values.ncols()), f64::NAN);
                measured.get_or_insert_with(missing).row_mut(row).assign(&self.0.values.row(site));
            }
        }
        measured
    }
}
