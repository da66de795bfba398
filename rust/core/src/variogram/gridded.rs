//! The sums of a variogram map for points on a grid with gaps, by FFT (Marcotte 1996).

use ndarray::ArrayView1;
use rustfft::num_complex::Complex64;

use super::lags::{LagBinning, MapCells};
use super::totals::{Totals, add};
use super::values::Values;
use crate::geometry::Points;
use crate::numeric::fft::{GridFft, fast_length};
use crate::{Progress, Result};

/// A grid emptier than one point to this many nodes is quicker by pairs.
const MAX_NODES_PER_POINT: f64 = 8.0;

/// Points that each have a node of a regular grid to themselves.
pub(super) struct Gridded {
    pub shape: [usize; 3],
    pub spacing: [f64; 3],
    nodes: Vec<[usize; 3]>,
}

impl Gridded {
    pub(super) fn detect(points: &Points, slack: f64) -> Option<Self> {
        let mut grid = Self { shape: [1; 3], spacing: [0.0; 3], nodes: vec![[0; 3]; points.len()] };
        let mut room = MAX_NODES_PER_POINT * points.len() as f64;
        for axis in 0..points.dimension() {
            let mut sorted: Vec<_> = points.iter().map(|place| place[axis]).collect();
            sorted.sort_unstable_by(f64::total_cmp);
            let gaps = sorted.windows(2).map(|pair| pair[1] - pair[0]).filter(|&gap| gap > slack);
            let Some(smallest) = gaps.reduce(f64::min) else { continue };
            let (low, side) = (sorted[0], sorted[sorted.len() - 1] - sorted[0]);
            let steps = (side / smallest).round();
            room /= steps + 1.0;
            if room < 1.0 {
                return None;
            }
            (grid.shape[axis], grid.spacing[axis]) = (steps as usize + 1, side / steps);
            for (node, place) in grid.nodes.iter_mut().zip(points.iter()) {
                let step = ((place[axis] - low) / grid.spacing[axis]).round();
                if (place[axis] - low - step * grid.spacing[axis]).abs() > slack {
                    return None;
                }
                node[axis] = step as usize;
            }
        }
        let mut taken = vec![false; grid.shape.iter().product()];
        let alone = |node: &[usize; 3]| !std::mem::replace(&mut taken[flat(*node, grid.shape)], true);
        grid.nodes.iter().all(alone).then_some(grid)
    }

    /// The sums over each pair once, as a walk over the pairs would give them.
    pub(super) fn totals(&self, values: &Values, cells: &MapCells, progress: &Progress) -> Result<Totals> {
        let longest: [usize; 3] = std::array::from_fn(|axis| {
            let steps = (cells.side_cells[axis] as f64 + 0.5) * cells.widths[axis] / self.spacing[axis];
            (steps.ceil() as usize).min(self.shape[axis] - 1)
        });
        // The padding keeps the longest lag from wrapping round.
        let torus = std::array::from_fn(|axis| fast_length(self.shape[axis] + longest[axis]));
        let fft = GridFft::new(torus);
        let (table, k) = (values.table(), values.variables());
        let several = matches!(values, Values::Variables(_));
        let mut totals = Totals::new(cells.count(), values, true);
        progress.stage("variogram map", k * (k + 1) / 2);

        let everywhere = ndarray::Array1::zeros(self.nodes.len());
        let column = if several { everywhere.view() } else { table.column(0).reborrow() };
        let sums = self.correlate(column, column, &fft, torus, progress)?;
        self.for_each_lag(longest, torus, cells, |cell, lag, at| {
            let (count, sum) = sums[at];
            let length = lag.iter().map(|x| x * x).sum::<f64>().sqrt();
            add(&mut totals.sites[cell], &[count, count * length, sum.max(0.0)]);
            add(&mut totals.vectors[cell], &lag.map(|x| count * x));
        });
        for (a, b) in (0..k).flat_map(|a| (0..=a).map(move |b| (a, b))).filter(|_| several) {
            let sums = self.correlate(table.column(a), table.column(b), &fft, torus, progress)?;
            self.for_each_lag(longest, torus, cells, |cell, _, at| {
                let (count, sum) = sums[at];
                let (entry, mirror) = ((cell * k + a) * k + b, (cell * k + b) * k + a);
                totals.counts[entry] += count;
                totals.products[entry] += if a == b { sum.max(0.0) } else { sum };
                totals.counts[mirror] = totals.counts[entry];
                totals.products[mirror] = totals.products[entry];
            });
            progress.advance(1)?;
        }
        Ok(totals)
    }

    /// For every lag on the torus, the count of pairs that have both variables at both ends, and the sum of
    /// the products of their differences.
    fn correlate(
        &self,
        a: ArrayView1<f64>,
        b: ArrayView1<f64>,
        fft: &GridFft,
        torus: [usize; 3],
        progress: &Progress,
    ) -> Result<Vec<(f64, f64)>> {
        let known: Vec<_> = (0..a.len()).filter(|&row| !a[row].is_nan() && !b[row].is_nan()).collect();
        // Counts and sums share a transform, so the values are brought to the size of one.
        let standard = |column: ArrayView1<f64>| {
            let mean = known.iter().map(|&row| column[row]).sum::<f64>() / known.len() as f64;
            let spread = known.iter().map(|&row| (column[row] - mean).abs()).fold(0.0, f64::max);
            let varies = known.iter().any(|&row| column[row] != column[known[0]]);
            if varies { (mean, spread) } else { (0.0, 0.0) }
        };
        let ((mean_a, spread_a), (mean_b, spread_b)) = (standard(a), standard(b));
        let size = torus.iter().product();
        let (mut outer, mut inner) = (vec![Complex64::ZERO; size], vec![Complex64::ZERO; size]);
        let scaled = |value: f64, spread: f64| if spread > 0.0 { value / spread } else { 0.0 };
        for &row in &known {
            let (a, b) = (scaled(a[row] - mean_a, spread_a), scaled(b[row] - mean_b, spread_b));
            let at = flat(self.nodes[row], torus);
            (outer[at], inner[at]) = (Complex64::new(1.0, a * b), Complex64::new(a, b));
        }
        fft.forward(&mut outer, progress)?;
        fft.forward(&mut inner, progress)?;
        // Each array holds two real fields, which the symmetry of their spectra tells apart.
        let mut spectrum = Vec::with_capacity(size);
        for node in ndarray::indices([torus[2], torus[1], torus[0]]) {
            let node = [node.2, node.1, node.0];
            let opposite = flat(std::array::from_fn(|axis| (torus[axis] - node[axis]) % torus[axis]), torus);
            let parts = |both: &[Complex64]| {
                let (here, there) = (both[flat(node, torus)], both[opposite].conj());
                ((here + there) * 0.5, (here - there) * Complex64::new(0.0, -0.5))
            };
            let ((mask, product), (a, b)) = (parts(&outer), parts(&inner));
            let sum = 2.0 * ((mask.conj() * product).re - (a.conj() * b).re);
            spectrum.push(Complex64::new(mask.norm_sqr(), sum) / size as f64);
        }
        drop((outer, inner));
        // The spectrum is even, so the forward transform also inverts it.
        fft.forward(&mut spectrum, progress)?;
        let sums =
            |z: Complex64| if z.re > 0.5 { (z.re.round(), z.im * spread_a * spread_b) } else { (0.0, 0.0) };
        Ok(spectrum.into_iter().map(sums).collect())
    }

    /// Visits one of each two opposite lags that fall in the map, with its cell and its place on the torus.
    fn for_each_lag(
        &self,
        longest: [usize; 3],
        torus: [usize; 3],
        cells: &MapCells,
        mut visit: impl FnMut(usize, [f64; 3], usize),
    ) {
        let window = longest.map(|steps| 2 * steps + 1);
        let half = window.iter().product::<usize>() / 2;
        for node in ndarray::indices([window[2], window[1], window[0]]).into_iter().take(half) {
            let node = [node.2, node.1, node.0];
            let lag =
                std::array::from_fn(|axis| (node[axis] as f64 - longest[axis] as f64) * self.spacing[axis]);
            let cell = cells.cell(lag) as usize;
            if cell < cells.count() {
                let wrapped =
                    std::array::from_fn(|axis| (node[axis] + torus[axis] - longest[axis]) % torus[axis]);
                visit(cell, lag, flat(wrapped, torus));
            }
        }
    }
}

fn flat(node: [usize; 3], shape: [usize; 3]) -> usize {
    node[0] + shape[0] * (node[1] + shape[1] * node[2])
}
