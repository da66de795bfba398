//! Stationary fields on a regular grid, by circulant embedding (Dietrich and Newsam 1997).

use ndarray::Array2;
use rayon::prelude::*;
use rustfft::num_complex::Complex64;

use super::noise::{Noise, Purpose};
use super::sampler::MOST_EXACT;
use crate::geometry::{Point, dot, transform};
use crate::model::{Model, Structure};
use crate::numeric::fft::{GridFft, fast_length};
use crate::numeric::require_memory;
use crate::{Progress, Result};

/// The torus grows no further than this many cells, unless the grid itself needs more.
const LARGEST_TORUS: f64 = (1 << 24) as f64;

/// Errors in the covariance, as shares of the variance: one that no sample could show, and the
/// most that is accepted with a warning.
const UNSEEN_ERROR: f64 = 1e-7;
const LARGEST_ERROR: f64 = 1e-3;

/// A correlation below this counts as none.
const FADED: f64 = 1e-10;

/// Nodes may stray from even spacing by this share of a step, as single-precision ones do.
const UNEVEN: f64 = 1e-4;

/// Fixed, so that sums do not depend on the number of threads.
const CELLS_PER_TASK: usize = 4096;

/// Evenly spaced nodes. Unused axes have one.
#[derive(Clone, Copy)]
pub(super) struct Lattice {
    shape: [usize; 3],
    steps: Point,
}

impl Lattice {
    /// `None` unless every axis has nodes, evenly spaced.
    pub(super) fn new(axes: &[Vec<f64>]) -> Option<Self> {
        let mut lattice = Self { shape: [1; 3], steps: [0.0; 3] };
        for (axis, nodes) in axes.iter().enumerate() {
            let (first, last) = (*nodes.first()?, *nodes.last()?);
            let step = (last - first) / (nodes.len() - 1).max(1) as f64;
            let is_even = |(index, node): (usize, &f64)| {
                (first + index as f64 * step - node).abs() < UNEVEN * step.abs()
            };
            if nodes.len() > 1 && !nodes.iter().enumerate().all(is_even) {
                return None;
            }
            (lattice.shape[axis], lattice.steps[axis]) = (nodes.len(), step);
        }
        Some(lattice)
    }

    fn cells(&self) -> usize {
        self.shape.iter().product()
    }

    /// The smallest torus on which no lag of the grid wraps round to a correlation that matters.
    fn torus(&self, model: &Model) -> [usize; 3] {
        [0, 1, 2].map(|axis| {
            let practical_range =
                model.structures.iter().map(|structure| practical_range(structure, axis)).fold(0.0, f64::max);
            let cells = (practical_range / self.steps[axis].abs()).ceil() as usize;
            fast_length(self.shape[axis] + cells.min(self.shape[axis] - 1))
        })
    }
}

/// The lag along an axis beyond which the structure has faded, whatever the lags along the others.
fn practical_range(structure: &Structure, axis: usize) -> f64 {
    let distance_at = |step: i32| (f64::from(step) / 8.0).exp2();
    let lasts = |step: &i32| structure.family.correlation(distance_at(*step), structure.shape).abs() > FADED;
    let last = (-32..=80).rev().find(lasts).unwrap_or(-32);
    let square = structure.anisotropy.matrix(3).full()[axis][axis];
    if last == 80 || !square.is_finite() { f64::INFINITY } else { distance_at(last + 1) * square.sqrt() }
}

fn size(torus: [usize; 3]) -> f64 {
    torus.iter().map(|&side| side as f64).product()
}

/// A covariance laid on a torus, where the Fourier transform makes it diagonal.
pub(super) struct Embedding {
    lattice: Lattice,
    torus: [usize; 3],
    fft: GridFft,
    /// `sqrt(eigenvalue / cells)`.
    amplitudes: Vec<f64>,
    /// Kept for the first pair of fields, since fresh memory costs as much as a transform.
    buffer: Vec<Complex64>,
}

impl Embedding {
    /// `None` where drawing place by place is more accurate.
    pub(super) fn new(model: &Model, lattice: Lattice, progress: &Progress) -> Result<Option<Self>> {
        if !model.has_covariance() {
            return Ok(None);
        }
        let variance: f64 = model.structures.iter().map(|structure| structure.sill).sum();
        let (cells, mut torus) = (lattice.cells(), lattice.torus(model));
        // A small grid is soon cheaper by Cholesky.
        let largest = if cells <= MOST_EXACT { (cells * cells / 4) as f64 } else { LARGEST_TORUS };
        progress.stage("preparing to simulate", 0);
        loop {
            let what = format!("simulating a grid of {cells} nodes");
            require_memory(24.0 * size(torus), &what, "use fewer nodes")?;
            let (mut buffer, fft) = (covariances(model, &lattice, torus, progress)?, GridFft::new(torus));
            let larger = grown(torus, &buffer);
            fft.forward(&mut buffer, progress)?;
            // Without its negative eigenvalues, no covariance moves by more than their mean.
            let lost = |chunk: &[Complex64]| chunk.iter().map(|value| (-value.re).max(0.0)).sum::<f64>();
            let lost: Vec<f64> = buffer.par_chunks(CELLS_PER_TASK).map(lost).collect();
            let error = lost.iter().sum::<f64>() / size(torus);
            if error > UNSEEN_ERROR * variance {
                if larger != torus && size(larger) <= largest {
                    torus = larger;
                    continue;
                }
                if cells <= MOST_EXACT || error > LARGEST_ERROR * variance {
                    return Ok(None);
                }
                progress.warn(format!(
                    "the model reaches too far for exact fields on this grid, so their covariance is off by up to \
                     {:.1e} of the sill",
                    error / variance
                ));
            }
            let share = size(torus).recip();
            let amplitudes = buffer.par_iter().map(|value| (share * value.re.max(0.0)).sqrt()).collect();
            return Ok(Some(Self { lattice, torus, fft, amplitudes, buffer }));
        }
    }

    /// Fields by nodes. Each transform gives two: its real and its imaginary part.
    pub(super) fn draw(mut self, seed: u64, count: usize, progress: &Progress) -> Result<Array2<f64>> {
        let (noise, cells) = (Noise::new(seed, Purpose::Surface), self.lattice.cells());
        let (mut fields, mut buffer) = (Array2::zeros((count, cells)), std::mem::take(&mut self.buffer));
        let all = fields.as_slice_mut().expect("a new array is contiguous");
        if buffer.len() > 16 * CELLS_PER_TASK {
            for (pair, fields) in all.chunks_mut(2 * cells).enumerate() {
                self.draw_pair(noise, pair, &mut buffer, fields, progress)?;
            }
        } else {
            all.par_chunks_mut(2 * cells).enumerate().try_for_each_init(
                || buffer.clone(),
                |buffer, (pair, fields)| self.draw_pair(noise, pair, buffer, fields, progress),
            )?;
        }
        Ok(fields)
    }

    fn draw_pair(
        &self,
        noise: Noise,
        pair: usize,
        buffer: &mut [Complex64],
        fields: &mut [f64],
        progress: &Progress,
    ) -> Result<()> {
        let pieces = buffer.par_chunks_mut(CELLS_PER_TASK).zip(self.amplitudes.par_chunks(CELLS_PER_TASK));
        pieces.enumerate().try_for_each(|(piece, (values, amplitudes))| {
            let mut normal = noise.stream(pair, piece);
            for (value, amplitude) in values.iter_mut().zip(amplitudes) {
                *value = Complex64::new(normal(), normal()) * amplitude;
            }
            progress.check()
        })?;
        self.fft.forward(buffer, progress)?;
        let [width, height, depth] = self.lattice.shape;
        fields.par_chunks_mut(width).enumerate().with_min_len(CELLS_PER_TASK.div_ceil(width)).for_each(
            |(row, nodes)| {
                let (is_second, start) =
                    (row >= height * depth, row / height % depth * self.torus[1] + row % height);
                for (node, value) in nodes.iter_mut().zip(&buffer[start * self.torus[0]..]) {
                    *node = if is_second { value.im } else { value.re };
                }
            },
        );
        progress.advance(fields.len() / self.lattice.cells())
    }
}

/// The covariance of the first cell with each. The lags are signed, as turned axes need.
fn covariances(
    model: &Model,
    lattice: &Lattice,
    torus: [usize; 3],
    progress: &Progress,
) -> Result<Vec<Complex64>> {
    let parts: Vec<_> = (model.structures.iter())
        .map(|structure| {
            (structure.sill, structure.anisotropy.whitening(), structure.family.curve(structure.shape))
        })
        .collect();
    let [across, up, deep] = [0, 1, 2].map(|axis| {
        let signed =
            |cell: usize| cell as f64 - if 2 * cell > torus[axis] { torus[axis] as f64 } else { 0.0 };
        (0..torus[axis]).map(|cell| signed(cell) * lattice.steps[axis]).collect::<Vec<f64>>()
    });
    let mut cells: Vec<Complex64> = rayon::iter::repeat_n(Complex64::ZERO, torus.iter().product()).collect();
    cells.par_chunks_mut(torus[0]).enumerate().try_for_each_init(
        || vec![0.0; torus[0]],
        |values, (row, cells)| {
            for (sill, whitening, curve) in &parts {
                let start = transform(whitening, &[0.0, up[row % torus[1]], deep[row / torus[1]]]);
                let slope = whitening.map(|row| row[0]);
                for (square, lag) in values.iter_mut().zip(&across) {
                    let whitened = [0, 1, 2].map(|axis| start[axis] + lag * slope[axis]);
                    *square = dot(&whitened, &whitened);
                }
                curve.apply(values, &mut []);
                cells.iter_mut().zip(&*values).for_each(|(cell, value)| cell.re += sill * value);
            }
            progress.check()
        },
    )?;
    Ok(cells)
}

/// The torus with half as much again along the axes where the covariance has faded least half-way round.
fn grown(torus: [usize; 3], covariances: &[Complex64]) -> [usize; 3] {
    let edges = [0, 1, 2].map(|axis| {
        let stride: usize = torus[..axis].iter().product();
        let face = covariances
            .chunks(stride * torus[axis])
            .flat_map(|slab| &slab[torus[axis] / 2 * stride..][..stride]);
        if torus[axis] == 1 { 0.0 } else { face.map(|value| value.re.abs()).fold(0.0, f64::max) }
    });
    let highest = edges.into_iter().fold(0.0, f64::max);
    [0, 1, 2].map(|axis| {
        if edges[axis] > 0.3 * highest { fast_length(torus[axis] * 3 / 2 + 1) } else { torus[axis] }
    })
}
