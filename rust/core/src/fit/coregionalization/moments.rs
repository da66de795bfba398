//! The sums over lags to which the cost of a coregionalisation reduces, for each pair of variables.

use crate::fit::automatic::{LagClasses, Weighting};
use crate::fit::layout::{Effect, Layout};
use crate::fit::variogram_cost::{UnitVariograms, add_rows, normal_equations};
use crate::model::{Model, ModelSpec};
use crate::optimize::small::dot;
use crate::{Error, Result};

/// The variogram of two variables, each divided by its own spread.
pub(super) struct VariablePair {
    pub a: usize,
    pub b: usize,
    pub gamma: Vec<f64>,
    pub weights: Vec<f64>,
    roots: Vec<f64>,
    /// Whether the pair before has the same weights, as all do when the variables share their sites.
    pub repeats: bool,
}

impl VariablePair {
    /// How often the pair occurs in a symmetric matrix.
    pub(super) fn multiplicity(&self) -> f64 {
        if self.a == self.b { 1.0 } else { 2.0 }
    }
}

/// Every simple and cross variogram, in units that make the variables count equally.
pub(super) struct Standardized {
    /// The lower triangle, by rows.
    pub pairs: Vec<VariablePair>,
    /// The root of each variogram's height; 0 for a constant variable.
    pub spreads: Vec<f64>,
}

impl Standardized {
    pub(super) fn new(classes: &LagClasses, weighting: Weighting) -> Result<Self> {
        let no_pairs = |a| {
            Error::InvalidInput(format!("variable {a} has no pair of values within the cutoff; leave it out"))
        };
        let spreads =
            (0..classes.variables()).map(|a| classes.level(a).map(f64::sqrt).ok_or_else(|| no_pairs(a)));
        let spreads: Vec<f64> = spreads.collect::<Result<_>>()?;
        let mut pairs: Vec<VariablePair> = Vec::new();
        for (a, b) in (0..spreads.len()).flat_map(|a| (0..=a).map(move |b| (a, b))) {
            let unit = spreads[a] * spreads[b];
            let gamma =
                classes.gamma(a, b).iter().map(|gamma| if unit > 0.0 { gamma / unit } else { 0.0 }).collect();
            let weights = classes.weights(weighting, a, b);
            let repeats = pairs.last().is_some_and(|last| last.weights == weights);
            pairs.push(VariablePair {
                a,
                b,
                gamma,
                roots: weights.iter().map(|weight| weight.sqrt()).collect(),
                weights,
                repeats,
            });
        }
        Ok(Self { pairs, spreads })
    }

    /// The mean of the simple variograms, and its weights.
    pub(super) fn trace(&self) -> (Vec<f64>, Vec<f64>) {
        let simple = || self.pairs.iter().filter(|pair| pair.a == pair.b);
        let class = |j: usize| {
            let weight: f64 = simple().map(|pair| pair.weights[j]).sum();
            (simple().map(|pair| pair.weights[j] * pair.gamma[j]).sum::<f64>() / weight, weight)
        };
        (0..self.pairs[0].gamma.len()).map(class).unzip()
    }
}

/// Weighted products of a basis of functions of the lag: the *terms*, which are the unit structures and then
/// the nugget if there is one, and after them the derivative of a structure for each entry of the layout.
#[derive(Clone)]
pub(super) struct LagSums<'a> {
    pub data: &'a Standardized,
    pub units: UnitVariograms,
    pub terms: usize,
    /// The term that each entry of the layout changes.
    pub owners: Vec<usize>,
    basis: Vec<f64>,
    /// For each pair, the products of the basis with itself.
    grams: Vec<f64>,
    /// For each pair, the products of the basis with the sample variogram; after [`Self::cost`], with the residual.
    products: Vec<f64>,
}

impl<'a> LagSums<'a> {
    pub(super) fn new(data: &'a Standardized, spec: &ModelSpec, classes: &LagClasses) -> Self {
        let mut units = UnitVariograms::new(spec);
        units.set_lags(&classes.lags);
        let terms = spec.structures.len() + usize::from(spec.nugget.fixed().is_none());
        let (owners, basis, grams, products) = Default::default();
        Self { data, units, terms, owners, basis, grams, products }
    }

    /// The number of functions in the basis.
    pub(super) fn width(&self) -> usize {
        self.terms + self.owners.len()
    }

    /// The products of one function with the whole basis.
    pub(super) fn gram(&self, pair: usize, function: usize) -> &[f64] {
        &self.grams[(pair * self.width() + function) * self.width()..][..self.width()]
    }

    pub(super) fn products(&self, pair: usize) -> &[f64] {
        &self.products[pair * self.width()..][..self.width()]
    }

    /// Takes the sums for a model whose sills are all one.
    pub(super) fn evaluate(&mut self, layout: &Layout, model: &Model) {
        self.units.evaluate(model);
        self.owners = layout.roles().filter_map(|role| role.structure()).collect();
        let (count, width, parts) = (self.data.pairs[0].gamma.len(), self.width(), model.structures.len());
        let terms = (0..self.terms)
            .map(|term| if term < parts { Effect::Sill(term, 1.0) } else { Effect::Nugget(1.0) });
        self.basis.resize(width * count, 0.0);
        for (function, effect) in self.basis.chunks_exact_mut(count).zip(terms.chain(layout.effects(model))) {
            self.units.derivative(model, effect, function);
        }
        self.grams.resize(self.data.pairs.len() * width * width, 0.0);
        self.products.resize(self.data.pairs.len() * width, 0.0);
        let (mut weighted, mut gamma) = (self.basis.clone(), vec![0.0; count]);
        for (index, pair) in self.data.pairs.iter().enumerate() {
            let at = index * width * width;
            let gram = if pair.repeats {
                self.grams.copy_within(at - width * width..at, at);
                &mut []
            } else {
                for (weighted, function) in
                    weighted.chunks_exact_mut(count).zip(self.basis.chunks_exact(count))
                {
                    multiply(weighted, function, &pair.roots);
                }
                &mut self.grams[at..at + width * width]
            };
            multiply(&mut gamma, &pair.gamma, &pair.roots);
            normal_equations(&weighted, &gamma, &mut self.products[index * width..][..width], gram);
        }
    }

    /// Half the weighted squared residual, summed over the whole matrix. `sills` is pairs by terms.
    pub(super) fn cost(&mut self, sills: &[f64]) -> f64 {
        let (count, width) = (self.data.pairs[0].gamma.len(), self.width());
        let (mut residual, mut weighted, mut cost) = (vec![0.0; count], vec![0.0; count], 0.0);
        for (index, pair) in self.data.pairs.iter().enumerate() {
            residual.iter_mut().zip(&pair.gamma).for_each(|(residual, gamma)| *residual = -gamma);
            add_rows(&mut residual, &sills[index * self.terms..][..self.terms], &self.basis);
            multiply(&mut weighted, &residual, &pair.weights);
            cost += 0.5 * pair.multiplicity() * dot(&weighted, &residual);
            normal_equations(&self.basis, &weighted, &mut self.products[index * width..][..width], &mut []);
        }
        cost
    }
}

fn multiply(product: &mut [f64], a: &[f64], b: &[f64]) {
    product.iter_mut().zip(a.iter().zip(b)).for_each(|(product, (a, b))| *product = a * b);
}
