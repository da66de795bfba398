//! Observations as an estimator takes them: sorted, named, and each with its row in the caller's table.

use std::collections::BTreeMap;

use ciborium::Value;
use ndarray::{Array2, ArrayView1, ArrayView2, Axis};
use serde::{Deserialize, Serialize};

use super::Role;
use crate::Result;
use crate::geometry::{Geometry, Points};
use crate::kriging::{Observations, Targets};

/// How the caller's table was laid out. The field names are those of the file format.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct TableLayout {
    /// The names of the coordinates, then of the covariates.
    pub inputs: Vec<String>,
    pub input_positions: Vec<usize>,
    pub column_count: usize,
    pub column_names: Option<Vec<String>>,
    pub crs: Option<String>,
    pub value_name: String,
    /// Python's labels for the columns of the values, or null for a flat `y`.
    pub value_labels: Value,
    pub row_count: usize,
    /// The first coordinate runs east although its name says north. Absent otherwise.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub east_first: bool,
    /// One for each covariate, or none if all are numbers.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub roles: Vec<Role>,
}

/// What an estimator is fitted to.
///
/// The observations are sorted by place, so no result depends on the order of the rows.
#[derive(Clone, Debug)]
pub struct Dataset {
    pub(crate) observations: Observations,
    /// Each observation's row in the caller's table.
    pub(crate) rows: Vec<usize>,
    /// On the sphere, the longitudes and latitudes as given, which the points keep only to a whole turn.
    pub(crate) degrees: Option<Array2<f64>>,
    /// For a lattice: each observation's noise variance over the nugget.
    pub(crate) relative_noise: Option<Vec<f64>>,
    /// −1 where the truth lies below the value, 1 where above, and else 0. Empty if no row is censored.
    pub(crate) censoring: Vec<i8>,
    /// What messages call the columns of the values.
    pub(crate) variables: Vec<String>,
    pub(crate) layout: TableLayout,
}

impl From<Observations> for Dataset {
    /// Rows with no value are dropped.
    fn from(observations: Observations) -> Self {
        let mut order = observations.canonical_order();
        order.retain(|&row| observations.values.row(row).iter().any(|value| !value.is_nan()));
        Self::sorted(observations).select(&order)
    }
}

impl Dataset {
    /// `coordinates` is places by 1 to 3 axes, and `values` places by columns, with NaN where missing. For
    /// covariates or error variances, convert [`Observations`] instead.
    pub fn from_arrays(
        coordinates: ArrayView2<f64>,
        geometry: Geometry,
        values: ArrayView2<f64>,
    ) -> Result<Self> {
        let data = Self::from(Observations::new(Points::new(coordinates, geometry)?, values)?);
        let degrees = (geometry == Geometry::Sphere).then(|| coordinates.select(Axis(0), &data.rows));
        Ok(Self { degrees, ..data })
    }

    /// For observations that are in canonical order already.
    pub(crate) fn sorted(observations: Observations) -> Self {
        let (points, columns) = (&observations.points, observations.values.ncols());
        let axes: &[&str] =
            if points.geometry() == Geometry::Sphere { &["lon", "lat"] } else { &["x", "y", "z"] };
        let width = points.dimension() + observations.covariates.ncols();
        let name = |index: usize| {
            if index < points.dimension() { axes[index].to_owned() } else { format!("column {index}") }
        };
        let numbers = Value::Array((0..columns as u64).map(Value::from).collect());
        let labels = Value::Map(vec![("type".into(), "tuple".into()), ("items".into(), numbers)]);
        let layout = TableLayout {
            inputs: (0..width).map(name).collect(),
            input_positions: (0..width).collect(),
            column_count: width,
            column_names: None,
            crs: None,
            value_name: "value".into(),
            value_labels: if columns == 1 { Value::Null } else { labels },
            row_count: observations.len(),
            east_first: false,
            roles: Vec::new(),
        };
        let (rows, variables) =
            ((0..points.len()).collect(), (0..columns).map(|column| column.to_string()).collect());
        Self {
            observations,
            rows,
            degrees: None,
            relative_noise: None,
            censoring: Vec::new(),
            variables,
            layout,
        }
    }

    /// Names the coordinates and then the covariates, and the measured quantity. A saved model keeps them.
    pub fn with_names(mut self, inputs: &[&str], value: &str) -> Result<Self> {
        let (given, needed) = (inputs.len(), self.layout.inputs.len());
        ensure!(given == needed, "there are {given} names for {needed} coordinates and covariates");
        ensure!(
            (1..given).all(|at| !inputs[..at].contains(&inputs[at])),
            "the names {inputs:?} must all differ"
        );
        let inputs: Vec<String> = inputs.iter().map(|name| name.to_string()).collect();
        self.layout = TableLayout {
            input_positions: (0..needed).collect(),
            column_count: needed,
            column_names: Some(inputs.clone()),
            inputs,
            value_name: value.into(),
            ..self.layout
        };
        Ok(self)
    }

    /// Sets the coordinates' reference system, as well-known text or a code. A saved model keeps it.
    pub fn with_crs(mut self, crs: &str) -> Self {
        self.layout.crs = Some(crs.into());
        self
    }

    /// For a lattice: the noise of each row of the caller's table has the variance `nugget / weight`.
    pub fn with_weights(self, weights: &[f64]) -> Result<Self> {
        let (given, needed) = (weights.len(), self.layout.row_count);
        ensure!(given == needed, "there are {given} weights for {needed} rows; give one for each");
        Ok(Self { relative_noise: Some(self.rows.iter().map(|&row| weights[row].recip()).collect()), ..self })
    }

    /// Says what each column of the covariates holds. By default all are numbers.
    pub fn with_roles(mut self, roles: &[Role]) -> Result<Self> {
        let (given, needed) = (roles.len(), self.observations.covariates.ncols());
        ensure!(given == needed, "there are {given} roles for {needed} columns of covariates");
        ensure!(
            roles.is_sorted_by_key(|role| !role.is_covariate()),
            "time, exposure and trials must be the last columns"
        );
        for (role, codes) in roles.iter().zip(self.observations.covariates.columns()) {
            let Role::Class { labels } = role else { continue };
            let is_code = |code: &f64| {
                code.is_nan() || code.fract() == 0.0 && (-1.0..labels.len() as f64).contains(code)
            };
            ensure!(codes.iter().all(is_code), "a class must be given by its position among the labels");
        }
        self.layout.roles =
            if roles.iter().all(|role| *role == Role::Number) { Vec::new() } else { roles.to_vec() };
        Ok(self)
    }

    /// What each column of the covariates holds.
    pub fn roles(&self) -> Vec<Role> {
        (0..self.observations.covariates.ncols())
            .map(|at| self.layout.roles.get(at).cloned().unwrap_or_default())
            .collect()
    }

    /// The first column of the covariates whose role `is_wanted`.
    pub(crate) fn column_of(&self, is_wanted: impl Fn(&Role) -> bool) -> Option<ArrayView1<'_, f64>> {
        self.layout.roles.iter().position(is_wanted).map(|at| self.observations.covariates.column(at))
    }

    pub(crate) fn covariate_names(&self) -> &[String] {
        &self.layout.inputs[self.points().dimension()..]
    }

    /// The same rows with other covariates, each with its name and role.
    pub(crate) fn with_covariates(&self, covariates: Array2<f64>, described: Vec<(String, Role)>) -> Self {
        let (names, roles): (Vec<String>, Vec<Role>) = described.into_iter().unzip();
        let (inputs, mut other) = ([self.coordinate_names(), &names].concat(), self.clone());
        let (input_positions, column_count) = ((0..inputs.len()).collect(), inputs.len());
        other.layout =
            TableLayout { inputs, input_positions, column_count, column_names: None, roles, ..other.layout };
        other.observations.covariates = covariates;
        other
    }

    /// The observations, sorted by place.
    pub fn observations(&self) -> &Observations {
        &self.observations
    }

    /// Each observation's row in the caller's table.
    pub fn rows(&self) -> &[usize] {
        &self.rows
    }

    /// The names of the coordinates, then of any covariates.
    pub fn inputs(&self) -> &[String] {
        &self.layout.inputs
    }

    /// The coordinates' reference system.
    pub fn crs(&self) -> Option<&str> {
        self.layout.crs.as_deref()
    }

    pub(crate) fn len(&self) -> usize {
        self.rows.len()
    }

    pub(crate) fn points(&self) -> &Points {
        &self.observations.points
    }

    pub(crate) fn coordinate_names(&self) -> &[String] {
        &self.layout.inputs[..self.points().dimension()]
    }

    /// The data's own places.
    pub(crate) fn targets(&self) -> Targets {
        Targets { covariates: self.observations.covariates.clone(), ..self.points().clone().into() }
    }

    pub(crate) fn select(&self, positions: &[usize]) -> Self {
        Self {
            observations: self.observations.select(positions),
            rows: positions.iter().map(|&position| self.rows[position]).collect(),
            degrees: self.degrees.as_ref().map(|degrees| degrees.select(Axis(0), positions)),
            relative_noise: self
                .relative_noise
                .as_ref()
                .map(|noise| positions.iter().map(|&at| noise[at]).collect()),
            censoring: positions.iter().filter_map(|&at| self.censoring.get(at).copied()).collect(),
            variables: self.variables.clone(),
            layout: self.layout.clone(),
        }
    }

    /// Those of `rows`, which rise, that have the same place in `other`.
    pub(crate) fn rows_shared_with(&self, other: &Self, rows: &[usize]) -> Vec<usize> {
        let listed = |data: &Self| -> BTreeMap<_, _> {
            data.rows
                .iter()
                .copied()
                .zip(data.points().iter().copied())
                .filter(|(row, _)| rows.binary_search(row).is_ok())
                .collect()
        };
        let theirs = listed(other);
        listed(self)
            .into_iter()
            .filter(|(row, place)| theirs.get(row) == Some(place))
            .map(|entry| entry.0)
            .collect()
    }

    /// The same rows with other values, such as transformed ones.
    pub(crate) fn with_observations(&self, observations: Observations) -> Self {
        let (rows, variables, layout) = (self.rows.clone(), self.variables.clone(), self.layout.clone());
        let (degrees, censoring) = (self.degrees.clone(), self.censoring.clone());
        Self { observations, rows, degrees, relative_noise: None, censoring, variables, layout }
    }

    /// For an estimator that takes no classes, times, counts or censored values.
    pub(crate) fn require_plain(&self, estimator: &str) -> Result<()> {
        ensure!(
            self.roles().iter().all(|role| *role == Role::Number)
                && self.censoring.iter().all(|side| *side == 0),
            "{estimator} takes no classes, times, counts or censored values; use AutoKriging, Lsm or Kriging"
        );
        Ok(())
    }

    pub(crate) fn require_no_weights(&self) -> Result<()> {
        ensure!(self.relative_noise.is_none(), "only a lattice takes weights; give error variances instead");
        Ok(())
    }
}

/// Fails if a selection of rows has left some column of `values` empty.
pub fn require_every_variable(values: ArrayView2<f64>, variables: &[String]) -> Result<()> {
    for (column, name) in values.columns().into_iter().zip(variables) {
        ensure!(
            column.iter().any(|value| !value.is_nan()),
            "a fold of cv leaves no value of variable {name} to predict from"
        );
    }
    Ok(())
}
