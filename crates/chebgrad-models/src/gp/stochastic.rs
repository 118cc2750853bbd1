//! The stochastic solvers, as a problem for the core's optimiser.
//!
//! Steps are taken in the metric of the average information, where the ideal step size is 1. It
//! stays there on the way down. Once steps start to undo each other it falls as 2/t, which averages
//! the noise away.

use std::ops::ControlFlow;
use std::sync::Arc;

use chebgrad::optimize::{self, Anchor, Iteration, Problem, Step, Stop};
use chebgrad::{
    Block, Bounds, ConjugateGradients, Differentiable, Draw, Error, Function, Operator,
    RandomizedSeries, Result,
};
use faer::Mat;

use super::covariance::tangents;
use super::dense::to_block;
use super::fit::Run;
use super::grid::MAX_INPUTS;
use super::layout::{Layout, Plan, Support};
use super::likelihood::{Slope, Value};
use super::options::Solver;
use super::step::{RADIUS, Secants, gain};
use super::system::{Batched, System};
use super::training::Training;
use super::vector::{add_scaled, dot, total};

/// The degree as a multiple of the core's suggestion. The degree's noise grows with the number of
/// points and the probes' only with its square root, so a high degree and few probes pay.
const DEGREE_SCALE: f64 = 2.0;
/// Past this condition number one gradient takes hours.
const MAX_CONDITION: f64 = 1e8;
/// Steps at the noise floor after which the fit stops. Data without noise have no optimum to find.
const FLOOR_STEPS: usize = 20;
/// Large steps after this many are put down to noise.
const SECANT_STEPS: usize = 25;
/// The size of the first step. On real data the Hessian can be twice the information.
const FIRST_STEP: f64 = 0.6;
const SVRG_EPOCH: usize = 4;

struct Descent<'a> {
    training: &'a Training<'a>,
    run: &'a mut Run,
    probes: usize,
    /// The distance from the optimum to aim for, in nats.
    tolerance: f64,
    layout: Option<Arc<Layout>>,
    /// The system at the iterate, and in SVRG that at the anchor, each with its parameters.
    systems: Vec<(Vec<f64>, System<'a>)>,
    /// `A⁻¹ y` at the last iterate, from which the next solve starts.
    solution: Block,
    information: Mat<f64>,
    /// The iterate that the gradient in hand belongs to.
    theta: Vec<f64>,
    /// Every gradient so far, and the gain that a full step expected from it.
    gradients: Vec<(Vec<f64>, f64)>,
    last_step: Vec<f64>,
    /// The step size is `1 / (1 + brake)`.
    brake: f64,
    secants: Secants,
    steps_at_floor: usize,
}

impl<'a> Descent<'a> {
    fn system(&mut self, theta: &[f64]) -> Result<&System<'a>> {
        if let Some(index) = self.systems.iter().position(|(at, _)| at == theta) {
            self.systems[index..].rotate_left(1);
        } else {
            let training = self.training;
            // Room is made first: a system can hold a gigabyte.
            let kept = usize::from(training.options.solver == Solver::Svrg);
            self.systems.drain(..self.systems.len().saturating_sub(kept));
            let kernel = training.kernel(theta);
            let plan = training.plan(Plan::for_products, &kernel, self.layout.as_deref());
            let layout = self.layout.take().filter(|layout| layout.plan() == plan);
            let layout = self
                .layout
                .insert(layout.unwrap_or_else(|| Arc::new(Layout::new(&training.data, &plan))));
            let system =
                System::new(&training.data, layout.clone(), kernel, training.options.monitor)?;
            self.systems.push((theta.to_vec(), system));
        }
        Ok(&self.systems[self.systems.len() - 1].1)
    }

    /// Whether the recent gradients put the iterate within the tolerance, their noise included.
    fn has_converged(&self, step_size: f64) -> bool {
        // A degree that the user chose may be so low that one gradient says little.
        let least = if self.training.options.degree.is_some() { 3 * SVRG_EPOCH } else { 1 };
        let window = least.max(1 + self.brake as usize);
        let Some(first) = self.gradients.len().checked_sub(window) else { return false };
        let recent = &self.gradients[first..];
        let mut mean = total(self.theta.len(), recent.iter().map(|(gradient, _)| gradient.clone()));
        mean.iter_mut().for_each(|sum| *sum /= window as f64);
        let drift = self.full_gain(&mean);
        let jitter = step_size * recent.iter().map(|(_, gain)| gain).sum::<f64>() / window as f64;
        drift.max(0.5 * jitter) <= self.tolerance
    }

    /// A step that stands clear of the noise corrects the metric. Steps that the next gradient
    /// would undo start the brake.
    fn learn_from_last_step(&mut self, gradient: &[f64]) {
        let Some((before, _)) = self.gradients.last() else { return };
        let (descent, rebound) = (-dot(before, &self.last_step), dot(gradient, &self.last_step));
        let is_clear = self.training.options.degree.is_none()
            && self.brake < 1.0
            && self.gradients.len() <= SECANT_STEPS
            && descent > 4.0 * self.tolerance.max(gradient.len() as f64 / self.probes as f64);
        // SVRG goes back to the mean of an epoch's iterates at its end.
        let is_continuous = self.theta == self.run.theta;
        if is_clear && is_continuous {
            self.secants.push(&self.last_step, before, gradient);
        }
        // The first step had no secant to go by, so its overshoot is no sign of noise.
        let is_excused = is_clear && self.gradients.len() == 1;
        if self.brake >= 1.0 || (rebound > 0.3 * descent && !is_excused) {
            self.brake += 0.5;
        }
        self.information = self.secants.correct(self.information.clone());
    }

    fn full_gain(&self, gradient: &[f64]) -> f64 {
        let step = self.training.limits.step(&self.theta, gradient, &self.information, RADIUS);
        gain(gradient, &self.information, &step)
    }
}

/// Turns the log-determinant of `G A Gᵀ` and its gradient into those of the whole covariance.
fn complete(system: &System, log_determinant: f64, gradient: &mut [f64]) -> f64 {
    let (layout, kernel) = (&system.covariance.layout, &system.covariance.kernel);
    gradient[kernel.parameters()] += 2.0 * layout.hidden();
    log_determinant - 2.0 * system.whitener.log_determinant(system.dim())
        + layout.hidden() * kernel.noise.ln()
}

impl Problem for Descent<'_> {
    fn function(&self) -> Function {
        Function::Log
    }

    fn weight(&self) -> f64 {
        0.5
    }

    fn operator<'a>(&'a mut self, theta: &'a [f64]) -> Result<Box<dyn Differentiable + 'a>> {
        Ok(Box::new(self.system(theta)?))
    }

    fn bounds(&mut self, theta: &[f64]) -> Result<Option<Bounds>> {
        let spectrum = self.system(theta)?.spectrum;
        let condition = spectrum.upper / spectrum.lower;
        if condition > MAX_CONDITION {
            return Err(Error::TooLarge(format!(
                "the covariance matrix has a condition number of {condition:.0e} even when preconditioned, \
                 which is too large for a stochastic solver"
            )));
        }
        Ok(Some(spectrum))
    }

    fn sampled_gradient(
        &mut self,
        theta: &[f64],
        series: &RandomizedSeries,
        draw: Draw,
        gradient: &mut [f64],
    ) -> Result<f64> {
        let system = self.system(theta)?;
        let sample = if let Support::Points(_) = system.covariance.layout.support {
            let batched = Batched::new(system);
            let sample = series.gradient(&batched, draw, gradient)?;
            batched.flush(gradient)?;
            sample
        } else {
            series.gradient(system, draw, gradient)?
        };
        Ok(complete(system, sample.value, gradient))
    }

    /// The Lanczos baseline: `vᵀ A⁻¹ (∂A) v`, with `A⁻¹ v` from the Krylov space of `v`. That
    /// approximation is the iterate of conjugate gradients, which needs no stored basis.
    fn exact_gradient(&mut self, theta: &[f64], gradient: &mut [f64]) -> Result<f64> {
        let (options, count) = (self.training.options, self.probes);
        let first_probe = (self.gradients.len() * count.next_multiple_of(64)) as u64;
        let system = self.system(theta)?;
        let solver = match options.degree {
            Some(steps) => ConjugateGradients::default().iterations(steps),
            None => ConjugateGradients::default().rtol(1e-3),
        };
        let probes = Block::signs(system.dim(), count, options.seed, first_probe);
        let mut solved = Block::zeros(system.dim(), count);
        solver.solve(system, &probes, &mut solved)?;
        gradient.fill(0.0);
        system.pullback(&solved, &probes, gradient)?;
        gradient.iter_mut().for_each(|sum| *sum /= count as f64);
        // The baseline has no use for the value.
        Ok(complete(system, f64::NAN, gradient))
    }

    fn smooth(&mut self, theta: &[f64], gradient: &mut [f64]) -> Result<f64> {
        let mut solution = std::mem::replace(&mut self.solution, Block::zeros(0, 1));
        let system = self.system(theta)?;
        let (layout, kernel) = (&system.covariance.layout, &system.covariance.kernel);
        if solution.rows() != system.dim() {
            solution = Block::zeros(system.dim(), 1);
        }
        let stalled = || Error::TooLarge("conjugate gradients did not converge".into());
        if !system.solve_targets(&mut solution, 2e-3)?.converged {
            return Err(stalled());
        }
        let tangents = tangents(layout, kernel, solution.as_slice())?;
        // The metric only shapes the steps, so a rough solve serves.
        let rtol = 0.1 * system.noise_share();
        let products =
            system.inverse_products(&to_block(tangents.as_ref()), rtol)?.ok_or_else(stalled)?;
        let slope = Slope::of_data(layout, kernel, solution.as_slice(), &tangents, products);
        let quadratic = dot(&layout.targets, solution.as_slice());
        let value = Value::new(layout, kernel, quadratic, -layout.hidden() * kernel.noise.ln());
        add_scaled(gradient, 1.0, &slope.gradient);
        (self.solution, self.information, self.theta) =
            (solution, slope.information, theta.to_vec());
        Ok(value.total())
    }

    /// Takes the plain step again in the metric of the information, and within the limits.
    fn project(&mut self, theta: &mut [f64], step: f64) -> Result<()> {
        let gradient: Vec<f64> = self
            .theta
            .iter()
            .zip(theta.iter())
            .map(|(before, after)| (before - after) / step)
            .collect();
        self.learn_from_last_step(&gradient);
        let step_size =
            if self.gradients.is_empty() { FIRST_STEP } else { 1.0 / (1.0 + self.brake) };
        let curvature = &self.information * faer::Scale(step_size.recip());
        self.last_step = self.training.limits.step(&self.theta, &gradient, &curvature, RADIUS);
        theta.copy_from_slice(&self.theta);
        add_scaled(theta, 1.0, &self.last_step);
        self.training.limits.clamp(theta);
        let gain = self.full_gain(&gradient);
        self.gradients.push((gradient, gain));
        self.steps_at_floor =
            if self.training.is_at_floor(theta) { self.steps_at_floor + 1 } else { 0 };
        self.run.converged = self.has_converged(step_size) || self.steps_at_floor >= FLOOR_STEPS;
        self.run.theta = theta.to_vec();
        Ok(())
    }

    fn observe(&mut self, iteration: &Iteration) -> Result<ControlFlow<()>> {
        self.run.record(self.training, Some(iteration.value), None);
        Ok(if self.run.converged { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    }
}

/// Continues `run` with its stochastic solver.
pub(super) fn descend(training: &Training, run: &mut Run) -> Result<()> {
    let (options, start) = (training.options, run.theta.clone());
    // The last step is taken after the test, and closes most of what is left.
    let per_point = match training.data.inputs() {
        1 => 1e-4,
        inputs if inputs > MAX_INPUTS && training.data.len() > 5000 => 2e-3,
        _ => 5e-4,
    };
    let least_probes = if training.data.inputs() > MAX_INPUTS { 4 } else { 2 };
    let tolerance = 0.05 + per_point * training.data.len() as f64;
    // With m probes, a full step lands about parameters / 2m nats from the optimum.
    let probes = options.probes.unwrap_or_else(|| {
        ((start.len() as f64 / tolerance) as usize).next_power_of_two().clamp(least_probes, 32)
    });
    let solver = match run.solver {
        Solver::SgdDet => optimize::Solver::SgdDet,
        Solver::Svrg => optimize::Solver::Svrg,
        Solver::Lanczos => optimize::Solver::Gd,
        _ => optimize::Solver::Sgd,
    };
    let mut settings = optimize::Options::default()
        .solver(solver)
        .iterations(options.iterations - run.iterations())
        .step(Step::Constant(1.0))
        .probes(probes)
        .degree_scale(DEGREE_SCALE)
        .epoch(SVRG_EPOCH)
        .anchor(Anchor::Probes(4 * probes))
        .seed(options.seed);
    if let Some(degree) = options.degree {
        settings = settings.degree(degree);
    }
    let mut descent = Descent {
        training,
        run,
        probes,
        tolerance,
        layout: None,
        systems: Vec::new(),
        solution: Block::zeros(0, 1),
        information: Mat::new(),
        theta: start.clone(),
        gradients: Vec::new(),
        last_step: Vec::new(),
        brake: 0.0,
        secants: Secants::default(),
        steps_at_floor: 0,
    };
    let outcome = optimize::minimize(&mut descent, start, &settings);
    let Descent { layout, solution, systems, run, .. } = descent;
    run.guess = layout.map(|layout| (layout, solution));
    if let (Some(degree), Solver::SgdDet | Solver::Lanczos, Some((_, system))) =
        (options.degree, run.solver, systems.last())
    {
        let suggested = RandomizedSeries::suggested_degree(&Function::Log, system.spectrum)?;
        if degree < suggested {
            run.warnings.push(format!(
                "{} is biased at degree {degree}, where this matrix needs about {suggested}: the fit may have settled away from the optimum",
                run.solver
            ));
        }
    }
    match outcome {
        Ok(solution) if solution.stop == Stop::Cancelled => Err(Error::Cancelled),
        // The parameters so far still make a model.
        Err(Error::TooLarge(reason)) => {
            run.warnings.push(format!("the fit stopped early: {reason}"));
            Ok(())
        }
        other => other.map(drop),
    }
}
