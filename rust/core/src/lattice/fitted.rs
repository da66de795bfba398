//! The fitted model: plain data, and the factors that are rebuilt from it on demand.

use std::sync::{Arc, OnceLock};

use faer::Mat;
use ndarray::{Array1, Array2, Array3, ArrayView2, Axis, s};
use serde::{Deserialize, Serialize};

use super::basis::{Basis, LatticePoints};
use super::dense::PackedSymmetric;
use super::domain::Plan;
use super::factor::Factor;
use super::layout::NodeLayout;
use super::parameters::{LatticeParameters, Start};
use super::prior::{CoefficientPrior, Skeleton};
use super::search::LatticeSearch;
use super::settings::LatticeSettings;
use super::system::{Evidence, NormalEquations, ReplicateGroup};
use super::terms::TrendColumns;
use crate::geometry::Points;
use crate::kriging::{Coefficients, Observations, Targets, Trend};
use crate::numeric::dense::{to_array, view};
use crate::numeric::require_memory;
use crate::{Error, Progress, Result};

const SMALLER: &str = "lower nodes or levels";

/// A lattice model fitted to one or more replicates, which share the covariance and have a trend each.
#[derive(Serialize, Deserialize)]
pub struct LatticeKriging {
    plan: Plan,
    pub(super) terms: TrendColumns,
    pub(super) data: Observations,
    pub(super) weights: Vec<f64>,
    pub(super) parameters: LatticeParameters,
    pub(super) process_variance: f64,
    pub(super) log_likelihood: f64,
    evaluations: usize,
    /// A row for each replicate: the coefficients of the nodes, then those of the trend.
    coefficients: Array2<f64>,
    /// For each replicate, a root of the covariance of the trend's coefficients, over τ.
    trend_roots: Array3<f64>,
    #[serde(skip)]
    engine: OnceLock<Arc<Factorization>>,
}

/// A [`LatticeKriging`] without its data, which a saved model holds elsewhere.
#[derive(Serialize, Deserialize)]
pub(crate) struct LatticeSolution {
    plan: Plan,
    terms: TrendColumns,
    parameters: LatticeParameters,
    process_variance: f64,
    log_likelihood: f64,
    evaluations: usize,
    coefficients: Array2<f64>,
    trend_roots: Array3<f64>,
}

impl LatticeSolution {
    pub(crate) fn of(lattice: &LatticeKriging) -> Self {
        Self {
            plan: lattice.plan.clone(),
            terms: lattice.terms.clone(),
            parameters: lattice.parameters.clone(),
            process_variance: lattice.process_variance,
            log_likelihood: lattice.log_likelihood,
            evaluations: lattice.evaluations,
            coefficients: lattice.coefficients.clone(),
            trend_roots: lattice.trend_roots.clone(),
        }
    }

    pub(crate) fn noise_variance(&self) -> f64 {
        self.parameters.noise_ratio * self.process_variance
    }

    /// The sizes of the parts are checked when the lattice is first used.
    pub(crate) fn with_data(self, data: Observations, weights: Vec<f64>) -> Result<LatticeKriging> {
        let Self { plan, terms, parameters, process_variance, log_likelihood, evaluations, .. } = self;
        ensure!(
            process_variance >= 0.0
                && parameters.noise_ratio > 0.0
                && parameters.center_weights.iter().all(|weight| *weight > 0.0)
                && parameters
                    .level_weights
                    .iter()
                    .chain(&parameters.node_weights)
                    .all(|weight| *weight >= 0.0)
                && !matches!(terms.trend, Trend::Local { .. }),
            "the lattice's parameters are out of range"
        );
        Ok(LatticeKriging {
            plan,
            terms,
            data,
            weights,
            parameters,
            process_variance,
            log_likelihood,
            evaluations,
            coefficients: self.coefficients,
            trend_roots: self.trend_roots,
            engine: OnceLock::new(),
        })
    }
}

/// What follows from the stored data.
pub(super) struct Factorization {
    pub skeleton: Skeleton,
    pub prior: CoefficientPrior,
    pub sites: LatticePoints,
    pub groups: Vec<ReplicateGroup>,
    /// A row for each unknown and a column for each replicate.
    pub coefficients: Mat<f64>,
    /// These two are kept only when there is one group.
    factor: OnceLock<Arc<Factor>>,
    inverse: OnceLock<Arc<Vec<PackedSymmetric>>>,
}

/// The value in `slot`, or else a new one, which is stored if `keep`. It never waits on another thread,
/// which under work stealing could be waiting on this one.
fn remember<T>(slot: &OnceLock<Arc<T>>, keep: bool, make: impl FnOnce() -> Result<T>) -> Result<Arc<T>> {
    if let Some(value) = slot.get() {
        return Ok(Arc::clone(value));
    }
    let value = Arc::new(make()?);
    Ok(if keep { Arc::clone(slot.get_or_init(|| value)) } else { value })
}

/// One level of a fitted lattice.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LatticeLevel {
    /// The nodes' coordinates, of shape (nodes, dimension), with the first axis running fastest.
    pub nodes: Array2<f64>,
    /// The number of nodes along each axis. On the sphere, just their number.
    pub shape: Vec<usize>,
    /// Along the first axis. On the sphere, the typical one in kilometres.
    pub spacing: f64,
    /// One for each node.
    pub center_weights: Array1<f64>,
    /// The level's share of the variance at each node.
    pub weights: Array1<f64>,
}

/// The fitted parameters.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct LatticeSummary {
    /// The number of nodes on all levels.
    pub basis_functions: usize,
    /// They sum to one. Where they vary over space, these are their means over the domain.
    pub level_weights: Vec<f64>,
    /// None if the levels' weights were given.
    pub nu: Option<f64>,
    /// λ = τ² / σ².
    pub noise_ratio: f64,
    /// σ².
    pub process_variance: f64,
    /// Profiled over σ² and the trend, and summed over replicates.
    pub log_likelihood: f64,
    /// How many times the search computed it.
    pub(crate) evaluations: usize,
}

fn checked_layout(plan: &Plan) -> Result<NodeLayout> {
    let (nodes, entries) = plan.size();
    require_memory(8.0 * entries, &format!("a lattice of {nodes:.0} nodes"), SMALLER)?;
    ensure!(
        nodes < f64::from(i32::MAX),
        "a lattice of {nodes:.0} nodes is more than can be numbered; {SMALLER}"
    );
    Ok(NodeLayout::new(plan))
}

/// Orders the lattice, and refuses it if its factor and `groups` sets of normal equations cannot be held.
fn checked_skeleton(
    layout: NodeLayout,
    terms: usize,
    groups: usize,
    replicates: usize,
    progress: &Progress,
) -> Result<Skeleton> {
    let skeleton = Skeleton::new(layout, terms, progress)?;
    let (root, leaves) = (&skeleton.tree.root, &skeleton.tree.leaves);
    let blocks: f64 = leaves.iter().map(|front| 0.5 * (front.len() as f64).powi(2)).sum();
    let columns = 6.0 * skeleton.unknowns() as f64 * replicates as f64;
    let floats = root.entries as f64 + 2.0 * root.workspace() as f64 + (groups + 1) as f64 * blocks + columns;
    let mut what = format!("a lattice of {} nodes", skeleton.nodes());
    if groups > 1 {
        what += &format!(", for {groups} patterns of missing values,");
    }
    require_memory(8.0 * floats, &what, SMALLER)?;
    Ok(skeleton)
}

fn check_weights(data: &Observations, weights: &[f64]) -> Result<()> {
    ensure!(
        data.error_variance.iter().all(|&variance| variance == 0.0),
        "a lattice takes no error_variance: give weights, the inverses of the relative error variances"
    );
    let count = data.len();
    ensure!(
        weights.len() == count,
        "there are {} weights for {count} points: give one for each",
        weights.len()
    );
    ensure!(
        weights.iter().all(|weight| (1e-50..=1e50).contains(weight)),
        "weights must be positive and finite: drop the rows that are to count for nothing"
    );
    Ok(())
}

fn sites(
    plan: &Plan,
    terms: &TrendColumns,
    points: &Points,
    covariates: ArrayView2<f64>,
) -> Result<LatticePoints> {
    let terms = terms.at(points, covariates)?;
    Ok(LatticePoints { points: points.iter().map(|point| plan.domain.embed(point)).collect(), terms })
}

fn level_nodes(layout: &NodeLayout, points: &Points) -> Vec<Array2<f64>> {
    let restore =
        |centers: &[[f64; 3]]| centers.iter().map(|&center| layout.plan.domain.restore(center)).collect();
    layout
        .levels
        .iter()
        .map(|level| points.like(restore(&layout.centers[level.nodes.clone()])).coordinates())
        .collect()
}

fn singular(noise_ratio: f64) -> Error {
    Error::Numerical(format!(
        "the lattice's equations are singular with noise_ratio {noise_ratio:e}: raise it, or raise center_weight"
    ))
}

impl LatticeKriging {
    /// The coordinates of each level's nodes in the lattice that `settings` give for `points`.
    pub fn plan_nodes(settings: &LatticeSettings, points: &Points) -> Result<Vec<Array2<f64>>> {
        Ok(level_nodes(&checked_layout(&Plan::new(settings, points)?)?, points))
    }

    /// Fits whatever `settings` leave free, by maximum likelihood unless they say otherwise.
    ///
    /// An observation's noise has variance τ² divided by its weight, which is one unless given.
    pub fn fit(
        settings: &LatticeSettings,
        data: Observations,
        weights: Option<Vec<f64>>,
        progress: &Progress,
    ) -> Result<Self> {
        let layout = checked_layout(&Plan::new(settings, &data.points)?)?;
        let (start, terms) = (Start::new(settings, &layout)?, TrendColumns::new(settings, &data)?);
        Self::solve(layout, start, terms, data, weights, progress)
    }

    /// The same lattice and covariance, given other data within the domain. The summary's likelihood is
    /// that of these data.
    pub fn with_data(
        &self,
        data: Observations,
        weights: Option<Vec<f64>>,
        progress: &Progress,
    ) -> Result<Self> {
        self.require_space(&data.points)?;
        self.plan.domain.require_inside(&data.points)?;
        let layout = NodeLayout::new(&self.engine(progress)?.skeleton.layout.plan);
        let (start, terms) = (Start::fixed(self.parameters.clone()), self.terms.like(&data)?);
        let fitted = Self::solve(layout, start, terms, data, weights, progress)?;
        Ok(Self { process_variance: self.process_variance, ..fitted })
    }

    fn solve(
        layout: NodeLayout,
        start: Start,
        terms: TrendColumns,
        data: Observations,
        weights: Option<Vec<f64>>,
        progress: &Progress,
    ) -> Result<Self> {
        let weights = weights.unwrap_or_else(|| vec![1.0; data.len()]);
        check_weights(&data, &weights)?;
        let (plan, replicates) = (layout.plan.clone(), data.values.ncols());
        let sites = sites(&plan, &terms, &data.points, data.covariates.view())?;
        let groups = ReplicateGroup::all(&sites, &data, terms.offset())?;
        let skeleton = checked_skeleton(layout, terms.len(), groups.len(), replicates, progress)?;
        let LatticeSearch { parameters, prior, systems, mut factor, evaluations, .. } =
            LatticeSearch::run(start, &skeleton, (&sites, &weights, &groups), progress)?;

        let (basis, noise_ratio) = (parameters.basis(&skeleton, &prior), parameters.noise_ratio);
        let mut coefficients = Mat::zeros(skeleton.unknowns(), replicates);
        let mut trend_roots = Array3::zeros((replicates, terms.len(), terms.len()));
        let mut evidence = Evidence::default();
        for (group, system) in groups.iter().zip(systems) {
            if !system.factor(basis, noise_ratio, &mut factor, progress)? {
                return Err(singular(noise_ratio));
            }
            let (share, mut solution) = system.evidence(basis, noise_ratio, &factor, progress)?;
            evidence.add(share);
            factor.backward(&skeleton.tree, &mut solution, progress)?;
            let root = to_array(factor.last_root(&skeleton.tree, terms.len()).as_ref());
            for (j, &column) in group.columns.iter().enumerate() {
                trend_roots.index_axis_mut(Axis(0), column).assign(&root);
                let whole = coefficients.col_as_slice_mut(column);
                whole.copy_from_slice(solution.col_as_slice(j));
                whole[skeleton.nodes()..]
                    .iter_mut()
                    .zip(group.plain_trend.col_as_slice(j))
                    .for_each(|(a, b)| *a += b);
            }
        }
        let factor = if groups.len() == 1 { Arc::new(factor).into() } else { OnceLock::new() };
        Ok(Self {
            plan,
            terms,
            data,
            coefficients: to_array(coefficients.transpose()),
            trend_roots,
            weights,
            parameters,
            process_variance: evidence.process_variance(),
            log_likelihood: evidence.log_likelihood(),
            evaluations,
            engine: Arc::new(Factorization {
                skeleton,
                prior,
                sites,
                groups,
                coefficients,
                factor,
                inverse: OnceLock::new(),
            })
            .into(),
        })
    }

    /// The fitted parameters.
    pub fn summary(&self) -> LatticeSummary {
        LatticeSummary {
            basis_functions: self.parameters.center_weights.len(),
            level_weights: self.parameters.level_weights.clone(),
            nu: self.parameters.nu,
            noise_ratio: self.parameters.noise_ratio,
            process_variance: self.process_variance,
            log_likelihood: self.log_likelihood,
            evaluations: self.evaluations,
        }
    }

    /// The trend by generalised least squares, in the data's units.
    pub fn coefficients(&self, progress: &Progress) -> Result<Coefficients> {
        let estimates =
            self.coefficients.slice(s![.., self.engine(progress)?.skeleton.nodes()..]).t().to_owned();
        let roots = &self.trend_roots * self.noise_variance().sqrt();
        let roots: Vec<_> = roots.outer_iter().map(|root| view(root).to_owned()).collect();
        Ok(self.terms.coefficients(&estimates, &roots.iter().collect::<Vec<_>>()))
    }

    /// The levels, from the coarsest.
    pub fn levels(&self, progress: &Progress) -> Result<Vec<LatticeLevel>> {
        let engine = self.engine(progress)?;
        let layout = &engine.skeleton.layout;
        let levels = layout.levels.iter().zip(level_nodes(layout, &self.data.points)).enumerate();
        let described = levels.map(|(index, (level, nodes))| LatticeLevel {
            nodes,
            shape: level.shape.map_or(vec![level.nodes.len()], |shape| shape[..layout.axes].to_vec()),
            spacing: self.plan.domain.user_spacing(index),
            center_weights: self.parameters.center_weights[level.nodes.clone()].to_vec().into(),
            weights: self.parameters.node_weights.get(level.nodes.clone()).map_or_else(
                || Array1::from_elem(level.nodes.len(), self.parameters.level_weights[index]),
                |weights| weights.to_vec().into(),
            ),
        });
        Ok(described.collect())
    }

    pub(super) fn engine(&self, progress: &Progress) -> Result<Arc<Factorization>> {
        remember(&self.engine, true, || {
            const DAMAGED: &str = "the stored model is damaged: its parts do not agree. Fit it again";
            check_weights(&self.data.clone().checked()?, &self.weights)?;
            ensure!(
                self.plan.is_sound() && self.parameters.level_weights.len() == self.plan.levels,
                "{DAMAGED}"
            );
            let sites = sites(&self.plan, &self.terms, &self.data.points, self.data.covariates.view())?;
            let (groups, replicates) =
                (ReplicateGroup::all(&sites, &self.data, self.terms.offset())?, self.data.values.ncols());
            let skeleton =
                checked_skeleton(checked_layout(&self.plan)?, sites.terms.ncols(), 1, replicates, progress)?;
            ensure!(
                self.parameters.center_weights.len() == skeleton.nodes()
                    && [0, skeleton.nodes()].contains(&self.parameters.node_weights.len())
                    && self.coefficients.dim() == (replicates, skeleton.unknowns())
                    && self.trend_roots.dim() == (replicates, skeleton.terms, skeleton.terms),
                "{DAMAGED}"
            );
            let prior = CoefficientPrior::new(&skeleton, self.parameters.center_weights.clone(), progress)?;
            let coefficients = view(self.coefficients.t()).to_owned();
            let (factor, inverse) = Default::default();
            Ok(Factorization { skeleton, prior, sites, groups, coefficients, factor, inverse })
        })
    }

    pub(super) fn basis<'a>(&'a self, engine: &'a Factorization) -> Basis<'a> {
        self.parameters.basis(&engine.skeleton, &engine.prior)
    }

    pub(super) fn sites(&self, targets: &Targets) -> Result<LatticePoints> {
        self.require_space(&targets.points)?;
        ensure!(targets.are_points(), "a lattice's components and simulations are at points, not blocks");
        sites(&self.plan, &self.terms, &targets.points, targets.covariates.view())
    }

    pub(super) fn require_space(&self, targets: &Points) -> Result<()> {
        targets.require_space(self.data.points.geometry(), self.data.points.dimension())
    }

    pub(super) fn factor(
        &self,
        engine: &Factorization,
        group: &ReplicateGroup,
        progress: &Progress,
    ) -> Result<Arc<Factor>> {
        remember(&engine.factor, engine.groups.len() == 1, || {
            let (basis, noise_ratio, mut factor) =
                (self.basis(engine), self.parameters.noise_ratio, Factor::default());
            let system = NormalEquations::new(basis, &engine.sites, &self.weights, group, progress)?;
            if system.factor(basis, noise_ratio, &mut factor, progress)? {
                Ok(factor)
            } else {
                Err(singular(noise_ratio))
            }
        })
    }

    /// The covariance of the unknowns given the group's data, over τ², on the front of each leaf.
    pub(super) fn inverse(
        &self,
        engine: &Factorization,
        group: &ReplicateGroup,
        progress: &Progress,
    ) -> Result<Arc<Vec<PackedSymmetric>>> {
        remember(&engine.inverse, engine.groups.len() == 1, || {
            let (factor, tree) = (self.factor(engine, group, progress)?, &engine.skeleton.tree);
            progress.stage("Inverting the lattice", tree.root.entries);
            factor.selected_inverse(tree, progress)
        })
    }
}
