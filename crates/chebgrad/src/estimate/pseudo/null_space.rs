//! Finding a Laplacian's null space, and checking one that is given.

use super::basis::Basis;
use super::grounded::Grounded;
use super::lifted::Lifted;
use crate::block::Block;
use crate::bounds::Bounds;
use crate::error::{Error, Result, require};
use crate::estimate::request::{Method, Options, Run};
use crate::estimate::setup::Setup;
use crate::matrix::{Matrix, SparseMatrix, Summary, Symmetric, components};
use crate::operator::{Differentiable, Operator, checked_apply, inspect};
use crate::simd::{careful_sum, norm};
use crate::warning::Warning;

/// A product is zero to double precision below this share of the matrix, or of its row.
const EXACTLY_NULL: f64 = 2e-15;
const ROW_ROUNDING: f64 = 1e-12;
/// With fewer digits, so many roundings of the entries are allowed.
const ROUNDINGS: f64 = 4.0;
/// Rows that miss zero by more than single precision does are worth a warning.
const NOTICEABLE_ROW_SUM: f64 = 1e-6;
/// Given vectors may be this far from null ones, as printed or iterated ones are, and are corrected.
const NEARLY_NULL: f64 = 1e-3;
/// Without entries they cannot be corrected, and their products must be below this share.
const NULL_BY_PRODUCTS: f64 = 1e-9;
/// The accuracy of each correction, the error that ends them, and their number at the most.
const CORRECTION_RTOL: f64 = 1e-4;
const CORRECTED: f64 = 1e-11;
const MOST_CORRECTIONS: usize = 5;
/// An eigenvalue that is not quite 0 moves a result by three times its first-order share, and a margin.
const PERTURBATION_FACTOR: f64 = 4.0;
/// Past this relative uncertainty, the null space cannot be told from the rest of the spectrum.
const MOST_UNCERTAINTY: f64 = 0.25;
/// A ground gives way to a node of this many times its degree.
const REGROUNDING: f64 = 10.0;

pub struct NullSpace {
    pub basis: Basis,
    /// None for a matrix that is known by its products.
    pub grounded: Option<Grounded>,
    /// The root mean square of the other eigenvalues.
    level: f64,
    /// The share by which a determinant or an inverse may be off, as the vectors are not quite null.
    pub uncertainty: f64,
    /// Whether the matrix is D − W, for weights that are not negative.
    pub counts_trees: bool,
    /// The least and the greatest weight, for a graph.
    weights: Option<Bounds>,
    warning: Option<Warning>,
}

impl NullSpace {
    /// `size` is the Frobenius norm of the matrix.
    fn new(basis: Basis, grounded: Option<Grounded>, size: f64) -> Self {
        let level = size / ((basis.group.len() - basis.nullity()) as f64).sqrt();
        let level = if level.is_normal() { level } else { 1.0 };
        Self {
            basis,
            grounded,
            level,
            uncertainty: 0.0,
            counts_trees: false,
            weights: None,
            warning: None,
        }
    }

    pub fn log_spanning_forests(&self, logdet: f64) -> Option<f64> {
        self.counts_trees.then_some(logdet + 2.0 * self.basis.log_determinant)
    }

    /// The log pseudo-determinant less the log-determinant of a grounded matrix, and the error of that.
    pub(super) fn log_offset(&self, grounded: &Grounded) -> (f64, f64) {
        let (of_basis, (offset, error)) = (-2.0 * self.basis.log_determinant, grounded.offset);
        (offset + of_basis, self.uncertainty + error + 4.0 * f64::EPSILON * of_basis.abs())
    }

    pub(super) fn lift<'a>(&'a self, operator: &'a dyn Differentiable) -> Lifted<'a> {
        Lifted { operator, basis: &self.basis, level: self.level }
    }

    pub fn sign(&self, mut run: Run) -> Run {
        self.warning.into_iter().for_each(|warning| run.warn(warning));
        run
    }

    /// Says why the rest of the matrix is not definite. That of a graph is, but for rounding.
    pub fn explain(&self, error: Error) -> Error {
        match (error, self.weights) {
            (Error::NotPositiveDefinite(_), Some(weights)) => faint_edges(weights),
            (error, _) => beyond(self.basis.nullity(), error),
        }
    }

    pub fn of_laplacian(operator: &dyn Operator, options: &Options<'_>) -> Result<Self> {
        Self::grounded_near(operator, &[], options)
    }

    /// That of a Laplacian, which keeps the sorted `grounds` of a nearby one while they serve.
    pub(super) fn grounded_near(
        operator: &dyn Operator,
        grounds: &[usize],
        options: &Options<'_>,
    ) -> Result<Self> {
        let by_products = "only a stored Laplacian shows its components; give the null space as vectors (null_space)";
        let entries = operator.entries().ok_or_else(|| Error::InvalidInput(by_products.into()))?;
        check(options)?;
        let matrix = entries.matrix();
        let converted;
        let sparse = match matrix {
            Matrix::Sparse(sparse) => sparse,
            Matrix::Dense(dense) => {
                converted = dense.to_sparse()?;
                &converted
            }
        };
        let (n, size) = (sparse.rows(), norm(sparse.values()));
        let edges = || sparse.triplets().filter(|&(i, j, value)| i != j && value != 0.0);
        let mut neighbours = vec![0.0f64; n];
        edges().for_each(|edge| neighbours[edge.0 as usize] += 1.0);
        let diagonal: Vec<f64> = (0..n).map(|row| sparse.get(row, row)).collect();
        // Some normalised Laplacians give a lone node the eigenvalue 1.
        let guess = |entry: fn(f64) -> f64| -> Vec<f64> {
            let lone = |row: usize| f64::from(diagonal[row] == 0.0);
            (0..n)
                .map(|i| if neighbours[i] > 0.0 { entry(neighbours[i]) } else { lone(i) })
                .collect()
        };
        let (ones, roots) = (guess(|_| 1.0), guess(f64::sqrt));
        let basis = |vector: &[f64]| {
            let favour = |row: usize| grounds.binary_search(&row).map_or(1.0, |_| REGROUNDING);
            let degree = |row: usize| favour(row) * diagonal[row] * vector[row] * vector[row];
            Basis::of_components(vector.to_vec(), components(sparse), degree)
        };
        let allowed = ROW_ROUNDING.max(ROUNDINGS * entries.rounding());
        let is_graph = edges().all(|edge| edge.2 < 0.0);
        let weights = edges().map(|edge| Bounds { lower: -edge.2, upper: -edge.2 });
        let weights = weights.reduce(Bounds::hull).filter(|_| is_graph);
        let worst = worst_row(sparse, &ones);
        let no_laplacian = || {
            Error::InvalidInput(format!(
                "the matrix is no graph Laplacian, plain or normalised: row {} sums to {:.3e} \
                 (counting from 1). Any other null space must be given as vectors (null_space)",
                worst.1 + 1,
                sparse.row(worst.1).1.iter().sum::<f64>()
            ))
        };
        let by_roots = if worst.0 <= ROW_ROUNDING { 1.0 } else { worst_row(sparse, &roots).0 };
        let (vector, miss) =
            if worst.0 <= by_roots { (&ones, worst.0) } else { (&roots, by_roots) };
        if miss <= allowed {
            let basis = basis(vector)?;
            let grounded = Grounded::of_laplacian(matrix, &basis, vector)?;
            // The rows of a regular graph's normalised Laplacian sum to 0 too.
            let is_unit =
                |row: usize| neighbours[row] == 0.0 || (diagonal[row] - 1.0).abs() <= allowed;
            let is_normalised = (0..n).all(is_unit) && neighbours.iter().any(|&count| count > 1.0);
            let counts_trees = is_graph && !is_normalised && vector.iter().all(|&x| x == 1.0);
            let warning = (miss > NOTICEABLE_ROW_SUM).then_some(Warning::InexactLaplacian(miss));
            return Ok(Self {
                counts_trees,
                weights,
                warning,
                ..Self::new(basis, Some(grounded), size)
            });
        } else if !is_graph {
            return Err(no_laplacian());
        }
        // The degrees of a weighted graph do not show in its normalised Laplacian, and take a solve.
        let mut basis = basis(&roots)?;
        let mut grounded = Grounded::new(matrix, &basis)?;
        let uncertainty = match correct(entries, &mut basis, &grounded, f64::INFINITY, options) {
            Ok(Ok(uncertainty)) => uncertainty,
            Ok(Err(_)) | Err(Error::NotPositiveDefinite(_)) => return Err(no_laplacian()),
            Err(error) => return Err(error),
        };
        let vector = &basis.layers[0];
        let is_positive = vector.iter().zip(&roots).all(|(&x, &root)| x > 0.0 || root == 0.0);
        if is_positive && worst_row(sparse, vector).0 <= ROW_ROUNDING {
            grounded = Grounded::of_laplacian(matrix, &basis, vector)?;
        }
        Ok(Self { uncertainty, weights, ..Self::new(basis, Some(grounded), size) })
    }

    pub fn given(operator: &dyn Operator, vectors: &Block, options: &Options<'_>) -> Result<Self> {
        check(options)?;
        let (n, rows, count) = (operator.dim(), vectors.rows(), vectors.width());
        require!(rows == n, "the null vectors have {rows} entries, but the matrix has {n} rows");
        require!((1..=n).contains(&count), "a null space takes 1 to {n} vectors, not {count}");
        let is_finite = vectors.as_slice().iter().all(|value| value.is_finite());
        require!(is_finite, "the null vectors hold a NaN or an infinity");
        let mut basis = Basis::of_vectors(vectors)?;
        let (size, allowed) = match operator.entries() {
            Some(entries) => (norm(entries.matrix().values()), None),
            None => {
                let found = inspect(operator, options.seed)?;
                let share = NULL_BY_PRODUCTS.max(ROUNDINGS * found.noise);
                (found.size * (n as f64).sqrt(), Some(share * found.size))
            }
        };
        let not_null = |Miss { layer, product }| {
            Error::InvalidInput(format!(
                "vector {} of the null space is not null (counting from 1): at length 1, its product \
                 with the matrix has length {product:.1e}",
                layer + 1
            ))
        };
        let misses = misses(operator, &basis)?;
        let allowed = allowed.unwrap_or(NEARLY_NULL * size / (n as f64).sqrt());
        if let Some(&miss) = misses.iter().find(|miss| miss.product > allowed) {
            return Err(not_null(miss));
        }
        let Some(entries) = operator.entries() else { return Ok(Self::new(basis, None, size)) };
        let grounded = Grounded::new(entries.matrix(), &basis)?;
        let uncertainty = correct(entries, &mut basis, &grounded, NEARLY_NULL, options)
            .map_err(|error| beyond(count, error))?
            .map_err(|layer| not_null(misses[layer]))?;
        Ok(Self { uncertainty, ..Self::new(basis, Some(grounded), size) })
    }
}

/// Why the grounded Laplacian of a graph with weights in this range seems singular.
pub fn faint_edges(Bounds { lower, upper }: Bounds) -> Error {
    Error::NotPositiveDefinite(format!(
        "the graph's weights range from {lower:.1e} to {upper:.1e}, and a part of it hangs on edges \
         so faint that rounding hides them. Drop those edges, which makes it a component of its \
         own, or raise their weights"
    ))
}

/// Says that a matrix which is not definite has had its known null space left out.
fn beyond(nullity: usize, error: Error) -> Error {
    match error {
        Error::NotPositiveDefinite(cause) => Error::NotPositiveDefinite(format!(
            "with a null space of dimension {nullity} left out, {cause}. So its null space is \
             larger than that, or it has a negative eigenvalue"
        )),
        error => error,
    }
}

/// The row whose product with the vector is furthest from 0, relative to its terms, and how far.
fn worst_row(matrix: &SparseMatrix<'_>, vector: &[f64]) -> (f64, usize) {
    let miss = |row: usize| {
        let (columns, values) = matrix.row(row);
        let terms = || columns.iter().zip(values).map(|(&j, value)| value * vector[j as usize]);
        let size = terms().map(f64::abs).sum::<f64>().max(f64::MIN_POSITIVE);
        (careful_sum(terms()).0.abs() / size, row)
    };
    (0..matrix.rows())
        .map(miss)
        .fold((0.0, 0), |worst, row| if row.0 > worst.0 { row } else { worst })
}

/// The length of a layer's product with the matrix.
#[derive(Clone, Copy)]
struct Miss {
    layer: usize,
    product: f64,
}

fn product(operator: &dyn Operator, vector: &[f64]) -> Result<Block> {
    let mut product = Block::zeros(vector.len(), 1);
    checked_apply(operator, &Block::from_column(vector), &mut product).map(|()| product)
}

fn misses(operator: &dyn Operator, basis: &Basis) -> Result<Vec<Miss>> {
    let miss = |(layer, vector): (usize, &Vec<f64>)| {
        Ok(Miss { layer, product: norm(product(operator, vector)?.as_slice()) })
    };
    basis.layers.iter().enumerate().map(miss).collect()
}

/// Makes the vectors null on every row that is not grounded, and returns the uncertainty that is left. Or
/// it names a layer that had to move by more than `reach`, or whose eigenvalue is not 0.
///
/// Grounding magnifies what a vector misses by, about n times.
fn correct(
    entries: &Symmetric<'_>,
    basis: &mut Basis,
    grounded: &Grounded,
    reach: f64,
    options: &Options<'_>,
) -> Result<std::result::Result<f64, usize>> {
    let size = Summary::new(entries.matrix(), 0.0).discs.magnitude();
    let method = if options.method == Method::Exact { Method::Exact } else { Method::Auto };
    let solving = Options { method, monitor: options.monitor, ..Options::default() };
    let setup = &mut Setup::lasting();
    let mut solve = |right: &[f64]| {
        let found = grounded.solve(right, setup, &solving.rtol(CORRECTION_RTOL))?;
        if found.run.interrupted { Err(Error::Cancelled) } else { Ok(found) }
    };
    let mut inexact = misses(entries, basis)?;
    inexact.retain(|miss| miss.product > EXACTLY_NULL * size);
    let mut uncertainty = 0.0;
    for &Miss { layer, .. } in &inexact {
        let mut error = f64::INFINITY;
        for _ in 0..MOST_CORRECTIONS {
            let found = solve(product(entries, &basis.layers[layer])?.as_slice())?;
            if norm(&found.values) > reach {
                return Ok(Err(layer));
            }
            basis.layers[layer].iter_mut().zip(&found.values).for_each(|(x, off)| *x -= off);
            let before = std::mem::replace(&mut error, found.error);
            if error <= CORRECTED || error > 0.5 * before {
                break;
            }
        }
        uncertainty += 2.0 * (basis.groups as f64).sqrt() * error;
    }
    basis.orthonormalize()?;
    let allowed = ROW_ROUNDING.max(ROUNDINGS * entries.rounding()) * size;
    for &Miss { layer, .. } in &inexact {
        let eigenvalues = basis.along(layer, &product(entries, &basis.layers[layer])?);
        let largest = eigenvalues.iter().fold(0.0, |most: f64, value| most.max(value.abs()));
        if largest > allowed {
            return Ok(Err(layer));
        } else if largest > EXACTLY_NULL * size {
            let solved = Block::from_column(&solve(&basis.layers[layer])?.values);
            let shares = eigenvalues.iter().zip(basis.along(layer, &solved));
            uncertainty +=
                PERTURBATION_FACTOR * shares.map(|(value, form)| (value * form).abs()).sum::<f64>();
        }
    }
    if uncertainty > MOST_UNCERTAINTY {
        return Err(Error::NotPositiveDefinite(
            "it is singular to the precision of its entries".into(),
        ));
    }
    Ok(Ok(uncertainty))
}

pub fn check(options: &Options<'_>) -> Result<()> {
    options.check()?;
    let foreign = [
        (options.shift != 0.0, "a shift"),
        (options.bounds.is_some(), "bounds"),
        (options.executor.is_some(), "an executor"),
        (options.preconditioner.is_some(), "a preconditioner of your own"),
    ];
    for (is_given, what) in foreign {
        require!(!is_given, "a null space cannot be left out together with {what}");
    }
    Ok(())
}
