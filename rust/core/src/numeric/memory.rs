//! Refuses work that cannot fit in memory, before it allocates.

use std::sync::LazyLock;

use crate::{Error, Result};

/// Assumed where the system does not say.
const USUAL_MEMORY: f64 = 16e9;

static MEMORY: LazyLock<f64> = LazyLock::new(|| {
    let first_number = |path: &str| -> Option<f64> {
        std::fs::read_to_string(path).ok()?.split_whitespace().find_map(|word| word.parse().ok())
    };
    let machine = first_number("/proc/meminfo").map_or(USUAL_MEMORY, |kibibytes| kibibytes * 1024.0);
    machine.min(first_number("/sys/fs/cgroup/memory.max").unwrap_or(f64::INFINITY))
});

/// Fails with [`Error::TooLarge`] if `bytes` is over four fifths of the memory. The message reads
/// "`what` needs … GB …; `cure`".
pub fn require_memory(bytes: f64, what: &str, cure: &str) -> Result<()> {
    let usable = 0.8 * *MEMORY;
    if bytes <= usable {
        return Ok(());
    }
    let (needed, usable) = (bytes / 1e9, usable / 1e9);
    Err(Error::TooLarge(format!(
        "{what} needs {needed:.1} GB of memory and {usable:.1} GB can be used; {cure}"
    )))
}
