//! The open parameters of a model, as a vector.
