//! The likelihood by products alone: the covariance as a prepared matrix, under its own preconditioner.
//!
//! For a fixed `G`, `log det A = log det(G A Gᵀ) - 2 log |det G|`, so the gradient of the
//! log-determinant needs no derivative of `G`.

use std::sync::Arc;

use chebgrad::dense::{add_scaled, dot, inner_products, to_block, view};
use chebgrad::{
    Block, Bounds, Congruent, Differentiable, Error, Estimate, Method, Monitor, Operator, Options,
};
use chebgrad::{Precondition, Preconditioner, Prepared, Result, StopReason, Warning};
use faer::{Mat, MatRef};

use super::likelihood::{Derivatives, Likelihood};
use super::precondition;
use crate::gp::covariance::{Covariance, Data, Layout, tangents};
use crate::gp::kernel::Stationary;

/// A solve that needs more steps of conjugate gradients has stalled.
const SOLVE_STEPS: usize = 5000;
/// A step's residuals, as a share of the noise. Their error in the gradient is below the probes'.
const GRADIENT_ACCURACY: f64 = 2e-3;
/// The information only shapes the steps, so a rough solve serves.
const INFORMATION_ACCURACY: f64 = 0.1;

pub(crate) struct Iterative<'a> {
    pub layout: Arc<Layout>,
    kernel: Stationary,
    /// `A / σ²`. Its spectrum starts at 1, so it needs no scaling where no preconditioner pays.
    scaled: Prepared<Covariance<'a>>,
    preconditioner: Option<Box<dyn Preconditioner>>,
    /// An interval for the spectrum of [`Self::operator`].
    pub spectrum: Bounds,
}

fn iterating<'a>(options: Options<'a>, g: &'a Option<Box<dyn Preconditioner>>) -> Options<'a> {
    let plain =
        options.method(Method::Chebyshev).precondition(Precondition::None).assume_definite(true);
    g.as_deref().map_or(plain, |g| plain.preconditioner(g))
}

impl<'a> Iterative<'a> {
    pub fn new(
        data: &Data,
        layout: &Arc<Layout>,
        kernel: &Stationary,
        monitor: &'a dyn Monitor,
    ) -> Result<Self> {
        let scaled = Covariance::new(layout, kernel.with_unit_noise(), monitor)?;
        let (preconditioner, spectrum) = precondition::choose(data, &scaled)?;
        let scaled = Prepared::new(scaled, &iterating(Options::default(), &preconditioner))?;
        Ok(Self {
            layout: layout.clone(),
            kernel: kernel.clone(),
            scaled,
            preconditioner,
            spectrum,
        })
    }

    /// `G A Gᵀ / σ²`, differentiated with `G` and that divisor held fixed.
    pub fn operator(&self) -> Box<dyn Differentiable + '_> {
        match self.preconditioner.as_deref() {
            Some(g) => Box::new(Congruent::new(self.scaled.matrix(), 0.0, g)),
            None => Box::new(self.scaled.matrix()),
        }
    }

    /// That of `A / σ²`.
    pub fn logdet(&mut self, options: Options) -> Result<Estimate> {
        self.scaled.logdet(&iterating(options, &self.preconditioner))
    }

    /// The likelihood, from `A⁻¹ y` and the log-determinant of `A / σ²`.
    pub fn likelihood(&self, solution: &[f64], logdet: f64) -> f64 {
        let logdet = logdet + self.layout.rows() as f64 * self.kernel.noise.ln();
        let quadratic = dot(&self.layout.targets, solution);
        Likelihood::on(&self.layout, &self.kernel, quadratic, logdet).total()
    }

    /// The likelihood and its derivatives, all but the log-determinant of [`Self::operator`].
    /// Improves `solution` on the way.
    pub fn derivatives(&mut self, solution: &mut Vec<f64>) -> Result<(f64, Derivatives)> {
        let stalled = || Error::TooLarge("conjugate gradients did not converge".into());
        if !self.solve_targets(solution, GRADIENT_ACCURACY)? {
            return Err(stalled());
        }
        let tangents =
            tangents(&self.layout, &self.kernel, solution, self.scaled.matrix().monitor)?;
        let rtol = INFORMATION_ACCURACY * self.noise_share();
        let products = self.inverse_products(tangents.as_ref(), rtol)?.ok_or_else(stalled)?;
        let of_g = self.preconditioner.as_ref().map_or(0.0, |g| g.log_determinant());
        let derivatives = Derivatives::of_data(solution, &tangents, products);
        Ok((self.likelihood(solution, -2.0 * of_g), derivatives.on(&self.layout, &self.kernel)))
    }

    /// `bᵀ A⁻¹ b` from below, with an error of the second order in the residuals.
    /// `None` if the solve does not converge.
    pub fn inverse_products(&mut self, b: MatRef<'_, f64>, rtol: f64) -> Result<Option<Mat<f64>>> {
        let right: Vec<f64> = b.col_iter().flat_map(|column| column.iter().copied()).collect();
        let (x, true) = self.solve_scaled(&right, rtol)? else { return Ok(None) };
        let x = MatRef::from_column_major_slice(&x, b.nrows(), b.ncols());
        let mut product = Block::zeros(b.nrows(), b.ncols());
        self.scaled.matrix().apply(&to_block(x), &mut product)?;
        let linear = inner_products(b, x);
        let scaled = &linear + linear.transpose() - inner_products(x, view(&product));
        Ok(Some(scaled * faer::Scale(self.kernel.noise.recip())))
    }

    /// Improves `solution` towards `A⁻¹ y`, and says whether its residuals got down to `accuracy`
    /// times the noise. One of another length is no guess, and is replaced.
    pub fn solve_targets(&mut self, solution: &mut Vec<f64>, accuracy: f64) -> Result<bool> {
        let mut left: Vec<f64> =
            self.layout.targets.iter().map(|y| y / self.kernel.noise).collect();
        let goal = accuracy * self.noise_share() * dot(&left, &left).sqrt();
        if solution.len() == left.len() {
            let mut product = Block::zeros(left.len(), 1);
            self.scaled.matrix().apply(&Block::from_column(solution), &mut product)?;
            add_scaled(&mut left, -1.0, product.as_slice());
        } else {
            *solution = vec![0.0; left.len()];
        }
        let size = dot(&left, &left).sqrt();
        if size <= goal {
            return Ok(true);
        }
        let (correction, converged) = self.solve_scaled(&left, goal / size)?;
        add_scaled(solution, 1.0, &correction);
        Ok(converged)
    }

    /// `σ² A⁻¹ b`, and whether it is as good as was asked or as rounding allows.
    fn solve_scaled(&mut self, b: &[f64], rtol: f64) -> Result<(Vec<f64>, bool)> {
        // A first pass aims at half its tolerance, and `rtol` has its margin already.
        let most = SOLVE_STEPS * b.len() / self.layout.rows();
        let options = Options::default().rtol(2.0 * rtol).max_matvecs(most);
        let found = self.scaled.solve(b, &iterating(options, &self.preconditioner))?;
        let is_rounding = |warning: &Warning| {
            matches!(warning, Warning::ToleranceMissed { reason: StopReason::Rounding, .. })
        };
        Ok((found.values, found.run.typed_warnings().iter().all(is_rounding)))
    }

    /// The size of the noise beside that of the targets.
    fn noise_share(&self) -> f64 {
        let targets = &self.layout.targets;
        (self.kernel.noise * targets.len() as f64 / dot(targets, targets)).sqrt().min(1.0)
    }
}
