//! The covariance with its preconditioner: what the iterative methods work on.

use std::sync::{Arc, Mutex, PoisonError};

use chebgrad::{
    Block, Bounds, ConjugateGradients, Differentiable, Error, Monitor, Operator, Result, Solve,
};

use faer::Mat;

use super::covariance::Covariance;
use super::data::Data;
use super::dense::{eigen, inner_products, view, view_mut};
use super::grid::MAX_INPUTS;
use super::layout::{Layout, Support};
use super::low_rank::LowRank;
use super::stationary::Stationary;
use super::vector::{add_scaled, dot};
use super::whitener::Whitener;

/// The largest rank of the preconditioner.
const RANK: usize = 512;
/// The most steps of conjugate gradients in one solve.
const SOLVE_STEPS: usize = 5000;

/// Whether a step is cheaper with a preconditioner than without, in rough nanoseconds per row.
fn pays_to_precondition(covariance: &Covariance, condition: f64) -> bool {
    let product = 0.1 * covariance.cost() / covariance.dim() as f64;
    25.0 * condition.sqrt() * product > 15_000.0 + 150.0 * (product + 50.0)
}

/// As an operator this is `G A Gᵀ`, differentiated with `G` held fixed.
pub(super) struct System<'a> {
    pub covariance: Covariance,
    pub whitener: Whitener,
    /// An interval for the spectrum. A Chebyshev recurrence that leaves it notices.
    pub spectrum: Bounds,
    monitor: &'a dyn Monitor,
}

impl<'a> System<'a> {
    pub(super) fn new(
        data: &Data,
        layout: Arc<Layout>,
        kernel: Stationary,
        monitor: &'a dyn Monitor,
    ) -> Result<Self> {
        let covariance = Covariance::new(layout, kernel)?;
        let (layout, kernel) = (&covariance.layout, &covariance.kernel);
        let condition = covariance.largest_row_sum()? / kernel.noise;
        // About how many eigenvalues matter.
        let features: f64 = (data.spreads.iter().enumerate())
            .map(|(axis, spread)| 1.0 + 1.5 * spread.span / kernel.length(axis))
            .product();
        let is_low_rank = data.inputs() > MAX_INPUTS || features <= RANK as f64;
        let pays = pays_to_precondition(&covariance, condition);
        let whitener = match &layout.support {
            Support::Points(points) if pays && is_low_rank => {
                Whitener::low_rank(&LowRank::of_points(kernel, points, RANK).0, kernel.noise)?
            }
            // This one costs a product per column.
            Support::Grid(..) if condition > 3e3 && is_low_rank => {
                Whitener::low_rank(&LowRank::of_products(&covariance, RANK)?, kernel.noise)?
            }
            _ if pays && !layout.sources.is_empty() => Whitener::neighbours(data, layout, kernel)?,
            _ => Whitener::Scale(kernel.noise.sqrt().recip()),
        };
        let mut system =
            Self { covariance, whitener, spectrum: Bounds::new(0.98, condition)?, monitor };
        system.spectrum = match system.whitener {
            Whitener::Scale(_) => system.spectrum,
            Whitener::LowRank { .. } => Bounds::new(0.9, 1.4 * system.ritz_range(6)?.1.max(1.0))?,
            Whitener::Neighbours(_) => {
                let (lowest, highest) = system.ritz_range(20)?;
                Bounds::new(0.6 * lowest, 1.2 * highest)?
            }
        };
        Ok(system)
    }

    /// The extreme eigenvalues as a few Lanczos steps see them, from the inside. Certain bounds
    /// would cost more than the gradient that they serve.
    fn ritz_range(&self, steps: usize) -> Result<(f64, f64)> {
        let mut current = Block::signs(self.dim(), 1, 1, 0);
        let (mut previous, mut next) = (Block::zeros(self.dim(), 1), current.clone());
        let (mut tridiagonal, mut norm, mut size) =
            (Mat::zeros(steps + 1, steps), (self.dim() as f64).sqrt(), 0);
        while size < steps && norm > 1e-6 {
            current.as_mut_slice().iter_mut().for_each(|value| *value /= norm);
            self.apply(&current, &mut next)?;
            let diagonal = dot(current.as_slice(), next.as_slice());
            add_scaled(next.as_mut_slice(), -diagonal, current.as_slice());
            add_scaled(next.as_mut_slice(), -norm, previous.as_slice());
            norm = dot(next.as_slice(), next.as_slice()).sqrt();
            (tridiagonal[(size, size)], tridiagonal[(size + 1, size)]) = (diagonal, norm);
            (previous, current, next) = (current, next, previous);
            size += 1;
        }
        let values = eigen(tridiagonal.submatrix(0, 0, size, size))?.0;
        Ok((values[0], values[size - 1]))
    }

    /// Improves `x` towards `A⁻¹ b`.
    fn solve(&self, b: &Block, x: &mut Block, rtol: f64) -> Result<Solve> {
        let solver =
            ConjugateGradients::default().rtol(rtol).iterations(SOLVE_STEPS).monitor(self.monitor);
        match self.whitener {
            Whitener::Scale(_) => solver.solve(&self.covariance, b, x),
            _ => solver.preconditioner(&Inverse(self)).solve(&self.covariance, b, x),
        }
    }

    /// `bᵀ A⁻¹ b` from below, with an error of the second order in the residuals.
    /// `None` if the solve does not converge.
    pub(super) fn inverse_products(&self, b: &Block, rtol: f64) -> Result<Option<Mat<f64>>> {
        let mut x = Block::zeros(b.rows(), b.width());
        let mut product = x.clone();
        if !self.solve(b, &mut x, rtol)?.converged {
            return Ok(None);
        }
        self.covariance.apply(&x, &mut product)?;
        let linear = inner_products(view(b), view(&x));
        Ok(Some(&linear + linear.transpose() - inner_products(view(&x), view(&product))))
    }

    /// The size of the noise beside that of the targets.
    pub(super) fn noise_share(&self) -> f64 {
        let targets = &self.covariance.layout.targets;
        (self.covariance.kernel.noise * targets.len() as f64 / dot(targets, targets))
            .sqrt()
            .min(1.0)
    }

    /// Improves `solution` towards `A⁻¹ y`, until the residuals are `accuracy` times the noise.
    pub(super) fn solve_targets(&self, solution: &mut Block, accuracy: f64) -> Result<Solve> {
        let targets = Block::from_column(&self.covariance.layout.targets);
        self.solve(&targets, solution, accuracy * self.noise_share())
    }
}

impl Operator for System<'_> {
    fn dim(&self) -> usize {
        self.covariance.dim()
    }

    fn apply(&self, x: &Block, y: &mut Block) -> Result<()> {
        if self.monitor.cancelled() {
            return Err(Error::Cancelled);
        }
        if let Whitener::Scale(scale) = self.whitener {
            self.covariance.apply(x, y)?;
            y.as_mut_slice().iter_mut().for_each(|value| *value *= scale * scale);
        } else {
            self.covariance.apply(&self.whitener.apply_transposed(x), y)?;
            *y = self.whitener.apply(y);
        }
        Ok(())
    }

    fn cost(&self) -> f64 {
        self.covariance.cost()
    }
}

impl Differentiable for System<'_> {
    fn parameters(&self) -> usize {
        self.covariance.parameters()
    }

    fn pullback(&self, u: &Block, w: &Block, gradient: &mut [f64]) -> Result<()> {
        self.covariance.pullback(
            &self.whitener.apply_transposed(u),
            &self.whitener.apply_transposed(w),
            gradient,
        )
    }
}

/// `Gᵀ G`, which is near `A⁻¹`.
struct Inverse<'a>(&'a System<'a>);

impl Operator for Inverse<'_> {
    fn dim(&self) -> usize {
        self.0.dim()
    }

    fn apply(&self, x: &Block, y: &mut Block) -> Result<()> {
        *y = self.0.whitener.apply_transposed(&self.0.whitener.apply(x));
        Ok(())
    }
}

/// Collects pullbacks and does many as one. A pullback through the kernel matrix itself evaluates
/// every derivative of every entry, however few vectors it has.
pub(super) struct Batched<'a> {
    system: &'a System<'a>,
    pending: Mutex<Vec<[Block; 2]>>,
}

impl<'a> Batched<'a> {
    pub(super) fn new(system: &'a System<'a>) -> Self {
        Self { system, pending: Mutex::default() }
    }

    /// Adds the pullbacks that are still waiting.
    pub(super) fn flush(&self, gradient: &mut [f64]) -> Result<()> {
        let pending =
            std::mem::take(&mut *self.pending.lock().unwrap_or_else(PoisonError::into_inner));
        let join = |side: usize| {
            let mut joined =
                Block::zeros(self.dim(), pending.iter().map(|pair| pair[side].width()).sum());
            let mut first = 0;
            for block in pending.iter().map(|pair| &pair[side]) {
                view_mut(&mut joined).subcols_mut(first, block.width()).copy_from(view(block));
                first += block.width();
            }
            joined
        };
        if pending.is_empty() { Ok(()) } else { self.system.pullback(&join(0), &join(1), gradient) }
    }
}

impl Operator for Batched<'_> {
    fn dim(&self) -> usize {
        self.system.dim()
    }

    fn apply(&self, x: &Block, y: &mut Block) -> Result<()> {
        self.system.apply(x, y)
    }
}

impl Differentiable for Batched<'_> {
    fn parameters(&self) -> usize {
        self.system.parameters()
    }

    fn pullback(&self, u: &Block, w: &Block, gradient: &mut [f64]) -> Result<()> {
        let mut pending = self.pending.lock().unwrap_or_else(PoisonError::into_inner);
        pending.push([u.clone(), w.clone()]);
        let is_full = pending.len() * u.as_slice().len() >= 1 << 23;
        drop(pending);
        if is_full { self.flush(gradient) } else { Ok(()) }
    }
}
