//! The operator that probes will run on, with all that is known of it.

use std::cell::{OnceCell, RefCell};

use super::needs::{Findings, Needs};
use super::plan::Plan;
use super::rounding::{DOUBLE_ROUNDING, Noise, SINGLE_ROUNDING};
use crate::bounds::Bounds;
use crate::chebyshev::{Series, partial_sums};
use crate::conditioning::KeptBlocks;
use crate::error::{Error, Result};
use crate::estimate::integrand::Recipe;
use crate::estimate::interval::Frame;
use crate::estimate::policy::Budget;
use crate::estimate::request::{Method, Options, Precision, Problem, Run, Target};
use crate::function::Function;
use crate::matrix::Summary;
use crate::operator::Differentiable;
use crate::precondition::System;
use crate::warning::Warning;

pub struct Context<'a> {
    pub problem: &'a Problem<'a>,

    pub targets: &'a [Target],
    pub budget: &'a Budget<'a>,
    pub plan: Plan,
    pub system: &'a System<'a>,
    pub bounds: Bounds,
    findings: Findings,
    noise: Noise,
    /// The series of each target, and last that of x^(-1/2), made when first needed.
    series: Vec<OnceCell<Option<Series>>>,
    /// A power of two near the size of the operator.
    pub unit: f64,
    traces: OnceCell<Option<[f64; 2]>>,
    pub blocks: &'a RefCell<KeptBlocks>,
}

impl<'a> Context<'a> {
    pub(super) fn new(
        problem: &'a Problem<'a>,

        budget: &'a Budget<'a>,
        plan: Plan,
        system: &'a System<'a>,
        (findings, noise, unit): (Findings, Noise, f64),
        blocks: &'a RefCell<KeptBlocks>,
    ) -> Self {
        let bounds = match &problem.targets[..] {
            [Target::Function { function, .. }] if problem.task.has_gradient() => {
                function.resolving(findings.bounds)
            }
            _ => findings.bounds.widened(),
        };
        let traces = OnceCell::new();
        let (targets, series) =
            (&problem.targets[..], vec![OnceCell::new(); problem.targets.len() + 1]);
        Self {
            problem,
            targets,
            budget,
            plan,
            system,
            bounds,
            findings,
            noise,
            series,
            unit,
            traces,
            blocks,
        }
    }

    /// The traces of the first two powers of the operator mapped to [-1, 1], if it is stored.
    pub fn traces(&self) -> Option<[f64; 2]> {
        *self.traces.get_or_init(|| match self.operator().entries()? {
            _ if self.plan.is_plain() => self.problem.summary.as_ref()?.traces(self.bounds),
            scaled => Summary::new(scaled.matrix(), 0.0).traces(self.bounds),
        })
    }

    /// The most that a series cut at `degree`, as computed, differs from its function on the spectrum:
    /// by truncation, and by rounding.
    pub fn uniform_error(&self, series: &Series, degree: usize) -> (f64, f64) {
        let (frame, terms) = (self.frame(false), series.coefficients.iter().take(degree + 1));
        let rounding =
            terms.enumerate().map(|(j, b)| b.abs() * frame.term_rounding((j * j) as f64));
        (series.tail(degree), rounding.sum::<f64>() + series.noise)
    }

    /// What an eigenvalue below the bounds would add to that, if the search could not rule one out.
    pub fn error_below_bounds(&self, series: &Series, function: &Function, degree: usize) -> f64 {
        if self.findings.certain {
            return 0.0;
        }
        let (floor, terms) = (self.frame(false).floor, &series.coefficients[..=degree]);
        let cut = partial_sums(terms, self.bounds, floor, false).last().unwrap_or(0.0);
        let error = (function.value(function.clamp(floor)) - cut).abs();
        if error.is_nan() { f64::INFINITY } else { error }
    }

    /// The least eigenvalue that a search has seen. It is seldom far above the least of all.
    pub fn least_seen(&self) -> Option<f64> {
        self.findings.seen.map(|seen| seen.lower)
    }

    /// Bounds that hold, or else an error.
    pub fn certain_bounds(&self) -> Result<Bounds> {
        let cause = "it is too ill-conditioned to rule out a zero eigenvalue";
        self.is_certain(0)
            .then_some(self.bounds)
            .ok_or_else(|| Error::NotPositiveDefinite(cause.into()))
    }

    /// Whether this is the trace of an inverse under a preconditioner, whose probes G multiplies first.
    pub fn whitens_probes(&self) -> bool {
        self.system.is_preconditioned()
            && self.problem.task.is_trace()
            && self.targets[0].is_inverse()
    }

    /// What to add to the sum over this operator's spectrum.
    pub fn offset(&self) -> f64 {
        if self.targets[0].is_log() { self.system.offset } else { 0.0 }
    }

    /// Whether a search has gone on only to prove the matrix definite.
    pub fn proves_definite(&self) -> bool {
        Needs::of(self.problem).any_lower && !self.plan.definite && !self.options().assume_definite
    }

    pub fn options(&self) -> &'a Options<'a> {
        &self.problem.options
    }

    pub fn operator(&self) -> &'a dyn Differentiable {
        self.system.operator()
    }

    pub fn shift(&self) -> f64 {
        self.system.shift()
    }

    pub fn n(&self) -> usize {
        self.operator().dim()
    }

    /// Whether the operator has a product in single precision.
    pub fn has_single(&self) -> bool {
        self.system.is_single() || self.operator().entries().is_some()
    }

    pub fn frame(&self, single: bool) -> Frame {
        let (bounds, certain, floor) =
            (self.bounds, self.findings.certain, self.findings.floor.min(self.bounds.lower));
        let epsilon = if single { f64::from(f32::EPSILON) } else { f64::EPSILON };
        let units = if single { SINGLE_ROUNDING } else { DOUBLE_ROUNDING };
        let size = bounds.magnitude() + self.shift().abs();
        let of_products = match self.findings.seen {
            Some(seen) => self.noise.of_products(self.problem, &self.plan, seen),
            None => self.noise.relative * size,
        };
        let eigenvalue_rounding =
            (size * epsilon * units).max(self.findings.rounding).max(of_products);
        Frame {
            bounds,
            floor,
            certain,
            epsilon: epsilon.max(self.noise.relative),
            eigenvalue_rounding,
        }
    }

    /// The Chebyshev series of a target on the bounds. None for a count.
    pub fn series(&self, target: usize) -> Result<Option<&Series>> {
        self.kept_series(target, || self.targets[target].series(self.bounds))
    }

    /// The series of x^(-1/2). With u = Gᵀ B^(-1/2) v, the mean of u uᵀ is A⁻¹.
    pub fn inverse_root(&self) -> Result<&Series> {
        let new = || Series::new(&Function::Power(-0.5), self.bounds, 0).map(Some);
        Ok(self.kept_series(self.targets.len(), new)?.expect("a power has a series"))
    }

    /// The series whose square is |f'|, for log or for the inverse.
    pub fn root_of_slope(&self) -> Result<&Series> {
        match self.targets[0].is_inverse() {
            true => Ok(self.series(0)?.expect("a power has a series")),
            false => self.inverse_root(),
        }
    }

    fn kept_series(
        &self,
        index: usize,
        new: impl FnOnce() -> Result<Option<Series>>,
    ) -> Result<Option<&Series>> {
        if self.series[index].get().is_none() {
            let series = new()?;
            self.series[index].get_or_init(|| series);
        }
        Ok(self.series[index].get().and_then(Option::as_ref))
    }

    /// Whether a result for this target rests on nothing unproved. If it does, a warning says so.
    pub fn is_certain(&self, target: usize) -> bool {
        let is_constant = matches!(self.series[target].get(), Some(Some(series)) if series.coefficients.len() == 1);
        let is_wide = self.findings.bounds.radius() > self.frame(false).eigenvalue_rounding;
        let may_hide = is_constant && is_wide && self.targets[target].is_custom();
        if may_hide {
            self.budget.warn(Warning::ConstantFunction);
        }
        self.findings.certain && !may_hide
    }

    /// How far f gets from `typical` on the spectrum, as far as that has been seen.
    pub fn reach(&self, target: usize, typical: f64) -> f64 {
        if self.whitens_probes() {
            return f64::INFINITY;
        }
        let spectrum = self.findings.seen.unwrap_or(self.bounds);
        self.targets[target].range(spectrum).shifted(-typical).magnitude()
    }

    /// What a worker needs to set the same context.
    pub fn recipe(&self) -> Recipe {
        let Plan { reordered, precondition, is_deep, .. } = self.plan;
        Recipe {
            n: self.n(),
            shift: self.problem.shift,
            reordered,
            precondition,
            is_deep,
            single: self.system.is_single(),
        }
    }

    /// A record of this set-up and of the work so far.
    pub fn run(&self, single: bool) -> Run {
        let precision =
            if single || self.system.is_single() { Precision::F32 } else { Precision::F64 };
        let (precondition, bounds) = (self.plan.precondition, Some(self.bounds));
        self.budget.sign(Run {
            method: Method::Chebyshev,
            precondition,
            bounds,
            precision,
            ..self.problem.run()
        })
    }
}
