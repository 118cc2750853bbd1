//! The step: how far it goes, and what to try when it fails.

use std::ops::ControlFlow;

use super::accuracy::Accuracy;
use super::ending::Ending;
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
use crate::optimize::solution::{Solution, Stop};
use crate::optimize::vector;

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
    /// From here, once it is made.
    plan: Option<Plan>,
    /// Some once the user's projection has moved a point: its normal here, if that is known.
    normal: Option<Vec<f64>>,
    /// The share of its plan that the last step took.
    share: f64,
    accuracy: Accuracy,
    ending: Ending,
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
            plan: None,
            normal: None,
            share: 1.0,
            accuracy: Accuracy::new(),
            ending: Ending::new(options.tolerance),
        }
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
        let ((left, length, _), here) = (plan.forecast(), (&self.here, self.normal.is_some()));
        self.memory.length = length;
        let enough = self.ending.assess(&mut self.objective, here, (left, length))?;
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
        self.ending.gains.push(gain);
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
            if here.is_on_old_draws() && self.ending.is_close() {
                self.here = self.objective.evaluate(here.theta.clone(), self.accuracy.rtol)?;
            } else if self.ending.is_done(here) || is_idle && here.is_exact {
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
        let accuracy = (self.accuracy.rtol, self.ending.tolerance);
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
            if gain > ESCAPE_GAIN * self.ending.gap + self.noise() {
                self.move_to(*point, gain);
                self.normal.iter_mut().for_each(Vec::clear);
                (self.memory, self.ending.gains) = (Memory::new(), Gains::default());
                self.accuracy.restart();
                return Ok(true);
            }
        }
        Ok(false)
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
            if !self.ending.is_close() {
                return Ok(Outcome::Stopped(Stop::Stalled));
            } else if !self.leave_saddle()? {
                return Ok(Outcome::Stopped(Stop::Converged));
            }
        }
        self.plan = Some(self.look_ahead()?);
        let is_last = index == self.options.steps();
        if is_last && self.here.is_on_old_draws() {
            self.here = self.objective.evaluate(self.here.theta.clone(), self.accuracy.rtol)?;
            self.look_ahead()?;
        }
        Ok(match is_last && self.ending.is_close() && !self.leave_saddle()? {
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
            match self
                .objective
                .prove(&self.here)
                .and_then(|()| self.ending.bound_entries(&mut self.objective, &self.here))
            {
                Err(Error::Cancelled) => solution.stop = Stop::Cancelled,
                outcome => outcome?,
            }
        }
        let (here, tolerance) = (&self.here, self.ending.tolerance);
        self.ending.report(solution, self.accuracy.is_to_blame(here, here.error, tolerance));
        (solution.value, solution.value_error) = (
            self.value(),
            solution.gap.and(Some(here.value_error)).filter(|error| error.is_finite()),
        );
        solution.theta = std::mem::take(&mut self.here.theta);
        Ok(())
    }
}
