//! A spectral sum and an accurate gradient at one of an optimiser's points, with any null space left out.

use super::family::Family;
use super::null_space::NullSpace;
use super::route::{Deflated, Setups};
use crate::block::Block;
use crate::error::{Error, Result};
use crate::estimate::request::{Method, Options, Task};
use crate::estimate::setup::{Effort, Request, Slope};
use crate::function::Function;
use crate::matrix::Matrix;
use crate::operator::{Differentiable, Structure};
use crate::random::Random;
use crate::simd::norm;

impl Setups {
    /// To the options' `gradient_rtol`. The value takes no probes of its own.
    pub fn slope(
        &mut self,
        operator: &dyn Differentiable,
        null: Option<&NullSpace>,
        function: &Function,
        options: &Options<'_>,
    ) -> Result<Slope> {
        let is_log = matches!(function, Function::Log);
        let sparse = operator.entries().filter(|entries| is_log && entries.sparse().is_some());
        let rows = match operator.structure() {
            Structure::Weighted(Matrix::Sparse(rows)) => Some(rows),
            _ => None,
        };
        let rough = &options.atol(f64::MAX);
        let found = match (sparse, null) {
            (Some(matrix), None) => {
                self.whole.log_slope(matrix, rows, |g| operator.pullback_entries(g), options)
            }
            // Each row is orthogonal to the null space, so its form needs no projection.
            (Some(_), Some(null))
                if let Some((rows, grounded)) = rows.zip(null.grounded.as_ref()) =>
            {
                let (family, (offset, error)) =
                    (Family { grounded, operator }, null.log_offset(grounded));
                let rows = grounded.scaled_rows(rows.rows(), |row| rows.entries(row))?;
                let pull_back = |by_entry| family.pullback_entries(by_entry);
                let found =
                    (self.grounded.log_slope(&grounded.matrix, Some(&rows), pull_back, options))
                        .map_err(|error| null.explain(error))?;
                Ok(Slope {
                    value: found.value + offset,
                    value_error: found.value_error + error,
                    ..found
                })
            }
            (Some(matrix), Some(null)) => {
                let found = self.gradient(matrix, Some(null), function, rough)?;
                Ok(Slope { gradient: operator.pullback_entries(found.gradient)?, ..found })
            }
            (None, _) if options.method == Method::Exact => {
                let effort = Effort { blocks: 1, width: 1, accuracy: 0.0 };
                let request =
                    Request { operator, function, options, bounds: None, effort, is_near: false };
                let mut found = self.step(null, request)?;
                let (value, gradient) = (found.values[0], found.gradients.remove(0));
                let (value_error, error) = (found.value_error, found.accuracy);
                Ok(Slope { value, value_error, gradient, error, is_exact: true, degree: 0 })
            }
            (None, _) => self.gradient(operator, null, function, rough),
        };
        // What a cancelled estimate has salvaged is no gradient to step by.
        if options.cancelled() { Err(Error::Cancelled) } else { found }
    }

    fn gradient(
        &mut self,
        operator: &dyn Differentiable,
        null: Option<&NullSpace>,
        function: &Function,
        options: &Options<'_>,
    ) -> Result<Slope> {
        let Some(null) = null else {
            return self.whole.gradient(operator, function, options).map(Slope::from);
        };
        self.grounded.keep_factor();
        Deflated { operator, null, setups: self }
            .sum(function, Task::Gradient, options)
            .map(Slope::from)
    }
}

impl NullSpace {
    /// Whether it keeps its dimension, to first order, as each parameter of its `operator` moves.
    pub fn is_kept_by(&self, operator: &dyn Differentiable) -> Result<bool> {
        /// The form of a derivative in a null vector may be this share of its form in other vectors.
        const NULL: f64 = 1e-4;
        const OTHERS: usize = 8;
        let (n, mut random) = (operator.dim(), Random::new(0, 0));
        let others =
            Block::from_vec(n, OTHERS, (0..n * OTHERS).map(|_| random.normal()).collect())?;
        let mut inside = Block::zeros(n, OTHERS);
        self.basis.add_projection(1.0, &others, &mut inside);
        let [mut null, mut sizes] = [(); 2].map(|()| vec![0.0; operator.parameters()]);
        operator.pullback(&inside, &inside, &mut null)?;
        operator.pullback(&others, &others, &mut sizes)?;
        // Each entry of a projection is about so much smaller.
        let share = NULL * self.basis.nullity() as f64 / n as f64;
        let typical = norm(&sizes) / (sizes.len() as f64).sqrt();
        Ok(null
            .iter()
            .zip(&sizes)
            .all(|(null, size)| null.abs() <= share * size.abs().max(typical)))
    }
}
