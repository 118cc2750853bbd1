//! One spectral sum of an objective, with all that is kept of its matrix from point to point.

use super::problem::{NullSpace, Problem};
use crate::bounds::Bounds;
use crate::error::{Error, Result, require};
use crate::estimate::{self, Setups};
use crate::function::Function;
use crate::operator::Differentiable;

#[derive(Default)]
pub(super) struct Term {
    pub setups: Setups,
    /// At the first point.
    nullity: Option<usize>,
}

/// A term at one point.
pub(super) struct Sum<'a> {
    pub function: Function,
    pub weight: f64,
    /// The user's.
    pub bounds: Option<Bounds>,
    pub operator: Box<dyn Differentiable + 'a>,
    /// What is left out.
    pub null: Option<estimate::NullSpace>,
}

impl Term {
    /// One for the problem itself, and one for each of its further terms.
    pub fn all_of(problem: &mut (impl Problem + ?Sized)) -> Vec<Self> {
        (0..=problem.terms().len()).map(|_| Self::default()).collect()
    }

    /// The sum of the term with this `index` among all of the problem's.
    pub fn nth<'a>(
        &mut self,
        (problem, index): (&'a mut (impl Problem + ?Sized), usize),
        theta: &'a [f64],
        options: &estimate::Options<'_>,
    ) -> Result<Sum<'a>> {
        let Some(index) = index.checked_sub(1) else { return self.at(problem, theta, options) };
        let term = problem.terms().into_iter().nth(index);
        self.at(term.ok_or_else(|| Error::InvalidInput("a term has gone".into()))?, theta, options)
    }

    /// The problem's own sum. A point where the null space has grown is outside the domain, since
    /// leaving out more would make the objective jump.
    pub fn at<'a>(
        &mut self,
        problem: &'a mut (impl Problem + ?Sized),
        theta: &'a [f64],
        options: &estimate::Options<'_>,
    ) -> Result<Sum<'a>> {
        let (function, weight, left_out) =
            (problem.function(), problem.weight(), problem.null_space());
        let (bounds, operator) = (problem.bounds(theta)?, problem.operator(theta)?);
        let (has, given) = (operator.parameters(), theta.len());
        require!(has == given, "the operator has {has} parameters, but theta has {given}");
        let null = left_out.map(|left_out| match left_out {
            NullSpace::OfLaplacian => self.setups.of_laplacian(&*operator, options),
            NullSpace::Span(vectors) => estimate::NullSpace::given(&*operator, &vectors, options),
        });
        let null = null.transpose()?;
        let now = null.as_ref().map_or(0, |null| null.basis.nullity());
        if let Some(null) = null.as_ref().filter(|_| self.nullity.is_none()) {
            require!(
                null.is_kept_by(&*operator)?,
                "a parameter would join two components at the start, or fill the null space, where \
                 the objective jumps: start with a positive weight on every edge"
            );
        }
        let first = *self.nullity.get_or_insert(now);
        require!(
            now >= first,
            "the graph has {first} components at the start and {now} later, where the objective \
             jumps: start with a positive weight on every edge"
        );
        if now > first {
            let cause = format!("the graph has fallen from {first} components into {now}");
            return Err(Error::NotPositiveDefinite(cause));
        }
        Ok(Sum { function, weight, bounds, operator, null })
    }
}
