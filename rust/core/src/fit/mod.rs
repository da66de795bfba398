//! Ways to obtain a covariance from data.
//!
//! | for | use |
//! |---|---|
//! | a parameter field, with nothing to tune | [`joint::fit`] |
//! | a parameter field from local fits | [`kernel_variogram`], [`local_likelihood`] |
//! | a stationary model | [`automatic::choose_model`], [`likelihood::fit_model`] |
//! | several variables | [`coregionalization::choose_coregionalization`] |
//! | a variogram at hand | [`SampleVariogram::fit`](crate::variogram::SampleVariogram::fit) |

pub mod automatic;
pub mod coregionalization;
pub mod joint;
pub mod kernel_variogram;
pub(crate) mod layout;
pub mod likelihood;
pub mod local_likelihood;
pub(crate) mod local_vecchia;
pub(crate) mod overshoot;
pub(crate) mod repeats;
mod sampled;
pub(crate) mod screening;
pub(crate) mod site_gradient;
pub(crate) mod variogram_cost;
pub(crate) mod vecchia;
