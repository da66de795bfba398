//! Refuses work that cannot fit in memory, before it allocates.

use std::sync::LazyLock;

use crate::{Error, Result};

/// Assumed where the system does not say.
const USUAL_MEMORY: f64 = 16e9;

static MEMORY: LazyLock<f64> = LazyLock::new(|| {
    let container = std::fs::read_to_string("/sys/fs/cgroup/memory.max").ok();
    let limit = container.and_then(|text| text.trim().parse().ok()).unwrap_or(f64::INFINITY);
    installed_memory().unwrap_or(USUAL_MEMORY).min(limit)
});

#[cfg(unix)]
fn installed_memory() -> Option<f64> {
    // SAFETY: `sysconf` only reads a setting, and gives -1 if it cannot.
    let (pages, size) = unsafe { (libc::sysconf(libc::_SC_PHYS_PAGES), libc::sysconf(libc::_SC_PAGESIZE)) };
    (pages > 0 && size > 0).then_some(pages as f64 * size as f64)
}

#[cfg(windows)]
fn installed_memory() -> Option<f64> {
    use windows_sys::Win32::System::SystemInformation::{GlobalMemoryStatusEx, MEMORYSTATUSEX};

    let mut status = MEMORYSTATUSEX { dwLength: size_of::<MEMORYSTATUSEX>() as u32, ..Default::default() };
    // SAFETY: `status` is writable and states its own size.
    let succeeded = unsafe { GlobalMemoryStatusEx(&mut status) } != 0;
    succeeded.then_some(status.ullTotalPhys as f64)
}

#[cfg(not(any(unix, windows)))]
fn installed_memory() -> Option<f64> {
    None
}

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

#[cfg(all(test, target_os = "linux"))]
mod tests {
    #[test]
    fn the_installed_memory_is_at_least_what_the_kernel_lists() {
        let listing = std::fs::read_to_string("/proc/meminfo").unwrap();
        let kibibytes: f64 = listing.split_whitespace().nth(1).unwrap().parse().unwrap();
        // Some containers list only their own share.
        assert!(super::installed_memory().unwrap() >= 0.99 * 1024.0 * kibibytes);
    }
}
