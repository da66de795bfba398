//! The basis functions and their coefficients, for those who want to work with them.

use ndarray::Array2;
use rayon::prelude::*;

use super::basis::{LatticePoints, batches};
use super::fitted::{Factorization, LatticeKriging};
use crate::geometry::Points;
use crate::kriging::sparse::{SparseRow, SparseRows};
use crate::numeric::dense::to_array;
use crate::numeric::require_memory;
use crate::{Progress, Result};

impl LatticeKriging {
    /// Φ: places by nodes, level after level. The functions are normalised and weighted as in the fit, so
    /// their sum with [`Self::basis_coefficients`] is the prediction less the trend.
    pub fn basis_functions(&self, places: &Points, progress: &Progress) -> Result<SparseRows> {
        let engine = self.engine(progress)?;
        let (skeleton, basis, sites) =
            (&engine.skeleton, self.basis(&engine), self.without_trend(&engine, places)?);
        let (plan, count) = (&skeleton.layout.plan, places.len());
        let in_reach = plan.levels as f64 * (2.0 * plan.overlap).powi(places.dimension() as i32);
        require_memory(
            SparseRows::BYTES_PER_ENTRY * count as f64 * in_reach,
            &format!("the basis at {count} places"),
            "ask for fewer at a time",
        )?;
        progress.stage("Building the basis", count);
        let of_leaf = |(leaf, mut rows): (usize, Vec<usize>)| {
            let mut found = Vec::new();
            for rows in batches(&sites.points, &mut rows) {
                let batch = basis.batch(leaf, &sites, rows);
                for (&row, values) in rows.iter().zip(batch.values.row_iter()) {
                    let entries =
                        batch.unknowns.iter().map(|&node| node as usize).zip(values.iter().copied());
                    found.push((row, entries.filter(|entry| entry.1 != 0.0).collect::<SparseRow>()));
                }
                progress.advance(rows.len())?;
            }
            Ok(found)
        };
        let leaves =
            skeleton.tree.distribute(&sites.points, 0..count).into_par_iter().enumerate().map(of_leaf);
        let mut all = vec![SparseRow::new(); count];
        leaves
            .collect::<Result<Vec<_>>>()?
            .into_iter()
            .flatten()
            .for_each(|(row, entries)| all[row] = entries);
        Ok(SparseRows::new(all, skeleton.nodes()))
    }

    /// The fitted coefficients of those functions: nodes by replicates.
    pub fn basis_coefficients(&self, progress: &Progress) -> Result<Array2<f64>> {
        let engine = self.engine(progress)?;
        Ok(to_array(engine.coefficients.get(..engine.skeleton.nodes(), ..)))
    }

    /// With zeros for the trend's terms.
    pub(super) fn without_trend(&self, engine: &Factorization, places: &Points) -> Result<LatticePoints> {
        self.require_space(places)?;
        let points = places.iter().map(|point| engine.skeleton.layout.plan.domain.embed(point)).collect();
        Ok(LatticePoints { terms: Array2::zeros((places.len(), engine.skeleton.terms)), points })
    }
}
