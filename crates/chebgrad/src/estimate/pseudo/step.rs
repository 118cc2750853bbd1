//! One spectral sum along an optimiser's path, with any null space left out.
//!
//! Probes run on a regular matrix, and are projected off the null space as they are pulled back.
//! So each has the right mean with no correction, and moves smoothly with the parameters.

use std::borrow::Cow;

use super::correction::LowRank;
use super::family::Family;
use super::grounded::Grounded;
use super::inverse::{exact_gradient, exact_trace, solved};
use super::lifted::Lifted;
use super::null_space::NullSpace;
use super::route::{Setups, is_inverse};
use super::tolerance::WithGradient;
use crate::block::Block;
use crate::error::{Result, require};
use crate::estimate::factored::Factoring;
use crate::estimate::policy::Budget;
use crate::estimate::request::{Options, Task};
use crate::estimate::setup::{Exactly, Request, Sampled, Samples, Setup};
use crate::function::Function;
use crate::matrix::Symmetric;
use crate::operator::{Differentiable, Operator};
use crate::precondition::Precondition;
use crate::simd::scale_rows;

/// A regular matrix whose sum of f has the gradient of the singular one's, and its value but for an offset.
pub struct Regular<'a> {
    lifted: Lifted<'a>,
    /// It takes the lifted matrix's place where a preconditioner may need entries.
    grounded: Option<&'a Grounded>,
    /// What to add to its sum, and the error of that.
    pub offset: (f64, f64),
}

impl NullSpace {
    pub fn regular<'a>(
        &'a self,
        operator: &'a dyn Differentiable,
        function: &Function,
        precondition: Precondition,
    ) -> Regular<'a> {
        let is_preconditioned =
            matches!(function, Function::Log) && precondition != Precondition::None;
        let (lifted, grounded) =
            (self.lift(operator), self.grounded.as_ref().filter(|_| is_preconditioned));
        let offset = match grounded {
            Some(grounded) => self.log_offset(grounded),
            None => {
                let part = self.basis.nullity() as f64 * function.value(lifted.level);
                (-part, 4.0 * f64::EPSILON * part.abs())
            }
        };
        Regular { lifted, grounded, offset }
    }
}

impl Regular<'_> {
    fn matrix(&self) -> &dyn Operator {
        self.grounded.map_or(&self.lifted as &dyn Operator, |grounded| &grounded.matrix)
    }

    fn projected(&self, x: &Block) -> Block {
        let mut scaled = Cow::Borrowed(x);
        if let Some(grounded) = self.grounded {
            scale_rows(&grounded.scales, None, scaled.to_mut());
        }
        let mut projected = Block::clone(&scaled);
        self.lifted.basis.add_projection(-1.0, &scaled, &mut projected);
        projected
    }

    fn restore(&self, samples: &mut Samples) {
        samples.values.iter_mut().for_each(|value| *value += self.offset.0);
        samples.value_error += self.offset.1;
    }
}

impl Operator for Regular<'_> {
    fn dim(&self) -> usize {
        self.lifted.dim()
    }

    fn apply(&self, x: &Block, y: &mut Block) -> Result<()> {
        self.matrix().apply(x, y)
    }

    fn cost(&self) -> f64 {
        self.matrix().cost()
    }
}

impl Differentiable for Regular<'_> {
    fn parameters(&self) -> usize {
        self.lifted.parameters()
    }

    fn pullback(&self, u: &Block, w: &Block, gradient: &mut [f64]) -> Result<()> {
        self.lifted.pullback(&self.projected(u), &self.projected(w), gradient)
    }

    fn pullback_each(&self, u: &Block, w: &Block) -> Result<Vec<Vec<f64>>> {
        self.lifted.pullback_each(&self.projected(u), &self.projected(w))
    }

    fn stored(&self) -> Option<&Symmetric<'_>> {
        self.matrix().entries()
    }
}

impl Setups {
    /// The null space of a Laplacian, grounded as at the last point if that will do. The pattern to
    /// factor then stays the same, and so does the noise of the probes.
    pub fn of_laplacian(
        &mut self,
        operator: &dyn Differentiable,
        options: &Options<'_>,
    ) -> Result<NullSpace> {
        let matrix = operator.stored().map_or(operator as &dyn Operator, |stored| stored);
        let null = NullSpace::grounded_near(matrix, &self.grounds, options)?;
        let mut grounds: Vec<usize> = null.basis.grounded_rows().collect();
        grounds.sort_unstable();
        self.is_regrounded = grounds != self.grounds;
        self.grounds = grounds;
        Ok(null)
    }

    /// As [`Setup::step`].
    pub fn step(&mut self, null: Option<&NullSpace>, request: Request<'_>) -> Result<Samples> {
        self.leaving_out(null, request, Setup::step, |regular, samples| regular.restore(samples))
    }

    /// As [`Setup::mean_step`]. Any bounds are those of [`NullSpace::regular`].
    pub fn mean_step(&mut self, null: Option<&NullSpace>, request: Request<'_>) -> Result<Sampled> {
        let restore = |regular: &Regular<'_>, sampled: &mut Sampled| {
            if let Sampled::Mean(samples) = sampled {
                regular.restore(samples);
            }
        };
        self.leaving_out(null, request, |setup, request, _| setup.mean_step(request), restore)
    }

    /// As [`Setup::exact_value`].
    pub fn exact_value(
        &mut self,
        null: Option<&NullSpace>,
        request: Request<'_>,
    ) -> Result<Option<(f64, f64)>> {
        self.leaving_out(null, request, Setup::exact_value, |Regular { offset, .. }, found| {
            *found = found.map(|(value, error)| (value + offset.0, error + offset.1));
        })
    }

    /// Does `work` on the regular matrix, and has its result restored to the singular one's.
    fn leaving_out<R>(
        &mut self,
        null: Option<&NullSpace>,
        request: Request<'_>,
        work: impl FnOnce(&mut Setup, Request<'_>, Option<Exactly<'_>>) -> Result<R>,
        restore: impl FnOnce(&Regular<'_>, &mut R),
    ) -> Result<R> {
        let Some(null) = null else { return work(&mut self.whole, request, None) };
        let Request { operator, function, options, .. } = request;
        require!(request.bounds.is_none(), "a null space cannot be left out together with bounds");
        let regular = null.regular(operator, function, options.precondition);

        let is_log = matches!(function, Function::Log);
        let factored = null.grounded.as_ref().zip(operator.entries());
        let factored = factored.filter(|_| is_log || is_inverse(function));
        let unscaled = factored
            .filter(|_| !is_log)
            .map(|(grounded, entries)| grounded.unscaled(entries.matrix(), &null.basis));
        let unscaled = unscaled.transpose()?.flatten();
        let grounded = unscaled.as_ref().or(factored.map(|pair| pair.0));
        let family = grounded.map(|grounded| Family { grounded, operator });
        let sum = family.as_ref().map(|family| {
            |task: Task, factoring: &Factoring<'_>, budget: &Budget<'_>| {
                let (lifted, grounded) = (&regular.lifted, family.grounded);
                let mut found = match task {
                    _ if is_log => exact_logdet(null, family, task, factoring, budget)?,
                    Task::Sum => (exact_trace(lifted, grounded, factoring, budget)?, Vec::new()),
                    _ => exact_gradient(lifted, grounded, factoring, budget)?,
                };
                found.0.value -= regular.offset.0;
                Ok(found)
            }
        });
        let exactly =
            family.as_ref().zip(sum.as_ref()).map(|(matrix, sum)| Exactly { matrix, sum });

        let is_near = request.is_near && !self.is_regrounded;
        let request = Request { operator: &regular, is_near, ..request };
        let mut found =
            work(&mut self.grounded, request, exactly).map_err(|error| null.explain(error))?;
        restore(&regular, &mut found);
        Ok(found)
    }
}

fn exact_logdet(
    null: &NullSpace,
    family: &Family<'_>,
    task: Task,
    factoring: &Factoring<'_>,
    budget: &Budget<'_>,
) -> Result<WithGradient> {
    let (basis, (offset, error)) = (&null.basis, null.log_offset(family.grounded));
    let mut found = if task.has_gradient() {
        let cholesky = factoring.cholesky(0.0)?;
        let once = solved(&cholesky, family.grounded, &basis.layers)?;
        let halved: Vec<_> = once.iter().map(|x| basis.less(0.5, x)).collect();
        let (layers, error) = ([&basis.layers[..], &halved], cholesky.relative_error());
        let mut found = factoring.gradient(&Function::Log, budget)?;
        LowRank { basis, weight: -2.0, layers, error }
            .add_to_gradient(family.operator, &mut found)?;
        found
    } else {
        (factoring.sums(budget)?.remove(0), Vec::new())
    };
    (found.0.value, found.0.error) = (found.0.value + offset, found.0.error + error);
    Ok(found)
}
