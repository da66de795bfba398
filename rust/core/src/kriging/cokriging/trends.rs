//! A trend for each variable, side by side in one design.

use faer::Mat;
use ndarray::{Array2, ArrayView2};

use super::CokrigingSettings;
use crate::geometry::Points;
use crate::kriging::design::Design;
use crate::kriging::{Coefficients, Observations, Trend};
use crate::{Error, Result};

#[derive(Debug)]
pub(super) struct Trends {
    /// Each variable's design, and where its terms are in the whole. The constants come first.
    designs: Vec<(Design, Vec<usize>)>,
    /// Zero unless known.
    pub means: Vec<f64>,
    pub terms: usize,
}

impl Trends {
    pub(super) fn new(observations: &Observations, settings: &CokrigingSettings) -> Result<Self> {
        let (variables, kriging) = (observations.values.ncols(), &settings.kriging);
        ensure!(
            !matches!(kriging.trend, Trend::Local { .. }),
            "cokriging has no local trend; give neighbors a count, and each neighbourhood finds its own means"
        );
        ensure!(
            settings.means.as_ref().is_none_or(|means| means.len() == variables),
            "give one known mean for each of the {variables} variables"
        );
        let mut trends = Self { designs: Vec::new(), means: Vec::new(), terms: 0 };
        for (variable, column) in observations.values.columns().into_iter().enumerate() {
            let trend = settings.means.as_ref().map_or(kriging.trend, |means| Trend::Known(means[variable]));
            let rows: Vec<usize> = (0..column.len()).filter(|&row| !column[row].is_nan()).collect();
            let known = observations.select(&rows);
            let design =
                Design::new(trend, &known.points, known.covariates.view(), kriging.drop_undetermined)
                    .map_err(|error| {
                        Error::InvalidInput(format!("for variable {}, {error}", settings.name(variable)))
                    })?;
            let mut positions = Vec::new();
            if design.len() > 0 {
                let first = trends.terms.max(variables);
                trends.terms = first + design.len() - 1;
                positions.extend(std::iter::once(variable).chain(first..trends.terms));
            }
            trends.designs.push((design, positions));
            trends.means.push(if let Trend::Known(mean) = trend { mean } else { 0.0 });
        }
        Ok(trends)
    }

    /// Places by terms, for the sum of `variables`.
    pub(super) fn columns(
        &self,
        points: &Points,
        covariates: ArrayView2<f64>,
        variables: &[usize],
    ) -> Result<Array2<f64>> {
        let mut columns = Array2::zeros((points.len(), self.terms));
        for (design, positions) in variables.iter().map(|&variable| &self.designs[variable]) {
            for (own, &position) in design.columns(points, covariates)?.columns().into_iter().zip(positions) {
                columns.column_mut(position).assign(&own);
            }
        }
        Ok(columns)
    }

    /// One variable's share of all the coefficients and of their covariance's root, before scaling.
    pub(super) fn coefficients(
        &self,
        variable: usize,
        all: &Mat<f64>,
        root: Option<&Mat<f64>>,
    ) -> Coefficients {
        let (design, positions) = &self.designs[variable];
        let estimates = Array2::from_shape_fn((positions.len(), 1), |(term, _)| all[(positions[term], 0)]);
        let root = root.map(|root| {
            Mat::from_fn(positions.len(), root.ncols(), |term, column| root[(positions[term], column)])
        });
        design.coefficients(&estimates, root.as_ref().as_ref().map(std::slice::from_ref))
    }
}
