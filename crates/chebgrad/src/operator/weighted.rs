//! A matrix plus weighted outer products: a graph's edges, sensors or experiments.

use faer::{Accum, MatMut, MatRef};

use super::interface::{Differentiable, Operator, Structure, check_blocks, check_gradient};
use crate::block::Block;
use crate::dense::{dot, inner_products};
use crate::error::{Result, require};
use crate::matrix::{DenseMatrix, Matrix, SparseMatrix, Symmetric};
use crate::memory;
use crate::parallel::*;
use crate::simd::{multiply, scale_rows, view, view_mut, zeroed};

/// The sum is stored unless it would take this many times the memory of its parts, and more than a
/// dense matrix of this size.
const MOST_GROWTH: f64 = 32.0;
const SMALL: f64 = 4096.0;
/// The rows of a sparse B in one task, and the entries of a dense one.
const ROWS_PER_TASK: usize = 4096;
const ENTRIES_PER_TASK: usize = 1 << 14;

/// The family base + Bᵀ diag(θ) B, with a parameter for each row of B.
///
/// With a row of 1 and −1 for each edge of a graph, Bᵀ diag(θ) B is its weighted Laplacian.
#[derive(Debug)]
pub struct Weighted<'a> {
    rows: Matrix<'a>,
    base: Option<Symmetric<'a>>,
    theta: Vec<f64>,
    /// None where long rows would make it too large. Products then go through the parts.
    total: Option<Symmetric<'static>>,
    /// For a sparse B.
    scatter: Option<Scatter>,
}

/// Where the sum stores each product of two entries of a row of B.
#[derive(Debug)]
struct Scatter {
    transposed: SparseMatrix<'static>,
    starts: Vec<usize>,
    places: Vec<u32>,
    /// The values of the sum at θ = 0.
    base: Vec<f64>,
}

impl<'a> Weighted<'a> {
    /// It begins at θ = 0. A sparse sum keeps one pattern, whatever the weights.
    pub fn new(rows: impl Into<Matrix<'a>>, base: Option<Symmetric<'a>>) -> Result<Self> {
        let rows = rows.into();
        let (count, n) = (rows.rows(), rows.cols());
        require!(count > 0 && n > 0, "B is {count} x {n}: it needs a row for each weight");
        let size = base.as_ref().map_or(n, Operator::dim);
        require!(size == n, "B has {n} columns, but the base has {size} rows");

        let of_base = base.as_ref().map_or(0, |base| base.matrix().values().len());
        let parts = (rows.values().len() + of_base + n) as f64;
        let fits = |entries: f64| entries <= (MOST_GROWTH * parts).max(SMALL * SMALL);
        let (total, scatter) = match &rows {
            Matrix::Sparse(rows) => {
                let pairs = (0..count).map(|row| (rows.span(row).len() as f64).powi(2)).sum();
                let (total, scatter) = Scatter::new(rows, base.as_ref(), fits(pairs))?;
                (total, Some(scatter))
            }
            Matrix::Dense(_) if fits((n as f64).powi(2)) => {
                let sum = DenseMatrix::new(n, n, dense_base(n, base.as_ref())?)?;
                (Some(Symmetric::trusted(sum)), None)
            }
            Matrix::Dense(_) => (None, None),
        };
        Ok(Self { rows, base, theta: vec![0.0; count], total, scatter })
    }

    /// Moves to other weights.
    pub fn set_theta(&mut self, theta: &[f64]) -> Result<()> {
        let (count, given) = (self.theta.len(), theta.len());
        require!(count == given, "B has {count} rows, but theta has {given} entries");
        if let Some(total) = &mut self.total {
            total.set_values(match (&self.rows, &self.scatter) {
                (Matrix::Sparse(rows), Some(scatter)) => scatter.sum(rows, theta),
                (rows, _) => dense_sum(rows, self.base.as_ref(), theta)?,
            })?;
        }
        self.theta.copy_from_slice(theta);
        Ok(())
    }

    fn rows_times(&self, x: &Block) -> Block {
        let mut product = Block::zeros(self.theta.len(), x.width());
        self.rows.multiply(x, &mut product);
        product
    }
}

impl Scatter {
    /// With the sum at θ = 0, if that `is_stored`.
    fn new(
        rows: &SparseMatrix<'_>,
        base: Option<&Symmetric<'_>>,
        is_stored: bool,
    ) -> Result<(Option<Symmetric<'static>>, Self)> {
        let (n, transposed) = (rows.cols(), rows.transpose());
        let (mut starts, places) = (vec![0], Vec::new());
        if !is_stored {
            return Ok((None, Self { transposed, starts, places, base: Vec::new() }));
        }
        let entries = |i: usize| {
            let own = base.into_iter().flat_map(move |base| base.matrix().row_entries(i));
            let reached = transposed.row(i).0.iter().flat_map(|&row| rows.row(row as usize).0);
            let others = reached.filter(move |&&j| j as usize != i).map(|&j| (j, 0.0));
            own.map(|(_, j, value)| (j as u32, value)).chain(others).chain([(i as u32, 0.0)])
        };
        let lengths = (0..n).into_par_iter().with_min_len(ROWS_PER_TASK);
        let lengths: Vec<usize> = lengths.map(|i| entries(i).count()).collect();
        let total = SparseMatrix::from_rows(n, lengths.into_iter(), |i, columns, values| {
            entries(i).enumerate().for_each(|(at, entry)| (columns[at], values[at]) = entry);
        })?;
        let tasks = (0..rows.rows().div_ceil(ROWS_PER_TASK)).into_par_iter().map(|task| {
            let mut places = Vec::new();
            for row in task * ROWS_PER_TASK..rows.rows().min((task + 1) * ROWS_PER_TASK) {
                let columns = rows.row(row).0;
                for &i in columns {
                    let found = columns.iter().map(|&j| total.position(i as usize, j as usize));
                    places.extend(found.map(|at| at.expect("the sum has every pair") as u32));
                }
            }
            places
        });
        let places = tasks.collect::<Vec<_>>().concat();
        (0..rows.rows()).for_each(|row| starts.push(starts[row] + rows.span(row).len().pow(2)));
        let base = total.values().to_vec();
        Ok((Some(Symmetric::trusted(total)), Self { transposed, starts, places, base }))
    }

    /// The place and the product of each pair of entries in a row of B.
    #[inline(always)]
    fn pairs(&self, rows: &SparseMatrix<'_>, row: usize, mut visit: impl FnMut(usize, f64)) {
        let (values, mut at) = (rows.row(row).1, self.starts[row]);
        for first in values {
            for second in values {
                visit(self.places[at] as usize, first * second);
                at += 1;
            }
        }
    }

    fn sum(&self, rows: &SparseMatrix<'_>, theta: &[f64]) -> Vec<f64> {
        let mut values = self.base.clone();
        for (row, weight) in theta.iter().enumerate() {
            self.pairs(rows, row, |at, product| values[at] += weight * product);
        }
        values
    }
}

fn dense_base(n: usize, base: Option<&Symmetric<'_>>) -> Result<Vec<f64>> {
    memory::check("the weighted sum", 8.0 * (n as f64).powi(2))?;
    let mut values = zeroed(n * n);
    for (i, row) in values.chunks_exact_mut(n).enumerate() {
        let entries = base.into_iter().flat_map(|base| base.matrix().row_entries(i));
        entries.for_each(|(_, j, value)| row[j] = value);
    }
    Ok(values)
}

/// Rows with no weight are left out. In a good design they are most.
fn dense_sum(rows: &Matrix<'_>, base: Option<&Symmetric<'_>>, theta: &[f64]) -> Result<Vec<f64>> {
    let n = rows.cols();
    let used = || rows.values().chunks_exact(n).zip(theta).filter(|row| *row.1 != 0.0);
    let size = used().count() * n;
    let (mut plain, mut weighted) = (Vec::with_capacity(size), Vec::with_capacity(size));
    for (row, weight) in used() {
        plain.extend_from_slice(row);
        weighted.extend(row.iter().map(|entry| weight * entry));
    }
    let [plain, weighted] =
        [&plain, &weighted].map(|rows| MatRef::from_row_major_slice(rows, size / n, n));
    let (sum, mut values) = (inner_products(plain, weighted), dense_base(n, base)?);
    for (i, row) in values.chunks_exact_mut(n).enumerate() {
        row.iter_mut().enumerate().for_each(|(j, value)| *value += sum[(i.max(j), i.min(j))]);
    }
    Ok(values)
}

impl Operator for Weighted<'_> {
    fn dim(&self) -> usize {
        self.rows.cols()
    }

    fn apply(&self, x: &Block, y: &mut Block) -> Result<()> {
        if let Some(total) = &self.total {
            return total.apply(x, y);
        }
        check_blocks(self, x, y)?;
        let mut weighted = self.rows_times(x);
        scale_rows(&self.theta, None, &mut weighted);
        match (&self.rows, &self.scatter) {
            (Matrix::Dense(rows), _) => {
                multiply(view_mut(y), Accum::Replace, rows.view().transpose(), view(&weighted), 1.0)
            }
            (_, scatter) => scatter.iter().for_each(|s| s.transposed.csr().multiply(&weighted, y)),
        }
        if let Some(base) = &self.base {
            let mut product = Block::zeros(x.rows(), x.width());
            base.apply(x, &mut product)?;
            crate::simd::combine(y, 1.0, [(1.0, &product)]);
        }
        Ok(())
    }

    fn cost(&self) -> f64 {
        let by_parts = || 2.0 * self.rows.cost() + self.base.as_ref().map_or(0.0, Operator::cost);
        self.total.as_ref().map_or_else(by_parts, Operator::cost)
    }

    fn entries(&self) -> Option<&Symmetric<'_>> {
        self.total.as_ref()
    }
}

impl Differentiable for Weighted<'_> {
    fn parameters(&self) -> usize {
        self.theta.len()
    }

    fn pullback(&self, u: &Block, w: &Block, gradient: &mut [f64]) -> Result<()> {
        check_blocks(self, u, w)?;
        check_gradient(self, gradient)?;
        let [u, w] = [u, w].map(|block| self.rows_times(block));
        gradient.iter_mut().enumerate().for_each(|(row, sum)| *sum += dot(u.row(row), w.row(row)));
        Ok(())
    }

    fn pullback_entries(&self, by_entry: Vec<f64>) -> Result<Vec<f64>> {
        let (n, mut gradient) = (self.dim(), zeroed(self.theta.len()));
        if let (Matrix::Sparse(rows), Some(scatter)) = (&self.rows, &self.scatter) {
            gradient.par_chunks_mut(ROWS_PER_TASK).enumerate().for_each(|(task, forms)| {
                for (row, form) in (task * ROWS_PER_TASK..).zip(forms) {
                    scatter.pairs(rows, row, |at, product| *form += product * by_entry[at]);
                }
            });
            return Ok(gradient);
        }
        let (matrix, count) =
            (MatRef::from_row_major_slice(&by_entry, n, n), (ENTRIES_PER_TASK / n).max(64));
        let tasks = gradient.par_chunks_mut(count).zip(self.rows.values().par_chunks(count * n));
        tasks.for_each(|(forms, rows)| {
            let mut products = vec![0.0; rows.len()];
            let left = MatRef::from_row_major_slice(rows, forms.len(), n);
            let out = MatMut::from_row_major_slice_mut(&mut products, forms.len(), n);
            multiply(out, Accum::Replace, left, matrix, 1.0);
            let pairs = rows.chunks_exact(n).zip(products.chunks_exact(n));
            forms.iter_mut().zip(pairs).for_each(|(form, (row, image))| *form = dot(row, image));
        });
        Ok(gradient)
    }

    fn structure(&self) -> Structure<'_> {
        Structure::Weighted(&self.rows)
    }
}
