//! Coordinates for the entries of a precision in which the Hessian of log det is nearly diagonal.
//!
//! Where two rows are strongly correlated, their entry should move as the weight of an edge does, and
//! take both diagonal entries with it. The smooth directions, to which the Hessian owes its condition
//! number, then feel only the diagonal's own coordinates. An entry off the diagonal is still its
//! own coordinate, so its limits and its penalty stay as they are.

use crate::matrix::SparseMatrix;

/// A sampled correlation may pass 1.
const MOST_CORRELATION: f64 = 1.0 - 1e-6;

pub struct Shear {
    /// For each parameter: the two on the diagonal, and how far they move with it.
    ends: Vec<([u32; 2], [f64; 2])>,
}

/// For each parameter of a pattern, its two on the diagonal. None unless all of those are there.
pub fn diagonal_ends(upper: &SparseMatrix<'_>) -> Option<impl Iterator<Item = [u32; 2]>> {
    let offsets = upper.offsets();
    let is_whole = (0..upper.rows()).all(|i| upper.row(i).0.first() == Some(&(i as u32)));
    is_whole.then(|| upper.triplets().map(|(i, j, _)| [i, j].map(|k| offsets[k as usize])))
}

impl Shear {
    /// With the diagonal of the Hessian in its coordinates, given the `gradient` of log det. A
    /// diagonal entry takes no part unless it `may_move`.
    pub fn new(
        ends: impl Iterator<Item = [u32; 2]>,
        gradient: &[f64],
        may_move: impl Fn(usize) -> bool,
    ) -> (Self, Vec<f64>) {
        let mut shear = Self { ends: Vec::with_capacity(gradient.len()) };
        let mut curvature = Vec::with_capacity(gradient.len());
        ends.zip(gradient).for_each(|(ends, slope)| {
            let variances = ends.map(|k| gradient[k as usize].abs().max(f64::MIN_POSITIVE.sqrt()));
            let product = variances[0] * variances[1];
            if ends[0] == ends[1] {
                shear.ends.push((ends, [0.0; 2]));
                return curvature.push(product);
            }
            let root = product.sqrt();
            let rho = (0.5 * slope / root).clamp(-MOST_CORRELATION, MOST_CORRELATION);
            // Doubling atanh ρ once makes it orthogonal to its own two ends. Twice allows for their neighbours.
            let share = [(); 2].iter().fold(rho, |share, ()| 2.0 * share / (1.0 + share * share));
            let [a, b] = ends.map(|k| if may_move(k as usize) { share } else { 0.0 });
            shear.ends.push((ends, [-a * root / variances[0], -b * root / variances[1]]));
            // tr (R X)² for X = [−a 1; 1 −b], as a sum of squares.
            let (rest, along) = (1.0 - rho * rho, 2.0 * rho - a - b * rho * rho);
            let squares = along * along + 2.0 * rest * (1.0 - b * rho).powi(2) + (b * rest).powi(2);
            curvature.push(product * squares);
        });
        (shear, curvature)
    }

    /// One entry of a gradient, by the coordinates.
    #[inline(always)]
    pub fn slope(&self, index: usize, gradient: impl Fn(usize) -> f64) -> f64 {
        let ([i, j], [a, b]) = self.ends[index];
        gradient(index) + a * gradient(i as usize) + b * gradient(j as usize)
    }

    /// Adds to `target` what the diagonal does when one coordinate makes this `change`.
    #[inline(always)]
    pub fn carry(&self, index: usize, change: f64, target: &mut [f64]) {
        let ([i, j], [a, b]) = self.ends[index];
        target[i as usize] += a * change;
        target[j as usize] += b * change;
    }

    /// A move of the parameters, in the coordinates.
    pub fn coordinates(&self, step: &[f64]) -> Vec<f64> {
        let mut moved = step.to_vec();
        let changes = step.iter().enumerate().filter(|change| *change.1 != 0.0);
        changes.for_each(|(index, change)| self.carry(index, -change, &mut moved));
        moved
    }
}
