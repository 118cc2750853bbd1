//! Progress reports and cancellation.

use std::panic::{self, AssertUnwindSafe};
use std::sync::mpsc;
use std::time::Duration;

use crate::error::{Error, Result};

/// The work between looks at the monitor: a tenth of a second, in the unit of `Operator::cost`.
pub(crate) const BETWEEN_POLLS: f64 = 3e9;
/// The same for a loop over rows, which does not know their cost.
pub(crate) const ROWS_BETWEEN_POLLS: usize = 256;

/// Watches a long computation, and may stop it.
pub trait Monitor: Sync {
    /// Receives the state of the work, often enough for a progress bar.
    fn progress(&self, _progress: &Progress<'_>) {}

    /// Polled between steps. Once it is true, the work ends with the result so far.
    fn cancelled(&self) -> bool {
        false
    }
}

/// The state of a running computation.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// What is being done, in a few words.
    pub stage: &'a str,
    /// The share of this stage that is done, where it is known.
    pub fraction: Option<f64>,
    /// The estimate or objective so far.
    pub value: Option<f64>,
    /// The half-width of its 95% interval.
    pub error: Option<f64>,
}

impl<'a> Progress<'a> {
    /// A report with no value yet.
    pub fn new(stage: &'a str, fraction: Option<f64>) -> Self {
        Self { stage, fraction, value: None, error: None }
    }
}

/// Fails if the monitor has cancelled.
pub(crate) fn poll(monitor: Option<&dyn Monitor>) -> Result<()> {
    if monitor.is_some_and(Monitor::cancelled) { Err(Error::Cancelled) } else { Ok(()) }
}

/// Runs a library's routine of about this `cost`, which cannot look at the monitor. It gets threads of
/// its own, so that a cancellation need not wait: they finish unheeded, and then free their memory.
pub(crate) fn abandonable<T: Send + 'static>(
    monitor: Option<&dyn Monitor>,
    cost: f64,
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    // Such a cost is only a forecast, and may be far too low.
    let is_long = monitor.is_some() && cost > 0.1 * BETWEEN_POLLS;
    let threads = rayon::ThreadPoolBuilder::new().num_threads(rayon::current_num_threads());
    let Some(pool) = is_long.then(|| threads.build().ok()).flatten() else { return work() };
    poll(monitor)?;
    let (finish, finished) = mpsc::channel();
    pool.spawn(move || _ = finish.send(panic::catch_unwind(AssertUnwindSafe(work))));
    loop {
        match finished.recv_timeout(Duration::from_millis(50)) {
            Ok(outcome) => return outcome.unwrap_or_else(|cause| panic::resume_unwind(cause)),
            Err(_) => poll(monitor)?,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

    use super::*;

    impl Monitor for AtomicBool {
        fn cancelled(&self) -> bool {
            self.load(Relaxed)
        }
    }

    #[test]
    fn a_cancellation_does_not_wait_for_abandoned_work() {
        let (cancelled, (release, held)) =
            (Arc::new(AtomicBool::new(false)), mpsc::channel::<()>());
        assert_eq!(abandonable(Some(&*cancelled), BETWEEN_POLLS, || Ok(7)).unwrap(), 7);
        let flag = cancelled.clone();
        let outcome = abandonable(Some(&*cancelled), BETWEEN_POLLS, move || {
            flag.store(true, Relaxed);
            Ok(held.recv())
        });
        assert!(matches!(outcome, Err(Error::Cancelled)) && release.send(()).is_ok());
    }
}
