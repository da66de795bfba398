//! The weighted squared distance between a model and a sample variogram, with its derivatives.

use pulp::Simd;

use super::layout::{Effect, Layout, metric};
use crate::Result;
use crate::geometry::{Point, Symmetric};
use crate::model::{Curve, Model, ModelSpec};
use crate::numeric::simd::arch;
use crate::optimize::small::{add_scaled, dot};
use crate::optimize::{self, Minimum, Settings};

/// Each structure's variogram of unit sill at a set of lags, and its derivatives.
#[derive(Clone)]
pub(crate) struct UnitVariograms {
    curves: Vec<Curve>,
    count: usize,
    /// For each stored entry of a metric that the lags reach, its factor in `h²` at every lag.
    products: Vec<f64>,
    /// Structures by lags: `1 − ρ`, and `dρ/d(h²)`.
    values: Vec<f64>,
    slopes: Vec<f64>,
}

impl UnitVariograms {
    /// This may tabulate a family, which takes milliseconds: make one, and clone it or change its lags.
    pub(crate) fn new(spec: &ModelSpec) -> Self {
        let curves = spec.structures.iter().map(|part| match part.shape.fixed() {
            _ if part.family.shape_range().is_none() => part.family.curve(0.0),
            Some(shape) if part.family.check_shape(shape).is_ok() => part.family.curve(shape),
            _ => Curve::Direct(part.family.clone(), f64::NAN),
        });
        Self {
            curves: curves.collect(),
            count: 0,
            products: Vec::new(),
            values: Vec::new(),
            slopes: Vec::new(),
        }
    }

    pub(crate) fn set_lags(&mut self, lags: &[Point]) {
        let axes =
            (1..3).rev().find(|&axis| lags.iter().any(|lag| lag[axis] != 0.0)).map_or(1, |axis| axis + 1);
        self.count = lags.len();
        self.products.clear();
        for &(i, j) in &Symmetric::ENTRIES[..axes * (axes + 1) / 2] {
            self.products.extend(lags.iter().map(|lag| if i == j { 1.0 } else { 2.0 } * lag[i] * lag[j]));
        }
        self.values.resize(self.curves.len() * self.count, 0.0);
        self.slopes.resize(self.values.len(), 0.0);
    }

    pub(crate) fn evaluate(&mut self, model: &Model) {
        for (part, (structure, curve)) in model.structures.iter().zip(&mut self.curves).enumerate() {
            let row = part * self.count..(part + 1) * self.count;
            let values = &mut self.values[row.clone()];
            squared_distances(&self.products, &metric(&structure.anisotropy), values);
            if let Curve::Direct(_, shape) = curve {
                *shape = structure.shape;
            }
            curve.apply(values, &mut self.slopes[row]);
            values.iter_mut().for_each(|value| *value = 1.0 - *value);
        }
    }

    /// The number of lags.
    pub(crate) fn len(&self) -> usize {
        self.count
    }

    /// One structure's values, as last evaluated.
    pub(crate) fn of(&self, part: usize) -> &[f64] {
        &self.values[part * self.count..][..self.count]
    }

    /// Writes the derivative of the variogram of the model last evaluated, under one effect.
    pub(crate) fn derivative(&self, model: &Model, effect: Effect, column: &mut [f64]) {
        match effect {
            Effect::Nugget(rate) => column.fill(rate),
            Effect::Sill(part, rate) => {
                column.iter_mut().zip(self.of(part)).for_each(|(entry, unit)| *entry = rate * unit)
            }
            Effect::Metric(part, rate) => {
                let sill = model.structures[part].sill;
                column.fill(0.0);
                add_rows(column, &rate.0.map(|entry| -sill * entry), &self.products);
                column
                    .iter_mut()
                    .zip(&self.slopes[part * self.count..])
                    .for_each(|(entry, slope)| *entry *= slope);
            }
            Effect::Shape(part, rate) => {
                let structure = &model.structures[part];
                squared_distances(&self.products, &metric(&structure.anisotropy), column);
                for entry in column.iter_mut().filter(|entry| **entry > 0.0) {
                    *entry =
                        -rate * structure.sill * structure.family.shape_slope(entry.sqrt(), structure.shape);
                }
            }
        }
    }
}

fn squared_distances(products: &[f64], metric: &Symmetric, squared: &mut [f64]) {
    squared.fill(0.0);
    add_rows(squared, &metric.0, products);
    // Along an axis with an infinite scale, rounding can leave a sum just below zero.
    squared.iter_mut().for_each(|value| *value = value.max(0.0));
}

/// `sum += Σ factors[k] · rows[k]`, for rows as long as `sum` and laid end to end.
#[pulp::with_simd(add_rows = arch())]
#[inline(always)]
pub(crate) fn add_rows_with<S: Simd>(_simd: S, sum: &mut [f64], factors: &[f64], rows: &[f64]) {
    for (factor, row) in factors.iter().zip(rows.chunks_exact(sum.len().max(1))) {
        add_scaled(sum, *factor, row);
    }
}

/// Writes `J r` and, unless `hessian` is empty, `J Jᵀ`, for rows of `J` as long as `r` and laid end to end.
#[pulp::with_simd(normal_equations = arch())]
#[inline(always)]
pub(crate) fn normal_equations_with<S: Simd>(
    _simd: S,
    jacobian: &[f64],
    residuals: &[f64],
    gradient: &mut [f64],
    hessian: &mut [f64],
) {
    let (size, count) = (gradient.len(), residuals.len());
    for i in 0..size {
        let row = &jacobian[i * count..][..count];
        gradient[i] = dot(row, residuals);
        for j in 0..if hessian.is_empty() { 0 } else { i + 1 } {
            hessian[i * size + j] = dot(row, &jacobian[j * count..]);
            hessian[j * size + i] = hessian[i * size + j];
        }
    }
}

/// `½ Σ w (γ(lag) − γ̂)²` over `Σ w γ̂²`, which has no units. The nugget counts at every lag, even zero.
#[derive(Clone)]
pub(crate) struct VariogramCost {
    units: UnitVariograms,
    gamma: Vec<f64>,
    /// The roots of the weights, once divided by `unit`.
    roots: Vec<f64>,
    unit: f64,
    /// Whether each residual is divided by the model's value, as Cressie (1985) proposes.
    relative: bool,
    residuals: Vec<f64>,
    rates: Vec<f64>,
    jacobian: Vec<f64>,
}

impl VariogramCost {
    /// A cost with no data yet. As with [`UnitVariograms::new`], make one and [`load`](Self::load) it many times.
    pub(crate) fn new(spec: &ModelSpec) -> Self {
        let [gamma, roots, residuals, rates, jacobian] = Default::default();
        Self {
            units: UnitVariograms::new(spec),
            gamma,
            roots,
            unit: 1.0,
            relative: false,
            residuals,
            rates,
            jacobian,
        }
    }

    /// Divides each weight by the square of the model's value. Call it before [`Self::load`].
    pub(crate) fn relative(self, relative: bool) -> Self {
        Self { relative, ..self }
    }

    /// Takes a sample variogram. Classes with no weight, or no finite value, are left out.
    pub(crate) fn load(&mut self, lags: &[Point], gamma: &[f64], weights: &[f64]) {
        let used = || (0..lags.len()).filter(|&j| weights[j] > 0.0 && gamma[j].is_finite());
        self.units.set_lags(&used().map(|j| lags[j]).collect::<Vec<_>>());
        let total: f64 =
            used().map(|j| weights[j] * if self.relative { 1.0 } else { gamma[j] * gamma[j] }).sum();
        self.unit = if total > 0.0 { total } else { 1.0 };
        self.gamma = used().map(|j| gamma[j]).collect();
        self.roots = used().map(|j| (weights[j] / self.unit).sqrt()).collect();
        self.residuals.resize(self.gamma.len(), 0.0);
        self.rates.clone_from(&self.roots);
    }

    /// The structures' variograms, as last evaluated.
    pub(crate) fn units(&self) -> &UnitVariograms {
        &self.units
    }

    /// The factor that turns a cost back into `½ Σ w (γ(lag) − γ̂)²`.
    pub(crate) fn unit(&self) -> f64 {
        self.unit
    }

    /// The cost of any model with the spec's families and fixed shapes.
    pub(crate) fn cost(&mut self, model: &Model) -> f64 {
        self.units.evaluate(model);
        self.residuals.fill(model.nugget);
        for (part, structure) in model.structures.iter().enumerate() {
            add_scaled(&mut self.residuals, structure.sill, self.units.of(part));
        }
        let classes = self.residuals.iter_mut().zip(&self.gamma).zip(&self.roots);
        if self.relative {
            for (((value, gamma), root), rate) in classes.zip(&mut self.rates) {
                let ratio = gamma / *value;
                (*value, *rate) = (root * (1.0 - ratio), root * ratio / *value);
            }
        } else {
            classes.for_each(|((value, gamma), root)| *value = root * (*value - gamma));
        }
        0.5 * dot(&self.residuals, &self.residuals)
    }

    /// The cost, its gradient in the layout's vector and, unless `hessian` is empty, its Gauss-Newton matrix.
    pub(crate) fn expand(
        &mut self,
        layout: &Layout,
        model: &Model,
        gradient: &mut [f64],
        hessian: &mut [f64],
    ) -> f64 {
        let (cost, count) = (self.cost(model), self.gamma.len());
        self.jacobian.resize(layout.len() * count, 0.0);
        for (column, effect) in self.jacobian.chunks_exact_mut(count.max(1)).zip(layout.effects(model)) {
            self.units.derivative(model, effect, column);
            column.iter_mut().zip(&self.rates).for_each(|(entry, rate)| *entry *= rate);
        }
        normal_equations(&self.jacobian, &self.residuals, gradient, hessian);
        cost
    }

    /// One run of L-BFGS-B.
    pub(crate) fn minimize(
        &mut self,
        layout: &Layout,
        start: Vec<f64>,
        settings: &Settings,
    ) -> Result<Minimum> {
        let mut model = layout.decode(&start);
        let cost = |point: &[f64], gradient: &mut [f64]| {
            layout.update(point, &mut model);
            Ok(self.expand(layout, &model, gradient, &mut []))
        };
        optimize::minimize(cost, start, layout.bounds(), settings)
    }

    /// One run of the trust region, which needs fewer evaluations than L-BFGS-B.
    pub(crate) fn least_squares(
        &mut self,
        layout: &Layout,
        start: Vec<f64>,
        settings: &Settings,
    ) -> Result<Minimum> {
        let mut model = layout.decode(&start);
        let cost = |point: &[f64], gradient: &mut [f64], hessian: &mut [f64]| {
            layout.update(point, &mut model);
            Ok(self.expand(layout, &model, gradient, hessian))
        };
        optimize::least_squares(cost, start, layout.bounds(), settings)
    }
}

#[cfg(test)]
mod tests;
