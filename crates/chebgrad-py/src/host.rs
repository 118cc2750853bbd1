//! Runs a computation on a thread pool while the calling thread serves Python.
//!
//! The calling thread gives up the GIL, polls for Ctrl-C, shows progress and runs the user's
//! callbacks. So they see its thread-local state, as PyTorch, JAX and Dask expect.

use std::num::NonZeroU16;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use chebgrad::{Error, Function, Monitor, Progress, Result};
use pyo3::exceptions::{PyArithmeticError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::errors::exception;
use crate::keywords::Keywords;

const POLL: Duration = Duration::from_millis(50);

/// A Python object that any thread can hold and clone.
pub type Callback = Arc<Py<PyAny>>;

type Errand = Box<dyn FnOnce(Python<'_>) + Send>;
type Report = (String, Option<f64>, Option<f64>, Option<f64>);

/// A computation's link to the calling thread.
pub struct Host {
    errands: Sender<Errand>,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    /// The first exception from Python. It cancels the work and is raised in place of a result.
    failure: OnceLock<PyErr>,
    /// Why a user's function was undefined at some point. It explains a failure that follows.
    undefined: OnceLock<PyErr>,
    report: Mutex<Option<Report>>,
}

/// A function by its name, or a user's callable.
#[derive(FromPyObject)]
pub enum Scalar {
    Name(String),
    Callable(Py<PyAny>),
}

/// Runs `work` with the keywords `threads` and `progress`.
pub fn run<T: Send>(
    keywords: &Keywords<'_>,
    work: impl FnOnce(&Host) -> Result<T> + Send,
) -> PyResult<T> {
    let py = keywords.py();
    let progress = keywords.get::<Py<PyAny>>("progress")?;
    let pool = Pool::take(keywords.get("threads")?)?;
    let shared = Arc::new(Shared::default());
    let (errands, inbox) = mpsc::channel();
    let host = Host { errands, shared: shared.clone() };
    let mut outcome = Err(Error::Cancelled);
    py.detach(|| {
        pool.threads.in_place_scope(|scope| {
            let outcome = &mut outcome;
            scope.spawn(move |_| *outcome = work(&host));
            shared.serve(inbox, progress.as_ref());
        });
    });
    lock(&IDLE).push(pool);
    shared.poll(py, progress.as_ref());
    let explains = matches!(outcome, Err(Error::NotFinite(_)));
    match shared.failure.get().or(shared.undefined.get().filter(|_| explains)) {
        Some(raised) => Err(raised.clone_ref(py)),
        None => outcome.map_err(exception),
    }
}

impl Shared {
    /// Returns when the host is dropped, which a panic does too.
    fn serve(&self, inbox: Receiver<Errand>, progress: Option<&Py<PyAny>>) {
        let mut next_poll = Instant::now() + POLL;
        loop {
            match inbox.recv_timeout(next_poll.saturating_duration_since(Instant::now())) {
                Ok(errand) => Python::attach(errand),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
            if Instant::now() >= next_poll {
                Python::attach(|py| self.poll(py, progress));
                next_poll = Instant::now() + POLL;
            }
        }
    }

    fn poll(&self, py: Python<'_>, progress: Option<&Py<PyAny>>) {
        self.attempt(|| {
            py.check_signals()?;
            let report = lock(&self.report).take();
            progress.zip(report).map(|(show, report)| show.call1(py, report)).transpose()
        });
    }

    /// Keeps the first exception, and does not call into Python after it.
    fn attempt<T>(&self, call: impl FnOnce() -> PyResult<T>) -> Option<T> {
        if self.failure.get().is_some() {
            return None;
        }
        call().map_err(|raised| self.failure.set(raised)).ok()
    }
}

impl Host {
    /// Runs `errand` on the calling thread, and waits for it.
    pub fn call<T: Send + 'static>(
        &self,
        errand: impl FnOnce(Python<'_>) -> PyResult<T> + Send + 'static,
    ) -> Result<T> {
        let (reply, answer) = mpsc::channel();
        let shared = self.shared.clone();
        // If either message is lost, `recv` fails.
        let _ = self.errands.send(Box::new(move |py| {
            let _ = reply.send(shared.attempt(|| errand(py)));
        }));
        answer.recv().ok().flatten().ok_or_else(|| Error::Operator("a callback raised".into()))
    }

    /// A callable is evaluated so often that it takes the GIL where it is, without an errand.
    pub fn function(&self, scalar: Scalar) -> Result<Function> {
        let callable = match scalar {
            Scalar::Name(name) => return name.parse(),
            Scalar::Callable(callable) => callable,
        };
        let shared = self.shared.clone();
        let evaluate = move |py: Python<'_>, x: f64| {
            let outside_domain = |raised: &PyErr| {
                raised.is_instance_of::<PyValueError>(py)
                    || raised.is_instance_of::<PyArithmeticError>(py)
            };
            // The search for bounds may try points where the function is undefined.
            shared.attempt(|| match callable.call1(py, (x,)) {
                Err(raised) if outside_domain(&raised) => {
                    let _ = shared.undefined.set(raised);
                    Ok(f64::NAN)
                }
                value => value?.extract(py),
            })
        };
        Ok(Function::custom(move |x| Python::attach(|py| evaluate(py, x)).unwrap_or(f64::NAN)))
    }
}

impl Monitor for Host {
    fn progress(&self, now: &Progress<'_>) {
        *lock(&self.shared.report) = Some((now.stage.into(), now.fraction, now.value, now.error));
    }

    fn cancelled(&self) -> bool {
        self.shared.failure.get().is_some()
    }
}

/// Each running call has a pool to itself, so a callback can start another without deadlock.
struct Pool {
    threads: ThreadPool,
    size: Option<NonZeroU16>,
    process: u32,
}

/// Locked only under the GIL, so that a fork never finds it locked.
static IDLE: Mutex<Vec<Pool>> = Mutex::new(Vec::new());

impl Pool {
    fn take(size: Option<NonZeroU16>) -> PyResult<Self> {
        let process = std::process::id();
        let mut idle = lock(&IDLE);
        // A forked child has the parent's pools but not their threads, and must leave them alone.
        if let Some(at) = idle.iter().position(|p| (p.size, p.process) == (size, process)) {
            return Ok(idle.swap_remove(at));
        }
        let threads = ThreadPoolBuilder::new()
            .num_threads(size.map_or(0, |size| size.get().into()))
            .build()
            .map_err(|error| PyRuntimeError::new_err(format!("cannot start threads: {error}")))?;
        Ok(Self { threads, size, process })
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
