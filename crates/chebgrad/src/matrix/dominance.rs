//! A certain lower bound on the spectrum of a diagonally dominant matrix, with no products.
//!
//! With e_i the excess of the diagonal over the rest of row i,
//! `xᵀAx >= Σ |a_ij| (|x_i| - |x_j|)² + Σ e_i x_i²`, the energy of a resistor network that is
//! grounded through the e_i. Along a path to ground of resistance R_i, `x_i² <= R_i * energy on
//! the path`. Summed over a spanning forest, 1/λ_min is at most the largest total of R_i in a tree.

use super::{Matrix, SparseMatrix, Summary};

pub(crate) enum Dominance {
    /// No eigenvalue is below this positive number.
    AtLeast(f64),
    /// A connected set of rows sums to zero, as in a graph Laplacian.
    Singular,
    Unknown,
}

/// Bounds A, or with `scaled` the matrix with its diagonal scaled to ones. The diagonal must be
/// positive.
pub(crate) fn dominance(matrix: &Matrix<'_>, summary: &Summary, scaled: bool) -> Dominance {
    let rounding = summary.row_rounding();
    let (by_rows, size) = if scaled {
        (1.0 - summary.dominance, 1.0)
    } else {
        (summary.discs.lower, summary.diagonal_range.upper)
    };
    let by_paths = match matrix {
        _ if summary.dominance > 1.0 + rounding => return Dominance::Unknown,
        Matrix::Sparse(matrix) if by_rows < 1e-3 * size => {
            match by_paths(matrix, summary, scaled) {
                Dominance::AtLeast(bound) => bound,
                other => return other,
            }
        }
        _ => by_rows,
    };
    let bound = by_rows.max(by_paths) - 2.0 * rounding * size;
    if bound > 16.0 * rounding * size { Dominance::AtLeast(bound) } else { Dominance::Unknown }
}

fn by_paths(matrix: &SparseMatrix<'_>, summary: &Summary, scaled: bool) -> Dominance {
    const UNREACHED: u32 = u32::MAX;
    let n = matrix.rows();
    let Summary { diagonal, radii, .. } = summary;
    let mut tree_of = vec![UNREACHED; n];
    let mut totals: Vec<f64> = Vec::new();
    // Rows that are barely grounded make long paths, so they are roots only as a last resort.
    let best = (0..n).map(|row| 1.0 - radii[row] / diagonal[row]).fold(0.0, f64::max);
    let mut queue = std::collections::VecDeque::<(u32, u32, f64)>::new();
    let mut reached = 0;
    for least_excess in [1e-3 * best, 0.0] {
        let least_excess = least_excess.max(summary.row_rounding());
        for row in 0..if reached < n { n } else { 0 } {
            let excess = diagonal[row] - radii[row];
            if excess > least_excess * diagonal[row] && tree_of[row] == UNREACHED {
                tree_of[row] = totals.len() as u32;
                queue.push_back((row as u32, tree_of[row], excess.recip()));
                totals.push(0.0);
            }
        }
        while let Some((row, tree, resistance)) = queue.pop_front() {
            reached += 1;
            let weight = if scaled { diagonal[row as usize] } else { 1.0 };
            totals[tree as usize] += weight * resistance;
            let (columns, values) = matrix.row(row as usize);
            for (at, &next) in columns.iter().enumerate() {
                if tree_of[next as usize] == UNREACHED && values[at] != 0.0 {
                    tree_of[next as usize] = tree;
                    queue.push_back((next, tree, resistance + values[at].abs().recip()));
                }
            }
        }
    }
    let mut floating = (0..n).filter(|&row| tree_of[row] == UNREACHED);
    if reached == n {
        return Dominance::AtLeast(totals.iter().fold(0.0, |most, &total| total.max(most)).recip());
    }
    let sums_to_zero = |row: usize| {
        let (columns, values) = matrix.row(row);
        columns.iter().zip(values).all(|(&column, &value)| column as usize == row || value <= 0.0)
    };
    if floating.all(sums_to_zero) { Dominance::Singular } else { Dominance::Unknown }
}
