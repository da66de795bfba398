//! Covariances in space and time, their fit, and kriging with them.
//!
//! [`Kriging`](crate::estimators::Kriging) and [`Lsm`](crate::estimators::Lsm) use this module when a
//! covariate column has the role of time. The models are gstat's (Gräler, Pebesma and Heuvelink 2016).

mod covariance;
mod events;
pub(crate) mod fit;
mod kernel;
mod local;
mod model;
mod neighborhoods;
mod predictor;
mod simulation;
mod tree;
mod trend;
pub(crate) mod variogram;

pub use covariance::SpaceTimeCovariance;
pub(crate) use events::Readings;
pub use model::{Interaction, SpaceTime, SpaceTimeModel, SpaceTimeSpec};
pub(crate) use predictor::{SpaceTimeParameters, SpaceTimePredictor};
pub use variogram::{SpaceTimeLags, SpaceTimeVariogram};
