//! A dense factor of A + tI from products whose rounding rivals the shift.
//!
//! A column of JᵀJ is rounded in every direction, which buries a small shift. A product with a
//! vector near the null space is rounded in the range alone. So with a rough factor L, the columns
//! of L⁻¹ (A + tI) L⁻ᵀ have the digits that those of A lack, and their factor corrects L.

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, Mat, Par};

use super::cost;
use super::dense::{columns, dense};
use super::numeric::factor_dense;
use super::watch::Watch;
use crate::block::{Block, LANES};
use crate::dense::{dot, solve_lower, solve_lower_transpose};
use crate::error::{Error, Result};
use crate::memory;
use crate::monitor::{Monitor, poll};
use crate::operator::{Operator, Shifted, checked_apply, measure};
use crate::simd::{combine, norm, view, view_mut};

/// A misfit within this many times the noise of the products cannot be lowered.
const NOISES: f64 = 4.0;
const MOST_CORRECTIONS: usize = 2;
/// The steps that bring out the direction in which a factor fits worst.
const POWER_STEPS: usize = 4;
/// Up to here, log(1 + x) is within x² of x.
const WORST_MISFIT: f64 = 0.5;
const PANEL: usize = 128;

/// How far the eigenvalues of L⁻¹ (A + tI) L⁻ᵀ are from 1, the noise of the products included.
#[derive(Clone, Copy, Default)]
pub(super) struct Misfit {
    /// In the root mean square.
    typical: f64,
    /// Their sum, as a block of probes sees it.
    trace: f64,
    pub worst: f64,
    /// The products that were spent on finding and lowering it.
    pub matvecs: usize,
}

impl Misfit {
    /// What it may add to the log-determinant. Noise cancels in the first order, but not in the second.
    pub fn of_logdet(self, n: f64) -> f64 {
        self.trace.abs() + (NOISES * n.sqrt() + 2.0 * n * self.typical) * self.typical
    }
}

/// L⁻¹ (A + tI) L⁻ᵀ.
struct Whitened<'a>(&'a dyn Operator, &'a Block);

impl Operator for Whitened<'_> {
    fn dim(&self) -> usize {
        self.0.dim()
    }

    fn apply(&self, x: &Block, y: &mut Block) -> Result<()> {
        let (lower, mut mapped) = (view(self.1).transpose(), x.clone());
        solve_lower_transpose(lower, view_mut(&mut mapped));
        checked_apply(self.0, &mapped, y)?;
        solve_lower(lower, view_mut(y));
        Ok(())
    }

    fn cost(&self) -> f64 {
        self.0.cost()
    }
}

/// The factor of A + tI as its columns show it, and its diagonal.
pub(super) fn factor(
    operator: &dyn Operator,
    shift: f64,
    monitor: Option<&dyn Monitor>,
) -> Result<(Block, Vec<f64>)> {
    let n = operator.dim();
    let watch = Watch::new(monitor, "factorising", cost::of_front(n, 0));
    watch.check()?;
    let mut matrix = dense(operator, shift, 1.0, monitor)?;
    let diagonal = (0..n).map(|i| matrix.row(i)[i]).collect();
    factor_dense(view_mut(&mut matrix).transpose_mut(), &watch)?;
    Ok((matrix, diagonal))
}

/// Corrects a `rough` factor until it fits A + tI as well as products can tell.
pub(super) fn refine(
    operator: &dyn Operator,
    shift: f64,
    rough: &mut Block,
    monitor: Option<&dyn Monitor>,
) -> Result<Misfit> {
    let (n, shifted) = (operator.dim(), Shifted::new(operator, shift));
    for corrections in 0..=MOST_CORRECTIONS {
        let whitened = Whitened(&shifted, rough);
        let (found, misfit) = (measure(&whitened)?, misfit(&whitened, monitor)?);
        let is_noise = misfit.typical <= NOISES * found.noise * found.size;
        let is_last = corrections == MOST_CORRECTIONS;
        if misfit.worst < WORST_MISFIT && (is_last || is_noise) {
            let matvecs = corrections * n + (corrections + 1) * (POWER_STEPS + 1) * LANES;
            return Ok(Misfit { matvecs, ..misfit });
        } else if !is_last {
            *rough = corrected(&whitened, monitor)?;
        }
    }
    Err(Error::NotPositiveDefinite("it is singular to working precision".into()))
}

fn misfit(whitened: &Whitened<'_>, monitor: Option<&dyn Monitor>) -> Result<Misfit> {
    let n = whitened.dim();
    let (mut x, mut y) = (Block::signs(n, LANES, u64::MAX, 0), Block::zeros(n, LANES));
    let mut found = Misfit::default();
    for step in 0..POWER_STEPS {
        poll(monitor)?;
        whitened.apply(&x, &mut y)?;
        combine(&mut y, 1.0, [(-1.0, &x)]);
        let gain = norm(y.as_slice()) / norm(x.as_slice()).max(f64::MIN_POSITIVE);
        if step == 0 {
            (found.typical, found.trace) = (gain, dot(x.as_slice(), y.as_slice()) / LANES as f64);
        }
        found.worst = found.worst.max(gain);
        // Back to the size of signs, or the next product could underflow in single precision.
        combine(&mut y, gain.max(f64::EPSILON).recip(), []);
        std::mem::swap(&mut x, &mut y);
    }
    Ok(found)
}

/// L times the factor of the whitened matrix.
fn corrected(whitened: &Whitened<'_>, monitor: Option<&dyn Monitor>) -> Result<Block> {
    let (n, rough) = (whitened.dim(), view(whitened.1).transpose());
    memory::check("a refined factor", 16.0 * (n as f64).powi(2))?;
    let watch = Watch::new(monitor, "factorising", cost::of_front(n, 0));
    let mut matrix = Block::zeros(n, n);
    columns(whitened, view_mut(&mut matrix), monitor)?;
    let mut lower = view_mut(&mut matrix).transpose_mut();
    factor_dense(lower.as_mut(), &watch)?;
    for first in (0..n).step_by(PANEL) {
        poll(monitor)?;
        let (height, width) = (n - first, PANEL.min(n - first));
        let mut panel = lower.as_mut().submatrix_mut(first, first, height, width);
        let right = Mat::from_fn(height, width, |i, j| if i < j { 0.0 } else { panel[(i, j)] });
        let left = rough.submatrix(first, first, height, height);
        let (triangle, whole) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
        matmul(panel.as_mut(), whole, Accum::Replace, left, triangle, &right, whole, 1.0, Par::Seq);
    }
    Ok(matrix)
}
