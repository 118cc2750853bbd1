//! `chebgrad._native`. The Python package checks and converts its arguments, and calls in here.

mod array;
mod completion;
mod errors;
mod family;
mod gp;
mod host;
mod keywords;
mod lag;
mod memory;
mod minimize;
mod model_class;
mod null_space;
mod offload;
mod operand;
mod options;
mod own_family;
mod pool;
mod preconditioner;
mod prepared;
mod spectral;
mod subject;

use pyo3::prelude::*;

#[pymodule]
mod _native {
    use std::ffi::OsString;

    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::{
        completion::Completion,
        gp::GaussianProcess,
        lag::lag_logdet,
        memory::check_memory,
        minimize::minimize,
        offload::Planner,
        operand::laplacian,
        prepared::Prepared,
        spectral::{
            apply, count, density, diag, resistances, run_task, sample, solve,
            spectral_sum_gradient, spectral_sums,
        },
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    /// Runs the command line, and returns its exit status.
    #[pyfunction]
    fn command(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
        py.detach(|| crate::memory::as_command(|| chebgrad_cli::run(arguments)))
    }
}
