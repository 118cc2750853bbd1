//! Choosing the matrix that each task is worked out on.

use super::correction::{LowRank, Projection, widen_gradient};
use super::family::Family;
use super::grounded::Grounded;
use super::inverse::pseudo_inverse;
use super::lifted::Lifted;
use super::null_space::{NullSpace, check};
use super::probing::{only_probes, probe};
use super::tolerance::WithGradient;
use crate::error::Result;
use crate::estimate::request::{Method, Options, Task, VectorEstimate, Vectors};
use crate::estimate::setup::{Setup, check_rows, check_vector, refined};
use crate::function::{Domain, Function};
use crate::matrix::SparseMatrix;
use crate::operator::Differentiable;
use crate::simd::norm;

/// The set-ups of a matrix, and of the regular ones that stand in for it if it is singular.
#[derive(Default)]
pub struct Setups {
    pub whole: Setup,
    pub lifted: Setup,
    pub grounded: Setup,
    /// A graph's grounded rows at an optimiser's last point, and whether they were new there.
    pub grounds: Vec<usize>,
    pub is_regrounded: bool,
}

impl Setups {
    pub fn update(&mut self) {
        [&mut self.whole, &mut self.lifted, &mut self.grounded].into_iter().for_each(Setup::update);
    }

    /// The singular matrix if f is known to take it as it is, or else the lifted one. With its set-up,
    /// and the eigenvalue of its null space.
    fn for_function<'a>(
        &mut self,
        function: &Function,
        task: Task,
        lifted: &'a Lifted<'a>,
    ) -> (&'a dyn Differentiable, &mut Setup, f64) {
        let domain =
            if task.has_gradient() { function.gradient_domain() } else { function.domain() };
        match domain != Domain::Positive && !function.is_custom() {
            true => (lifted.operator, &mut self.whole, 0.0),
            false => (lifted, &mut self.lifted, lifted.level),
        }
    }
}

/// A matrix with its null space left out.
pub struct Deflated<'a> {
    pub operator: &'a dyn Differentiable,
    pub null: &'a NullSpace,
    pub setups: &'a mut Setups,
}

impl Deflated<'_> {
    /// Refuses a matrix that is not definite apart from the null space.
    pub fn prove(self, options: &Options<'_>) -> Result<()> {
        match &self.null.grounded {
            Some(grounded) => self.setups.grounded.prove(&grounded.matrix, options),
            None => self.setups.lifted.prove(&self.null.lift(self.operator), options),
        }
        .map_err(|error| self.null.explain(error))
    }

    /// The pseudo-inverse times each vector.
    pub fn solve(self, right: &[f64], options: &Options<'_>) -> Result<Vectors> {
        check(options)?;
        let (lifted, Self { operator, null, setups }) = (self.null.lift(self.operator), self);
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
            None => self.setups.lifted.samples(&self.null.lift(self.operator), count, options)?,
        };
        let (values, error) =
            (self.null.basis.part_of(&found.values), found.error + self.null.uncertainty);
        Ok(Vectors { values, error, run: self.null.sign(found.run), ..found })
    }

    /// The sum of f over the other eigenvalues. If that is the `task`, it comes with the pullback of
    /// f'(A), which is taken to be 0 on the null space.
    pub fn sum(
        self,
        function: &Function,
        task: Task,
        options: &Options<'_>,
    ) -> Result<WithGradient> {
        let options = &Options { entry_rtol: None, ..*options };
        let Self { operator, null, setups } = self;
        let (lifted, is_log) = (null.lift(operator), matches!(function, Function::Log));
        let grounded = null.grounded.as_ref().filter(|_| is_log || is_inverse(function));
        let is_probed = is_log && task.has_gradient() && only_probes(options);
        let Some((grounded, entries)) = grounded.zip(operator.entries()).filter(|_| !is_probed)
        else {
            let (matrix, setup, level) = setups.for_function(function, task, &lifted);
            return null.to_tolerance(
                setup,
                [options; 2],
                |setup, options| {
                    probe(&lifted, grounded, setup, options, |setup, options| match task {
                        Task::Sum => Ok((setup.sum(matrix, function, options)?, Vec::new())),
                        _ => setup.gradient(matrix, function, options),
                    })
                },
                |_, found| lowered(&lifted, function, level, found),
            );
        };
        let unscaled =
            task.has_gradient().then(|| grounded.unscaled(entries.matrix(), &null.basis));
        let unscaled = unscaled.transpose()?.flatten();
        let (grounded, setup) = match &unscaled {
            Some(unscaled) => (unscaled, &mut Setup::lasting()),
            None => (grounded, &mut setups.grounded),
        };
        if is_log {
            return logdet(null, &Family { grounded, operator }, task, setup, options);
        }
        null.to_tolerance(
            setup,
            [options; 2],
            |setup, options| pseudo_inverse(&lifted, grounded, task, setup, options),
            |_, mut found| {
                if found.0.run.method != Method::Exact {
                    found = lowered(&lifted, function, lifted.level, found)?;
                }
                found.0.error += null.uncertainty * found.0.value.abs();
                let size = norm(&found.1);
                widen_gradient(&mut found, 2.0 * null.uncertainty * size);
                Ok(found)
            },
        )
    }

    /// The diagonal of f(A), or of B f(A) Bᵀ, where f is taken to be 0 on the null space.
    pub fn diag(
        self,
        function: &Function,
        rows: Option<&SparseMatrix<'_>>,
        options: &Options<'_>,
    ) -> Result<VectorEstimate> {
        rows.map_or(Ok(()), |rows| check_rows(self.operator, rows))?;
        let grounded = self.null.grounded.as_ref().filter(|_| is_inverse(function));
        if let Some(grounded) = grounded.filter(|_| !only_probes(options)) {
            return self.inverse_diagonal(grounded, rows, options);
        }
        let lifted = self.null.lift(self.operator);
        let (operator, setup, level) = self.setups.for_function(function, Task::Diagonal, &lifted);
        // Given vectors may leave negative eigenvalues, which only an odd power keeps.
        let is_positive = matches!(function, Function::Exp)
            || function.exponent().is_some_and(|power| power % 2.0 != 1.0);
        self.null.to_tolerance(
            setup,
            [options; 2],
            |setup, options| {
                probe(&lifted, grounded, setup, options, |setup, options| {
                    diagonal_of(setup, operator, function, rows, options)
                })
            },
            |_, mut found| {
                LowRank::of_basis(lifted.basis, -function.value(level))
                    .add_to_diagonal(rows, &mut found);
                for row in lifted.basis.lone_rows().filter(|_| rows.is_none()) {
                    (found.values[row], found.errors[row]) = (0.0, 0.0);
                }
                if is_positive {
                    found.values.iter_mut().for_each(|value| *value = value.max(0.0));
                }
                Ok(found)
            },
        )
    }

    fn inverse_diagonal(
        self,
        grounded: &Grounded,
        rows: Option<&SparseMatrix<'_>>,
        options: &Options<'_>,
    ) -> Result<VectorEstimate> {
        check(options)?;
        let (null, setup) = (self.null, &mut self.setups.grounded);
        let scaled = rows.map(|rows| grounded.scaled_rows(rows.rows(), |row| rows.entries(row)));
        let scaled = scaled.transpose()?;
        let mut projection = Projection::new(&null.basis, grounded, setup, options)
            .map_err(|error| null.explain(error))?;
        null.to_tolerance(
            setup,
            [options; 2],
            |setup, options| {
                diagonal_of(setup, &grounded.matrix, &Function::Inverse, scaled.as_ref(), options)
            },
            |setup, found| {
                let relative = found.error / norm(&found.values);
                let mut found =
                    if rows.is_some() { found } else { grounded.inverse_diagonal(found) };
                projection.term(setup, &mut found.run, relative)?.add_to_diagonal(rows, &mut found);
                for (value, error) in found.values.iter_mut().zip(&mut found.errors) {
                    *value = value.max(0.0);
                    *error += null.uncertainty * *value;
                }
                found.error += null.uncertainty * norm(&found.values);
                Ok(found)
            },
        )
    }

    /// That f(A) times a vector.
    pub fn apply(
        self,
        function: &Function,
        right: &[f64],
        options: &Options<'_>,
    ) -> Result<VectorEstimate> {
        check_vector(self.operator, right)?;
        let options = &Options { entry_rtol: None, ..*options };
        let (null, lifted) = (self.null, self.null.lift(self.operator));
        let part = null.basis.part_of(right);
        let grounded = null.grounded.as_ref().filter(|_| is_inverse(function));
        let ((operator, setup, _), right): ((&dyn Differentiable, _, _), _) = match grounded {
            Some(grounded) => {
                ((&grounded.matrix, &mut self.setups.grounded, 0.0), grounded.scaled(&part))
            }
            None => (self.setups.for_function(function, Task::Product, &lifted), part),
        };
        null.to_tolerance(
            setup,
            [options; 2],
            |setup, options| setup.vector(operator, function, Some(&right), options),
            |_, mut found| {
                if let Some(grounded) = grounded {
                    found = grounded.solution(found);
                }
                found.values = null.basis.part_of(&found.values);
                found.error += null.uncertainty * norm(&found.values);
                found.errors.fill(found.error);
                Ok(found)
            },
        )
    }
}

pub(super) fn is_inverse(function: &Function) -> bool {
    function.exponent() == Some(-1.0)
}

/// Takes out of a sum, and any gradient, what a null space with this eigenvalue has added.
fn lowered(
    lifted: &Lifted<'_>,
    function: &Function,
    level: f64,
    mut found: WithGradient,
) -> Result<WithGradient> {
    let part = lifted.basis.nullity() as f64 * function.value(level);
    found.0.value -= part;
    found.0.error += 4.0 * f64::EPSILON * part.abs();
    if found.0.gradient_error.is_some() {
        let (slope, error) = function.slope(level, function.precision(&[level]));
        let error = if slope == 0.0 { 0.0 } else { error / slope.abs() };
        LowRank { error, ..LowRank::of_basis(lifted.basis, -slope) }
            .add_to_gradient(lifted.operator, &mut found)?;
    }
    Ok(found)
}

fn logdet(
    null: &NullSpace,
    family: &Family<'_>,
    task: Task,
    setup: &mut Setup,
    options: &Options<'_>,
) -> Result<WithGradient> {
    check(options)?;
    let (grounded, (offset, uncertainty)) = (family.grounded, null.log_offset(family.grounded));
    let projection =
        task.has_gradient().then(|| Projection::new(&null.basis, grounded, setup, options));
    let mut projection = projection.transpose().map_err(|error| null.explain(error))?;
    // A tree's grounded Laplacian has the determinant 1, whose log is no measure.
    let least_tolerance = 0.5 * options.tolerance(offset);
    null.to_tolerance(
        setup,
        [&Options { least_tolerance, ..*options }, options],
        |setup, options| match task {
            Task::Sum => Ok((setup.sum(&grounded.matrix, &Function::Log, options)?, Vec::new())),
            _ => family.logdet(setup, options),
        },
        |setup, (mut sum, gradient)| {
            (sum.value, sum.error) = (sum.value + offset, sum.error + uncertainty);
            let Some(projection) = &mut projection else { return Ok((sum, gradient)) };
            let relative = sum.gradient_error.unwrap_or(0.0) / norm(&gradient);
            let term = projection.term(setup, &mut sum.run, relative)?;
            let mut found = (sum, gradient);
            term.add_to_gradient(family.operator, &mut found)?;
            let size = norm(&found.1);
            widen_gradient(&mut found, null.uncertainty * size);
            Ok(found)
        },
    )
}

fn diagonal_of(
    setup: &mut Setup,
    operator: &dyn Differentiable,
    function: &Function,
    rows: Option<&SparseMatrix<'_>>,
    options: &Options<'_>,
) -> Result<VectorEstimate> {
    match rows {
        Some(rows) => setup.quadratic_forms(operator, function, rows, options),
        None => setup.vector(operator, function, None, options),
    }
}
