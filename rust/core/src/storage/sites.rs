//! The data with one row for each site.

use ndarray::Array2;

use super::Forecast;
use crate::Result;
use crate::geometry::{Points, compare};
use crate::kriging::Observations;

/// Each site's mean values and covariates, sorted by place.
pub(super) struct SiteMeans(pub Observations);

impl SiteMeans {
    pub(super) fn new(data: &Observations) -> Result<Self> {
        let rows = data.canonical_order();
        let sites: Vec<&[usize]> = rows.chunk_by(|&a, &b| data.points[a] == data.points[b]).collect();
        let averaged = |table: &Array2<f64>| {
            Array2::from_shape_fn((sites.len(), table.ncols()), |(site, column)| {
                let known =
                    sites[site].iter().map(|&row| table[(row, column)]).filter(|value| !value.is_nan());
                known.clone().sum::<f64>() / known.count() as f64
            })
        };
        let points = data.points.select(&sites.iter().map(|site| site[0]).collect::<Vec<_>>());
        let means = Observations::new(points, averaged(&data.values).view())?;
        means.with_covariates(averaged(&data.covariates).view()).map(Self)
    }

    /// Gives each target that lies on a site the values known there, with no uncertainty.
    pub(super) fn overwrite(&self, forecast: &mut Forecast, targets: &Points) {
        for (row, target) in targets.iter().enumerate() {
            let Ok(site) = self.0.points.binary_search_by(|place| compare(place, target)) else { continue };
            for (column, value) in self.0.values.row(site).indexed_iter().filter(|(_, value)| !value.is_nan())
            {
                (forecast.mean[(row, column)], forecast.std[(row, column)]) = (*value, 0.0);
            }
        }
    }
}
