//! Points in the order of one input, so that the points near any place form a run.

use std::ops::Range;

pub(crate) struct Points {
    rows: Vec<f64>,
    /// The same numbers input by input, for vectorised loops.
    columns: Vec<Vec<f64>>,
    /// The input that they are sorted by.
    pub axis: usize,
}

impl Points {
    /// `rows` holds one point after another, already in order along `axis` if runs are to be sought.
    pub fn new(rows: Vec<f64>, inputs: usize, axis: usize) -> Self {
        let column = |axis: usize| rows.iter().skip(axis).step_by(inputs).copied().collect();
        Self { columns: (0..inputs).map(column).collect(), rows, axis }
    }

    /// The given rows of the row-major `x`.
    pub fn select(x: &[f64], inputs: usize, indices: &[usize], axis: usize) -> Self {
        let rows = indices.iter().flat_map(|index| &x[index * inputs..][..inputs]);
        Self::new(rows.copied().collect(), inputs, axis)
    }

    /// The rows of the row-major `x` in order along `axis`, and the row that each one was.
    pub fn sorted(x: &[f64], inputs: usize, axis: usize) -> (Self, Vec<usize>) {
        let order = order_along(x, inputs, axis);
        (Self::select(x, inputs, &order, axis), order)
    }

    /// The different rows of the row-major `x` in order along `axis`, and which of them each row is.
    pub fn distinct(x: &[f64], inputs: usize, axis: usize) -> (Self, Vec<usize>) {
        let key = |row: usize| (x[row * inputs + axis], &x[row * inputs..][..inputs]);
        let mut order = Vec::from_iter(0..x.len() / inputs);
        order.sort_by(|a, b| key(*a).partial_cmp(&key(*b)).expect("the numbers are finite"));
        let (mut firsts, mut places) = (Vec::new(), vec![0; order.len()]);
        for same in order.chunk_by(|a, b| key(*a) == key(*b)) {
            same.iter().for_each(|row| places[*row] = firsts.len());
            firsts.push(same[0]);
        }
        (Self::select(x, inputs, &firsts, axis), places)
    }

    /// Every combination of the given coordinates, with the last input running fastest.
    pub fn product(coordinates: &[Vec<f64>]) -> Self {
        let inputs = coordinates.len();
        let mut rows = vec![0.0; inputs * coordinates.iter().map(Vec::len).product::<usize>()];
        for (mut index, row) in rows.chunks_mut(inputs).enumerate() {
            for (value, along) in row.iter_mut().zip(coordinates).rev() {
                *value = along[index % along.len()];
                index /= along.len();
            }
        }
        Self::new(rows, inputs, 0)
    }

    /// One point after another.
    pub fn rows(&self) -> &[f64] {
        &self.rows
    }

    pub fn len(&self) -> usize {
        self.columns[0].len()
    }

    pub fn inputs(&self) -> usize {
        self.columns.len()
    }

    pub fn point(&self, index: usize) -> &[f64] {
        &self.rows[index * self.inputs()..][..self.inputs()]
    }

    /// The points within `reach` of `x` along the sorted input.
    pub fn window(&self, x: &[f64], reach: f64) -> Range<usize> {
        let (sorted, centre) = (&self.columns[self.axis], x[self.axis]);
        sorted.partition_point(|value| *value < centre - reach)
            ..sorted.partition_point(|value| *value <= centre + reach)
    }
}

impl AsRef<[Vec<f64>]> for Points {
    fn as_ref(&self) -> &[Vec<f64>] {
        &self.columns
    }
}

/// The rows of the row-major `x` in order along `axis`.
pub(crate) fn order_along(x: &[f64], inputs: usize, axis: usize) -> Vec<usize> {
    let mut keyed: Vec<(f64, usize)> =
        x.iter().skip(axis).step_by(inputs).copied().zip(0..).collect();
    keyed.sort_by(|a, b| a.0.total_cmp(&b.0));
    keyed.into_iter().map(|(_, index)| index).collect()
}
