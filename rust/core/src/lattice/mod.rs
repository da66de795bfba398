//! Multi-resolution lattice kriging (Nychka, Bandyopadhyay, Hammerling, Lindgren and Sain 2015).
//!
//! The field is a sum of compact basis functions on lattices of halving spacing, whose coefficients
//! have a sparse precision. One sparse Cholesky factor gives the exact likelihood, predictions,
//! standard errors and simulations for very many points.
//!
//! ```
//! use lsm_core::Progress;
//! use lsm_core::geometry::{Geometry, Points};
//! use lsm_core::kriging::Observations;
//! use lsm_core::lattice::{LatticeKriging, LatticeSettings};
//! use ndarray::{Array2, array};
//!
//! let places = Array2::from_shape_fn((60, 1), |(row, _)| row as f64 / 10.0);
//! let data = Observations::new(Points::new(places.view(), Geometry::Plane)?, places.sin().view())?;
//! let progress = Progress::default();
//! let fit = LatticeKriging::fit(&LatticeSettings::default(), data, None, &progress)?;
//! let target = Points::new(array![[2.05]].view(), Geometry::Plane)?;
//! assert!((fit.predict(&target.into(), &progress)?.mean[[0, 0]] - 2.05f64.sin()).abs() < 0.01);
//! # Ok::<(), lsm_core::Error>(())
//! ```

mod basis;
mod dense;
mod dissection;
mod domain;
mod factor;
mod fitted;
mod functions;
mod gcv;
mod icosahedron;
mod inverse;
mod known_errors;
mod layout;
mod parameters;
mod posterior;
mod prior;
mod search;
mod settings;
mod spectrum;
mod system;
mod terms;

pub(crate) use fitted::LatticeSolution;
pub use fitted::{LatticeKriging, LatticeLevel, LatticeSummary};
pub use posterior::Leverage;
pub use settings::{CenterWeight, LatticeSettings, LevelWeights, NoiseCriterion};
