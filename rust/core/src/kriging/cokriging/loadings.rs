//! A coregionalisation as records. With `B = L Lᵀ`, a variable is a row of each structure's `L`.

use faer::{Mat, Side};

use crate::geometry::{Matrix3, Points};
use crate::model::{Coregionalization, Family, Kernel, Metric, Model, Part, Sites, Structure};
use crate::numeric::dense::{orthonormalize, product};
use crate::{Error, Result};

/// A correlation matrix may miss symmetry or definiteness by this much, as one does that was printed.
const ROUNDING: f64 = 1e-4;

/// A variable that the others explain but for this share of its variance follows from them.
pub(super) const DEPENDENT: f64 = 1e-9;

/// One structure of unit sill, and its loadings: variables by factors.
#[derive(Debug)]
pub(crate) struct Shared {
    pub kernel: Kernel,
    pub loadings: Mat<f64>,
}

/// Every variable is scaled to unit variance, so that sums of variables keep the digits of each.
#[derive(Debug)]
pub(crate) struct Loadings {
    pub structures: Vec<Shared>,
    /// Variables by factors.
    pub nugget: Mat<f64>,
    /// The standard deviations that were taken out. A constant variable has 0.
    pub spreads: Vec<f64>,
    /// The variables that are linear combinations of one another.
    pub dependent: Vec<usize>,
    pub search_map: Matrix3,
    pub has_covariance: bool,
}

impl Loadings {
    pub(crate) fn new(model: &Coregionalization, variables: usize, points: &Points) -> Result<Self> {
        let kernel_of = |structures| Kernel::new(&Model::new(structures, 0.0).into(), points);
        let mut nugget = root(&model.nugget, variables)?;
        let mut total = product(nugget.as_ref(), nugget.transpose());
        let (mut structures, mut units) = (Vec::new(), Vec::new());
        for shared in &model.structures {
            let unit = Structure { sill: 1.0, ..shared.structure.clone() };
            let (kernel, loadings) = (kernel_of(vec![unit.clone()])?, root(&shared.sills, variables)?);
            if loadings.norm_max() > 0.0 {
                let level = kernel.sites(&points.select(&[0]))?.level.max(0.0);
                total += (1.0 + level) * product(loadings.as_ref(), loadings.transpose());
                structures.push(Shared { kernel, loadings });
                units.push(unit);
            }
        }
        let spreads: Vec<f64> = (0..variables).map(|variable| total[(variable, variable)].sqrt()).collect();
        let standardize = |matrix: &Mat<f64>| {
            Mat::from_fn(variables, matrix.ncols(), |row, column| {
                matrix[(row, column)] / or_one(spreads[row])
            })
        };
        nugget = standardize(&nugget);
        for (shared, unit) in structures.iter_mut().zip(&mut units) {
            shared.loadings = standardize(&shared.loadings);
            unit.sill = shared.loadings.squared_norm_l2();
        }

        let (values, vectors) = correlation_eigen(&|a, b| total[(a, b)], &spreads)?;
        let is_dependent = |&variable: &usize| {
            (0..variables).any(|index| values[index] < DEPENDENT && vectors[(variable, index)].abs() > 1e-3)
        };
        let dependent =
            (0..variables).filter(|&variable| spreads[variable] > 0.0).filter(is_dependent).collect();
        let whole = kernel_of(units)?;
        let (search_map, has_covariance) = (whole.search_map(points)?, whole.has_covariance());
        Ok(Self { structures, nugget, spreads, dependent, search_map, has_covariance })
    }

    /// What a variable's values are divided by.
    pub(crate) fn unit(&self, variable: usize) -> f64 {
        or_one(self.spreads[variable])
    }

    /// The part of each variable's nugget loadings that the `known` variables of a sample share.
    /// The rest is noise that is independent of all the data.
    pub(crate) fn shared_nugget(&self, known: &[usize]) -> Mat<f64> {
        let mut basis = Mat::from_fn(self.nugget.ncols(), known.len(), |factor, index| {
            self.nugget[(known[index], factor)]
        });
        orthonormalize(&mut basis, |length| 1e-7 * length);
        product(product(self.nugget.as_ref(), basis.as_ref()).as_ref(), basis.transpose())
    }

    /// The records of the sum of `variables` at `points`, with no noise.
    ///
    /// The nugget is one more structure, whose coordinate is the number of a sample. `sample` gives
    /// that number for a row, and the nugget's loadings there unless it has none.
    pub(crate) fn sites<'a>(
        &self,
        points: &Points,
        variables: &[usize],
        sample: impl Fn(usize) -> Option<(usize, &'a Mat<f64>)>,
    ) -> Result<Sites> {
        let sum = |loadings: &Mat<f64>, factor: usize| -> f64 {
            variables.iter().map(|&variable| loadings[(variable, factor)]).sum()
        };
        // Spherical is 1 within a sample, and 0 from one number to the next.
        let by_number = |loadings| Part {
            metric: Metric::Whitened { loadings },
            axes: 2,
            curve: Family::Spherical.curve(0.0),
        };
        // Each part with the one-variable records that it starts from, and its loadings.
        let mut runs: Vec<(Part, Option<&Sites>, Vec<f64>)> = Vec::new();
        let units = self.structures.iter().map(|shared| shared.kernel.sites(points));
        let units = units.collect::<Result<Vec<_>>>()?;
        for (shared, unit) in self.structures.iter().zip(&units) {
            let loadings: Vec<f64> =
                (0..shared.loadings.ncols()).map(|factor| sum(&shared.loadings, factor)).collect();
            if unit.level > 0.0 {
                let scaled = loadings.iter().map(|loading| loading * unit.level.sqrt()).collect();
                runs.push((by_number(loadings.len()), None, scaled));
            }
            let part = &unit.parts[0];
            if let Metric::Whitened { .. } = part.metric {
                let metric = Metric::Whitened { loadings: loadings.len() };
                runs.push((Part { metric, ..part.clone() }, Some(unit), loadings));
            } else {
                // A structure that turns with the sphere has room for one loading only.
                runs.extend(loadings.into_iter().map(|loading| (part.clone(), Some(unit), vec![loading])));
            }
        }

        let nugget = by_number(self.nugget.ncols());
        let parts = runs.iter().map(|run| run.0.clone()).chain([nugget.clone()]).collect();
        let mut sites = Sites::zeros(parts, points.len());
        for (row, mut record) in sites.records.chunks_exact_mut(sites.width).enumerate() {
            for (part, unit, loadings) in &runs {
                let (run, rest) = record.split_at_mut(part.width());
                let (place, amplitudes) = run.split_at_mut(part.loadings().start);
                let amplitude = unit.map_or(1.0, |unit| {
                    place.copy_from_slice(&unit.record(row)[..place.len()]);
                    unit.record(row)[place.len()]
                });
                amplitudes.iter_mut().zip(loadings).for_each(|(entry, loading)| *entry = amplitude * loading);
                record = rest;
            }
            if let Some((number, loadings)) = sample(row) {
                record[0] = number as f64;
                for (factor, entry) in record[nugget.loadings()].iter_mut().enumerate() {
                    *entry = sum(loadings, factor);
                }
            }
        }
        Ok(sites)
    }
}

fn or_one(spread: f64) -> f64 {
    if spread > 0.0 { spread } else { 1.0 }
}

/// The rising eigenvalues, and the eigenvectors, of a covariance matrix scaled to correlations.
fn correlation_eigen(
    covariance: &dyn Fn(usize, usize) -> f64,
    spreads: &[f64],
) -> Result<(Vec<f64>, Mat<f64>)> {
    let size = spreads.len();
    let matrix = Mat::from_fn(size, size, |a, b| covariance(a, b) / or_one(spreads[a]) / or_one(spreads[b]));
    let eigen = matrix
        .self_adjoint_eigen(Side::Lower)
        .map_err(|_| Error::Numerical("the eigenvalues of a sill matrix could not be found".into()))?;
    Ok((eigen.S().column_vector().iter().copied().collect(), eigen.U().to_owned()))
}

/// `L` with `L Lᵀ = sills`: as many columns as the rank, but at least one.
fn root(sills: &[Vec<f64>], size: usize) -> Result<Mat<f64>> {
    ensure!(
        sills.len() == size && sills.iter().all(|row| row.len() == size && row.iter().all(|x| x.is_finite())),
        "there are {size} variables, so each sill matrix must hold {size} × {size} finite numbers"
    );
    let spreads: Vec<f64> = (0..size).map(|row| sills[row][row].abs().sqrt()).collect();
    let (values, vectors) = correlation_eigen(&|a, b| sills[a][b], &spreads)?;
    let is_symmetric = (0..size)
        .all(|a| (0..a).all(|b| (sills[a][b] - sills[b][a]).abs() <= ROUNDING * spreads[a] * spreads[b]));
    ensure!(
        is_symmetric && values[0] >= -ROUNDING,
        "each sill matrix must be symmetric and positive semi-definite"
    );
    let rank = values.iter().filter(|value| **value > 1e-14).count().max(1);
    Ok(Mat::from_fn(size, rank, |row, factor| {
        let index = size - 1 - factor;
        spreads[row] * vectors[(row, index)] * values[index].max(0.0).sqrt()
    }))
}
