//! The commands on the spectrum of one matrix, and the flags and report that they share.

pub mod count;
pub mod density;
pub mod sum;
pub(super) mod values;
pub mod vector;

use std::time::Instant;

use anyhow::{Context as _, anyhow};
use chebgrad::{
    Bounds, Differentiable, Distribution, Error, Gram, Matrix, Method, Options, Precision,
    Precondition, Probing, Run, Symmetric,
};

use crate::context::Context;
use crate::matrix_args::{self, MatrixArgs};
use crate::report::Report;

const ACCURACY: &str = "Accuracy";
const METHOD: &str = "Method (chosen for you unless given)";

#[derive(clap::Args)]
#[command(about = None, long_about = None)]
struct SpectralArgs {
    /// Stop when the error is at most R times the value [default: 1e-3]
    #[arg(long, value_name = "R", value_parser = values::not_negative, help_heading = ACCURACY)]
    rtol: Option<f64>,
    /// Or at most A [default: 0]
    #[arg(long, value_name = "A", value_parser = values::not_negative, help_heading = ACCURACY)]
    atol: Option<f64>,
    /// Give up on the tolerance after this many products with a vector
    #[arg(long, value_name = "K", value_parser = values::count, help_heading = ACCURACY)]
    max_matvecs: Option<usize>,
    /// Fixed work in place of a tolerance: the number of probes
    #[arg(long, value_name = "M", value_parser = values::count, help_heading = ACCURACY)]
    probes: Option<usize>,
    /// Fixed work in place of a tolerance: the mean polynomial degree (Lanczos takes N/2 steps)
    #[arg(long, value_name = "N", value_parser = values::count, help_heading = ACCURACY)]
    degree: Option<usize>,
    /// auto, chebyshev, lanczos or exact
    #[arg(long, help_heading = METHOD)]
    method: Option<Method>,
    /// Of the degree: optimal, adapted, fixed, poisson, negative-binomial or geometric
    #[arg(long, value_name = "NAME", help_heading = METHOD)]
    distribution: Option<Distribution>,
    /// For log: auto, none, jacobi or fsai
    #[arg(long, value_name = "NAME", help_heading = METHOD)]
    precondition: Option<Precondition>,
    /// auto, plain, controls, deflation, coloring or unit
    #[arg(long, value_name = "NAME", help_heading = METHOD)]
    probing: Option<Probing>,
    /// auto, f32 or f64
    #[arg(long, value_name = "NAME", help_heading = METHOD)]
    precision: Option<Precision>,
    /// An interval that holds the spectrum, which spares the search for one
    #[arg(long, value_name = "A,B", value_parser = values::bounds, allow_hyphen_values = true, help_heading = METHOD)]
    bounds: Option<Bounds>,
    /// Work on the smaller of AA' and A'A, for A of any shape
    #[arg(long, help_heading = matrix_args::HEADING)]
    gram: bool,
    #[command(flatten)]
    input: MatrixArgs,
}

/// The flags of a command that takes one shift.
#[derive(clap::Args)]
#[command(about = None, long_about = None)]
struct ShiftedArgs {
    /// Work on A + T I
    #[arg(long, value_name = "T", value_parser = values::finite, allow_hyphen_values = true)]
    shift: Option<f64>,
    #[command(flatten)]
    spectral: SpectralArgs,
}

enum Subject {
    Symmetric(Symmetric<'static>),
    Gram(Gram<'static>),
}

/// A matrix that has been read, with the clock running on its computation.
struct Job<'a> {
    name: String,
    subject: Subject,
    /// The names of the rows of the operator.
    labels: Option<Vec<String>>,
    options: Options<'a>,
    started: Instant,
    seconds: f64,
    report: Report,
}

impl ShiftedArgs {
    fn start<'a>(&self, context: &'a Context) -> anyhow::Result<Job<'a>> {
        let job = self.spectral.start(context, false)?;
        Ok(Job { options: job.options.shift(self.shift.unwrap_or(0.0)), ..job })
    }
}

impl SpectralArgs {
    fn start<'a>(&self, context: &'a Context, for_gradient: bool) -> anyhow::Result<Job<'a>> {
        let (name, mut report) = (self.input.name(), Report::default());
        let (matrix, labels) = self.input.load(self.gram, &mut report)?;
        let started = Instant::now();
        let labels = labels.filter(|_| matrix.rows() <= matrix.cols());
        let subject = self.subject(matrix, for_gradient).with_context(|| name.clone())?;
        let options = self.options().seed(context.seed).monitor(context.monitor());
        Ok(Job { name, subject, labels, options, started, seconds: 0.0, report })
    }

    fn subject(&self, matrix: Matrix<'static>, for_gradient: bool) -> anyhow::Result<Subject> {
        let mostly_zero = |values: &[f64]| {
            values.iter().filter(|&&value| value != 0.0).nth(values.len() / 20).is_none()
        };
        let matrix = match matrix {
            Matrix::Sparse(sparse) if for_gradient => sparse.with_diagonal().into(),
            Matrix::Dense(dense) if !for_gradient && mostly_zero(dense.values()) => {
                dense.to_sparse()?.into()
            }
            matrix => matrix,
        };
        if self.gram {
            return Ok(Subject::Gram(Gram::smaller(matrix, 0.0)?));
        }
        let square = matrix.rows() == matrix.cols();
        Symmetric::new(matrix).map(Subject::Symmetric).map_err(|error| {
            if !square || matches!(error, Error::NotSymmetric { .. }) {
                anyhow!("{error}; --gram works on the singular values of any matrix")
            } else {
                error.into()
            }
        })
    }

    fn options<'a>(&self) -> Options<'a> {
        fn set<'a, T>(
            options: Options<'a>,
            value: Option<T>,
            setter: fn(Options<'a>, T) -> Options<'a>,
        ) -> Options<'a> {
            value.map_or(options, |value| setter(options, value))
        }
        let mut options = Options::default()
            .method(self.method.unwrap_or_default())
            .precondition(self.precondition.unwrap_or_default())
            .probing(self.probing.unwrap_or_default())
            .precision(self.precision.unwrap_or_default());
        options = set(options, self.rtol, Options::rtol);
        options = set(options, self.atol, Options::atol);
        options = set(options, self.max_matvecs, Options::max_matvecs);
        options = set(options, self.probes, Options::probes);
        options = set(options, self.degree, Options::degree);
        options = set(options, self.distribution, Options::distribution);
        set(options, self.bounds, Options::bounds)
    }
}

impl Job<'_> {
    /// Runs the computation and stops the clock.
    fn compute<T>(
        &mut self,
        work: impl FnOnce(&dyn Differentiable, &Options) -> chebgrad::Result<T>,
    ) -> anyhow::Result<T> {
        let operator: &dyn Differentiable = match &self.subject {
            Subject::Symmetric(symmetric) => symmetric,
            Subject::Gram(gram) => gram,
        };
        let result = work(operator, &self.options).with_context(|| self.name.clone());
        self.seconds = self.started.elapsed().as_secs_f64();
        result
    }

    fn matrix(&self) -> &Matrix<'static> {
        match &self.subject {
            Subject::Symmetric(symmetric) => symmetric.matrix(),
            Subject::Gram(gram) => gram.matrix(),
        }
    }

    /// Ends the report with how the result was computed.
    fn finish(self, run: &Run, converged: bool) -> Report {
        let (rows, cols) = (self.matrix().rows(), self.matrix().cols());
        let entries = self.matrix().values().len();
        let mut report = self.report;
        report
            .field("converged", converged)
            .field("method", run.method.to_string())
            .field("n", run.n)
            .field("probes", run.probes)
            .field("degree", run.degree)
            .field("matvecs", run.matvecs)
            .field("seed", run.seed)
            .field("seconds", self.seconds)
            .field("precondition", run.precondition.to_string())
            .field("precision", run.precision.to_string())
            .field("probing", run.probing.to_string())
            .field("bounds", run.bounds.map(|bounds| [bounds.lower, bounds.upper]))
            .row("matrix", format!("{rows} x {cols}, {entries} entries"));
        if run.method == Method::Exact {
            report.row("method", run.method);
        } else {
            let Run { method, precondition, probing, precision, probes, degree, matvecs, .. } = run;
            report.row(
                "method",
                format!("{method} (preconditioner {precondition}, probing {probing}, {precision})"),
            );
            report.row("work", format!("{probes} probes, degree {degree}, {matvecs} products"));
        }
        report.row("time", format!("{:.3} s", self.seconds));
        // The frame has its own words for Ctrl-C.
        report.warn_all(run.warnings.iter().filter(|warning| !warning.starts_with("interrupted")));
        if !converged {
            report.row("converged", "no").fall_short();
        }
        report
    }
}
