//! The fit of a linear model of coregionalisation.
