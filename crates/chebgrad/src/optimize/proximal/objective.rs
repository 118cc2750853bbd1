//! The points of a problem: each term to an accuracy, with what it says of the curvature.

use super::curvature::{Curvature, Known};
use super::margin::{least_eigenvalue, shortening};
use super::point::{Point, Shape};
use crate::error::{Error, Result};
use crate::estimate::{self, Slope};
use crate::function::{Domain, Function};
use crate::monitor::poll;
use crate::operator::Structure;
use crate::optimize::constraints::Constraints;
use crate::optimize::options::Options;
use crate::optimize::problem::Problem;
use crate::optimize::term::{Sum, Term};
use crate::optimize::vector;
use crate::random::Random;

/// The share of a step that is tried after it has left the domain.
const RETREAT: f64 = 0.4;
/// A weight that is known to move no matrix gets this share of the least curvature, which takes it to a limit.
const FLAT: f64 = 1e-6;
/// A share of θ that leaves no domain.
const HAIR: f64 = 1e-9;
/// The accuracy of resistances that only scale a step.
const ROUGH: f64 = 0.5;

pub struct Objective<'a, P: ?Sized> {
    pub problem: &'a mut P,
    /// With any limits that the user's projection has shown.
    pub constraints: Constraints,
    /// Its seed is that of the next point.
    pub options: estimate::Options<'a>,
    terms: Vec<(Term, Curvature)>,
    /// Whether the coordinates may differ from the parameters.
    pub may_shear: bool,
    /// The last gradient of g, if there is a g, and whether that has ever changed.
    smooth_slope: Option<Vec<f64>>,
    smooth_bends: bool,
}

/// The outcome of a step.
pub enum Trial {
    Inside(Box<Point>),
    /// It has left the domain, or come too near its edge. This share of it may do.
    Outside(f64),
}

impl<'a, P: Problem + ?Sized> Objective<'a, P> {
    pub fn new(problem: &'a mut P, options: &'a Options<'a>) -> Self {
        let terms = Term::all_of(problem).into_iter().map(|term| (term, Curvature::default()));
        let (terms, constraints): (Vec<_>, _) = (terms.collect(), options.constraints.clone());
        let may_shear = terms.len() == 1 && constraints.total.is_none();
        Self {
            problem,
            constraints,
            options: options.for_sums(),
            terms,
            may_shear,
            smooth_slope: None,
            smooth_bends: false,
        }
    }

    /// Later points get other probes.
    pub fn reseed(&mut self) {
        self.options.seed = Random::new(self.options.seed, 0).next_u64();
    }

    /// A point that must be in the domain. It takes new draws.
    pub fn evaluate(&mut self, theta: Vec<f64>, rtol: f64) -> Result<Point> {
        for (Term { setups, .. }, _) in &mut self.terms {
            [&mut setups.whole, &mut setups.grounded]
                .into_iter()
                .for_each(|setup| setup.forget_draws());
        }
        match self.step(theta, rtol, None)? {
            Trial::Inside(point) => Ok(*point),
            Trial::Outside(_) => unreachable!("only a step is too long"),
        }
    }

    pub fn attempt(&mut self, theta: Vec<f64>, rtol: f64, from: &Point) -> Result<Trial> {
        match self.step(theta, rtol, Some(from)) {
            Err(Error::NotPositiveDefinite(_) | Error::NotFinite(_)) => Ok(Trial::Outside(RETREAT)),
            outcome => outcome,
        }
    }

    fn step(&mut self, theta: Vec<f64>, rtol: f64, from: Option<&Point>) -> Result<Trial> {
        poll(self.options.monitor)?;
        let (zeros, constraints) = (|| vec![0.0; theta.len()], &self.constraints);
        let shape = Shape {
            is_convex_in_matrix: true,
            is_affine: true,
            is_known: true,
            log_size: Some(0.0),
            ..Shape::default()
        };
        let mut point = Point {
            gradient: zeros(),
            curvature: zeros(),
            is_exact: true,
            shape,
            ..Point::default()
        };
        let may_shear = self.may_shear;
        let may_move = |i: usize| {
            let [lower, upper] = constraints.limits(i);
            may_shear && lower < theta[i] && theta[i] < upper
        };
        for (index, (term, curvature)) in self.terms.iter_mut().enumerate() {
            let sum = term.nth((&mut *self.problem, index), &theta, &self.options)?;
            term.setups.update();
            let least = least_eigenvalue(&sum, &theta)?;
            if let Some(share) = shortening(from.and_then(|from| from.least[index]), least) {
                return Ok(Trial::Outside(share));
            }
            point.least.push(least);

            let (operator, function) = (&*sum.operator, &sum.function);
            let mut slope_of = |function: &Function, rtol: f64| {
                let options = self.options.gradient_rtol(rtol);
                term.setups.slope(operator, sum.null.as_ref(), function, &options)
            };
            let slope = slope_of(function, rtol)?;
            let is_weighted = matches!(operator.structure(), Structure::Weighted(_));
            let resistances = (is_weighted && function.exponent().is_some_and(|power| power < 0.0))
                .then(|| slope_of(&Function::Log, ROUGH));
            let resistances = resistances.transpose()?;
            let of_log =
                matches!(function, Function::Log).then_some(&slope).or(resistances.as_ref());
            let (gradient, of_log) = (&slope.gradient[..], of_log.map(|log| &log.gradient[..]));
            let known =
                Known { operator, function, gradient, of_log, monitor: self.options.monitor };
            let (diagonal, shear) = curvature.at(known, may_move)?;
            point.shape.is_known &= shear.is_some() || (is_weighted && of_log.is_some());
            point.shear = shear.filter(|_| may_shear);
            add(&mut point, &sum, &slope, &diagonal);
        }
        if point.shape.is_known && point.shape.has_weights && point.shape.is_convex_in_matrix {
            point.pull =
                vector::map(theta.len(), |i| point.gradient[i].abs().max(f64::MIN_POSITIVE));
        }
        // The matrices come first, so that g is not asked about a point outside their domain.
        let mut slope = zeros();
        let smooth = self.smooth(&theta, &mut slope)?;
        vector::add_scaled(&mut point.gradient, 1.0, &slope);
        if self.smooth_slope.is_some() || smooth != 0.0 || slope.iter().any(|&entry| entry != 0.0) {
            self.smooth_bends |=
                self.smooth_slope.as_ref().map_or(from.is_some(), |last| *last != slope);
            self.smooth_slope = Some(slope);
        }
        point.shape.has_smooth = self.smooth_slope.is_some();
        point.shape.is_known &= !self.smooth_bends;
        point.value += smooth + self.constraints.add_linear(&theta, &mut point.gradient);
        if !(point.value.is_finite() && vector::all_finite(&point.gradient)) {
            return Err(Error::NotFinite("the objective or its gradient is not finite".into()));
        }
        point.theta = theta;
        if let Some(from) = from.filter(|_| point.is_on_old_draws()) {
            point.value = from.value - from.gain(&point);
        }
        complete(&mut point);
        Ok(Trial::Inside(Box::new(point)))
    }

    /// Asks for g a hair away from the start. At the start itself it may vanish, as at a saddle.
    pub fn look_for_smooth(&mut self, at: &mut Point) -> Result<()> {
        if at.shape.has_smooth {
            return Ok(());
        }
        let start = &at.theta;
        let near = |(i, (x, share)): (usize, (&f64, f64))| {
            let by = HAIR * (1.0 + share) * if *x == 0.0 { HAIR } else { x.abs() };
            let moved = [by, -by].map(|by| self.constraints.shrunk(i, x + by, 0.0));
            if moved[0] == *x { moved[1] } else { moved[0] }
        };
        let mut random = Random::new(0, 0);
        let shares = std::iter::repeat_with(|| random.uniform());
        let theta: Vec<f64> = start.iter().zip(shares).enumerate().map(near).collect();
        let mut slope = vec![0.0; start.len()];
        if self.smooth(&theta, &mut slope)? != 0.0 || slope.iter().any(|&entry| entry != 0.0) {
            (self.smooth_slope, at.shape.has_smooth) = (Some(slope), true);
        }
        Ok(())
    }

    /// Returns g of all terms, and adds its gradient.
    pub fn smooth(&mut self, theta: &[f64], gradient: &mut [f64]) -> Result<f64> {
        let mut value = self.problem.smooth(theta, gradient)?;
        for term in self.problem.terms() {
            value += term.smooth(theta, gradient)?;
        }
        Ok(value)
    }

    /// Refuses a point that probes only took to be definite, if it is not.
    pub fn prove(&mut self, at: &Point) -> Result<()> {
        let mut doubtful = at.least.iter().map(|least| least.is_some() && !at.is_exact);
        self.for_each_sum(&at.theta, |term, sum, options| {
            let is_doubtful = doubtful.next() == Some(true);
            let Some(stored) = sum.operator.stored().filter(|_| is_doubtful) else { return Ok(()) };
            term.setups.update();
            term.setups.whole.prove(stored, options)
        })
    }

    /// Shows each term at `theta` to `visit`.
    pub fn for_each_sum(
        &mut self,
        theta: &[f64],
        mut visit: impl FnMut(&mut Term, &Sum<'_>, &estimate::Options<'_>) -> Result<()>,
    ) -> Result<()> {
        for (index, (term, _)) in self.terms.iter_mut().enumerate() {
            let sum = term.nth((&mut *self.problem, index), theta, &self.options)?;
            visit(term, &sum, &self.options)?;
        }
        Ok(())
    }
}

fn add(point: &mut Point, sum: &Sum<'_>, slope: &Slope, curvature: &[f64]) {
    let Sum { function, weight, operator, .. } = sum;
    vector::combine(&mut point.gradient, &slope.gradient, |sum, part| *sum += weight * part);
    vector::combine(&mut point.curvature, curvature, |sum, part| *sum += weight.abs() * part);
    point.value += weight * slope.value;
    point.value_error += weight.abs() * slope.value_error;
    point.error = point.error.max(slope.error);
    point.is_exact &= slope.is_exact;
    point.degree = point.degree.max(slope.degree);

    let rank = operator.dim() - sum.null.as_ref().map_or(0, |null| null.basis.nullity());
    let (is_log, shape) = (matches!(function, Function::Log), &mut point.shape);
    let unit = weight.abs() * if is_log { 1.0 } else { slope.value.abs() / rank as f64 };
    (point.unit, point.rows) = (point.unit.max(unit), point.rows.max(rank));
    shape.is_convex_in_matrix &= function.convexity().is_some_and(|sign| sign * weight >= 0.0);
    shape.is_affine &= !matches!(operator.structure(), Structure::Unknown);
    if function.gradient_domain() == Domain::Positive {
        shape.has_barrier = true;
        shape.has_weights |= matches!(operator.structure(), Structure::Weighted(_));
    }
    let size = shape.log_size.filter(|_| is_log && *weight < 0.0);
    shape.log_size = size.map(|size| size - weight * rank as f64);
}

/// Gives a scale to the objective, and to the parameters, where the matrices give none.
fn complete(point: &mut Point) {
    let Point { theta, gradient, curvature, pull, unit, shape, .. } = point;
    *unit = if unit.is_normal() { *unit } else { 1.0 };
    let is_known = shape.is_known;
    pull.truncate(if is_known { theta.len() } else { 0 });
    let positive = curvature.iter().copied().filter(|bend| bend.is_normal());
    let flat = is_known.then(|| positive.reduce(f64::min)).flatten().map(|least| FLAT * least);
    vector::update(curvature, |i, bend| {
        // Where A is not affine in a parameter, its slope may vanish and the curvature not.
        let size = theta[i].abs().max(1.0);
        let least =
            if is_known || shape.is_affine && bend > 0.0 { 0.0 } else { gradient[i].abs() / size };
        Some(bend.max(least))
            .filter(|bend| bend.is_normal())
            .or(flat)
            .unwrap_or(*unit / (size * size))
    });
}
