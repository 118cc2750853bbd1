//! Which factorisation would serve, and what it would cost.

use std::cell::{Cell, OnceCell, RefCell};
use std::sync::Arc;

use crate::error::Result;
use crate::estimate::policy::{ExactOffer, History, cost};
use crate::estimate::request::{Problem, Target, Task};
use crate::exact::{Analysed, Analysis, Cholesky, Extent, Job, Orderings, Planner, RowForms};
use crate::memory;
use crate::monitor::Progress;

/// The share of the memory that a factorisation may plan on.
pub const MEMORY_SHARE: f64 = 0.5;
/// A count factors on both sides of two ends, and sometimes again.
const FACTORS_OF_A_COUNT: usize = 6;
/// The slope of the inverse takes so many times its work, and at most its memory.
const INVERSES_OF_A_SLOPE: usize = 3;
/// A factor whose shift is under the noise of its columns is refined, which takes as long as so many.
const FACTORS_OF_A_REFINED: f64 = 10.0;
/// The cost of meeting one entry of a row with one eigenvector.
const EIGENVECTOR_ENTRY: f64 = 15.0;

/// What the exact method keeps from one call to the next.
#[derive(Default)]
pub struct Factored {
    pub orderings: RefCell<Orderings>,
    pub cholesky: OnceCell<Arc<Cholesky>>,
    /// Whether later calls may want the factor. If not, it is streamed or overwritten to save memory.
    pub keeps: bool,
}

/// The exact method on one problem.
pub struct Factoring<'a> {
    pub(super) problem: &'a Problem<'a>,
    pub(super) targets: &'a [Target],
    pub(super) known: &'a Factored,
    history: &'a History,
    analysis: OnceCell<Analysis>,
    /// Those of the problem's rows.
    pub(super) forms: Option<RowForms<'a>>,
    /// The products that refining a factor took.
    pub(super) refining: Cell<usize>,
}

impl<'a> Factoring<'a> {
    pub fn new(problem: &'a Problem<'a>, known: &'a Factored, history: &'a History) -> Self {
        let forms = problem.rows.map(|rows| RowForms::new(rows, problem.sparse()));
        Self {
            problem,
            targets: &problem.targets,
            known,
            history,
            analysis: OnceCell::new(),
            forms,
            refining: Cell::new(0),
        }
    }

    pub(super) fn diagonal(&self) -> Option<&[f64]> {
        let summary = self.problem.summary.as_ref()?;
        summary.is_diagonal().then_some(&summary.diagonal)
    }

    fn can_factor(&self) -> bool {
        if self.interval().is_some() {
            return self.problem.sparse().is_some();
        }
        let log = self.problem.task.is_trace();
        self.targets.iter().all(|t| (log && t.is_log()) || t.is_inverse())
    }

    /// The factorisations, each with what follows it, that the task is worth for one matrix.
    fn passes(&self) -> usize {
        match self.interval() {
            Some(_) => FACTORS_OF_A_COUNT,
            None if self.needs_slope() => INVERSES_OF_A_SLOPE,
            None => self.shifts().unwrap_or(self.targets.len()),
        }
    }

    /// Whether it is for the gradient of tr A⁻¹.
    pub(super) fn needs_slope(&self) -> bool {
        self.problem.task.has_gradient() && self.targets[0].is_inverse()
    }

    pub(super) fn interval(&self) -> Option<[f64; 2]> {
        match *self.targets {
            [Target::Count { lower, upper }] => Some([lower, upper]),
            _ => None,
        }
    }

    pub fn needs_inverse(&self) -> bool {
        let trace = self.problem.task == Task::Sum && self.targets.iter().any(Target::is_inverse);
        trace || self.problem.task.has_gradient() || self.problem.task == Task::Diagonal
    }

    /// All the work that one analysis will serve.
    fn job(&self) -> Job {
        let (needs_inverse, solves) = (self.needs_inverse(), self.problem.task.vectors());
        Job {
            factorisations: self.passes() * self.history.matrices(self.problem.task),
            inverts: self.forms.is_none() && (needs_inverse || self.history.before.inverts),
            solves,
            keeps_factor: self.known.keeps || needs_inverse || solves > 0,
        }
    }

    pub fn orderings(&self) -> &RefCell<Orderings> {
        &self.known.orderings
    }

    /// Consults the planner of a sparse matrix.
    fn planning<R>(&self, ask: impl FnOnce(&mut Planner<'_>) -> Result<R>) -> Result<Option<R>> {
        let Some((matrix, summary)) = self.problem.sparse().zip(self.problem.summary.as_ref())
        else {
            return Ok(None);
        };
        let (known, monitor) =
            (&mut self.known.orderings.borrow_mut(), self.problem.options.monitor);
        let mut planner = Planner::new(matrix, summary, self.job(), known, monitor);
        planner.forms = self.forms.as_ref();
        ask(&mut planner).map(Some)
    }

    /// That of the factor, once the matrix is analysed.
    pub(super) fn extent(&self) -> Extent {
        let sparse = self.problem.sparse().and(self.known.orderings.borrow().extent());
        sparse.unwrap_or(Extent::dense(self.problem.n()))
    }

    /// A sparse matrix with its analysis, which serves every target.
    pub(super) fn analysed(&self) -> Result<Option<Analysed<'_>>> {
        let Some(matrix) = self.problem.sparse() else { return Ok(None) };
        if self.analysis.get().is_none() {
            let analysis = self.planning(|planner| planner.analysis())?.expect("it is sparse");
            self.analysis.get_or_init(|| analysis);
        }
        let monitor = self.problem.options.monitor;
        Ok(self.analysis.get().map(|analysis| Analysed::new(analysis, matrix, monitor)))
    }

    /// The cost of `cubes` times n³ on `copies` dense matrices, or infinity if they do not fit.
    fn dense_cost(&self, cubes: f64, copies: f64) -> f64 {
        let (operator, n) = (self.problem.operator, self.problem.n() as f64);
        let forming = if operator.entries().is_some() {
            cost::DENSE_ENTRY * n * n
        } else {
            n * operator.cost()
        };
        let fits = copies * 8.0 * n * n < MEMORY_SHARE * memory::total();
        if fits { forming + cubes * n.powi(3) } else { f64::INFINITY }
    }

    pub(super) fn eigen_cost(&self) -> f64 {
        let iteration = cost::EIGENVALUE_ITERATION * (self.problem.n() as f64).powi(2);
        let (cubes, copies) = match self.problem.task {
            Task::Sum => (cost::EIGENVALUES, 2.0),
            _ => (cost::EIGENVECTORS, 7.0),
        };
        let of_rows = self.problem.rows.map_or(0, |rows| rows.rows() + rows.values().len());
        let forms = EIGENVECTOR_ENTRY * of_rows as f64 * self.problem.n() as f64;
        iteration + self.dense_cost(cubes, copies) + forms
    }

    /// Whether factorising costs no more than `allowed` for each matrix. Of a sparse matrix it learns no more than
    /// it takes to tell.
    pub(super) fn factors_within(&self, allowed: f64) -> Result<bool> {
        let copies = if self.needs_slope() { INVERSES_OF_A_SLOPE as f64 } else { 1.0 };
        let bytes = MEMORY_SHARE * memory::total() / copies;
        let matrices = self.history.matrices(self.problem.task) as f64;
        let sparse = self.planning(|planner| planner.is_within(matrices * allowed, bytes))?;
        let problem = self.problem;
        let factor = match problem.has_noise_and_shift()
            && problem.shift < problem.noise() * problem.size()
        {
            true => self.dense_cost(FACTORS_OF_A_REFINED * cost::DENSE_CHOLESKY, copies + 1.0),
            false => self.dense_cost(cost::DENSE_CHOLESKY, copies),
        };
        let dense = match &self.forms {
            Some(forms) => factor + forms.cost(self.extent()),
            None if self.needs_inverse() => factor * cost::WITH_INVERSE,
            None => factor,
        };
        Ok(sparse.unwrap_or(dense * self.passes() as f64 <= allowed))
    }

    /// Chooses the factorisation, and tells the monitor that it begins.
    pub(super) fn by_cholesky(&self) -> Result<bool> {
        if let Some(monitor) = self.problem.options.monitor {
            monitor.progress(&Progress::new("factorising", None));
        }
        // One factorisation always wins, and copes with bad scaling where eigenvalues do not.
        let single = self.targets.len() == 1 && self.interval().is_none();
        let (possible, eigen) = (self.diagonal().is_none() && self.can_factor(), self.eigen_cost());
        Ok(possible && (single || eigen.is_infinite() || self.factors_within(eigen)?))
    }
}

impl ExactOffer for Factoring<'_> {
    fn is_within(&self, allowed: f64) -> bool {
        let is_free =
            self.known.cholesky.get().is_some() && self.can_factor() && !self.needs_inverse();
        if is_free || self.diagonal().is_some() || self.eigen_cost() <= allowed {
            return true;
        }
        if self.iterated_shifts_cost().is_some_and(|cost| cost <= allowed) {
            return true;
        }
        // Where the analysis is cancelled or fails, the probes keep what they have.
        (self.can_factor() || self.shifts().is_some())
            && self.factors_within(allowed).unwrap_or(false)
    }
}
