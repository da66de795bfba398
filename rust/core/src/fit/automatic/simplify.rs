//! What follows a fit: dropping the structures that explain little, and letting long scales become infinite.

use rayon::prelude::*;

use super::search::{Descent, Objective};
use super::{FitReport, Settings, has_gaussian};
use crate::fit::layout::{Layout, Role};
use crate::fit::variogram_cost::UnitVariograms;
use crate::model::{Model, ModelSpec, Parameter, ScaleSpec};
use crate::{Progress, Result};

/// A structure that is this near its sill at every lag cannot be told from a nugget.
const FLAT: f64 = 0.99;

/// Below this, one cost is as good as another.
const EXACT: f64 = 1e-16;

/// The structures still in a fit.
pub(crate) struct Candidates<'a> {
    pub spec: ModelSpec,
    /// Whether each is safe from pruning; the nugget is last.
    kept: Vec<bool>,
    settings: &'a Settings,
    pub report: FitReport,
}

impl<'a> Candidates<'a> {
    pub(crate) fn new(spec: &ModelSpec, settings: &'a Settings) -> Result<Self> {
        let count = spec.structures.len();
        ensure!(
            (0.0..1.0).contains(&settings.prune),
            "prune is a share of the variance, from 0 to below 1, not {}",
            settings.prune
        );
        ensure!(
            settings.parsimony == 0.0 || (settings.parsimony > 0.0 && count <= 6),
            "parsimony must be 0, or else positive with at most 6 structures, not {} with {count}",
            settings.parsimony
        );
        ensure!(count <= 12, "the model has {count} structures; the automatic fit takes at most 12");
        ensure!(
            settings.keep.iter().all(|&part| part < count),
            "keep names a structure past the model's {count}"
        );
        // A sill that the user has bounded or fixed is wanted, and one structure is no list of candidates.
        let wanted = |sill: Parameter| sill != Parameter::FREE || count < 2;
        let structures = spec
            .structures
            .iter()
            .enumerate()
            .map(|(k, part)| wanted(part.sill) || settings.keep.contains(&k));
        let kept = structures.chain([wanted(spec.nugget) || settings.keep_nugget]).collect();
        Ok(Self { spec: spec.clone(), kept, settings, report: FitReport::empty() })
    }

    pub(super) fn keep_nugget(&mut self) {
        self.kept[self.spec.structures.len()] = true;
    }

    /// Keeps the subset of the structures, all isotropic or not, with the least `ln cost + price · parameters`.
    ///
    /// Least squares alone would spend every spare parameter on the variogram's noise. `trial` gives a spec's
    /// cost and count of parameters, and `whole` is that pair for all the structures. False if they all stay.
    pub(crate) fn select_subset(
        &mut self,
        price: f64,
        whole: (f64, usize),
        trial: &(dyn Fn(&ModelSpec) -> Result<(f64, usize)> + Sync),
    ) -> Result<bool> {
        let count = self.spec.structures.len();
        let score = |(cost, parameters): (f64, usize)| cost.max(EXACT).ln() + price * parameters as f64;
        let holds = |subset: usize, part: usize| subset >> part & 1 == 1;
        let spec_of = |&(subset, isotropic): &(usize, bool)| {
            let parts =
                (0..count).filter(|&part| holds(subset, part)).map(|part| self.spec.structures[part].clone());
            let mut spec = ModelSpec::new(parts.collect(), self.spec.nugget);
            for part in spec.structures.iter_mut().filter(|part| isotropic && part.scales == ScaleSpec::Auto)
            {
                part.scales = ScaleSpec::Isotropic(Parameter::FREE);
            }
            spec
        };
        let subsets = (1..1usize << count)
            .filter(|&subset| (0..count).all(|part| holds(subset, part) || !self.kept[part]));
        let options: Vec<(usize, bool)> =
            subsets.flat_map(|subset| [(subset, true), (subset, false)]).collect();
        let mut best = (f64::INFINITY, None);
        for size in 1..=count as u32 {
            let of_size: Vec<_> = options.iter().filter(|option| option.0.count_ones() == size).collect();
            let scores = of_size.par_iter().map(|option| trial(&spec_of(option)).map(score));
            let before = best.0;
            for (score, option) in scores.collect::<Result<Vec<f64>>>()?.into_iter().zip(of_size) {
                best = if score < best.0 - 1e-3 { (score, Some(*option)) } else { best };
            }
            if before.is_finite() && best.0 == before {
                break;
            }
        }
        let Some(option) = best.1.filter(|_| best.0 < score(whole) - 1e-3) else { return Ok(false) };
        let spec = spec_of(&option);
        let gone = (0..count).filter(|&part| !holds(option.0, part));
        self.report.dropped.extend(gone.map(|part| self.spec.structures[part].family.name()));
        self.kept = (0..=count)
            .filter(|&part| part == count || holds(option.0, part))
            .map(|part| self.kept[part])
            .collect();
        self.spec = spec;
        Ok(true)
    }

    /// Drops what explains too little of every variable, from `model` too. False if nothing does.
    ///
    /// `sills` has a row for each variable: the sill of each structure, then the nugget. A structure explains
    /// the most that it reaches within the lags, which serves where there is no plateau too. The nugget explains its
    /// share at the shortest lag, since kriging depends most on that.
    pub(crate) fn prune(&mut self, model: &mut Model, units: &UnitVariograms, sills: &[Vec<f64>]) -> bool {
        let (count, least) = (self.spec.structures.len(), self.settings.prune);
        let height =
            |part: usize| if part < count { units.of(part).iter().copied().fold(0.0, f64::max) } else { 1.0 };
        let mut shares = vec![0.0; count + 1];
        for sills in sills {
            let total: f64 = (0..=count).map(|part| sills[part] * height(part)).sum();
            (0..count).for_each(|part| shares[part] = (sills[part] * height(part) / total).max(shares[part]));
            let structured =
                |lag: usize| (0..count).map(|part| sills[part] * units.of(part)[lag]).sum::<f64>();
            let lowest = (0..units.len()).map(structured).fold(f64::INFINITY, f64::min);
            shares[count] = (sills[count] / (sills[count] + lowest)).max(shares[count]);
        }
        for part in (0..count).filter(|_| self.spec.nugget == Parameter::FREE) {
            if !self.kept[part] && height(part) <= 1.0 && units.of(part).iter().all(|&unit| unit > FLAT) {
                shares[count] += std::mem::take(&mut shares[part]);
            }
        }
        let largest = shares.iter().copied().fold(0.0, f64::max);
        let weak = |part: usize, kept: &[bool]| !kept[part] && shares[part] < least.min(largest);
        let dropped: Vec<usize> = (0..count).filter(|&part| weak(part, &self.kept)).collect();
        let weak_nugget = weak(count, &self.kept);
        self.report.dropped.extend(dropped.iter().map(|&part| model.structures[part].family.name()));
        for &part in dropped.iter().rev() {
            self.spec.structures.remove(part);
            model.structures.remove(part);
            self.kept.remove(part);
        }
        // Kriging needs a nugget beside a Gaussian structure.
        let drop_nugget = weak_nugget && dropped.is_empty() && !has_gaussian(&self.spec);
        if drop_nugget {
            (self.spec.nugget, self.kept[count]) = (Parameter::Fixed(0.0), true);
            self.report.dropped.push("Nugget".into());
        }
        drop_nugget || !dropped.is_empty()
    }

    /// Makes a scale infinite where it ended on our upper bound beside a shorter one, if that fits no worse.
    pub(crate) fn try_zonal<O: Objective>(
        &self,
        layout: &mut Layout,
        best: &mut Descent<O>,
        progress: &Progress,
    ) -> Result<()> {
        for index in (0..layout.len()).rev() {
            let Some(Role::Scale(part, axes)) = layout.roles().nth(index) else { continue };
            let open = |axis: usize| match &self.spec.structures[part].scales {
                ScaleSpec::Axes(scales) => {
                    matches!(scales.get(axis), Some(Parameter::Free { high: None, .. }))
                }
                scales => *scales == ScaleSpec::Auto,
            };
            let scales = layout.decode(&best.point).structures[part].anisotropy.scales().to_vec();
            let axis = axes.iter().position(|&shared| shared).unwrap_or(0);
            let beside_shorter = scales.iter().any(|&scale| scale < 0.2 * scales[axis]);
            if best.point[index] < layout.bounds().upper[index] || !open(axis) || !beside_shorter {
                continue;
            }
            let (mut zonal, mut point) = (layout.clone(), best.point.clone());
            zonal.fix(index, f64::INFINITY);
            point.remove(index);
            let trial = Descent::new(best.objective.restart(), point).finish(
                &zonal,
                self.settings.max_iterations,
                progress,
            )?;
            if trial.cost() <= best.cost() {
                let mut history = std::mem::take(&mut best.history);
                history.push(trial.cost());
                (*layout, *best) = (zonal, Descent { history, ..trial });
            }
        }
        Ok(())
    }

    /// Adds a finished descent to the report, with its costs multiplied by `unit`.
    pub(crate) fn record<O: Objective>(&mut self, layout: &Layout, descent: &Descent<O>, unit: f64) {
        let report = &mut self.report;
        (report.cost, report.stop) = (unit * descent.cost(), descent.stop);
        if report.history.is_empty() {
            report.unpruned_cost = report.cost;
        }
        report.history.extend(descent.history.iter().map(|cost| unit * cost));
        let held = layout
            .on_bounds(&descent.point)
            .into_iter()
            .filter(|&(role, upper)| upper || !role.is_variance());
        let name = |(role, _): (Role, bool)| match role.structure() {
            Some(part) => format!("{}.{}", self.spec.structures[part].family.name(), role.name()),
            None => role.name().into(),
        };
        report.on_bounds = held.map(name).collect();
        report.on_bounds.dedup();
    }
}
