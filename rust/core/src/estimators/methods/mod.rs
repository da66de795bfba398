//! Each fitter in `fit` as a method of the estimators: it settles the trend and the default model, and
//! reports what it found. Each takes data whose values vary, and returns a `CovarianceFit`.

pub(crate) mod anchors;
pub(super) mod joint;
pub(crate) mod kernel_variogram;
pub(super) mod likelihood;
pub(super) mod local_likelihood;
