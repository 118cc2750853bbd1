//! A gradient by entry, G, as blocks U and W for a pullback that takes nothing else.
//!
//! Columns that share no row get one colour. With the colours' indicators in W and the entries in U,
//! U Wᵀ equals G on the pattern (Curtis, Powell and Reid, 1974). A long row would need many colours,
//! so it gets a pair of vectors of its own (Coleman and Verma, 1998). Off the pattern U Wᵀ is not G,
//! so the derivatives of A must be zero there, which [`Compression::covers`] checks.

use std::ops::Range;

use crate::block::Block;
use crate::error::Result;
use crate::estimate::{Scheme, color};
use crate::matrix::{SparseMatrix, Symmetric};
use crate::monitor::{Monitor, poll};
use crate::operator::Differentiable;
use crate::random::Random;

/// A block's vectors times the rows or the parameters, which bounds what a pullback allocates.
const MOST_NUMBERS: usize = 1 << 23;
const LEAST_WIDTH: usize = 4;

/// The union of the patterns along an optimiser's path, with its colouring.
pub struct Compression<'a> {
    most_vectors: usize,
    monitor: Option<&'a dyn Monitor>,
    /// None while the matrix is dense.
    pattern: Option<SparseMatrix<'static>>,
    /// None if it would take too many vectors.
    coloring: Option<Coloring>,
}

/// U and W have a vector for each colour, and then one for each hub.
struct Coloring {
    /// Of each column. The hubs have the last ones, each its own.
    colors: Vec<u32>,
    count: usize,
    hubs: usize,
}

impl<'a> Compression<'a> {
    /// It covers nothing that would take more vectors than these.
    pub fn new(most_vectors: usize, monitor: Option<&'a dyn Monitor>) -> Self {
        Self { most_vectors, monitor, pattern: None, coloring: None }
    }

    /// Takes in the pattern of a matrix. One that keeps moving does not pile up: where the union would
    /// grow past twice the size of this matrix, the earlier ones are forgotten.
    pub fn widen(&mut self, matrix: &Symmetric<'_>) -> Result<()> {
        let n = matrix.matrix().rows();
        let Some(new) = matrix.sparse() else {
            let colors = (0..n as u32).collect();
            let own = Coloring { colors, count: n, hubs: 0 };
            (self.pattern, self.coloring) = (None, (n <= self.most_vectors).then_some(own));
            return Ok(());
        };
        let old = self.pattern.as_ref().filter(|old| old.rows() == n);
        if old.is_some_and(|old| holds(old, new)) {
            return Ok(());
        }
        let own = union(&[new])?;
        let both = old.map(|old| union(&[old, new])).transpose()?;
        let pattern = both.filter(|both| both.values().len() <= 2 * own.values().len());
        let pattern = pattern.unwrap_or(own);
        self.coloring = Coloring::new(&pattern, self.most_vectors, self.monitor)?;
        self.pattern = Some(pattern);
        Ok(())
    }

    /// Whether few enough vectors will do.
    pub fn is_narrow(&self) -> bool {
        self.coloring.is_some()
    }

    /// The matrix that was last taken in, with zeros on the rest of the pattern.
    pub fn pad<'m>(&self, matrix: Symmetric<'m>) -> Result<Symmetric<'m>> {
        match (&self.pattern, matrix.sparse()) {
            (Some(pattern), Some(own)) if pattern.values().len() > own.values().len() => {
                let values = pattern.map_entries(|row, column, _| own.get(row, column));
                let (offsets, columns) = (pattern.offsets().to_vec(), pattern.columns().to_vec());
                let n = pattern.rows();
                Ok(matrix.stored_as(SparseMatrix::from_csr(n, n, offsets, columns, values)?))
            }
            _ => Ok(matrix),
        }
    }

    /// Whether the derivatives of `operator` lie on the pattern. They need not: a sum of sparse
    /// matrices may drop the entries of a weight that is 0.
    pub fn covers(&self, operator: &dyn Differentiable) -> Result<bool> {
        /// The share of a derivative that may be the rounding of single precision.
        const ROUNDING: f64 = 1e-4;
        /// A random pullback shows the size of a derivative, unless by chance it is far smaller.
        const DRAWS: u64 = 4;
        let (Some(pattern), true) = (&self.pattern, self.is_narrow()) else {
            return Ok(self.is_narrow());
        };
        let (mut beyond, mut sizes) = (Vec::new(), vec![0.0f64; operator.parameters()]);
        for draw in 0..DRAWS {
            let [u, w] = [0, 1].map(|side| {
                let mut vector = vec![0.0; pattern.rows()];
                Random::new(draw, side).fill_normal(&mut vector);
                vector
            });
            let mut whole = vec![0.0; sizes.len()];
            operator.pullback(&Block::from_column(&u), &Block::from_column(&w), &mut whole)?;
            sizes.iter_mut().zip(&whole).for_each(|(size, part)| *size = size.max(part.abs()));
            if draw == 0 {
                beyond = self.pull_back(operator, &pattern.map_entries(|i, j, _| u[i] * w[j]))?;
                beyond.iter_mut().zip(&whole).for_each(|(within, whole)| *within -= whole);
            }
            if beyond.iter().zip(&sizes).all(|(beyond, size)| beyond.abs() <= ROUNDING * size) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The gradient by θ from that by the entries of a padded matrix, of an operator that is covered.
    pub fn pull_back(&self, operator: &dyn Differentiable, by_entry: &[f64]) -> Result<Vec<f64>> {
        let coloring = self.coloring.as_ref().expect("what is covered is coloured");
        let (n, all) = (coloring.colors.len(), coloring.count + coloring.hubs);
        let mut gradient = vec![0.0; operator.parameters()];
        let widest = (MOST_NUMBERS / n.max(gradient.len())).max(LEAST_WIDTH);
        let width = all.div_ceil(all.div_ceil(widest));
        for first in (0..all).step_by(width) {
            poll(self.monitor)?;
            let [u, w] = self.blocks(coloring, first..all.min(first + width), by_entry);
            operator.pullback(&u, &w, &mut gradient)?;
        }
        Ok(gradient)
    }

    /// These vectors of U and of W.
    fn blocks(&self, coloring: &Coloring, vectors: Range<usize>, by_entry: &[f64]) -> [Block; 2] {
        let Coloring { colors, count, hubs } = coloring;
        let [mut u, mut w] = [(); 2].map(|()| Block::zeros(colors.len(), vectors.len()));
        let lane = |vector: usize| vectors.contains(&vector).then(|| vector - vectors.start);
        for (row, &color) in colors.iter().enumerate() {
            if let Some(lane) = lane(color as usize) {
                w.row_mut(row)[lane] = 1.0;
            }
            let Some(pattern) = &self.pattern else {
                u.row_mut(row).copy_from_slice(&by_entry[row * count..][vectors.clone()]);
                continue;
            };
            let entries = pattern.row(row).0.iter().zip(&by_entry[pattern.span(row)]);
            if (color as usize) < count - hubs {
                for (&column, &value) in entries {
                    if let Some(lane) = lane(colors[column as usize] as usize) {
                        u.row_mut(row)[lane] = value;
                    }
                }
            } else if let Some(lane) = lane(color as usize + hubs) {
                u.row_mut(row)[lane] = 1.0;
                entries.for_each(|(&column, &value)| w.row_mut(column as usize)[lane] = value);
            }
        }
        [u, w]
    }
}

impl Coloring {
    fn new(
        pattern: &SparseMatrix<'_>,
        most_vectors: usize,
        monitor: Option<&dyn Monitor>,
    ) -> Result<Option<Self>> {
        let (n, length) = (pattern.rows(), |row: usize| pattern.span(row).len());
        let mut longest: Vec<usize> = (0..n).collect();
        longest.sort_by_key(|&row| std::cmp::Reverse(length(row)));
        // A hub takes two vectors, and the other rows about a colour for each entry of the longest.
        let hubs = (0..n).min_by_key(|&hubs| 2 * hubs + length(longest[hubs])).unwrap_or(0);
        let mut is_hub = vec![false; n];
        longest[..hubs].iter().for_each(|&row| is_hub[row] = true);
        let rest = |row: usize| {
            let columns = if is_hub[row] { &[] } else { pattern.row(row).0 };
            columns.iter().copied().filter(|&column| !is_hub[column as usize])
        };
        let most = most_vectors.saturating_sub(2 * hubs);
        let colored = color(&pattern_of(n, rest)?, 2, most, f64::INFINITY, monitor)?.0;
        let own = match colored {
            Some(Scheme::Colored(mut colors, count)) if count + 2 * hubs < n => {
                (count as u32..).zip(&longest[..hubs]).for_each(|(own, &row)| colors[row] = own);
                Self { colors, count: count + hubs, hubs }
            }
            _ => Self { colors: (0..n as u32).collect(), count: n, hubs: 0 },
        };
        Ok((own.count + own.hubs <= most_vectors).then_some(own))
    }
}

fn holds(pattern: &SparseMatrix<'_>, matrix: &SparseMatrix<'_>) -> bool {
    (0..matrix.rows()).all(|row| {
        let mut known = pattern.row(row).0.iter();
        matrix.row(row).0.iter().all(|column| known.any(|known| known == column))
    })
}

/// With the diagonal.
fn union(matrices: &[&SparseMatrix<'_>]) -> Result<SparseMatrix<'static>> {
    let columns = |row| matrices.iter().flat_map(move |matrix| matrix.row(row).0).copied();
    Ok(pattern_of(matrices[0].rows(), columns)?.with_diagonal())
}

fn pattern_of<Columns: Iterator<Item = u32>>(
    n: usize,
    row: impl Fn(usize) -> Columns + Sync,
) -> Result<SparseMatrix<'static>> {
    SparseMatrix::from_rows(n, (0..n).map(|i| row(i).count()), |i, columns, _| {
        columns.iter_mut().zip(row(i)).for_each(|(column, j)| *column = j);
    })
}
