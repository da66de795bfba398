//! The crate's one error type.

/// The result of anything that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// Why a call failed. Each message names the cause and, where there is one, the cure.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The arguments or the data cannot serve.
    #[error("{0}")]
    InvalidInput(String),
    /// The request would not fit in memory.
    #[error("{0}")]
    TooLarge(String),
    /// A matrix could not be factored, or a fit found no finite cost.
    #[error("{0}")]
    Numerical(String),
    /// [`Progress::cancel`](crate::Progress::cancel) was called.
    #[error("interrupted")]
    Interrupted,
}

/// Returns [`Error::InvalidInput`] with a formatted message unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err($crate::Error::InvalidInput(format!($($message)+)));
        }
    };
}
