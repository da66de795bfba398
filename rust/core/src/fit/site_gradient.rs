//! A likelihood's derivatives with respect to each place's record, and from there to a model.

use super::layout::StructureGradient;
use crate::geometry::{Symmetric, dot};
use crate::model::{Sites, Structure};

#[derive(Clone, Debug)]
pub(crate) struct SiteGradient {
    /// Laid out like the records, and read as `Pairs::pull_back` says.
    pub records: Vec<f64>,
    pub noise: Vec<f64>,
}

impl SiteGradient {
    pub(crate) fn zeros(sites: &Sites) -> Self {
        Self { records: vec![0.0; sites.records.len()], noise: vec![0.0; sites.len()] }
    }

    /// Adds `part`, which is the gradient for `rows`. Records are `width` long.
    pub(crate) fn add_rows(&mut self, rows: impl Iterator<Item = usize>, part: &Self, width: usize) {
        for (index, row) in rows.enumerate() {
            let record = &part.records[index * width..][..width];
            self.records[row * width..].iter_mut().zip(record).for_each(|(total, part)| *total += part);
            self.noise[row] += part.noise[index];
        }
    }

    /// The derivatives for the stationary `structure` that is part number `part` of `sites`, where
    /// it is whitened. That for the shape is left at zero.
    pub(crate) fn of_structure(
        &self,
        sites: &Sites,
        part: usize,
        structure: &Structure,
    ) -> StructureGradient {
        let offset: usize = sites.parts[..part].iter().map(|part| part.width()).sum();
        let axes = sites.parts[part].axes;
        // With u = Wx, the sum of gradient · uᵀ is 2 W G Wᵀ, for G the gradient in the metric.
        let (mut moments, mut by_loading) = ([[0.0; 3]; 3], 0.0);
        for (record, gradient) in
            sites.records.chunks_exact(sites.width).zip(self.records.chunks_exact(sites.width))
        {
            let (record, gradient) = (&record[offset..], &gradient[offset..]);
            for (row, pull) in moments.iter_mut().zip(&gradient[..axes]) {
                row.iter_mut().zip(&record[..axes]).for_each(|(moment, place)| *moment += pull * place);
            }
            by_loading += gradient[axes];
        }
        // Each row of W is an axis over its scale; an infinite scale leaves nothing to learn from.
        let columns = structure.anisotropy.whitening().map(|row| {
            let length = dot(&row, &row);
            row.map(|entry| if length > 0.0 { entry / length } else { 0.0 })
        });
        let whitened = Symmetric(Symmetric::ENTRIES.map(|(i, j)| 0.25 * (moments[i][j] + moments[j][i])));
        StructureGradient {
            sill: 0.5 * by_loading / structure.sill,
            shape: 0.0,
            metric: whitened.out_of_frame(&columns),
        }
    }
}
