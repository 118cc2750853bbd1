//! Runs a computation on a thread pool while the calling thread serves Python.
//!
//! The calling thread gives up the GIL, polls for Ctrl-C, shows progress and runs the user's
//! callbacks. So they see its thread-local state, as PyTorch, JAX and Dask expect.

use std::panic::{self, AssertUnwindSafe};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, Weak};
use std::time::{Duration, Instant};

use chebgrad::{Error, Function, Monitor, Progress, Result};
use numpy::IntoPyArray;
use pyo3::exceptions::{PyArithmeticError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::errors::exception;
use crate::keywords::Keywords;
use crate::memory;
use crate::pool::{Pool, keep_thread_state};

const POLL: Duration = Duration::from_millis(50);

/// A Python object that any thread can hold and clone.
pub type Callback = Arc<Py<PyAny>>;

type Errand = Box<dyn FnOnce(Python<'_>) + Send>;
type Report = (String, Option<f64>, Option<f64>, Option<f64>);

/// A computation's link to the calling thread.
pub struct Host {
    errands: Sender<Errand>,
    shared: Arc<Shared>,
    this: Weak<Host>,
}

/// The way to the host of the present call, for an operator that outlives a call.
#[derive(Default)]
pub struct Link(Mutex<Weak<Host>>);

impl Link {
    pub fn attach(&self, host: &Host) {
        *lock(&self.0) = host.this.clone();
    }

    pub fn host(&self) -> Result<Arc<Host>> {
        lock(&self.0).upgrade().ok_or_else(|| Error::Operator("Python has left the call".into()))
    }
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

/// Runs `work` with the keywords `threads` and `progress`. It borrows nothing, since it is left
/// behind if it runs out of memory.
pub fn run<T: Send + 'static>(
    keywords: &Keywords<'_>,
    work: impl FnOnce(&Host) -> Result<T> + Send + 'static,
) -> PyResult<T> {
    let py = keywords.py();
    let progress = keywords.get::<Py<PyAny>>("progress")?;
    let pool = Pool::take(py, keywords.get("threads")?)?;
    let shared = Arc::new(Shared::default());
    let (errands, inbox) = mpsc::channel();
    let (finish, finished) = mpsc::channel();
    let host = Arc::new_cyclic(|this| Host { errands, shared: shared.clone(), this: this.clone() });
    memory::measure();
    pool.spawn(move || _ = finish.send(panic::catch_unwind(AssertUnwindSafe(|| work(&host)))));
    py.detach(|| shared.serve(inbox, progress.as_ref(), &pool));
    let Ok(outcome) = finished.try_recv() else {
        // This cancels the work on the threads that have not halted.
        shared.attempt::<()>(|| Err(memory::halted_error()));
        return Err(memory::halted_error());
    };
    pool.give_back(py);
    let outcome = outcome.unwrap_or_else(|cause| panic::resume_unwind(cause));
    shared.poll(py, progress.as_ref());
    let explains = matches!(outcome, Err(Error::NotFinite(_)));
    match shared.failure.get().or(shared.undefined.get().filter(|_| explains)) {
        Some(raised) => Err(raised.clone_ref(py)),
        None => outcome.map_err(exception),
    }
}

/// Runs `work` that has no keywords and no callbacks.
pub fn run_plain<T: Send + 'static>(
    py: Python<'_>,
    work: impl FnOnce() -> T + Send + 'static,
) -> PyResult<T> {
    run(&PyDict::new(py).extract()?, |_| Ok(work()))
}

impl Shared {
    /// Returns when the host is dropped, or when the pool has halted.
    fn serve(&self, inbox: Receiver<Errand>, progress: Option<&Py<PyAny>>, pool: &Pool) {
        let mut next_poll = Instant::now() + POLL;
        while !pool.halted() {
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

    /// Calls `function` with a copy of a vector, and reads its answer.
    pub fn ask<T: Send + 'static>(
        &self,
        function: &Callback,
        vector: &[f64],
        read: impl FnOnce(Bound<'_, PyAny>) -> PyResult<T> + Send + 'static,
    ) -> Result<T> {
        let (function, vector) = (function.clone(), vector.to_vec());
        self.call(move |py| read(function.bind(py).call1((vector.into_pyarray(py),))?))
    }

    /// A callable is evaluated so often that it takes the GIL where it is, without an errand, and
    /// once for many points.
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
        let batch = move |points: &mut [f64]| {
            let each = |py: Python<'_>| {
                keep_thread_state(py);
                points.iter_mut().for_each(|x| *x = evaluate(py, *x).unwrap_or(f64::NAN));
            };
            memory::without_halting(|| Python::attach(each));
        };
        Ok(Function::Batched(Arc::new(batch), None))
    }

    pub fn function_with_derivative(&self, f: Scalar, slope: Option<Scalar>) -> Result<Function> {
        let function = self.function(f)?;
        Ok(match slope.map(|slope| self.function(slope)).transpose()? {
            Some(slope) => function.with_derivative(move |x| slope.value(x)),
            None => function,
        })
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

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
