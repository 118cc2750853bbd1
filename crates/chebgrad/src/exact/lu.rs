//! The log-determinant of a sparse matrix that is not symmetric, by faer's LU with row pivoting.
//!
//! One factorisation of A + ihB, for a tiny h, gives the derivative along B too: it is the imaginary
//! part over h, with no difference to lose digits in.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::perm::PermRef;
use faer::sparse::linalg::LuError;
use faer::sparse::linalg::lu::simplicial::{
    SimplicialLu, factorize_simplicial_numeric_lu, factorize_simplicial_numeric_lu_scratch,
    solve_in_place_scratch,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, Mat, Par, c64};

use super::cost;
use super::ordering::by_minimum_degree;
use super::symbolic::{EliminationTree, places};
use crate::error::{Error, Result};
use crate::matrix::SparseMatrix;
use crate::monitor::Monitor;
use crate::random::Random;
use crate::simd::{careful_sum, norm};

/// h, relative to the largest entry of B. Its square is lost in any rounding.
const STEP: f64 = 1e-30;
/// Random solves that size the inverse, and the factor for their falling short by chance.
const PROBES: usize = 4;
const PROBE_MARGIN: f64 = 3.0;
/// A matrix is singular once rounding may have moved its least singular value by this share.
const SINGULAR: f64 = 0.25;

/// An order of the columns, which serves every matrix on one pattern.
pub(crate) struct Lu {
    order: Vec<u32>,
    places: Vec<u32>,
    /// Of one factorisation whose pivots stay on the diagonal, as those of dominant rows do.
    pub cost: f64,
    pub bytes: f64,
}

/// Each number comes with its rounding error.
pub(crate) struct Determinant {
    pub is_positive: bool,
    /// Of the magnitude.
    pub log: (f64, f64),
    pub derivative: (f64, f64),
}

impl Lu {
    /// What [`Self::new`] costs, and the least that a factorisation can.
    pub fn least_costs(matrix: &SparseMatrix<'_>) -> [f64; 2] {
        let (rows, entries) = (matrix.rows(), matrix.values().len());
        let ordering = cost::MINIMUM_DEGREE.on(rows, entries) + cost::COUNTING.on(rows, entries);
        let fill = entries as f64;
        [ordering, cost::of_lu(fill * fill / rows as f64, fill, rows)]
    }

    /// `pattern` is that of A + Aᵀ.
    pub fn new(pattern: &SparseMatrix<'_>, monitor: Option<&dyn Monitor>) -> Result<Self> {
        let order = by_minimum_degree(pattern, monitor)?;
        let (flops, fill) = EliminationTree::new(pattern, &order).flops_and_fill();
        if fill >= f64::from(i32::MAX) {
            return Err(Error::TooLarge(format!(
                "the sparse LU factors would have {fill:.1e} entries, past their 32-bit indices"
            )));
        }
        let places = places(&order);
        // Two factors that grow by doubling, and the matrix, the probes and their copy.
        let entry = (size_of::<c64>() + size_of::<u32>()) as f64;
        let rest = 2 * pattern.values().len() + (2 * PROBES + 2) * order.len();
        let bytes = entry * (3.0 * fill + rest as f64);
        Ok(Self { cost: cost::of_lu(flops, fill, order.len()), bytes, order, places })
    }

    /// `direction` holds B on the pattern of A. None if A is singular to working precision, or to
    /// the relative `input_rounding` of its entries.
    pub fn determinant(
        &self,
        matrix: &SparseMatrix<'_>,
        direction: &[f64],
        input_rounding: f64,
    ) -> Result<Option<Determinant>> {
        let n = matrix.rows();
        let size = direction.iter().fold(f64::MIN_POSITIVE, |most, entry| most.max(entry.abs()));
        let entry = |(&a, &b): (&f64, &f64)| c64::new(a, STEP * (b / size));
        let values: Vec<c64> = matrix.values().iter().zip(direction).map(entry).collect();
        // Rows are read as columns: the transpose has the same determinant.
        let pattern =
            SymbolicSparseColMatRef::new_checked(n, n, matrix.offsets(), None, matrix.columns());
        let columns = PermRef::new_checked(&self.order, &self.places, n);
        let (mut rows, mut row_places, mut lu) = (vec![0; n], vec![0; n], SimplicialLu::new());
        let scratch = factorize_simplicial_numeric_lu_scratch::<u32, c64>(n, n);
        let mut scratch =
            MemBuffer::new(scratch.or(solve_in_place_scratch::<u32, c64>(n, PROBES, Par::Seq)));
        let (stack, complex) =
            (MemStack::new(&mut scratch), SparseColMatRef::new(pattern, &values));
        match factorize_simplicial_numeric_lu(
            &mut rows,
            &mut row_places,
            &mut lu,
            complex,
            columns,
            stack,
        ) {
            Ok(()) => {}
            Err(LuError::SymbolicSingular { .. }) => return Ok(None),
            Err(error) => {
                return Err(Error::TooLarge(format!("the sparse LU factors do not fit: {error}")));
            }
        }
        let mut random = Random::new(0, 0);
        let mut solved = Mat::from_fn(n, PROBES, |_, _| c64::new(random.normal(), 0.0));
        let pivot_rows = PermRef::new_checked(&rows, &row_places, n);
        lu.solve_in_place_with_conj(
            pivot_rows,
            columns,
            Conj::No,
            solved.as_mut(),
            Par::Seq,
            stack,
        );
        let frobenius = |part: fn(&c64) -> f64| {
            let entries = solved.col_iter().flat_map(|column| column.iter().map(part));
            PROBE_MARGIN * (entries.map(|entry| entry * entry).sum::<f64>() / PROBES as f64).sqrt()
        };
        // Of A⁻¹, and of A⁻¹ B A⁻¹.
        let (inverse, its_change) = (frobenius(|x| x.re), size * frobenius(|x| x.im / STEP));

        let upper = lu.u_factor_unsorted();
        let pivots = || (0..n).map(|column| upper.val_of_col(column).last().expect("a pivot"));
        let squares = upper.val().iter().map(|entry| entry.re * entry.re).sum::<f64>();
        let rounding = f64::EPSILON * (4.0 + (upper.val().len() as f64 / n as f64).sqrt());
        let backward = rounding * squares.sqrt().max(norm(matrix.values()));
        let typical_row = (backward + input_rounding * norm(matrix.values())) / (n as f64).sqrt();
        let (log, log_error) = careful_sum(pivots().map(|pivot| pivot.re.abs().ln()));
        let (slope, slope_error) = careful_sum(pivots().map(|u| size * (u.im / STEP) / u.re));
        let is_regular = inverse * typical_row < SINGULAR && (log + slope).is_finite();
        let negatives = pivots().filter(|pivot| pivot.re < 0.0).count();
        let moved: Vec<u32> = rows.iter().map(|&row| self.places[row as usize]).collect();
        Ok(is_regular.then(|| Determinant {
            is_positive: (negatives + exchanges(moved)).is_multiple_of(2),
            log: (log, log_error + inverse * backward),
            derivative: (
                slope,
                slope_error + its_change * backward + inverse * rounding * norm(direction),
            ),
        }))
    }
}

/// The exchanges that sort a permutation.
fn exchanges(mut permutation: Vec<u32>) -> usize {
    let mut count = 0;
    for at in 0..permutation.len() {
        while permutation[at] as usize != at {
            let home = permutation[at] as usize;
            permutation.swap(at, home);
            count += 1;
        }
    }
    count
}
