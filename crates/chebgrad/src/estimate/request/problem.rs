//! A checked request: the operator, the work on it, and where its spectrum must lie.

use std::sync::Arc;
use std::time::Instant;

use super::options::{Options, Precision, Probing};
use super::result::Run;
use super::target::Target;
use super::task::Task;
use crate::bounds::Bounds;
use crate::error::{Error, Result, require};
use crate::function::{Domain, Function};
use crate::matrix::{SparseMatrix, Summary};
use crate::operator::{Differentiable, Inspection, Symmetric, inspect};
use crate::precondition::{Precondition, Stored, Subject};

/// A semidefinite matrix may have eigenvalues this far below 0, relative to its largest, or this
/// many times the rounding of its values or products.
const NEGATIVE_SLACK: f64 = 1e-10;
const NEGATIVE_ROUNDINGS: f64 = 4.0;
/// Solving for so many rows of B takes no longer than drawing for them.
const FEW_ROWS: usize = 64;

/// What a first look shows of A + tI.
#[derive(Clone)]
pub struct Facts {
    pub shift: f64,
    pub summary: Option<Arc<Summary>>,
    inspection: Option<Inspection>,
}

#[derive(Clone)]
pub struct Problem<'a> {
    pub operator: &'a dyn Differentiable,
    pub task: Task,
    pub targets: Vec<Target>,
    pub shift: f64,
    pub domain: Domain,
    /// B, if the diagonal is that of B f(A) Bᵀ.
    pub rows: Option<&'a SparseMatrix<'a>>,
    pub options: Options<'a>,
    /// For a stored matrix.
    pub summary: Option<Arc<Summary>>,
    /// For any other operator.
    pub inspection: Option<Inspection>,
    /// Whether that was done for this problem.
    pub was_inspected: bool,
    /// How far below 0 an eigenvalue still counts as 0, relative to the largest.
    pub negative_slack: f64,
    pub started: Instant,
}

impl<'a> Problem<'a> {
    /// The targets with no shift of their own set the domain. `facts` are found unless they are there.
    pub fn new(
        operator: &'a dyn Differentiable,
        task: Task,
        targets: Vec<Target>,
        options: &Options<'a>,
        facts: &mut Option<Facts>,
    ) -> Result<Self> {
        let started = Instant::now();
        targets.iter().filter_map(Target::function).try_for_each(Function::check)?;
        options.check()?;
        require!(operator.dim() > 0, "the matrix is empty");
        if let Some(own) = options.preconditioner {
            let (n, size) = (operator.dim(), own.dim());
            require!(size == n, "the preconditioner has {size} rows, but the matrix has {n}");
            require!(
                own.log_determinant().is_finite(),
                "the preconditioner's log-determinant must be finite"
            );
        }
        let functions =
            targets.iter().filter(|target| target.shift() == 0.0).filter_map(Target::function);
        let domain_of = |function: &Function| function.domain_for(task.has_gradient());
        let (domain, shift) =
            (functions.map(domain_of).max().unwrap_or(Domain::Real), options.shift);
        let entry_rtol = options.entry_rtol.filter(|_| task == Task::Diagonal);
        let options = Options { entry_rtol, ..*options };
        if let Some(given) = options.bounds {
            require!(
                domain != Domain::Positive || given.lower > 0.0,
                "this function needs a positive lower bound, not {}",
                given.lower
            );
        }
        let was_inspected = operator.entries().is_none()
            && !options.takes_on_trust(task)
            && facts.as_ref().is_none_or(|known| known.inspection.is_none());
        let Facts { summary, inspection, .. } = match facts {
            Some(known) if !was_inspected => known.clone(),
            _ => {
                let summary =
                    operator.entries().map(|entries| Summary::new(entries.matrix(), shift).into());
                let inspection =
                    was_inspected.then(|| inspect(operator, options.seed)).transpose()?;
                facts.insert(Facts { shift, summary, inspection }).clone()
            }
        };
        let mut problem = Self {
            operator,
            task,
            targets,
            shift,
            domain,
            rows: None,
            options,
            summary,
            inspection,
            was_inspected,
            negative_slack: 0.0,
            started,
        };
        if domain == Domain::NonNegative {
            let rounding = operator.entries().map_or(problem.noise(), Symmetric::rounding);
            problem.negative_slack = NEGATIVE_SLACK.max(NEGATIVE_ROUNDINGS * rounding);
        }
        problem.check_diagonal()?;
        Ok(problem)
    }

    /// The same problem on a reordered copy of the matrix.
    pub fn on(&self, copy: &'a Symmetric<'a>) -> Self {
        Self {
            operator: copy,
            summary: Some(Arc::new(Summary::new(copy.matrix(), self.shift))),
            ..self.clone()
        }
    }

    /// Whether it is about log det A alone, which scaling changes by a constant.
    pub fn is_logdet(&self) -> bool {
        self.task.is_trace() && matches!(&self.targets[..], [target] if target.is_log())
    }

    /// Whether G A Gᵀ gives the result as well as A does.
    pub fn allows_preconditioner(&self) -> bool {
        let is_inverse = matches!(&self.targets[..], [target] if target.is_inverse());
        self.is_logdet() || (is_inverse && !matches!(self.task, Task::Step(_) | Task::Bounds))
    }

    /// Whether scaling the diagonal to ones is all gain. For the trace of an inverse it is not.
    pub fn gains_from_scaling(&self) -> bool {
        self.is_logdet()
            || self.is_conditioned()
            || matches!(self.task, Task::Solve(_) | Task::Samples(_))
    }

    /// Whether it asks for entries of the inverse of a sparse matrix, by draws of N(0, A⁻¹).
    pub fn is_conditioned(&self) -> bool {
        let is_inverse = match self.task {
            Task::Gradient => self.is_logdet() && self.operator.is_by_entry(),
            Task::Slope => true,
            task => task == Task::Diagonal && self.targets[0].is_inverse(),
        };
        let are_few = self.rows.is_some_and(|rows| rows.rows() <= FEW_ROWS);
        let is_wanted = self.options.probing == Probing::Conditioning
            || !(self.options.asks_for_probes() || are_few);
        is_inverse && is_wanted && self.sparse().is_some()
    }

    /// Whether the gradient or the diagonal has a tolerance to meet.
    pub fn entries_have_tolerance(&self) -> bool {
        match self.task {
            Task::Gradient | Task::Slope => self.options.gradient_rtol.is_some(),
            _ => self.options.has_tolerance(),
        }
    }

    /// That tolerance, if it is a relative one.
    pub fn entries_rtol(&self) -> Option<f64> {
        match self.task {
            Task::Gradient | Task::Slope => self.options.gradient_rtol,
            _ if self.options.atol.is_some() || !self.options.has_tolerance() => None,
            _ => self.options.entry_rtol.or(Some(self.options.relative_tolerance())),
        }
    }

    pub fn sparse(&self) -> Option<&'a SparseMatrix<'a>> {
        self.operator.entries()?.sparse()
    }

    pub fn stored(&self) -> Option<Stored<'_>> {
        Some(Stored { matrix: self.operator.entries()?.matrix(), summary: self.summary.as_ref()? })
    }

    pub fn subject(&self) -> Subject<'_> {
        Subject {
            operator: self.operator,
            shift: self.shift,
            stored: self.stored(),
            is_deep: false,
            monitor: self.options.monitor,
        }
    }

    /// (tr A)²/tr A²: about how many eigenvalues carry the matrix.
    pub fn stable_rank(&self) -> f64 {
        let (n, size) = (self.n() as f64, self.size());
        let [mean, square] = match (&self.summary, self.inspection) {
            (Some(summary), _) if self.sparse().is_none() => {
                let traces = summary.traces(Bounds { lower: -size, upper: size });
                traces.map_or([1.0; 2], |traces| traces.map(|trace| trace / n))
            }
            (_, Some(found)) => {
                let [mean, root, shift] = [found.mean, found.size, self.shift].map(|x| x / size);
                [mean + shift, root * root + shift * (2.0 * mean + shift)]
            }
            _ => [1.0; 2],
        };
        n * mean * mean / square
    }

    pub fn n(&self) -> usize {
        self.operator.dim()
    }

    /// About the size of A + tI.
    pub fn size(&self) -> f64 {
        let by_products = self.inspection.map_or(0.0, |found| found.size) + self.shift.abs();
        self.summary.as_ref().map_or(by_products, |summary| summary.discs.magnitude())
    }

    /// The relative error of a product, where that is more than double precision leaves.
    pub fn noise(&self) -> f64 {
        self.inspection.map_or(0.0, |found| found.noise)
    }

    /// Whether an exact positive shift is added to inexact products. It may hold up eigenvalues
    /// that their noise hides.
    pub fn has_noise_and_shift(&self) -> bool {
        self.shift > 0.0 && self.noise() > 0.0
    }

    /// The relative error of narrow entries under a positive shift, or else 0. Such a matrix is
    /// mostly a product JᵀJ, whose entries were summed in single precision.
    pub fn summed_rounding(&self) -> f64 {
        let entries = self.operator.entries().filter(|_| self.shift > 0.0);
        let rounding = entries.map_or(0.0, Symmetric::binary_rounding);
        if rounding > 0.0 {
            rounding.max(NEGATIVE_ROUNDINGS * f64::from(f32::EPSILON))
        } else {
            0.0
        }
    }

    /// The length of that error in a row, over the mean diagonal entry.
    pub fn entry_noise(&self) -> f64 {
        let rounding = self.summed_rounding();
        let Some(summary) = self.summary.as_ref().filter(|_| rounding > 0.0) else { return 0.0 };
        rounding * (summary.off_squares / self.n() as f64).sqrt() / self.mean_diagonal()
    }

    /// That of a stored A + tI, or else 0.
    pub fn mean_diagonal(&self) -> f64 {
        self.summary.as_ref().map_or(0.0, |s| s.diagonal.iter().sum::<f64>() / self.n() as f64)
    }

    /// Adds to a refusal that rounding may be its cause, if it is as large as the shift.
    pub fn explained(&self, error: Error) -> Error {
        let Error::NotPositiveDefinite(cause) = &error else { return error };
        let of_row = self.noise() * self.size() + self.entry_noise() * self.mean_diagonal();
        // Rounding grows with the largest eigenvalue, which is about this far above a typical one.
        let gain = (self.n() as f64 / self.stable_rank()).sqrt().min(self.n() as f64);
        let (moved, shift) = (2.0 * NEGATIVE_ROUNDINGS * of_row * gain, self.shift);
        if !(shift > 0.0 && shift < moved) {
            return error;
        }
        Error::NotPositiveDefinite(format!(
            "{cause}. Its rounding may move an eigenvalue by {moved:.0e}, which swamps the shift \
             (shift) of {shift:.1e}: if it is semidefinite, give it in double precision or raise the shift"
        ))
    }

    /// Whether a semidefinite matrix was rounded to fewer digits than double precision has.
    pub fn is_inexact(&self) -> bool {
        self.negative_slack > NEGATIVE_SLACK
    }

    /// Refuses a spectrum that is `seen` to leave the domain. `rounding` is how far it may be off.
    pub fn check_domain(&self, seen: Bounds, rounding: f64) -> Result<()> {
        // Rounded entries can take a definite matrix just below 0, which does not make it indefinite.
        let of_entries = || {
            self.operator.entries().map_or(0.0, |entries| NEGATIVE_ROUNDINGS * entries.rounding())
        };
        let is_refused = self.domain == Domain::Positive && seen.lower < 0.0;
        let slack = if is_refused { of_entries() } else { self.negative_slack } * seen.magnitude();
        self.domain.check(seen, rounding, slack)
    }

    fn check_diagonal(&self) -> Result<()> {
        let Some(summary) = &self.summary else { return Ok(()) };
        if !(summary.discs.lower.is_finite() && summary.discs.upper.is_finite()) {
            return Err(Error::NotFinite("the sums of the matrix's rows overflow".into()));
        }
        let least = summary.diagonal_range.lower;
        if self.check_domain(summary.diagonal_range, 0.0).is_ok() {
            return Ok(());
        }
        let row = summary.diagonal.iter().position(|&entry| entry == least).unwrap_or(0);
        let row = self.operator.entries().map_or(0, |entries| entries.row_number(row));
        Err(Error::NotPositiveDefinite(format!(
            "diagonal entry {row} is {least} (counting from 1), so it is indefinite or singular"
        )))
    }

    /// A record with nothing special in it, stamped with the time so far.
    pub fn run(&self) -> Run {
        Run {
            n: self.n(),
            seed: self.options.seed,
            seconds: self.started.elapsed().as_secs_f64(),
            precondition: Precondition::None,
            precision: Precision::F64,
            probing: Probing::Plain,
            ..Run::default()
        }
    }
}
