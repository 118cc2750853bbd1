//! The options of an estimate, with the parts of them that Python serves.

use chebgrad::{Bounds, Executor, Options, Result};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;

use crate::errors::exception;
use crate::host::{self, Callback, Host};
use crate::keywords::{Keywords, configure};
use crate::preconditioner::{Given, Own};

/// Hands tasks to `chebgrad._executor`.
struct Remote<'a> {
    workers: usize,
    run: Callback,
    host: &'a Host,
}

impl Executor for Remote<'_> {
    fn workers(&self) -> usize {
        self.workers
    }

    fn run(&self, tasks: Vec<Vec<u8>>) -> Result<Vec<Vec<u8>>> {
        let run = self.run.clone();
        let replies: Vec<PyBackedBytes> =
            self.host.call(move |py| run.call1(py, (tasks,))?.extract(py))?;
        Ok(replies.iter().map(|reply| reply.to_vec()).collect())
    }
}

/// Those that are numbers and names.
pub fn plain_options(keywords: &Keywords<'_>) -> PyResult<Options<'static>> {
    let mut options = configure!(
        keywords,
        Options,
        set[rtol, atol, probes, degree, shift, seed, max_matvecs, assume_definite],
        set[gradient_rtol, entry_rtol],
        choose[method, distribution, precondition, precision, probing]
    );
    if let Some([lower, upper]) = keywords.get::<[f64; 2]>("bounds")? {
        options = options.bounds(Bounds::new(lower, upper).map_err(exception)?);
    }
    Ok(options)
}

pub fn with_options<T: Send + 'static>(
    keywords: &Keywords<'_>,
    work: impl FnOnce(&Options<'_>, &Host) -> Result<T> + Send + 'static,
) -> PyResult<T> {
    let options = plain_options(keywords)?;
    let executor = keywords.get::<(usize, Py<PyAny>)>("executor")?;
    let given = keywords.get::<Given>("preconditioner")?;
    host::run(keywords, move |host| {
        let own = given.as_ref().map(|given| Own::open(given, host)).transpose()?;
        let remote = executor.map(|(workers, run)| Remote { workers, run: run.into(), host });
        let mut options = options.monitor(host);
        if let Some(remote) = &remote {
            options = options.executor(remote);
        }
        if let Some(own) = &own {
            options = options.preconditioner(own);
        }
        work(&options, host)
    })
}
