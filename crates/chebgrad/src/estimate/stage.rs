//! Setting up for probes: the order of the rows, the preconditioner and the spectral bounds.

use faer::{Accum, Mat};

use super::integrate::Frame;
use super::known::{Known, warn_of_wrong};
use super::ledger::{Flow, Halt, Ledger, Work};
use super::pilot::{Needs, Pilot};
use super::problem::Problem;
use super::recurrence::LanczosRun;
use super::{Precision, Run};
use crate::block::{Block, LANES};
use crate::bounds::Bounds;
use crate::error::{Error, Result, require};
use crate::function::Domain;
use crate::matrix::{Matrix, SparseMatrix, Summary};
use crate::memory;
use crate::operator::{Differentiable, Operator, checked_apply};
use crate::precondition::{Precondition, System, fsai_cost, has_close_pairs};
use crate::simd::{multiply, view};

/// The most Lanczos steps spent on bounds: for a tolerance, and before fixed work.
const MOST_STEPS: usize = 30_000;
const MOST_STEPS_FOR_FIXED_WORK: usize = 4_000;

/// The operator that probes will run on, with bounds on its spectrum.
pub(super) struct Stage<'a> {
    pub system: &'a System<'a>,
    /// The pattern of the matrix before any preconditioning.
    pub pattern: Option<&'a SparseMatrix<'a>>,
    pub bounds: Bounds,
    floor: f64,
    /// A power of two near the size of the operator.
    pub unit: f64,
    /// The traces of the first two powers of the operator mapped to [-1, 1], if it is stored.
    pub traces: Option<[f64; 2]>,
    /// False if an eigenvalue outside the function's domain could not be ruled out.
    pub certain: bool,
}

/// Runs `work` on a stage for the problem. If the bounds turn out wrong, it runs once more on
/// bounds that take nobody's word.
pub(super) fn with_stage<R>(
    problem: &Problem<'_>,
    needs: Needs<'_>,
    ledger: &Ledger<'_>,
    work: impl for<'s> Fn(&'s Stage<'s>, Option<LanczosRun<'s, f64>>) -> Flow<R>,
) -> Flow<R> {
    memory::check("a block of probes", 3.0 * (8 * LANES) as f64 * problem.n() as f64)?;
    let setup = Setup { problem, needs, ledger, trusting: true };
    match setup.run(&work) {
        Err(Halt::Failed(Error::OutsideBounds { .. })) => {
            if let Some(given) = problem.options.bounds {
                warn_of_wrong(given, ledger);
            }
            Setup { trusting: false, ..setup }.run(&work)
        }
        result => result,
    }
}

#[derive(Clone, Copy)]
struct Setup<'a> {
    problem: &'a Problem<'a>,
    needs: Needs<'a>,
    ledger: &'a Ledger<'a>,
    trusting: bool,
}

impl Setup<'_> {
    fn run<R>(
        self,
        work: &impl for<'s> Fn(&'s Stage<'s>, Option<LanczosRun<'s, f64>>) -> Flow<R>,
    ) -> Flow<R> {
        let Self { problem, needs, ledger, .. } = self;
        let (options, matrix) = (&problem.options, problem.operator.entries().map(|e| e.matrix()));
        let pattern = problem.sparse();
        let mut kind = self.first_preconditioner()?;
        loop {
            let known = Known::new(problem, kind, self.trusting)?;
            let ready = known.sufficient(needs);
            self.foresee_least_work(ready.is_some())?;
            if options.bounds.is_some() && kind != Precondition::None {
                ledger.warn("the given bounds were not used: preconditioning changes the spectrum");
            }

            let system =
                System::new(problem.operator, problem.shift, problem.summary.as_ref(), kind)?;
            let (operator, shift) = (system.operator(), system.shift());
            let size = match (&problem.summary, kind) {
                (Some(summary), Precondition::None) => summary.discs.magnitude(),
                (Some(_), _) => 1.0,
                (None, _) => checked_size(operator, options.seed, ledger)? + shift.abs(),
            };
            let unit = if size.is_normal() { size.log2().floor().exp2() } else { 1.0 };
            let scaled = operator.entries().filter(|_| kind != Precondition::None);
            let scaled_summary = scaled.map(|entries| Summary::new(entries.matrix(), 0.0));
            let summary =
                if kind == Precondition::None { &problem.summary } else { &scaled_summary };

            let patience = matrix.filter(|_| self.may_upgrade(kind)).map(|matrix| {
                (2.0 * fsai_cost(matrix) / Work::lanczos_step(operator).cost).max(100.0) as usize
            });
            let mut pilot = None;
            let findings = match ready {
                Some(findings) => findings,
                None => {
                    let seed = options.seed ^ u64::from(!self.trusting) << 63;
                    let most = if options.has_tolerance() {
                        MOST_STEPS
                    } else {
                        MOST_STEPS_FOR_FIXED_WORK
                    };
                    let pilot = pilot.insert(Pilot::new(operator, shift, unit, known.proved, seed));
                    let tolerance = |sum: f64| options.tolerance(sum + system.offset);
                    known.reconcile(
                        pilot.search(needs, patience.unwrap_or(most), tolerance, ledger)?,
                        ledger,
                    )
                }
            };
            if !findings.settled && patience.is_some() {
                ledger.foresee(
                    Work::cost(matrix.map_or(0.0, fsai_cost)) + Work::step(operator) * 200.0,
                )?;
                kind = Precondition::Fsai;
                continue;
            }
            let certain = findings.certain;
            if !certain {
                ledger.concede()?;
                ledger.warn(
                    "an eigenvalue outside the function's domain could not be ruled out within the \
                     work limit; give bounds (--bounds) or a shift (--shift), or use the exact method",
                );
            }
            let bounds = findings.bounds.widened();
            let traces = summary.as_ref().and_then(|summary| summary.traces(bounds));
            drop(scaled_summary);
            let floor = findings.floor.min(bounds.lower);
            let stage = Stage { system: &system, pattern, bounds, floor, unit, traces, certain };
            return work(&stage, pilot.filter(|_| self.trusting).map(|pilot| pilot.run));
        }
    }

    fn can_precondition(&self) -> bool {
        matches!(self.needs.targets, [target] if target.is_log()) && self.needs.for_sum
    }

    fn first_preconditioner(&self) -> Result<Precondition> {
        let Problem { options, summary, .. } = self.problem;
        Ok(match (options.precondition, summary) {
            (Precondition::Auto, Some(summary)) if self.can_precondition() => {
                let Bounds { lower, upper } = summary.diagonal_range;
                let keeps_bounds = options.bounds.is_some() && !options.has_tolerance();
                if self.is_dense_kernel(summary) {
                    Precondition::Fsai
                } else if upper > 1.5 * lower && !keeps_bounds {
                    Precondition::Jacobi
                } else {
                    Precondition::None
                }
            }
            (Precondition::Auto | Precondition::None, _) => Precondition::None,
            (forced, _) => {
                require!(
                    self.can_precondition(),
                    "a preconditioner applies only to one log-determinant"
                );
                forced
            }
        })
    }

    /// FSAI costs such a matrix a few steps, and saves it hundreds.
    fn is_dense_kernel(&self, summary: &Summary) -> bool {
        let Problem { operator, options, .. } = self.problem;
        let is_free = options.has_tolerance() && options.precision != Precision::F32;
        let is_kernel = |matrix: &Matrix<'_>| {
            matches!(matrix, Matrix::Dense(_)) && has_close_pairs(matrix, &summary.diagonal)
        };
        is_free
            && summary.dominance > 1.0
            && operator.entries().is_some_and(|entries| is_kernel(entries.matrix()))
    }

    /// Whether a slow search for bounds should start again with FSAI.
    fn may_upgrade(&self, kind: Precondition) -> bool {
        let (options, sparse) = (&self.problem.options, self.problem.sparse().is_some());
        let free = options.precondition == Precondition::Auto && kind != Precondition::Fsai;
        sparse && free && self.can_precondition()
    }

    /// Lets a factorisation win before any probe is run, if it plainly would.
    fn foresee_least_work(&self, has_bounds: bool) -> Flow<()> {
        let Problem { operator, summary, domain, .. } = self.problem;
        // Strong couplings that do not add up to dominance usually mean a long search for bounds.
        let coupled = |summary: &Summary| {
            let ratios = summary.radii.iter().zip(&summary.diagonal).map(|(r, d)| r / d);
            ratios.map(|ratio| ratio.min(2.0)).sum::<f64>() > 0.8 * summary.radii.len() as f64
        };
        let hard =
            *domain == Domain::Positive && !has_bounds && summary.as_ref().is_some_and(coupled);
        let sparse = self.problem.sparse().is_some();
        self.ledger.foresee(Work::step(*operator) * if hard && sparse { 200.0 } else { 16.0 })
    }
}

/// The size of an operator known by its products, after a check that it is symmetric.
fn checked_size(operator: &dyn Operator, seed: u64, ledger: &Ledger<'_>) -> Result<f64> {
    let n = operator.dim();
    let (probes, mut product) = (Block::signs(n, LANES, !seed, 0), Block::zeros(n, LANES));
    checked_apply(operator, &probes, &mut product)?;
    ledger.charge(Work::step(operator));
    let mut forms = Mat::<f64>::zeros(LANES, LANES);
    multiply(forms.as_mut(), Accum::Replace, view(&probes).transpose(), view(&product), 1.0);
    let (asymmetry, size) = ((&forms - forms.transpose()).norm_l2(), view(&product).norm_l2());
    // Loose enough for an operator that works in single precision.
    require!(
        asymmetry <= 1e-4 * size,
        "the operator is not symmetric: uᵀAv and vᵀAu differ by a relative {:.1e}",
        asymmetry / forms.norm_l2()
    );
    Ok(size / ((n * LANES) as f64).sqrt())
}

impl<'a> Stage<'a> {
    pub fn operator(&self) -> &'a dyn Differentiable {
        self.system.operator()
    }

    pub fn shift(&self) -> f64 {
        self.system.shift()
    }

    pub fn n(&self) -> usize {
        self.operator().dim()
    }

    pub fn frame(&self, single: bool) -> Frame {
        let size = self.bounds.magnitude() + self.shift().abs();
        let epsilon = if single { f64::from(f32::EPSILON) } else { f64::EPSILON };
        let blur = size * epsilon * if single { 1.5 } else { 4.0 };
        Frame { bounds: self.bounds, floor: self.floor, certain: self.certain, epsilon, blur }
    }

    /// A record of this set-up.
    pub fn run(&self, problem: &Problem<'_>, single: bool) -> Run {
        let precision = if single { Precision::F32 } else { Precision::F64 };
        Run {
            precondition: self.system.kind,
            bounds: Some(self.bounds),
            precision,
            ..problem.run()
        }
    }
}
