//! Refuses work that cannot fit in memory, before it allocates.

use std::fs::read_to_string;
use std::path::Path;
use std::sync::LazyLock;

use crate::{Error, Result};

/// Assumed where the system does not say.
const USUAL_MEMORY: f64 = 16e9;

/// Smaller requests are not worth reading the process's limits for.
const SMALL_REQUEST: f64 = 1e6;

static MEMORY: LazyLock<f64> = LazyLock::new(|| {
    let listing = |name| read_to_string(name).unwrap_or_default();
    let limit = cgroup_limit(&listing("/proc/self/cgroup"), &listing("/proc/self/mountinfo"), |file| {
        read_to_string(file).ok()
    });
    installed_memory().unwrap_or(USUAL_MEMORY).min(limit)
});

/// The lowest memory limit of the process's control group and of those that contain it, in version 1
/// or 2. `groups` and `mounts` are the kernel's listings; see cgroups(7) and proc_pid_mountinfo(5).
fn cgroup_limit(groups: &str, mounts: &str, read: impl Fn(&Path) -> Option<String>) -> f64 {
    let has = |list: &str, controller: &str| list.split(',').any(|each| each == controller);
    let limit_under = |mount: &str| {
        let (place, system) = mount.split_once(" - ")?;
        // Version 2 has one hierarchy, which is listed with no controller.
        let (controller, file) = match system.split(' ').collect::<Vec<_>>()[..] {
            ["cgroup2", ..] => ("", "memory.max"),
            ["cgroup", _, options] if has(options, "memory") => ("memory", "memory.limit_in_bytes"),
            _ => return None,
        };
        let mut fields = place.split(' ').skip(3);
        let (root, folder) = (fields.next()?, Path::new(fields.next()?));
        let (_, group) = groups
            .lines()
            .filter_map(|line| line.split_once(':')?.1.split_once(':'))
            .find(|(controllers, _)| has(controllers, controller))?;
        // A container mounts only its own part of the hierarchy.
        let inner = Path::new(group).strip_prefix(root).unwrap_or(Path::new(""));
        let limit = |group| read(&folder.join(group).join(file))?.trim().parse::<f64>().ok();
        inner.ancestors().filter_map(limit).reduce(f64::min)
    };
    mounts.lines().filter_map(limit_under).fold(f64::INFINITY, f64::min)
}

/// What `ulimit -v` and `ulimit -d` still allow. Past them an allocation fails, which aborts the process.
#[cfg(unix)]
fn room_under_ulimit() -> f64 {
    let mut room = f64::INFINITY;
    for (resource, label) in [(libc::RLIMIT_AS, "VmSize:"), (libc::RLIMIT_DATA, "VmData:")] {
        let mut limit = libc::rlimit { rlim_cur: libc::RLIM_INFINITY, rlim_max: libc::RLIM_INFINITY };
        // SAFETY: `limit` is writable, and stays unlimited if the call fails.
        unsafe { libc::getrlimit(resource, &mut limit) };
        if limit.rlim_cur != libc::RLIM_INFINITY {
            let status = read_to_string("/proc/self/status").unwrap_or_default();
            let used = listed_bytes(&status, label).unwrap_or(0.0);
            room = room.min((limit.rlim_cur as f64 - used).max(0.0));
        }
    }
    room
}

#[cfg(not(unix))]
fn room_under_ulimit() -> f64 {
    f64::INFINITY
}

/// The size in a line such as `VmSize:  1024 kB`.
#[cfg(unix)]
fn listed_bytes(listing: &str, label: &str) -> Option<f64> {
    let size = listing.lines().find_map(|line| line.strip_prefix(label))?;
    Some(1024.0 * size.split_whitespace().next()?.parse::<f64>().ok()?)
}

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

/// Fails with [`Error::TooLarge`] if `bytes` is over four fifths of the memory that the process may
/// use. The message reads "`what` needs … GB …; `cure`".
pub fn require_memory(bytes: f64, what: &str, cure: &str) -> Result<()> {
    let room = if bytes < SMALL_REQUEST { f64::INFINITY } else { room_under_ulimit() };
    let usable = 0.8 * MEMORY.min(room);
    if bytes <= usable {
        return Ok(());
    }
    let (needed, usable) = (bytes / 1e9, usable / 1e9);
    let digits = if needed < 1.0 { 3 } else { 1 };
    let cause = if room < *MEMORY { " under this process's ulimit" } else { "" };
    Err(Error::TooLarge(format!(
        "{what} needs {needed:.digits$} GB of memory and {usable:.digits$} GB can be used{cause}; {cure}"
    )))
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::path::Path;

    fn limit(groups: &str, mounts: &str, files: &[(&str, &str)]) -> f64 {
        let read = |path: &Path| Some(files.iter().find(|(name, _)| Path::new(name) == path)?.1.to_owned());
        super::cgroup_limit(groups, mounts, read)
    }

    #[test]
    fn a_nested_group_is_held_to_the_lowest_limit_above_it() {
        let mounts = "30 24 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw,nsdelegate";
        let files = [
            ("/sys/fs/cgroup/queue/job/step/memory.max", "max\n"),
            ("/sys/fs/cgroup/queue/job/memory.max", "2000\n"),
            ("/sys/fs/cgroup/queue/memory.max", "9000\n"),
            ("/sys/fs/cgroup/other/memory.max", "5\n"),
        ];
        assert_eq!(limit("0::/queue/job/step\n", mounts, &files), 2000.0);
        assert_eq!(limit("0::/\n", mounts, &files), f64::INFINITY);
        assert_eq!(limit("0::/\n", mounts, &[("/sys/fs/cgroup/memory.max", "700\n")]), 700.0);
    }

    #[test]
    fn version_one_is_read_on_a_host_and_in_a_container() {
        let groups = "5:cpu,cpuacct:/other\n4:memory:/docker/abc\n0::/\n";
        let mounts = |root| {
            format!(
                "33 25 0:28 / /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu,cpuacct\n\
                 34 25 0:29 {root} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory"
            )
        };
        let files = [
            ("/sys/fs/cgroup/memory/docker/abc/memory.limit_in_bytes", "3000\n"),
            ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "8000\n"),
        ];
        assert_eq!(limit(groups, &mounts("/"), &files), 3000.0);
        assert_eq!(limit(groups, &mounts("/docker/abc"), &files), 8000.0);
    }

    #[test]
    fn the_installed_memory_is_at_least_what_the_kernel_lists() {
        let listing = std::fs::read_to_string("/proc/meminfo").unwrap();
        let listed = super::listed_bytes(&listing, "MemTotal:").unwrap();
        // Some containers list only their own share.
        assert!(super::installed_memory().unwrap() >= 0.99 * listed);
    }
}
