//! The kinds of work that can be asked of a matrix.

use crate::block::LANES;

/// The share of a block's step that one vector costs.
const ONE_VECTOR: f64 = 0.25;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Task {
    /// That the matrix is positive definite, by the set-up of its log-determinant.
    Proof,
    /// Tight bounds on the spectrum.
    Bounds,
    Sum,
    /// A sum with its gradient.
    Gradient,
    /// The same at one of an optimiser's points, from so many blocks of probes.
    Step(usize),
    /// The same for log det of a sparse matrix, by conditioned draws that meet a tolerance.
    Slope,
    Diagonal,
    Product,
    /// For so many right-hand sides.
    Solve(usize),
    /// So many draws from N(0, A⁻¹).
    Samples(usize),
}

impl Task {
    /// Whether it is about the trace of f(A), and so comes from quadratic forms.
    pub fn is_trace(self) -> bool {
        matches!(self, Self::Proof | Self::Sum) || self.has_gradient()
    }

    pub fn has_gradient(self) -> bool {
        self == Self::Gradient || self.is_at_point()
    }

    /// Whether it is at one of an optimiser's points, which carries its bounds along.
    pub fn is_at_point(self) -> bool {
        matches!(self, Self::Step(_) | Self::Slope)
    }

    /// The vectors that it returns f(A) times.
    pub fn vectors(self) -> usize {
        match self {
            Self::Product => 1,
            Self::Solve(count) | Self::Samples(count) => count,
            _ => 0,
        }
    }

    /// What the next matrix will cost again, of work that has been done. An optimiser's is mostly a
    /// search for bounds, which it carries along.
    pub fn recurring(self, spent: f64) -> f64 {
        if self.is_at_point() { 0.0 } else { spent }
    }

    /// The blocks that it multiplies at the least.
    pub fn blocks(self) -> f64 {
        match self {
            Self::Step(blocks) => blocks as f64,
            Self::Product | Self::Solve(_) | Self::Samples(_) => share_of_block(self.vectors()),
            _ => 1.0,
        }
    }
}

/// The cost of a step with so many vectors, in steps with a block.
pub fn share_of_block(vectors: usize) -> f64 {
    (vectors as f64 / LANES as f64).max(ONE_VECTOR)
}
