//! The Fourier transform of a grid in one to three dimensions.

use std::sync::Arc;

use rayon::prelude::*;
use rustfft::num_complex::Complex64;
use rustfft::{Fft, FftPlanner};

use crate::Progress;
use crate::error::Result;

/// The smallest length from `least` on with no prime factor above 5.
pub(crate) fn fast_length(least: usize) -> usize {
    let without = |mut n: usize, factor: usize| {
        while n.is_multiple_of(factor) {
            n /= factor;
        }
        n
    };
    (least.max(1)..).find(|&n| [2, 3, 5].into_iter().fold(n, without) == 1).unwrap_or(least)
}

/// Lines across the first axis are transformed this many at a time, so that whole cache lines are used.
const LINES: usize = 8;

/// A planned transform of grids whose first axis runs fastest.
pub(crate) struct GridFft {
    plans: [Arc<dyn Fft<f64>>; 3],
}

impl GridFft {
    /// Unused axes have length 1.
    pub(crate) fn new(shape: [usize; 3]) -> Self {
        let mut planner = FftPlanner::new();
        Self { plans: shape.map(|length| planner.plan_fft_forward(length)) }
    }

    /// The unscaled forward transform, in place.
    pub(crate) fn forward(&self, grid: &mut [Complex64], progress: &Progress) -> Result<()> {
        let mut stride = 1;
        for plan in self.plans.iter().filter(|plan| plan.len() > 1) {
            if stride == 1 {
                grid.par_chunks_mut(LINES * plan.len()).try_for_each(|lines| {
                    plan.process(lines);
                    progress.check()
                })?;
            } else {
                let slabs = grid.par_chunks_mut(stride * plan.len());
                slabs.try_for_each(|slab| transform_columns(plan.as_ref(), slab, stride, progress))?;
            }
            stride *= plan.len();
        }
        Ok(())
    }
}

/// Transforms the columns of a matrix stored in rows of `width`.
fn transform_columns(
    plan: &dyn Fft<f64>,
    matrix: &mut [Complex64],
    width: usize,
    progress: &Progress,
) -> Result<()> {
    let height = plan.len();
    let mut bands: Vec<Vec<&mut [Complex64]>> =
        (0..width.div_ceil(LINES)).map(|_| Vec::with_capacity(height)).collect();
    for row in matrix.chunks_mut(width) {
        bands.iter_mut().zip(row.chunks_mut(LINES)).for_each(|(band, piece)| band.push(piece));
    }
    let buffers =
        || (vec![Complex64::ZERO; LINES * height], vec![Complex64::ZERO; plan.get_inplace_scratch_len()]);
    bands.into_par_iter().try_for_each_init(buffers, |(lines, scratch), mut band| {
        for (row, piece) in band.iter().enumerate() {
            piece.iter().enumerate().for_each(|(line, value)| lines[line * height + row] = *value);
        }
        plan.process_with_scratch(&mut lines[..band[0].len() * height], scratch);
        for (row, piece) in band.iter_mut().enumerate() {
            piece.iter_mut().enumerate().for_each(|(line, value)| *value = lines[line * height + row]);
        }
        progress.check()
    })
}
