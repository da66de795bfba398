//! Several variables drawn together, given their data.
//!
//! Each factor of each structure is an independent field of unit sill, and the loadings mix them
//! into variables. Cokriging such a draw from its values at the data gives a draw of the errors.

use std::ops::Range;

use faer::Mat;
use ndarray::{Array2, Array3, ArrayView2, Axis, s};

use super::noise::{Noise, Purpose};
use super::sampler::Sampler;
use super::{VALUES_PER_CHUNK, copies_of_mean, sampler_for};
use crate::kriging::Targets;
use crate::kriging::cokriging::{Copredictor, TargetChunk, Wanted};
use crate::{Progress, Result};

impl Copredictor {
    /// `count` joint fields given the data, of shape (fields, targets, variables), with the means of
    /// [`Self::predict`] and the covariance of [`Self::error_covariance`].
    pub fn simulate(
        &self,
        targets: &Targets,
        count: usize,
        seed: u64,
        include_noise: bool,
        progress: &Progress,
    ) -> Result<Array3<f64>> {
        let variables = self.variables();
        let mut fields = copies_of_mean(count, targets, variables, || self.predict_mean(targets, progress))?;
        if fields.is_empty() {
            return Ok(fields);
        }

        let sites = self.stack.sites.iter().map(|site| site.0);
        let everywhere = targets.points.like(sites.chain(targets.points.iter().copied()).collect());
        let samplers =
            self.loadings.structures.iter().map(|shared| sampler_for(&shared.kernel, &everywhere, progress));
        let samplers = samplers.map(|found| Ok(found?.0)).collect::<Result<Vec<_>>>()?;
        let chunks: Vec<TargetChunk> = self.chunks(targets, Wanted::Mean)?.collect();
        let (together, quiet) =
            ((VALUES_PER_CHUNK / (everywhere.len() * variables)).max(1), progress.quiet());
        progress.stage("simulating", count);
        for start in (0..count).step_by(together) {
            let numbers = start..count.min(start + together);
            let mut draws = self.draw_surfaces(&samplers, everywhere.len(), numbers.clone(), seed, &quiet)?;
            let mut at_data = Array2::zeros((self.stack.data.len(), numbers.len()));
            for (index, mut draw) in draws.outer_iter_mut().enumerate() {
                let mut normal = Noise::new(seed, Purpose::Nugget).stream(start + index, 0);
                let (at_sites, mut at_targets) = draw.view_mut().split_at(Axis(0), self.stack.sites.len());
                let (values, samples) = self.draw_data(at_sites.view(), &mut normal);
                at_data.column_mut(index).assign(&ndarray::aview1(&values));
                let mut own = vec![0.0; samples.ncols()];
                for (&row, sample) in chunks.iter().flat_map(|chunk| chunk.rows.iter().zip(&chunk.samples)) {
                    let mut target = at_targets.row_mut(row);
                    match sample {
                        Some((site, _)) => {
                            own.iter_mut().zip(samples.row(*site)).for_each(|(own, factor)| *own = *factor);
                        }
                        None if include_noise => own.fill_with(&mut normal),
                        None => continue,
                    }
                    let loadings = match sample {
                        Some((_, shared)) if !include_noise => shared,
                        _ => &self.loadings.nugget,
                    };
                    target.indexed_iter_mut().for_each(|(variable, x)| *x += mix(loadings, variable, &own));
                }
                progress.check()?;
            }
            let solution = self.system.solve(at_data.view());
            let at_targets = draws.slice(s![.., self.stack.sites.len().., ..]);
            for chunk in &chunks {
                for (variable, kriged) in
                    self.krige(chunk, Wanted::Mean, &solution, &quiet)?.iter().enumerate()
                {
                    for (target, &row) in chunk.rows.iter().enumerate() {
                        if self.exact_value(chunk, target, variable).is_none() {
                            let errors = &at_targets.slice(s![.., row, variable]) - &kriged.mean.row(target);
                            let mut field = fields.slice_mut(s![numbers.clone(), row, variable]);
                            field.scaled_add(self.loadings.spreads[variable], &errors);
                        }
                    }
                }
            }
            progress.advance(numbers.len())?;
        }
        Ok(fields)
    }

    /// Fields by places by variables, with no nugget.
    fn draw_surfaces(
        &self,
        samplers: &[Sampler],
        places: usize,
        numbers: Range<usize>,
        seed: u64,
        progress: &Progress,
    ) -> Result<Array3<f64>> {
        let mut surfaces = Array3::zeros((numbers.len(), places, self.variables()));
        let factors = self.loadings.structures.iter().zip(samplers).flat_map(|(shared, sampler)| {
            (0..shared.loadings.ncols()).map(move |factor| (shared.loadings.col_as_slice(factor), sampler))
        });
        for (index, (loadings, sampler)) in factors.enumerate() {
            // An odd step gives each factor a seed of its own, far from those that a caller tries next.
            let seed = seed.wrapping_add((index as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15));
            let factor = sampler.draw(seed, numbers.clone(), progress)?;
            for (mut surface, loading) in surfaces.axis_iter_mut(Axis(2)).zip(loadings) {
                surface.scaled_add(*loading, &factor);
            }
        }
        Ok(surfaces)
    }

    /// One draw of the data from the surface at the sites, and the nugget's factors, samples by factors.
    fn draw_data(
        &self,
        surface: ArrayView2<f64>,
        normal: &mut impl FnMut() -> f64,
    ) -> (Vec<f64>, Array2<f64>) {
        let nugget = &self.loadings.nugget;
        let samples = Array2::from_shape_simple_fn((self.stack.samples, nugget.ncols()), &mut *normal);
        let values = self.stack.data.iter().map(|datum| {
            let factors = samples.row(datum.sample).to_slice().expect("rows are contiguous");
            surface[(datum.site, datum.variable)]
                + mix(nugget, datum.variable, factors)
                + datum.error.sqrt() * normal()
        });
        (values.collect(), samples)
    }
}

fn mix(loadings: &Mat<f64>, variable: usize, factors: &[f64]) -> f64 {
    loadings.row(variable).iter().zip(factors).map(|(loading, factor)| loading * factor).sum()
}
