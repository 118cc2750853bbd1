//! Matrices whose spectra are known.

use std::f64::consts::PI;

use chebgrad::{
    Block, DenseMatrix, Matrix, Method, Operator, Options, Random, Result, SparseMatrix, Symmetric,
    gallery,
};

pub const METHODS: [Method; 4] = [Method::Auto, Method::Chebyshev, Method::Lanczos, Method::Exact];
pub const STOCHASTIC: [Method; 2] = [Method::Chebyshev, Method::Lanczos];

pub fn by(method: Method) -> Options<'static> {
    Options::default().method(method)
}

pub fn laplacian(dimensions: usize, side: usize) -> Symmetric<'static> {
    Symmetric::new(gallery::laplacian(dimensions, side).unwrap()).unwrap()
}

pub fn laplacian_spectrum(dimensions: usize, side: usize) -> Vec<f64> {
    let line: Vec<f64> =
        (1..=side).map(|k| 2.0 - 2.0 * (PI * k as f64 / (side + 1) as f64).cos()).collect();
    (0..dimensions).fold(vec![0.0], |sums, _| {
        sums.iter().flat_map(|s| line.iter().map(move |x| s + x)).collect()
    })
}

pub fn sparse(n: usize, triplets: &[(u32, u32, f64)]) -> Symmetric<'static> {
    Symmetric::new(SparseMatrix::from_triplets(n, n, triplets).unwrap()).unwrap()
}

pub fn dense(n: usize, entry: impl Fn(usize, usize) -> f64) -> Symmetric<'static> {
    let values: Vec<f64> = (0..n * n).map(|at| entry(at / n, at % n)).collect();
    Symmetric::new(DenseMatrix::new(n, n, values).unwrap()).unwrap()
}

pub fn diagonal(entries: &[f64]) -> Symmetric<'static> {
    sparse(entries.len(), &(0..).zip(entries).map(|(i, &x)| (i, i, x)).collect::<Vec<_>>())
}

pub fn triplets(matrix: &Symmetric<'_>) -> Vec<(u32, u32, f64)> {
    let Matrix::Sparse(matrix) = matrix.matrix() else { panic!("not sparse") };
    let rows = (0..).zip(matrix.offsets().windows(2));
    let entry = |row, at: u32| (row, matrix.columns()[at as usize], matrix.values()[at as usize]);
    rows.flat_map(|(row, ends)| (ends[0]..ends[1]).map(move |at| entry(row, at))).collect()
}

/// The Laplacian of a grid graph with no boundary condition, which is singular.
pub fn grid_graph(side: usize) -> (Symmetric<'static>, Vec<f64>) {
    let edges = triplets(&laplacian(2, side)).into_iter().filter(|entry| entry.0 != entry.1);
    let entries: Vec<_> = edges.flat_map(|(i, j, _)| [(i, j, -1.0), (i, i, 1.0)]).collect();
    let line = |k: usize| 2.0 - 2.0 * (PI * k as f64 / side as f64).cos();
    (
        sparse(side * side, &entries),
        (0..side * side).map(|k| line(k / side) + line(k % side)).collect(),
    )
}

/// Q diag(spectrum) Qᵀ for a random orthogonal Q.
pub struct Chosen {
    pub spectrum: Vec<f64>,
    vectors: Vec<Vec<f64>>,
}

impl Chosen {
    pub fn new(spectrum: impl IntoIterator<Item = f64>) -> Self {
        let spectrum: Vec<f64> = spectrum.into_iter().collect();
        let (mut random, mut vectors) = (Random::new(5, 0), Vec::<Vec<f64>>::new());
        for _ in &spectrum {
            let mut vector: Vec<f64> = spectrum.iter().map(|_| random.normal()).collect();
            for other in vectors.iter().chain(&vectors) {
                let along = dot(&vector, other);
                vector.iter_mut().zip(other).for_each(|(v, o)| *v -= along * o);
            }
            let length = dot(&vector, &vector).sqrt();
            vectors.push(vector.iter().map(|v| v / length).collect());
        }
        Self { spectrum, vectors }
    }

    pub fn map(&self, f: impl Fn(f64) -> f64) -> Symmetric<'static> {
        let mapped: Vec<f64> = self.spectrum.iter().map(|&x| f(x)).collect();
        dense(mapped.len(), |i, j| {
            self.vectors.iter().zip(&mapped).map(|(v, x)| x * (v[i] * v[j])).sum()
        })
    }

    pub fn matrix(&self) -> Symmetric<'static> {
        self.map(|x| x)
    }
}

pub fn geometric(from: f64, to: f64, n: usize) -> impl Iterator<Item = f64> {
    (0..n).map(move |k| from * (to / from).powf(k as f64 / (n - 1) as f64))
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

pub fn distance(a: &[f64], b: &[f64]) -> f64 {
    assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt()
}

/// An operator that shows nothing but its products.
pub struct Hidden<F>(pub usize, pub F);

impl<F: Fn(&Block, &mut Block) -> Result<()> + Sync> Operator for Hidden<F> {
    fn dim(&self) -> usize {
        self.0
    }

    fn apply(&self, x: &Block, y: &mut Block) -> Result<()> {
        self.1(x, y)
    }
}

pub fn hidden(matrix: Symmetric<'static>) -> impl Operator {
    Hidden(matrix.dim(), move |x: &Block, y: &mut Block| matrix.apply(x, y))
}
