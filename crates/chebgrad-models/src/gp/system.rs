//! The covariance with its preconditioner: what the iterative methods work on.

use std::sync::{Arc, Mutex, PoisonError};

use chebgrad::{
    Block, Bounds, ConjugateGradients, Differentiable, Error, Function, Monitor, Operator, Result,
    Solve, find_bounds,
};

use faer::Mat;

use super::covariance::Covariance;
use super::data::Data;
use super::dense::{inner_products, view, view_mut};
use super::grid::MAX_INPUTS;
use super::layout::{Layout, Support};
use super::low_rank::LowRank;
use super::stationary::Stationary;
use super::vector::dot;
use super::whitener::Whitener;

/// The largest rank of the preconditioner.
const RANK: usize = 512;
/// The most steps of conjugate gradients in one solve.
const SOLVE_STEPS: usize = 5000;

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
        let whitener = match &layout.support {
            // A preconditioner pays sooner where products are dear.
            Support::Points(points) if condition > 30.0 && is_low_rank => {
                Whitener::low_rank(&LowRank::of_points(kernel, points, RANK).0, kernel.noise)?
            }
            Support::Grid(..) if condition > 5e3 && is_low_rank => {
                Whitener::low_rank(&LowRank::of_products(&covariance, RANK)?, kernel.noise)?
            }
            Support::Points(_) if condition > 100.0 => Whitener::neighbours(data, layout, kernel)?,
            Support::Grid(..) if condition > 5e3 && !layout.sources.is_empty() => {
                Whitener::neighbours(data, layout, kernel)?
            }
            _ => Whitener::Scale(kernel.noise.sqrt().recip()),
        };
        let mut system =
            Self { covariance, whitener, spectrum: Bounds::new(0.98, condition)?, monitor };
        system.spectrum = match system.whitener {
            Whitener::Scale(_) => system.spectrum,
            Whitener::LowRank { .. } => Bounds::new(0.9, 1.0 + 2.0 * system.excess()?.max(0.05))?,
            Whitener::Neighbours(_) => find_bounds(&system, &Function::Log, 0)?,
        };
        Ok(system)
    }

    /// A rough largest eigenvalue of `G A Gᵀ - I`, by a few steps of the power method.
    fn excess(&self) -> Result<f64> {
        let mut x = Block::signs(self.dim(), 4, 1, 0);
        let (mut y, mut growth) = (x.clone(), 0.0);
        for _ in 0..4 {
            self.apply(&x, &mut y)?;
            let before = x.dots(&x);
            x.as_mut_slice().iter_mut().zip(y.as_slice()).for_each(|(x, y)| *x = y - *x);
            growth = x
                .dots(&x)
                .iter()
                .zip(before)
                .map(|(after, before)| after / before)
                .fold(0.0, f64::max);
        }
        Ok(growth.sqrt())
    }

    /// Improves `x` towards `A⁻¹ b`.
    fn solve(&self, b: &Block, x: &mut Block, rtol: f64) -> Result<Solve> {
        let solver = ConjugateGradients::default()
            .rtol(rtol)
            .max_iterations(SOLVE_STEPS)
            .monitor(self.monitor);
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
