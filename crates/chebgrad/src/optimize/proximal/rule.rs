//! The step: how far it goes, how accurate its gradient must be, and when to stop.

use std::ops::ControlFlow;

use super::accuracy::Accuracy;
use super::duality;
use super::face::{Face, in_its_units};
use super::memory::Memory;
use super::objective::{Objective, Trial};
use super::point::Point;
use super::progress::Gains;
use super::projected::Projected;
use super::saddle::downhill;
use crate::error::{Error, Result};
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
/// Stiff directions shorten the model's steps, and so its forecast. Where the curvature is known, flat
/// ones still have this length, and the forecast is raised by up to this factor for them.
const FLAT_LENGTH: f64 = 0.25;
const MOST_SHORTFALL: f64 = 2.0;
/// The gap is seldom more than so many forecasts at the end.
const MOST_FORECASTS: f64 = 30.0;
/// A step needs this share of the gain that its slope promises.
const NEEDED: f64 = 1e-3;
/// A search ends after so many points that gain too little, while noise may be why and otherwise, or at
/// this share of its step.
const MOST_FAILURES: [usize; 2] = [2, 8];
const SHORTEST: f64 = 1e-12;
/// A step that no secant has scaled grows by this factor while the slope stays as it was.
const GROWTH: f64 = 4.0;
/// The lengths that are tried along a direction that bends down, and the share of the gap to gain.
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
    accuracy: Accuracy,
    /// What is left to gain here, and a bound on that.
    gap: f64,
    bound: Option<f64>,
    /// How many forecasts the last bound was. A dear one is tried when it may meet the tolerance.
    looseness: f64,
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
            accuracy: Accuracy::new(),
            gap: f64::INFINITY,
            bound: None,
            looseness: 2.0,
        }
    }

    fn tolerance(&self) -> f64 {
        let Point { theta, rows, unit, .. } = &self.here;
        self.options.tolerance.unwrap_or(TOLERANCE * unit * theta.len().min(*rows) as f64)
    }

    /// What the noise of the gradient here costs.
    fn noise(&self) -> f64 {
        self.accuracy.noise(&self.here, self.here.error)
    }

    fn begin(&mut self) -> Result<()> {
        let mut theta = self.here.theta.clone();
        self.objective.project(&mut theta, 0.0)?;
        self.here = self.objective.evaluate(theta, self.accuracy.rtol)?;
        self.objective.look_for_smooth(&mut self.here)?;
        let Some(mut theta) = in_its_units(&self.here) else { return Ok(()) };
        self.objective.project(&mut theta, 0.0)?;
        let rise = self.objective.constraints.rise(&self.here.theta, &theta);
        if let Trial::Inside(point) =
            self.objective.attempt(theta, self.accuracy.rtol, &self.here)?
            && self.here.gain(&point) > rise
        {
            self.here = *point;
        }
        Ok(())
    }

    fn projected(&mut self, share: f64) -> Result<Projected> {
        if self.here.shear.take().is_some() {
            self.objective.may_shear = false;
            self.here = self.objective.evaluate(self.here.theta.clone(), self.accuracy.rtol)?;
        }
        let normal = self.normal.as_deref().unwrap_or_default();
        Projected::new(&mut self.objective, (&self.here, normal), &self.memory, share)
    }

    fn face(&self) -> Face {
        Face::new(&self.here, &self.objective.constraints, &self.memory)
    }

    /// Plans the next step, and with it finds what is left and how accurate the next gradient must be.
    fn look_ahead(&mut self) -> Result<Plan> {
        let plan = match self.normal {
            Some(_) => Plan::Projected(self.projected(1.0)?),
            None => Plan::Face(self.face()),
        };
        let ((left, length, _), here) = (plan.forecast(), &self.here);
        self.memory.length = length;
        // The projection may be the proximal step of a penalty, which no bound allows for.
        self.bound = (self.normal.is_none())
            .then(|| duality::by_scaling(here, &self.objective.constraints))
            .flatten();
        let shortfall = if here.shape.is_known { FLAT_LENGTH / length } else { 1.0 };
        let estimate = shortfall.clamp(1.0, MOST_SHORTFALL) * self.gains.left(left);
        if self.looseness * left <= self.tolerance() && self.tolerance() < estimate {
            self.bound_entries()?;
            self.looseness =
                self.bound.map_or(MOST_FORECASTS * self.looseness, |bound| bound / left);
        }
        // A forecast that has overflowed is no number, and so is passed over.
        self.gap = estimate.min(self.bound.unwrap_or(f64::INFINITY));
        let enough =
            self.tolerance() / (self.gap / left.max(f64::MIN_POSITIVE)).clamp(2.0, MOST_FORECASTS);
        self.accuracy.follow(&self.here, left, enough);
        Ok(plan)
    }

    /// Follows a plan, for as far as it gains. Returns whether it has moved.
    fn search(&mut self, mut plan: Plan, most_failures: usize) -> Result<bool> {
        let (mut share, mut failures, (_, _, has_secants)) = (1.0, 0, plan.forecast());
        while share > SHORTEST && failures < most_failures {
            let (theta, promised, rise) = match &mut plan {
                Plan::Face(face) => {
                    let (theta, promised) =
                        face.along(&self.here, &self.objective.constraints, share);
                    if !vector::all_finite(&theta) {
                        return Ok(false);
                    } else if let Some(is_box) = self.objective.meets_projection(&theta, share)? {
                        self.normal = (!is_box).then(Vec::new);
                        plan = match is_box {
                            true => Plan::Face(self.face()),
                            false => Plan::Projected(self.projected(share)?),
                        };
                        continue;
                    }
                    let rise = self.objective.constraints.rise(&self.here.theta, &theta);
                    (theta, promised, rise)
                }
                Plan::Projected(step) => {
                    (std::mem::take(&mut step.theta), step.promised, step.rise)
                }
            };
            self.objective.reseed();
            let trial = match promised > 0.0 {
                true => self.objective.attempt(theta, self.accuracy.rtol, &self.here)?,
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

    /// Takes the gradient here again from other probes, to this share of the tolerance, which shows
    /// what their noise costs. Returns whether that is much, and more probes can lower it.
    fn measure_noise(&mut self, share: f64) -> Result<bool> {
        let (face, rtol) = (self.face(), self.accuracy.rtol);
        self.accuracy.rtol *= share;
        self.objective.reseed();
        let again = self.objective.evaluate(self.here.theta.clone(), self.accuracy.rtol)?;
        let difference = face.cost_of(&self.here, |i| again.gradient[i] - self.here.gradient[i]);
        self.accuracy.calibrate([&self.here, &again], difference);
        self.here = again;
        Ok(self.here.error <= self.accuracy.rtol
            && self.accuracy.is_to_blame(&self.here, rtol, face.left))
    }

    /// Moves on, by whatever means it takes. Returns false if it is done, or cannot.
    fn advance(&mut self) -> Result<bool> {
        let mut may_be_noise = true;
        loop {
            let plan = match self.plan.take() {
                Some(plan) => plan,
                None => self.look_ahead()?,
            };
            let (left, here) = (plan.forecast().0, &self.here);
            let is_idle = self.accuracy.is_idle(here, left);
            may_be_noise &= !here.is_exact;
            if self.is_done() || is_idle && here.is_exact {
                return Ok(false);
            } else if is_idle {
                // At the work limit, noise that is all that is left ends the run.
                if !self.measure_noise(1.0)? && 2.0 * self.noise() > left {
                    return Ok(false);
                }
            } else if self.search(plan, MOST_FAILURES[usize::from(!may_be_noise)])? {
                return Ok(true);
            } else if may_be_noise {
                may_be_noise = self.measure_noise(0.5)?;
            } else if !self.memory.forget() {
                return Ok(false);
            }
        }
    }

    /// Where the gradient vanishes but the curvature is negative, tries a step along it.
    fn leave_saddle(&mut self) -> Result<bool> {
        let accuracy = (self.accuracy.rtol, self.tolerance());
        let directions = downhill(&mut self.objective, &self.here, accuracy)?;
        for (direction, length) in
            directions.iter().flat_map(|each| ESCAPES.map(|length| (each, length)))
        {
            let mut theta = self.here.theta.clone();
            vector::add_scaled(&mut theta, length, direction);
            self.objective.project(&mut theta, 0.0)?;
            let rise = self.options.constraints.rise(&self.here.theta, &theta);
            let Trial::Inside(point) =
                self.objective.attempt(theta, self.accuracy.rtol, &self.here)?
            else {
                continue;
            };
            let gain = self.here.gain(&point) - rise;
            if gain > ESCAPE_GAIN * self.gap + self.noise() {
                self.move_to(*point, gain);
                self.normal.iter_mut().for_each(Vec::clear);
                (self.memory, self.gains) = (Memory::new(), Gains::default());
                self.accuracy.restart();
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

    /// Adds the bound that takes a product of matrices.
    fn bound_entries(&mut self) -> Result<()> {
        if self.here.shear.is_some() && self.here.is_exact {
            let found = duality::by_residual(&mut self.objective, &self.here)?;
            self.bound = self.bound.into_iter().chain(found).reduce(f64::min);
        }
        Ok(())
    }
}

impl<P: Problem + ?Sized> StepRule for Proximal<'_, P> {
    fn runs_to_the_limit(&self) -> bool {
        false
    }

    fn step(&mut self, index: usize) -> Result<Outcome> {
        if self.here.gradient.is_empty() {
            self.begin()?;
        }
        if !self.advance()? {
            if !self.is_close() {
                return Ok(Outcome::Stopped(Stop::Stalled));
            } else if !self.leave_saddle()? {
                return Ok(Outcome::Stopped(Stop::Converged));
            }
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
            match self.objective.prove(&self.here).and_then(|()| self.bound_entries()) {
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
        solution.warnings.extend(match solution.stop {
            Stop::Iterations => Some(format!(
                "it has not converged in {steps} steps, and about {gap:.1e} is left to gain: allow more (iterations), or {ADVICE}"
            )),
            Stop::Stalled if self.accuracy.is_to_blame(&self.here, self.here.error, tolerance) => Some(format!(
                "the error of the gradient, which no more work can lower, may leave {gap:.1e} to gain, above the tolerance of {tolerance:.1e}: allow more (tolerance), or {ADVICE}"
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
