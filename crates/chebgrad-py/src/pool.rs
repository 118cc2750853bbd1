//! The threads that do all the work. Rayon's global pool is never used, as it hangs after a fork.

use std::cell::Cell;
use std::num::NonZeroU16;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::memory;

/// Bytes for some stacks. A thread that finds no memory while it starts aborts the process.
const ROOM_TO_START: f64 = 16e6;

/// Each running call has a pool to itself, so a callback can start another without deadlock.
pub struct Pool {
    threads: ThreadPool,
    size: Option<NonZeroU16>,
    process: u32,
    halted: &'static AtomicBool,
}

/// Locked only under the GIL, so that a fork never finds it locked.
static IDLE: Mutex<Vec<Pool>> = Mutex::new(Vec::new());

impl Pool {
    pub fn take(_: Python<'_>, size: Option<NonZeroU16>) -> PyResult<Self> {
        let process = std::process::id();
        let mut idle = IDLE.lock().unwrap_or_else(PoisonError::into_inner);
        // A forked child has the parent's pools but not their threads, and must leave them alone.
        if let Some(at) = idle.iter().position(|p| (p.size, p.process) == (size, process)) {
            return Ok(idle.swap_remove(at));
        }
        memory::check_memory("a pool of threads", ROOM_TO_START)?;
        let halted: &AtomicBool = Box::leak(Box::default());
        let threads = ThreadPoolBuilder::new()
            .num_threads(size.map_or(0, |size| size.get().into()))
            .start_handler(move |_| memory::halt_when_exhausted(halted))
            .build()
            .map_err(|error| PyRuntimeError::new_err(format!("cannot start threads: {error}")))?;
        Ok(Self { threads, size, process, halted })
    }

    pub fn give_back(self, _: Python<'_>) {
        IDLE.lock().unwrap_or_else(PoisonError::into_inner).push(self);
    }

    pub fn spawn(&self, work: impl FnOnce() + Send + 'static) {
        self.threads.spawn(work);
    }

    /// Whether a thread ran out of memory, so that the work will never end.
    pub fn halted(&self) -> bool {
        self.halted.load(Relaxed)
    }
}

/// Python makes a state for a foreign thread whenever that takes the GIL, at the cost of fifty calls
/// of a small function. A pool's threads last as long as the process, so they may keep theirs.
#[allow(unsafe_code)]
pub fn keep_thread_state(_: Python<'_>) {
    thread_local!(static IS_KEPT: Cell<bool> = const { Cell::new(false) });
    if !IS_KEPT.replace(true) {
        // SAFETY: The thread holds the GIL, so this only counts one more user of its state.
        unsafe { pyo3::ffi::PyGILState_Ensure() };
    }
}
