//! The gradient estimate of each solver.

use super::options::{Anchor, Options, Solver};
use super::problem::Problem;
use super::term::{Sum, Term};
use super::vector;
use crate::block::LANES;
use crate::bounds::Bounds;
use crate::chebyshev::Distribution;
use crate::error::{Error, Result, require};
use crate::estimate::{self, Effort, Method, Request, Sampled, Target};
use crate::function::Function;
use crate::precondition::Precondition;
use crate::random::Random;
use crate::randomized::{Draw, RandomizedSeries};

/// The largest dimension at which [`Anchor::Auto`] factorises the matrix.
const EXACT_ANCHOR_DIMENSION: usize = 2000;
/// The draws that [`Anchor::Auto`] averages above that dimension.
const SAMPLED_ANCHOR_DRAWS: usize = 16;

/// A preconditioned series is certain this far, and drawn at random beyond.
const ACCURACY: f64 = 0.1;

/// SVRG's anchor, with the unweighted spectral sum and its gradient there.
struct Snapshot {
    theta: Vec<f64>,
    bounds: Bounds,
    value: f64,
    gradient: Vec<f64>,
}

/// Estimates the objective and its gradient, step after step.
pub(super) struct Direction<'a> {
    options: &'a Options<'a>,
    /// The last series, kept while the bounds stand still.
    series: Option<RandomizedSeries>,
    draws: u64,
    snapshot: Option<Snapshot>,
    scratch: Vec<f64>,
    distrust_bounds: bool,
    term: Term,
    pub(super) degree: usize,
    /// What a fixed degree should have been, if it is lower.
    pub(super) degree_needed: Option<usize>,
    pub(super) corrected_bounds: usize,
}

impl<'a> Direction<'a> {
    pub(super) fn new(options: &'a Options<'a>) -> Self {
        Self {
            options,
            series: None,
            draws: 0,
            snapshot: None,
            scratch: Vec::new(),
            distrust_bounds: false,
            term: Term::default(),
            degree: 0,
            degree_needed: None,
            corrected_bounds: 0,
        }
    }

    /// Overwrites `gradient` with the direction of step `t`, and returns the objective's estimate.
    /// If the problem's bounds prove wrong, the step is tried once more with bounds searched for.
    pub(super) fn evaluate(
        &mut self,
        problem: &mut (impl Problem + ?Sized),
        t: usize,
        theta: &[f64],
        gradient: &mut [f64],
    ) -> Result<f64> {
        let draw = self.next_draw();
        self.distrust_bounds = false;
        match self.attempt(problem, t, theta, draw, gradient) {
            Err(Error::OutsideBounds { .. }) => {
                self.corrected_bounds += usize::from(problem.bounds(theta)?.is_some());
                (self.distrust_bounds, self.term.setups) = (true, Default::default());
                if let Some(mut anchor) = self.snapshot.take() {
                    anchor.bounds = self.bounds(problem, &anchor.theta)?;
                    self.snapshot = Some(anchor);
                }
                self.attempt(problem, t, theta, draw, gradient)
            }
            outcome => outcome,
        }
    }

    fn attempt(
        &mut self,
        problem: &mut (impl Problem + ?Sized),
        t: usize,
        theta: &[f64],
        draw: Draw,
        gradient: &mut [f64],
    ) -> Result<f64> {
        let weight = problem.weight();
        let solver = self.options.solver;
        let new_epoch = solver == Solver::Svrg && (t - 1).is_multiple_of(self.options.epoch);
        let sum = if solver == Solver::Gd {
            self.exact(problem, theta, gradient)?
        } else if new_epoch {
            // At the anchor the two samples cancel, which leaves the anchor's gradient.
            let snapshot = self.take_snapshot(problem, theta)?;
            gradient.copy_from_slice(&snapshot.gradient);
            self.snapshot.insert(snapshot).value
        } else {
            match self.set_up(problem, theta)? {
                Sampled::Mean(samples) => {
                    gradient.copy_from_slice(&samples.gradients[0]);
                    self.degree = samples.degree;
                    samples.values.iter().sum::<f64>() / samples.values.len() as f64
                }
                Sampled::Bounds(bounds) => {
                    self.choose_series(problem, bounds)?;
                    self.sample(problem, theta, draw, gradient)?
                }
            }
        };
        vector::scale(gradient, weight);
        let mut value = weight * sum + problem.smooth(theta, gradient)?;

        if !new_epoch && let Some(anchor) = self.snapshot.take() {
            let mut noise = std::mem::take(&mut self.scratch);
            let sum = self.sample(problem, &anchor.theta, draw, &mut noise);
            vector::combine(&mut noise, &anchor.gradient, |noise, exact| *noise -= exact);
            vector::combine(gradient, &noise, |slope, noise| *slope -= weight * noise);
            self.scratch = noise;
            // After wrong bounds the step is tried again from the same anchor.
            let anchor = self.snapshot.insert(anchor);
            value -= weight * (sum? - anchor.value);
        }
        Ok(value)
    }

    fn exact(
        &mut self,
        problem: &mut (impl Problem + ?Sized),
        theta: &[f64],
        gradient: &mut [f64],
    ) -> Result<f64> {
        require!(
            self.options.method != Method::Chebyshev,
            "the solver gd and an exact anchor factor the matrix, which the method chebyshev rules out"
        );
        if !problem.may_factor() && problem.null_space().is_none() {
            return problem.exact_gradient(theta, gradient);
        }
        let options = &self.settings(Method::Exact);
        let sum = self.term.at(problem, theta, options)?;
        let request = self.request(&sum, options);
        let samples = self.term.setups.step(sum.null.as_ref(), request)?;
        gradient.copy_from_slice(&samples.gradients[0]);
        Ok(samples.values[0])
    }

    /// One draw of the last series.
    fn sample(
        &mut self,
        problem: &mut (impl Problem + ?Sized),
        theta: &[f64],
        draw: Draw,
        gradient: &mut [f64],
    ) -> Result<f64> {
        let series = self.series.as_ref().expect("the series is chosen first");
        if problem.null_space().is_none() {
            return problem.sampled_gradient(theta, series, draw, gradient);
        }
        let options = &self.settings(Method::Chebyshev);
        let sum = self.term.at(problem, theta, options)?;
        let null = sum.null.as_ref().expect("the problem has one");
        let regular = null.regular(&*sum.operator, &sum.function, options.precondition);
        Ok(series.gradient(&regular, draw, gradient)?.value + regular.offset.0)
    }

    /// The bounds for a series, or the sample itself under a preconditioner, where one applies and pays.
    fn set_up(&mut self, problem: &mut (impl Problem + ?Sized), theta: &[f64]) -> Result<Sampled> {
        if !self.distrust_bounds
            && let Some(bounds) = problem.bounds(theta)?
        {
            let is_whole = problem.null_space().is_none();
            require!(is_whole, "a null space cannot be left out together with bounds");
            return Ok(Sampled::Bounds(bounds));
        }
        let options = &self.settings(Method::Chebyshev);
        let sum = self.term.at(problem, theta, options)?;
        let (function, null) = (&sum.function, sum.null.as_ref());
        if matches!(function, Function::Log) {
            let request = self.request(&sum, options);
            return self.term.setups.mean_step(null, request);
        }
        let regular = null.map(|null| null.regular(&*sum.operator, function, Precondition::None));
        let matrix = regular.as_ref().map_or(&*sum.operator, |regular| regular as _);
        self.term.setups.update();
        let options = &options.precondition(Precondition::Auto);
        Ok(Sampled::Bounds(
            self.term.setups.whole.bounds(matrix, Target::only(function), options)?.0,
        ))
    }

    fn request<'r>(&self, sum: &'r Sum<'_>, options: &'r estimate::Options<'r>) -> Request<'r> {
        let (operator, function, probes) = (&*sum.operator, &sum.function, self.options.probes);
        let effort =
            Effort { blocks: probes.div_ceil(LANES), width: probes.min(LANES), accuracy: ACCURACY };
        Request { operator, function, options, bounds: None, effort, is_near: false }
    }

    /// Only SGD with a series of its own choice is preconditioned.
    fn settings(&self, method: Method) -> estimate::Options<'a> {
        let Options { solver, degree, degree_scale, distribution, monitor, .. } = *self.options;
        let is_free = solver == Solver::Sgd
            && (degree, degree_scale, distribution) == (None, 1.0, Distribution::Optimal);
        let precondition = match method {
            Method::Exact => Precondition::Auto,
            _ if is_free => self.options.precondition,
            _ => Precondition::None,
        };
        let seed = Random::new(self.options.seed, self.draws).next_u64();
        estimate::Options { method, seed, precondition, monitor, ..Default::default() }
    }

    fn next_draw(&mut self) -> Draw {
        self.draws += 1;
        Draw::new(self.options.seed, self.draws - 1, self.options.probes)
    }

    /// For SVRG, whose two samples must share a series.
    fn bounds(&mut self, problem: &mut (impl Problem + ?Sized), theta: &[f64]) -> Result<Bounds> {
        match self.set_up(problem, theta)? {
            Sampled::Bounds(bounds) => Ok(bounds),
            Sampled::Mean(_) => unreachable!("only SGD is preconditioned"),
        }
    }

    /// The series on `bounds`, widened to serve the anchor too.
    fn choose_series(
        &mut self,
        problem: &(impl Problem + ?Sized),
        mut bounds: Bounds,
    ) -> Result<()> {
        if let Some(Snapshot { bounds: other, .. }) = &self.snapshot {
            bounds = Bounds::new(bounds.lower.min(other.lower), bounds.upper.max(other.upper))?;
        }
        if self.series.as_ref().is_some_and(|series| series.bounds() == bounds) {
            return Ok(());
        }
        let function = problem.function();
        let is_fixed = self.options.solver == Solver::SgdDet;
        let suggested = || RandomizedSeries::suggested_degree(&function, bounds);
        self.degree = match self.options.degree {
            Some(degree) => degree,
            None => (suggested()? as f64 * self.options.degree_scale).ceil() as usize,
        };
        let distribution = if is_fixed { Distribution::Fixed } else { self.options.distribution };
        if distribution == Distribution::Fixed {
            self.degree_needed = Some(suggested()?).filter(|&needed| needed > self.degree);
        }
        self.series = Some(RandomizedSeries::new(&function, bounds, distribution, self.degree)?);
        Ok(())
    }

    fn take_snapshot(
        &mut self,
        problem: &mut (impl Problem + ?Sized),
        theta: &[f64],
    ) -> Result<Snapshot> {
        let (mut anchor, mut gradient) = match self.snapshot.take() {
            Some(old) => (old.theta, old.gradient),
            None => (vec![0.0; theta.len()], vec![0.0; theta.len()]),
        };
        anchor.copy_from_slice(theta);
        let draws = match self.options.anchor {
            Anchor::Exact => 0,
            Anchor::Probes(probes) => probes.div_ceil(self.options.probes),
            Anchor::Auto if self.options.method == Method::Chebyshev => SAMPLED_ANCHOR_DRAWS,
            Anchor::Auto if problem.operator(theta)?.dim() <= EXACT_ANCHOR_DIMENSION => 0,
            Anchor::Auto => SAMPLED_ANCHOR_DRAWS,
        };
        let bounds = self.bounds(problem, theta)?;
        let mut sample = std::mem::take(&mut self.scratch);
        sample.resize(theta.len(), 0.0);

        let mut value = 0.0;
        if draws == 0 {
            value = self.exact(problem, theta, &mut gradient)?;
        }
        // Several draws and not one wide one: probes that share a degree share its noise.
        for count in 1..=draws {
            let (draw, share) = (self.next_draw(), 1.0 / count as f64);
            self.choose_series(problem, bounds)?;
            value += share * (self.sample(problem, theta, draw, &mut sample)? - value);
            vector::combine(&mut gradient, &sample, |mean, x| *mean += share * (x - *mean));
        }
        self.scratch = sample;
        Ok(Snapshot { theta: anchor, bounds, value, gradient })
    }
}
