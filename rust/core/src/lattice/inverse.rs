//! Selected inversion: Takahashi's recursion (Takahashi, Fagan and Chin 1973) on dense blocks, from the
//! root down. It gives the inverse on each leaf's front, which is all that a variance needs.

use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, MatMut, MatRef};
use rayon::prelude::*;

use super::dense::{self, PackedSymmetric, ScratchPool};
use super::dissection::{Below, DissectionTree, Front};
use super::factor::{Factor, TILE};
use crate::numeric::dense::solve_lower;
use crate::{Progress, Result};

impl Factor {
    /// The inverse of the factored matrix on the front of each leaf. `progress` advances by the number
    /// of the factor's entries.
    pub(super) fn selected_inverse(
        &self,
        tree: &DissectionTree,
        progress: &Progress,
    ) -> Result<Vec<PackedSymmetric>> {
        Inversion { pool: ScratchPool::default(), progress }.subtree(&tree.root, &self.values, &[], 0)
    }
}

struct Inversion<'a> {
    pool: ScratchPool,
    progress: &'a Progress,
}

impl Inversion<'_> {
    /// `parent` is the inverse on the parent's front, a whole square of side `stride`.
    fn subtree(
        &self,
        front: &Front,
        factor: &[f64],
        parent: &[f64],
        stride: usize,
    ) -> Result<Vec<PackedSymmetric>> {
        let (size, pivots) = (front.unknowns.len(), front.pivots);
        let (earlier, panel) = factor.split_at(front.entries - size * pivots);
        let mut buffer = self.pool.take(size * size);
        let inverse = &mut buffer[..size * size];
        for columns in &front.runs {
            for j in 0..columns.len {
                let source = &parent[(columns.parent + j) * stride..];
                let target = &mut inverse[(pivots + columns.child + j) * size + pivots..];
                for rows in &front.runs {
                    target[rows.child..][..rows.len].copy_from_slice(&source[rows.parent..][..rows.len]);
                }
            }
        }
        let panel = MatRef::from_column_major_slice(panel, size, pivots);
        for start in (0..pivots).step_by(TILE).rev() {
            let (height, width) = (size - start, TILE.min(pivots - start));
            let whole = MatMut::from_column_major_slice_mut(inverse, size, size);
            let corner = whole.submatrix_mut(start, start, height, height);
            self.extend(corner, panel.submatrix(start, start, height, width))?;
        }
        self.progress.advance(size * pivots)?;
        let leaves = match &front.below {
            Below::Leaf(_) => vec![PackedSymmetric::pack(inverse, size)],
            Below::Cut { sides, .. } => {
                let (left, right) = earlier.split_at(sides[0].entries);
                let (left, right) = rayon::join(
                    || self.subtree(&sides[0], left, inverse, size),
                    || self.subtree(&sides[1], right, inverse, size),
                );
                let mut leaves = left?;
                leaves.extend(right?);
                leaves
            }
        };
        self.pool.give(buffer);
        Ok(leaves)
    }

    /// Fills the first rows and columns of `inverse` from the rest of it and those columns of the factor.
    ///
    /// With `Y = L₂₁ L₁₁⁻¹`: `Σ₂₁ = −Σ₂₂ Y` and `Σ₁₁ = L₁₁⁻ᵀ L₁₁⁻¹ − Yᵀ Σ₂₁`.
    fn extend(&self, inverse: MatMut<f64>, columns: MatRef<f64>) -> Result<()> {
        let width = columns.ncols();
        let (diagonal, below) = columns.split_at_row(width);
        let (mut first, mirror, mut across, known) = inverse.split_at_mut(width, width);
        let mut undo = Mat::identity(width, width);
        solve_lower(diagonal, undo.as_mut());

        let mut buffer = self.pool.take(below.nrows() * width);
        let values = &mut buffer[..below.nrows() * width];
        let mut gain = MatMut::from_column_major_slice_mut(values, below.nrows(), width);
        let tiles = gain.rb_mut().par_row_chunks_mut(TILE).zip(below.par_row_chunks(TILE));
        tiles.for_each(|(out, rows)| dense::product(out, Accum::Replace, rows, undo.as_ref(), 1.0));

        let tiles = across.rb_mut().par_row_chunks_mut(TILE).zip(mirror.par_col_chunks_mut(TILE));
        tiles.zip(known.rb().par_row_chunks(TILE)).try_for_each(|((mut out, mut mirror), rows)| {
            dense::product(out.rb_mut(), Accum::Replace, rows, gain.rb(), -1.0);
            mirror.copy_from(out.rb().transpose());
            self.progress.check()
        })?;

        dense::lower_product(first.rb_mut(), Accum::Replace, undo.transpose(), undo.as_ref(), 1.0);
        dense::lower_product(first.rb_mut(), Accum::Add, gain.rb().transpose(), across.rb(), -1.0);
        for j in 1..width {
            (0..j).for_each(|i| first[(i, j)] = first[(j, i)]);
        }
        self.pool.give(buffer);
        Ok(())
    }
}
