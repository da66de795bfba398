//! The lag grid of local variograms: rings of distance cut into sectors of direction.

use std::f64::consts::{FRAC_PI_2, PI};

use super::lags::{LagBinning, Lags, whole};
use super::pairs::BATCH;
use crate::numeric::simd::arch;

/// Cells numbered `ring + rings · sector`. A lag and its opposite share a cell.
///
/// A line has one sector. In the plane, sectors run counter-clockwise from straight down the y axis. In space,
/// those sectors repeat in bands of dip, with one last sector around the vertical, all of equal area.
pub(super) struct Sectors {
    rings: usize,
    width: f64,
    slack: f64,
    /// Cosine and sine of the edges between the sectors of one band.
    edges: Vec<[f64; 2]>,
    /// In space, the bands of dip. They are odd in number, so that level lags lie in the middle of one.
    bands: Option<usize>,
}

impl Sectors {
    pub(super) fn new(dimension: usize, rings: usize, angles: usize, cutoff: f64, slack: f64) -> Self {
        let angles = if dimension == 1 { 1 } else { angles };
        let edges = (1..angles)
            .map(|edge| {
                let (sine, cosine) = (edge as f64 * PI / angles as f64 - FRAC_PI_2).sin_cos();
                [cosine, sine]
            })
            .collect();
        let bands = (dimension == 3).then(|| (angles / 2).saturating_sub(1) | 1);
        Self { rings, width: cutoff / rings as f64, slack, edges, bands }
    }

    /// The first cell around the vertical, or the count of cells if there is none.
    #[inline(always)]
    fn first_vertical(&self) -> usize {
        self.rings * (self.edges.len() + 1) * self.bands.unwrap_or(1)
    }

    /// Of each lag and its opposite, writes the one that counts towards its cell's mean lag, and its length.
    #[inline(always)]
    pub(super) fn turn(&self, lags: &Lags, cells: &[u32], turned: &mut [[f64; 4]]) {
        let (count, vertical) = (cells.len(), self.first_vertical() as u32);
        let ([x, y, z], lengths, turned) = (lags.axes(), &lags.lengths()[..count], &mut turned[..count]);
        let (x, y, z) = (&x[..count], &y[..count], &z[..count]);
        for j in 0..count {
            let (x, y, z) = (x[j], y[j], z[j]);
            let across = if y.abs() > self.slack { y } else { x };
            let sign = 1.0_f64.copysign(if cells[j] < vertical { across } else { z });
            turned[j] = [sign * x, sign * y, sign * z, lengths[j]];
        }
    }
}

impl LagBinning for Sectors {
    fn count(&self) -> usize {
        self.first_vertical() + self.bands.map_or(0, |_| self.rings)
    }

    fn classify(&self, lags: &Lags, classes: &mut [u32]) {
        classify_sectors(self, lags, classes);
    }
}

#[pulp::with_simd(classify_sectors = arch())]
#[inline(always)]
fn classify_sectors_with<S: pulp::Simd>(simd: S, grid: &Sectors, lags: &Lags, classes: &mut [u32]) {
    let ([x, y, z], lengths, slack) = (lags.axes(), lags.lengths(), grid.slack);
    let count = lengths.len();
    let mut sectors = [0.0; BATCH];
    lags.count_edges(simd, &grid.edges, slack, &mut sectors);
    let (sectors, classes) = (&mut sectors[..count], &mut classes[..count]);
    if let Some(bands) = grid.bands {
        // Equal steps in the sine of the dip cut equal areas from a sphere.
        let (angles, bands) = ((grid.edges.len() + 1) as f64, bands as f64);
        let steepest = 1.0 - 1.0 / (angles * bands + 1.0);
        for j in 0..count {
            let across = if y[j].abs() > slack { y[j] } else { x[j] };
            let rise = if across < 0.0 { -z[j] } else { z[j] };
            let band = (((rise + slack) / (steepest * lengths[j]) + 1.0) * 0.5 * bands).floor();
            let sector = sectors[j] + angles * if band < bands { band } else { bands - 1.0 };
            sectors[j] = if z[j].abs() >= steepest * lengths[j] - slack { angles * bands } else { sector };
        }
    }
    let (rings, per_width, outside) = (grid.rings as f64, grid.width.recip(), grid.count() as f64);
    for j in 0..count {
        let ring = ((lengths[j] + slack) * per_width).floor();
        classes[j] = whole(if ring < rings { ring + rings * sectors[j] } else { outside });
    }
}
