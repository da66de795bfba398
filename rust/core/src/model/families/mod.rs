//! Each family's correlation function. Chilès and Delfiner (2012), section 2.5, has the formulas.

mod compact;
mod custom;
mod decaying;
mod matern;
mod oscillating;
mod unbounded;

pub(super) use compact::{Circular, Cubic, Spherical};
pub use custom::Custom;
pub(super) use decaying::{Cauchy, Exponential, Gaussian, Stable};
pub(super) use matern::Matern;
pub(super) use oscillating::{Bessel, Wave};
pub(super) use unbounded::{Linear, Power};
