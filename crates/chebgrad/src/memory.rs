//! Refusing work that cannot fit, before the system ends the process for it.

use std::sync::OnceLock;

use crate::error::{Error, Result};

/// The machine's memory in bytes, or the container's limit. Unknown counts as 16 GB.
pub(crate) fn total() -> f64 {
    static TOTAL: OnceLock<f64> = OnceLock::new();
    *TOTAL.get_or_init(|| {
        let first_number = |path: &str| -> Option<f64> {
            std::fs::read_to_string(path).ok()?.split_whitespace().find_map(|w| w.parse().ok())
        };
        let machine = first_number("/proc/meminfo").map_or(16e9, |kilobytes| kilobytes * 1024.0);
        first_number("/sys/fs/cgroup/memory.max").map_or(machine, |limit| limit.min(machine))
    })
}

/// Fails with [`Error::TooLarge`] if `what` needs more bytes of memory than the machine has.
pub fn check(what: &str, bytes: f64) -> Result<()> {
    if bytes < 1e8 || bytes <= 0.9 * total() {
        return Ok(());
    }
    Err(Error::TooLarge(format!(
        "{what} needs {:.1} GB of memory, and this machine has {:.1} GB",
        bytes / 1e9,
        total() / 1e9
    )))
}
