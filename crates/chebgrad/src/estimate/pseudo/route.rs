//! Choosing the matrix that each task is worked out on.

use std::time::Instant;

use super::inverse::{as_vector, leave_out, pseudo_inverse};
use super::lifted::Lifted;
use super::null_space::{NullSpace, check};
use crate::error::Result;
use crate::estimate::request::{Estimate, Method, Options, Run, Task, VectorEstimate, Vectors};
use crate::estimate::setup::{Setup, check_vector, refined};
use crate::function::{Domain, Function};
use crate::operator::Operator;
use crate::simd::norm;
use crate::warning::StopReason;

/// A correction can shrink a result, and with it the tolerance. The work is then done again, for
/// this share of the new tolerance, and so many times in all at the most.
const UNDERSHOOT: f64 = 0.9;
const MOST_PASSES: usize = 4;

/// The set-ups of a matrix, and of the regular ones that stand in for it if it is singular.
#[derive(Default)]
pub struct Setups {
    pub whole: Setup,
    pub lifted: Setup,
    pub grounded: Setup,
}

impl Setups {
    pub fn update(&mut self) {
        [&mut self.whole, &mut self.lifted, &mut self.grounded].into_iter().for_each(Setup::update);
    }
}

/// A matrix with its null space left out.
pub struct Deflated<'a> {
    pub operator: &'a dyn Operator,
    pub null: &'a NullSpace,
    pub setups: &'a mut Setups,
}

impl<'a> Deflated<'a> {
    /// Refuses a matrix that is not definite apart from the null space.
    pub fn prove(self, options: &Options<'_>) -> Result<()> {
        match &self.null.grounded {
            Some(grounded) => self.setups.grounded.prove(&grounded.matrix, options),
            None => self.setups.lifted.prove(&self.lifted(), options),
        }
        .map_err(|error| self.null.explain(error))
    }

    /// The pseudo-inverse times each vector.
    pub fn solve(self, right: &[f64], options: &Options<'_>) -> Result<Vectors> {
        check(options)?;
        let (lifted, Self { operator, null, setups }) = (self.lifted(), self);
        let found = refined(operator, &null.basis.part_of(right), options, |right, rtol| {
            let found = match &null.grounded {
                Some(grounded) => {
                    let found = setups.grounded.solve_once(
                        &grounded.matrix,
                        &grounded.scaled(right),
                        rtol,
                        options,
                    )?;
                    Vectors { values: grounded.scaled(&found.values), ..found }
                }
                None => setups.lifted.solve_once(&lifted, right, rtol, options)?,
            };
            Ok(Vectors { values: null.basis.part_of(&found.values), ..found })
        })
        .map_err(|error| null.explain(error))?;
        Ok(Vectors { run: null.sign(found.run), ..found })
    }

    /// Draws whose covariance is the pseudo-inverse.
    pub fn samples(self, count: usize, options: &Options<'_>) -> Result<Vectors> {
        check(options)?;
        let found = match &self.null.grounded {
            Some(grounded) => {
                let found = self
                    .setups
                    .grounded
                    .samples(&grounded.matrix, count, options)
                    .map_err(|error| self.null.explain(error))?;
                Vectors { values: grounded.scaled(&found.values), ..found }
            }
            None => self.setups.lifted.samples(&self.lifted(), count, options)?,
        };
        let (values, error) =
            (self.null.basis.part_of(&found.values), found.error + self.null.uncertainty);
        Ok(Vectors { values, error, run: self.null.sign(found.run), ..found })
    }

    /// The sum of f over the other eigenvalues.
    pub fn sum(self, function: &Function, options: &Options<'_>) -> Result<Estimate> {
        let found = match (&self.null.grounded, function) {
            (Some(grounded), Function::Log) => {
                let of_basis = -2.0 * self.null.basis.log_determinant;
                let offset = grounded.offset.0 + of_basis;
                let uncertainty =
                    self.null.uncertainty + grounded.offset.1 + 4.0 * f64::EPSILON * of_basis.abs();
                // A tree's grounded Laplacian has the determinant 1, whose log is no measure.
                let least_tolerance = 0.5 * options.tolerance(offset);
                self.null.to_tolerance(
                    &Options { least_tolerance, ..*options },
                    options,
                    1.0,
                    |options| {
                        let mut found =
                            self.setups.grounded.sum(&grounded.matrix, function, options)?;
                        (found.value, found.error) =
                            (found.value + offset, found.error + uncertainty);
                        Ok(as_vector(found))
                    },
                )
            }
            _ => self.sum_or_diagonal(function, Task::Sum, options),
        }?;
        Ok(Estimate::new(found.values[0], found.error, found.converged, found.run))
    }

    /// The diagonal of f(A), where f is taken to be 0 on the null space.
    pub fn diag(self, function: &Function, options: &Options<'_>) -> Result<VectorEstimate> {
        self.sum_or_diagonal(function, Task::Diagonal, options)
    }

    /// That f(A) times a vector.
    pub fn apply(
        self,
        function: &Function,
        right: &[f64],
        options: &Options<'_>,
    ) -> Result<VectorEstimate> {
        check_vector(self.operator, right)?;
        let (basis, lifted) = (&self.null.basis, self.lifted());
        let part = basis.part_of(right);
        let grounded = self.null.grounded.as_ref().filter(|_| function.exponent() == Some(-1.0));
        let stretch = grounded.map_or(1.0, |grounded| grounded.stretch());
        self.null.to_tolerance(options, options, stretch, |options| {
            let mut found = match grounded {
                Some(grounded) => grounded.solve(&part, &mut self.setups.grounded, options),
                None if is_finite_at_zero(function) => {
                    self.setups.whole.vector(self.operator, function, Some(&part), options)
                }
                None => self.setups.lifted.vector(&lifted, function, Some(&part), options),
            }?;
            found.values = basis.part_of(&found.values);
            found.error += self.null.uncertainty * norm(&found.values);
            found.errors.fill(found.error);
            Ok(found)
        })
    }

    fn lifted(&self) -> Lifted<'a> {
        Lifted { operator: self.operator, basis: &self.null.basis, level: self.null.level }
    }

    fn sum_or_diagonal(
        self,
        function: &Function,
        task: Task,
        options: &Options<'_>,
    ) -> Result<VectorEstimate> {
        let lifted = self.lifted();
        let grounded = self.null.grounded.as_ref().filter(|_| function.exponent() == Some(-1.0));
        self.null.to_tolerance(options, options, 1.0, |options| {
            if let Some(grounded) = grounded {
                let mut found =
                    pseudo_inverse(&lifted, grounded, task, &mut self.setups.grounded, options)?;
                let pairs = found.errors.iter_mut().zip(&found.values);
                pairs.for_each(|(error, value)| *error += self.null.uncertainty * value.abs());
                found.error += self.null.uncertainty * norm(&found.values);
                return Ok(found);
            }
            let (operator, setup, level): (&dyn Operator, _, _) = match is_finite_at_zero(function)
            {
                true => (self.operator, &mut self.setups.whole, 0.0),
                false => (&lifted, &mut self.setups.lifted, lifted.level),
            };
            let mut found = match task {
                Task::Sum => as_vector(setup.sum(operator, function, options)?),
                _ => setup.vector(operator, function, None, options)?,
            };
            leave_out(lifted.basis, task, function.value(level), &mut found);
            Ok(found)
        })
    }
}

impl NullSpace {
    fn sign(&self, mut run: Run) -> Run {
        self.warning.into_iter().for_each(|warning| run.warn(warning));
        run
    }

    /// Runs `work`, with the options `first`, and again if its corrected result misses the tolerance
    /// that the uncorrected one met. The correction may multiply an error by `stretch`.
    fn to_tolerance(
        &self,
        first: &Options<'_>,
        options: &Options<'_>,
        stretch: f64,
        mut work: impl FnMut(&Options<'_>) -> Result<VectorEstimate>,
    ) -> Result<VectorEstimate> {
        check(options)?;
        let started = Instant::now();
        let mut work = |options| work(&options).map_err(|error| self.explain(error));
        let mut found = work(*first)?;
        for pass in 1..=MOST_PASSES {
            let size = norm(&found.values);
            if !(found.converged && options.has_tolerance())
                || found.error <= options.tolerance(size)
            {
                break;
            }
            let least = (size - found.error).max(0.25 * size);
            let atol = UNDERSHOOT * options.tolerance(least) / stretch;
            let reason = match options.probes.or(options.degree) {
                _ if found.run.method == Method::Exact || pass == MOST_PASSES || atol == 0.0 => {
                    StopReason::Rounding
                }
                Some(_) if options.probes.is_some() => StopReason::FixedProbes,
                Some(_) => StopReason::FixedDegree,
                None => {
                    let spent = found.run.matvecs;
                    found = work(Options { least_tolerance: 0.0, ..first.rtol(0.0).atol(atol) })?;
                    found.run.matvecs += spent;
                    continue;
                }
            };
            found.converged = false;
            found.run.warn(options.missed(reason, size, found.error));
        }
        found.run.seconds = started.elapsed().as_secs_f64();
        Ok(VectorEstimate { run: self.sign(found.run), ..found })
    }
}

/// Whether f is known to take the singular matrix as it is.
fn is_finite_at_zero(function: &Function) -> bool {
    function.domain() != Domain::Positive && !function.is_custom()
}
