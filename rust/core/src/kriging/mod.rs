//! The kriging engine.
