//! A stationary model with its first structure and its nugget shifted place by place: the records
//! that it gives, and the chain rule back from them.

use std::sync::Arc;

use rayon::prelude::*;

use super::shifts::{NOISE, STD, Shift, Spectrum, matrix_of, shift_of};
use crate::Result;
use crate::fit::layout::ModelGradient;
use crate::fit::site_gradient::SiteGradient;
use crate::geometry::{Anisotropy, Geometry, Point, Points, Symmetric, difference, transform};
use crate::kriging::Observations;
use crate::model::spline::{Spline, add_weighted};
use crate::model::{Metric, Model, ParameterField, Part, Sites, Structure};
use crate::numeric::batch::row_start;

/// Beyond this a shift is nonsense, and its exponential would spoil the arithmetic.
const LARGEST_SHIFT: f64 = 12.0;

/// The shifts everywhere.
pub(super) struct Shifts {
    pub spline: Spline,
    pub nodes: Vec<Shift>,
    /// The one shift of the later structures, which are isotropic unless it is zero.
    pub later: Shift,
}

/// The places at which a likelihood needs the covariance.
pub(super) struct Frame {
    pub points: Points,
    error_variance: Vec<f64>,
    origin: Point,
}

/// Records, and what the chain rule needs beside them.
pub(super) struct Records {
    pub sites: Sites,
    spectra: Vec<Spectrum>,
}

/// One [`Part`] for each of the model's structures.
pub(super) fn parts(model: &Model, points: &Points) -> Arc<[Part]> {
    let part = |(index, structure): (usize, &crate::model::Structure)| Part {
        metric: if index == 0 { Metric::Varying } else { Metric::Whitened { loadings: 1 } },
        axes: points.axes().max(2),
        curve: structure.family.curve(structure.shape),
    };
    model.structures.iter().enumerate().map(part).collect()
}

impl Frame {
    pub(super) fn new(observations: &Observations, rows: &[usize]) -> Self {
        let points = observations.points.select(rows);
        Self {
            error_variance: rows.iter().map(|&row| observations.error_variance[row]).collect(),
            origin: points.center(),
            points,
        }
    }

    pub(super) fn records(&self, parts: &Arc<[Part]>, model: &Model, shifts: &Shifts) -> Records {
        let mut sites = Sites::zeros(Arc::clone(parts), self.points.len());
        let (axes, geometry, first) = (self.points.axes(), self.points.geometry(), &model.structures[0]);
        let base = Spectrum::of(&first.anisotropy, axes).logarithm();
        let squeeze =
            matrix_of(&shifts.later, axes).map_eigenvalues(|logarithm| (-0.5 * logarithm).exp()).full();
        let others: Vec<_> = model.structures[1..]
            .iter()
            .map(|other| {
                (other.anisotropy.whitening().map(|row| transform(&squeeze, &row)), other.sill.sqrt())
            })
            .collect();
        let (width, run_axes, std) = (sites.width, parts[0].axes, first.sill.sqrt());
        let rows =
            sites.records.par_chunks_exact_mut(width).zip(&mut sites.noise).enumerate().with_min_len(256);
        let spectra = rows.map(|(row, (record, noise))| {
            let (point, place) = (&self.points[row], difference(&self.points[row], &self.origin));
            let shift = shifts
                .spline
                .at(&shifts.nodes, point)
                .map(|value| value.clamp(-LARGEST_SHIFT, LARGEST_SHIFT));
            let mut logarithm = matrix_of(&shift, axes);
            add_weighted(&mut logarithm.0, 1.0, &base.0);
            let spectrum = Spectrum::at(&logarithm, point, geometry);
            let (run, rest) = record.split_at_mut(parts[0].width());
            run[..3].copy_from_slice(&place);
            run[run_axes..][..row_start(run_axes)]
                .copy_from_slice(&spectrum.half_matrix().0[..row_start(run_axes)]);
            run[run.len() - 1] = std * (shift[STD] + 0.25 * spectrum.log_determinant()).exp();
            for (run, (whitening, std)) in rest.chunks_exact_mut(run_axes + 1).zip(&others) {
                run[..3].copy_from_slice(&transform(whitening, &place));
                run[run_axes] = *std;
            }
            *noise = model.nugget * (2.0 * shift[NOISE]).exp() + self.error_variance[row];
            spectrum
        });
        Records { spectra: spectra.collect(), sites }
    }

    /// The gradients in the model and in the spline's nodes.
    pub(super) fn pull_back(
        &self,
        records: &Records,
        gradient: &SiteGradient,
        model: &Model,
        spline: &Spline,
    ) -> (ModelGradient, Vec<Shift>) {
        let (sites, axes) = (&records.sites, self.points.axes());
        let (entries, loading) =
            (sites.parts[0].axes..sites.parts[0].loadings().start, sites.parts[0].loadings().start);
        let by_place = gradient.records.par_chunks_exact(sites.width).enumerate().with_min_len(256).map(
            |(row, record)| {
                let mut by_matrix = Symmetric::default();
                by_matrix.0[..entries.len()].copy_from_slice(&record[entries.clone()]);
                let by_logarithm = records.spectra[row].pull_back(
                    &by_matrix,
                    0.25 * record[loading],
                    self.points.geometry(),
                );
                let mut by_shift = shift_of(&by_logarithm, axes);
                by_shift[STD] = record[loading];
                by_shift[NOISE] = 2.0 * gradient.noise[row] * (sites.noise[row] - self.error_variance[row]);
                (by_shift, by_logarithm)
            },
        );
        let mut by_node = vec![Shift::default(); spline.node_count()];
        let (mut by_constant, mut by_base) = (Shift::default(), Symmetric::default());
        for (point, (by_shift, by_logarithm)) in self.points.iter().zip(by_place.collect::<Vec<_>>()) {
            spline.visit(point, |node, weight| add_weighted(&mut by_node[node], weight, &by_shift));
            add_weighted(&mut by_constant, 1.0, &by_shift);
            add_weighted(&mut by_base.0, 1.0, &by_logarithm.0);
        }

        let mut by_model = ModelGradient::zeros(model.structures.len());
        by_model.nugget = 0.5 * by_constant[NOISE] / model.nugget;
        by_model.structures[0].sill = 0.5 * by_constant[STD] / model.structures[0].sill;
        by_base.0[row_start(axes)..].fill(0.0);
        by_model.structures[0].metric =
            Spectrum::of(&model.structures[0].anisotropy, axes).by_metric(&by_base);
        for (part, structure) in model.structures.iter().enumerate().skip(1) {
            by_model.structures[part] = gradient.of_structure(sites, part, structure);
        }
        (by_model, by_node)
    }
}

/// The same covariance as a field.
pub(super) fn field(model: &Model, shifts: &Shifts, points: &Points) -> Result<ParameterField> {
    let axes = points.axes();
    let logarithm_of = |structure: &Structure, shift: &Shift| {
        let mut matrix = matrix_of(shift, axes);
        add_weighted(&mut matrix.0, 1.0, &Spectrum::of(&structure.anisotropy, axes).logarithm().0);
        matrix
    };
    let shifted = |structure: &Structure, nugget: f64, spline: Spline, nodes: &[Shift]| {
        let variance = |variance: f64, shift: f64| variance.ln().max(-1000.0) + 2.0 * shift;
        let channels = nodes.iter().map(|shift| {
            let [a, b, c, d, e, f] = logarithm_of(structure, shift).0;
            [a, b, c, d, e, f, variance(structure.sill, shift[STD]), 0.0, variance(nugget, shift[NOISE])]
        });
        ParameterField::from_spline(spline, channels.collect(), structure, points)
    };
    let mut field = shifted(&model.structures[0], model.nugget, shifts.spline.clone(), &shifts.nodes)?;
    for mut structure in model.structures[1..].iter().cloned() {
        let is_shifted = shifts.later != Shift::default();
        field = field.plus(&if is_shifted && points.geometry() == Geometry::Sphere {
            // A constant model's angle is from east, which would tie the fit to the poles. This takes
            // the shift's tangent part where the search took its chords; in a region the two agree.
            shifted(&structure, 0.0, shifts.spline.single_node(), &[shifts.later])?
        } else {
            if is_shifted {
                let matrix = logarithm_of(&structure, &shifts.later).map_eigenvalues(f64::exp);
                structure.anisotropy = Anisotropy::from_matrix(&matrix, points.dimension());
            }
            ParameterField::stationary(
                Model::new(vec![structure], 0.0),
                points.geometry(),
                points.dimension(),
            )
        })?;
    }
    Ok(field)
}
