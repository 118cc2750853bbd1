//! The diagonal of a spectral sum's Hessian: from its gradient where the family allows, and roughly
//! from a few pullbacks where it does not.

use super::shear::Shear;
use crate::block::Block;
use crate::error::Result;
use crate::function::Function;
use crate::monitor::{Monitor, poll};
use crate::operator::{Differentiable, Structure};
use crate::optimize::vector;
use crate::simd::scale_rows;

/// So many pullbacks, of so many vectors each, leave it about a third off.
const PULLBACKS: usize = 16;
const WIDTH: usize = 2;
/// They are taken again when the number of points has grown by this factor.
const PATIENCE: f64 = 1.5;
/// They overstate the curvature of a strong edge, for which the gradient's square is exact.
const OF_PULLBACKS: f64 = 0.5;

/// That of one term, without its weight.
#[derive(Default)]
pub struct Curvature {
    by_pullbacks: Vec<f64>,
    points: usize,
    taken_at: usize,
}

/// A term at a point.
pub struct Known<'a> {
    pub operator: &'a dyn Differentiable,
    pub function: &'a Function,
    pub gradient: &'a [f64],
    /// The gradient of log det, if that is at hand.
    pub of_log: Option<&'a [f64]>,
    pub monitor: Option<&'a dyn Monitor>,
}

impl Curvature {
    /// For entries it comes with other coordinates, in which a diagonal entry that `may_move` does.
    pub fn at(
        &mut self,
        known: Known<'_>,
        may_move: impl Fn(usize) -> bool,
    ) -> Result<(Vec<f64>, Option<Shear>)> {
        let is_log = matches!(known.function, Function::Log);
        let mut diagonal = known.gradient.to_vec();
        match (known.operator.structure(), known.of_log) {
            // With R = bᵀA⁻¹b, it is −R² for log and 2 R bᵀA⁻²b for the inverse.
            (Structure::Weighted(_), Some(resistances)) => {
                let factor = 1.0 - known.function.exponent().unwrap_or(0.0);
                vector::update(&mut diagonal, |i, slope| (factor * slope * resistances[i]).abs());
            }
            (Structure::Entries(upper), _)
                if is_log
                    && let Some((shear, diagonal)) =
                        Shear::new(upper, known.gradient, may_move) =>
            {
                return Ok((diagonal, Some(shear)));
            }
            _ => {
                self.points += 1;
                if self.points as f64 >= PATIENCE * self.taken_at as f64 {
                    (self.by_pullbacks, self.taken_at) = (by_pullbacks(&known)?, self.points);
                }
                vector::update(&mut diagonal, |i, slope| match self.by_pullbacks[i] {
                    rough if is_log => (OF_PULLBACKS * rough).max(slope * slope),
                    rough => rough,
                });
            }
        }
        Ok((diagonal, None))
    }
}

/// As if A were its diagonal D. For signs u and w scaled by |f''(D)|^¼, the mean of (uᵀ A' w)² is the
/// curvature along A'.
fn by_pullbacks(Known { operator, function, monitor, .. }: &Known<'_>) -> Result<Vec<f64>> {
    let n = operator.dim();
    let mut scales = diagonal_of(*operator)?;
    vector::update(&mut scales, |_, entry| bend(function, entry).powf(0.25));
    let (mut sum, mut sample) = (vec![0.0; operator.parameters()], Vec::new());
    for first in (0..2 * PULLBACKS * WIDTH).step_by(2 * WIDTH) {
        poll(*monitor)?;
        let [u, w] = [first, first + WIDTH].map(|first| {
            let mut signs = Block::signs(n, WIDTH, 0, first as u64);
            scale_rows(&scales, None, &mut signs);
            signs
        });
        sample.clear();
        sample.resize(sum.len(), 0.0);
        operator.pullback(&u, &w, &mut sample)?;
        vector::combine(&mut sum, &sample, |sum, x| *sum += x * x / (PULLBACKS * WIDTH) as f64);
    }
    Ok(sum)
}

/// For a matrix that is not stored, the root mean square of its eigenvalues stands for each entry.
fn diagonal_of(operator: &dyn Differentiable) -> Result<Vec<f64>> {
    let n = operator.dim();
    if let Some(stored) = operator.stored() {
        return Ok(stored.matrix().diagonal());
    }
    let mut product = Block::zeros(n, 1);
    operator.apply(&Block::signs(n, 1, 0, 0), &mut product)?;
    Ok(vec![crate::simd::norm(product.as_slice()) / (n as f64).sqrt(); n])
}

/// About |f''(x)|, or 0 where it has none.
fn bend(function: &Function, x: f64) -> f64 {
    let step = 1e-2 * if x == 0.0 { 1.0 } else { x.abs() };
    let bend = (function.derivative(x + step) - function.derivative(x)).abs() / step;
    if bend.is_finite() { bend } else { 0.0 }
}
