//! The step: how far it goes, how accurate its gradient must be, and when to stop.

use std::ops::ControlFlow;

use super::duality;
use super::face::Face;
use super::memory::Memory;
use super::objective::{Objective, Trial};
use super::point::Point;
use super::progress::Gains;
use super::projected::{Projected, Projection};
use super::saddle::downhill;
use crate::error::{Error, Result};
use crate::operator::Structure;
use crate::optimize::driver::{Outcome, StepRule};
use crate::optimize::options::Options;
use crate::optimize::problem::{Iteration, Problem};
use crate::optimize::solution::{ADVICE, Solution, Stop};
use crate::optimize::vector;

/// The default tolerance, in the objective's unit, for each parameter or each row if those are fewer.
/// With exact gradients, a share of that costs few more steps.
const TOLERANCE: f64 = 1e-3;
const EXACT_SHARE: f64 = 1e-2;
/// With so few parameters times rows squared, a step takes under a millisecond. The run then goes on
/// until any bound from duality meets the tolerance too.
const SMALL: f64 = 1e7;
/// No gradient is rougher than this.
const ROUGHEST: f64 = 0.2;
/// The noise of a gradient may cost this share of what its step should gain, or of the tolerance.
const NOISE_SHARE: f64 = 0.15;
/// What it costs for each parameter and squared relative error bar, until that is measured.
const NOISE_COST: f64 = 0.01;
/// A step needs this share of the gain that its slope promises.
const NEEDED: f64 = 1e-3;
/// A search ends after so many points that gain too little, with probes and without, or at this share of its step.
const MOST_FAILURES: [usize; 2] = [2, 8];
const SHORTEST: f64 = 1e-12;
/// A step that no secant has scaled grows by this factor while the slope stays as it was.
const GROWTH: f64 = 4.0;
/// The noise is measured after so many steps that bring the forecast no lower. With exact gradients,
/// so many at the level of rounding end the run.
const PATIENCE: [usize; 2] = [2, 10];
/// The lengths that are tried along a direction that bends down, and the share of the tolerance to gain.
const ESCAPES: [f64; 6] = [1.0, -1.0, 0.2, -0.2, 0.03, -0.03];
const ESCAPE_GAIN: f64 = 1e-3;

pub struct Proximal<'a, P: ?Sized> {
    objective: Objective<'a, P>,
    options: &'a Options<'a>,
    here: Point,
    value_before: f64,
    memory: Memory,
    gains: Gains,
    /// From here, once it is made.
    plan: Option<Plan>,
    /// Some once the user's projection has moved a point: its normal here, if that is known.
    normal: Option<Vec<f64>>,
    /// The share of its plan that the last step took.
    share: f64,
    rtol: f64,
    noise_cost: f64,
    /// The lowest forecast so far, and the steps since.
    lowest: (f64, usize),
    /// What is left to gain here, and a bound on that.
    gap: f64,
    bound: Option<f64>,
}

enum Plan {
    Face(Face),
    Projected(Projected),
}

impl Plan {
    /// What the model says is left, its length of a step, and whether secants have set that.
    fn forecast(&self) -> (f64, f64, bool) {
        match self {
            Self::Face(face) => (face.left, face.length, face.has_secants),
            Self::Projected(step) => (step.left, step.length, step.has_secants),
        }
    }
}

impl<'a, P: Problem + ?Sized> Proximal<'a, P> {
    pub fn new(problem: &'a mut P, theta: Vec<f64>, options: &'a Options<'a>) -> Self {
        Self {
            objective: Objective::new(problem, options),
            options,
            here: Point { theta, value: f64::NAN, ..Point::default() },
            value_before: f64::NAN,
            memory: Memory::new(),
            gains: Gains::default(),
            plan: None,
            normal: None,
            share: 1.0,
            rtol: ROUGHEST,
            noise_cost: NOISE_COST,
            lowest: (f64::INFINITY, 0),
            gap: f64::INFINITY,
            bound: None,
        }
    }

    fn tolerance(&self) -> f64 {
        let Point { theta, rows, unit, .. } = &self.here;
        self.options.tolerance.unwrap_or(TOLERANCE * unit * theta.len().min(*rows) as f64)
    }

    /// What the noise of a gradient with this relative error bar costs.
    fn noise(&self, error: f64) -> f64 {
        self.noise_cost * error * error * self.here.unit * self.here.theta.len() as f64
    }

    fn projection(&mut self) -> Projection<'_, P> {
        let (constraints, monitor) = (&self.options.constraints, self.options.monitor);
        Projection { problem: &mut *self.objective.problem, constraints, monitor }
    }

    fn begin(&mut self) -> Result<()> {
        let mut theta = self.here.theta.clone();
        self.projection().apply(&mut theta, 0.0)?;
        self.here = self.objective.evaluate(theta, self.rtol)?;
        Ok(())
    }

    fn projected(&mut self, share: f64) -> Result<Projected> {
        if self.here.shear.take().is_some() {
            self.objective.may_shear = false;
            self.here = self.objective.evaluate(self.here.theta.clone(), self.rtol)?;
        }
        let Self { objective, options, here, memory, normal, .. } = self;
        let (constraints, monitor) = (&options.constraints, options.monitor);
        let mut projection = Projection { problem: &mut *objective.problem, constraints, monitor };
        projection.step((here, normal.as_deref().unwrap_or_default()), memory, share)
    }

    /// Plans the next step, and with it finds what is left and how accurate the next gradient must be.
    fn look_ahead(&mut self) -> Result<Plan> {
        let constraints = &self.options.constraints;
        let plan = match self.normal {
            Some(_) => Plan::Projected(self.projected(1.0)?),
            None => Plan::Face(Face::new(&self.here, constraints, &self.memory)),
        };
        let (left, length, _) = plan.forecast();
        self.memory.length = length;
        // A projection leaves less room, so the bound holds within it. A user's penalty is not in it.
        self.bound = duality::by_scaling(&self.here, constraints).filter(|_| self.normal.is_none());
        self.gap = self.gains.left(left).min(self.bound.unwrap_or(f64::INFINITY));
        self.lowest =
            if left < self.lowest.0 { (left, 0) } else { (self.lowest.0, self.lowest.1 + 1) };
        let allowed = NOISE_SHARE * left.max(self.tolerance() * (2.0 * left / self.gap).min(1.0));
        self.rtol = self.rtol.min((allowed / self.noise(1.0)).sqrt()).max(f64::EPSILON.sqrt());
        Ok(plan)
    }

    /// Follows a plan, for as far as it gains. Returns whether it has moved.
    fn search(&mut self, mut plan: Plan) -> Result<bool> {
        let constraints = &self.options.constraints;
        let (mut share, mut failures, (_, _, has_secants)) = (1.0, 0, plan.forecast());
        while share > SHORTEST && failures < MOST_FAILURES[usize::from(self.here.is_exact)] {
            let (theta, promised, rise) = match &mut plan {
                Plan::Face(face) => {
                    let (theta, promised) = face.along(&self.here, constraints, share);
                    let mut projected = theta.clone();
                    self.objective.problem.project(&mut projected, share)?;
                    if projected != theta {
                        self.normal = Some(Vec::new());
                        plan = Plan::Projected(self.projected(share)?);
                        continue;
                    }
                    let rise = constraints.rise(&self.here.theta, &theta);
                    (theta, promised, rise)
                }
                Plan::Projected(step) => {
                    (std::mem::take(&mut step.theta), step.promised, step.rise)
                }
            };
            self.objective.reseed();
            let trial = match promised > 0.0 {
                true => self.objective.attempt(theta, self.rtol, &self.here)?,
                false => Trial::Outside(0.1),
            };
            share *= match trial {
                Trial::Outside(share) => share,
                Trial::Inside(point) => {
                    let gain = self.here.gain(&point) - rise;
                    if gain >= NEEDED * promised {
                        if !has_secants && gain > 0.9 * promised && share == 1.0 {
                            self.memory.length *= GROWTH;
                        }
                        if let Plan::Projected(step) = plan {
                            self.normal = Some(step.normal);
                        }
                        self.share = share;
                        self.move_to(*point, gain);
                        return Ok(true);
                    }
                    failures += 1;
                    // The minimum of a parabola.
                    (0.5 * promised / (promised - gain)).max(0.1)
                }
            };
            if let Plan::Projected(_) = plan {
                plan = Plan::Projected(self.projected(share)?);
            }
        }
        Ok(false)
    }

    fn move_to(&mut self, point: Point, gain: f64) {
        self.memory.push(&self.here, &point);
        self.gains.push(gain);
        self.value_before = self.value();
        self.here = point;
    }

    /// Takes the gradient here again, from other probes, which shows what their noise costs. Returns
    /// whether more probes will help.
    fn measure_noise(&mut self) -> Result<bool> {
        self.objective.reseed();
        let again = self.objective.evaluate(self.here.theta.clone(), self.rtol)?;
        let face = Face::new(&self.here, &self.options.constraints, &self.memory);
        let both = face.cost_of(&self.here, |i| again.gradient[i] - self.here.gradient[i]);
        let expected = self.noise(self.here.error) + self.noise(again.error);
        self.noise_cost *= both / expected.max(f64::MIN_POSITIVE);
        let can_improve = again.error <= self.rtol;
        (self.here, self.lowest) = (again, (f64::INFINITY, 0));
        Ok(can_improve || self.noise(self.here.error) < NOISE_SHARE * face.left)
    }

    /// Where the gradient vanishes but the curvature is negative, tries a step along it.
    fn leave_saddle(&mut self) -> Result<bool> {
        let accuracy = (self.rtol, self.tolerance());
        let Some(direction) = downhill(&mut self.objective, &self.here, accuracy)? else {
            return Ok(false);
        };
        for length in ESCAPES {
            let mut theta = self.here.theta.clone();
            vector::add_scaled(&mut theta, length, &direction);
            self.projection().apply(&mut theta, 0.0)?;
            let rise = self.options.constraints.rise(&self.here.theta, &theta);
            let Trial::Inside(point) = self.objective.attempt(theta, self.rtol, &self.here)? else {
                continue;
            };
            let gain = self.here.gain(&point) - rise;
            if gain > ESCAPE_GAIN * self.gap + self.noise(self.here.error) {
                self.move_to(*point, gain);
                self.normal.iter_mut().for_each(Vec::clear);
                (self.memory, self.gains) = (Memory::new(), Gains::default());
                self.lowest = (f64::INFINITY, 0);
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn is_close(&self) -> bool {
        self.gap <= self.tolerance()
    }

    /// While it can go on, it asks more where steps are cheap.
    fn is_done(&self) -> bool {
        let (Point { theta, rows, is_exact, .. }, tolerance) = (&self.here, self.tolerance());
        let share = if *is_exact && self.options.tolerance.is_none() { EXACT_SHARE } else { 1.0 };
        let is_small = theta.len() as f64 * (*rows as f64).powi(2) <= SMALL;
        self.gap <= share * tolerance
            && self.bound.is_none_or(|bound| !is_small || bound <= tolerance)
    }

    /// The value to its own accuracy, and the bound that takes a product of matrices.
    fn settle(&mut self) -> Result<()> {
        let (here, constraints) = (&self.here, &self.options.constraints);
        let (is_alone, mut bound) = (here.least.len() == 1 && self.normal.is_none(), self.bound);
        self.objective.for_each_sum(&here.theta, |_, sum, _| {
            if let (Structure::Entries(upper), Some(matrix), true) =
                (sum.operator.structure(), sum.operator.entries(), is_alone)
            {
                let other = duality::by_residual(here, constraints, (matrix.matrix(), upper));
                bound = bound.into_iter().chain(other).reduce(f64::min);
            }
            Ok(())
        })?;
        self.bound = bound;
        Ok(())
    }
}

impl<P: Problem + ?Sized> StepRule for Proximal<'_, P> {
    fn runs_to_the_limit(&self) -> bool {
        false
    }

    fn step(&mut self, index: usize) -> Result<Outcome> {
        if index == 1 {
            self.begin()?;
        }
        let mut has_measured = false;
        loop {
            let plan = match self.plan.take() {
                Some(plan) => plan,
                None => self.look_ahead()?,
            };
            let (left, is_exact) = (plan.forecast().0, self.here.is_exact);
            let is_idle = self.lowest.1 >= PATIENCE[usize::from(is_exact)]
                && (!is_exact || left <= self.noise(self.here.error));
            if !self.is_done() && !is_idle && self.search(plan)? {
                break;
            }
            if !self.is_done() {
                let is_noisy = !is_exact && !std::mem::replace(&mut has_measured, true);
                if is_noisy && self.measure_noise()?
                    || !is_noisy && !is_idle && self.memory.forget()
                {
                    continue;
                }
            }
            if !self.is_close() {
                return Ok(Outcome::Stopped(Stop::Stalled));
            } else if !self.leave_saddle()? {
                return Ok(Outcome::Stopped(Stop::Converged));
            }
            break;
        }
        self.plan = Some(self.look_ahead()?);
        let is_last = index == self.options.steps();
        Ok(match is_last && self.is_close() && !self.leave_saddle()? {
            true => Outcome::Arrived,
            false => Outcome::Moved,
        })
    }

    fn value(&self) -> f64 {
        self.here.value + self.options.constraints.penalty(&self.here.theta)
    }

    fn observe(&mut self, index: usize, seconds: f64) -> Result<ControlFlow<()>> {
        self.objective.problem.observe(&Iteration {
            index,
            theta: &self.here.theta,
            average: None,
            gradient: &self.here.gradient,
            value: self.value(),
            value_before: self.value_before,
            step: self.share,
            degree: self.here.degree,
            seconds,
        })
    }

    fn finish(&mut self, solution: &mut Solution) -> Result<()> {
        if !matches!(solution.stop, Stop::Cancelled | Stop::Observer) {
            match self.settle() {
                Err(Error::Cancelled) => solution.stop = Stop::Cancelled,
                outcome => outcome?,
            }
        }
        let (tolerance, steps) = (self.tolerance(), solution.iterations);
        // A certain bound that meets the tolerance is worth more than a closer estimate.
        let gap = self.bound.filter(|&bound| bound <= self.gap.max(tolerance)).unwrap_or(self.gap);
        (solution.value, solution.gap_bound) = (self.value(), self.bound);
        if gap.is_finite() {
            (solution.gap, solution.value_error) = (Some(gap), Some(self.here.value_error));
        }
        let noise = self.noise(self.here.error);
        solution.warnings.extend(match solution.stop {
            Stop::Iterations => Some(format!(
                "it has not converged in {steps} steps, and about {gap:.1e} is left to gain: allow more (iterations), or {ADVICE}"
            )),
            Stop::Stalled if noise > NOISE_SHARE * tolerance => Some(format!(
                "the error of the gradient, which no more work can lower, may leave {gap:.1e} to gain, above the tolerance of {tolerance:.1e}"
            )),
            Stop::Stalled => Some(format!(
                "no step lowers the objective, though about {gap:.1e} is left to gain: {ADVICE}"
            )),
            _ => None,
        });
        solution.theta = std::mem::take(&mut self.here.theta);
        Ok(())
    }
}
