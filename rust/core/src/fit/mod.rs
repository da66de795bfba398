//! Ways to obtain a covariance from data.

pub mod automatic;
pub mod coregionalization;
pub mod joint;
pub mod kernel_variogram;
pub(crate) mod layout;
pub mod likelihood;
pub mod local_likelihood;
pub(crate) mod site_gradient;
pub(crate) mod variogram_cost;
pub(crate) mod vecchia;
