//! A matrix that is set up once and used many times.

use std::fmt;

use super::pseudo::{Deflated, NullSpace, Setups};
use super::request::{Estimate, Options, Task, VectorEstimate, Vectors};
use super::setup::{Setup, refined};
use crate::block::Block;
use crate::error::{Result, require};
use crate::function::Function;
use crate::matrix::SparseMatrix;
use crate::operator::{Constant, Differentiable, Operator};

/// The relative residual of a solve, unless a tolerance is given.
const SOLVE_RTOL: f64 = 1e-8;

/// A positive definite matrix with its ordering, factor, preconditioner and spectral bounds, each
/// made when it is first worth making and kept while it holds.
///
/// Each method takes options as the function of its name does. Pass the same shift and preconditioner
/// every time, or the set-up is done again. [`Method::Auto`](crate::Method::Auto) factors once that
/// is cheaper than iterating, counting earlier calls and updates too.
///
/// Methods take `&mut self`, so threads share one behind a `Mutex`.
///
/// ```
/// use chebgrad::{Options, Prepared, Symmetric, gallery};
///
/// let options = Options::default();
/// let mut a = Prepared::new(Symmetric::new(gallery::laplacian(2, 30)?)?, &options)?;
/// let logdet = a.logdet(&options)?.value;
/// let solution = a.solve(&[1.0; 900], &options)?.values;
/// let draws = a.sample(10, &options)?.values;
/// assert!(logdet > 0.0 && solution[0] > 0.0 && draws.len() == 10 * 900);
/// # Ok::<(), chebgrad::Error>(())
/// ```
pub struct Prepared<A> {
    matrix: A,
    null: Option<NullSpace>,
    /// The null vectors as they were given. Without them, a null space is a Laplacian's.
    vectors: Option<Block>,
    setups: Setups,
}

fn lasting() -> Setups {
    let [whole, lifted, grounded] = [(); 3].map(|()| Setup::lasting());
    Setups { whole, lifted, grounded, ..Setups::default() }
}

fn prove(
    operator: &dyn Operator,
    null: Option<&NullSpace>,
    setups: &mut Setups,
    options: &Options<'_>,
) -> Result<()> {
    match null {
        Some(null) => Deflated { operator: &Constant(operator), null, setups }.prove(options),
        None => setups.whole.prove(operator, options),
    }
}

impl<A: Operator> Prepared<A> {
    /// Refuses a matrix that is not positive definite. The proof comes from the entries, a factor or
    /// a Lanczos run, whichever is cheapest, and later work builds on it.
    pub fn new(matrix: A, options: &Options<'_>) -> Result<Self> {
        Self::proved(matrix, None, None, options)
    }

    /// For a graph Laplacian, whose null space is left out as by [`crate::Pseudo::laplacian`].
    pub fn laplacian(matrix: A, options: &Options<'_>) -> Result<Self> {
        let null = NullSpace::of_laplacian(&matrix, options)?;
        Self::proved(matrix, Some(null), None, options)
    }

    /// For a matrix whose null space, the span of `vectors`, is left out as by [`crate::Pseudo::new`].
    pub fn with_null_space(matrix: A, vectors: &Block, options: &Options<'_>) -> Result<Self> {
        let null = NullSpace::given(&matrix, vectors, options)?;
        Self::proved(matrix, Some(null), Some(vectors.clone()), options)
    }

    fn proved(
        matrix: A,
        null: Option<NullSpace>,
        vectors: Option<Block>,
        options: &Options<'_>,
    ) -> Result<Self> {
        let mut setups = lasting();
        prove(&matrix, null.as_ref(), &mut setups, options)?;
        Ok(Self { matrix, null, vectors, setups })
    }

    /// Takes new values, and keeps what depends on the pattern alone. Another pattern is prepared
    /// afresh. After an error, the old matrix is still there.
    pub fn update(&mut self, matrix: A, options: &Options<'_>) -> Result<()> {
        let null = match (&self.null, &self.vectors) {
            (None, _) => None,
            (_, None) => Some(NullSpace::of_laplacian(&matrix, options)?),
            (_, Some(vectors)) => Some(NullSpace::given(&matrix, vectors, options)?),
        };
        if !have_one_pattern(&self.matrix, &matrix) {
            let mut setups = lasting();
            prove(&matrix, null.as_ref(), &mut setups, options)?;
            self.setups = setups;
        } else {
            // The old factor goes first, since two may not fit. After an error it is made again if needed.
            self.setups.update();
            prove(&matrix, null.as_ref(), &mut self.setups, options)
                .inspect_err(|_| self.setups.update())?;
        }
        (self.matrix, self.null) = (matrix, null);
        Ok(())
    }

    /// The present matrix.
    pub fn matrix(&self) -> &A {
        &self.matrix
    }

    /// Whether it holds a Cholesky factor now.
    pub fn is_factored(&self) -> bool {
        [&self.setups.whole, &self.setups.lifted, &self.setups.grounded]
            .into_iter()
            .any(Setup::is_factored)
    }

    /// The dimension of the null space that is left out.
    pub fn nullity(&self) -> usize {
        self.null.as_ref().map_or(0, |null| null.basis.nullity())
    }

    /// As [`crate::Pseudo::log_spanning_forests`].
    pub fn log_spanning_forests(&self, logdet: f64) -> Option<f64> {
        self.null.as_ref()?.log_spanning_forests(logdet)
    }

    /// As [`crate::logdet`].
    pub fn logdet(&mut self, options: &Options<'_>) -> Result<Estimate> {
        self.spectral_sum(&Function::Log, options)
    }

    /// As [`crate::spectral_sum`].
    pub fn spectral_sum(&mut self, function: &Function, options: &Options<'_>) -> Result<Estimate> {
        self.route(
            |deflated| Ok(deflated.sum(function, Task::Sum, options)?.0),
            |setup, matrix| setup.sum(matrix, function, options),
        )
    }

    /// As [`crate::diag`].
    pub fn diag(&mut self, function: &Function, options: &Options<'_>) -> Result<VectorEstimate> {
        self.route(
            |deflated| deflated.diag(function, None, options),
            |setup, matrix| setup.vector(matrix, function, None, options),
        )
    }

    /// As [`crate::diag_rows`].
    pub fn diag_rows(
        &mut self,
        function: &Function,
        rows: &SparseMatrix<'_>,
        options: &Options<'_>,
    ) -> Result<VectorEstimate> {
        self.route(
            |deflated| deflated.diag(function, Some(rows), options),
            |setup, matrix| setup.quadratic_forms(matrix, function, rows, options),
        )
    }

    /// As [`crate::apply`].
    pub fn apply(
        &mut self,
        function: &Function,
        right: &[f64],
        options: &Options<'_>,
    ) -> Result<VectorEstimate> {
        self.route(
            |deflated| deflated.apply(function, right, options),
            |setup, matrix| setup.vector(matrix, function, Some(right), options),
        )
    }

    /// A⁻¹ b for any number of vectors b that lie one after another in `right`.
    ///
    /// [`Options::rtol`] bounds each ‖b − A x‖/‖b‖, and is 1e-8 by default. With a null space, b is
    /// first cleared of it.
    pub fn solve(&mut self, right: &[f64], options: &Options<'_>) -> Result<Vectors> {
        let (n, length) = (self.matrix.dim(), right.len());
        require!(
            length > 0 && length.is_multiple_of(n),
            "the right-hand sides have {length} entries, but the matrix has {n} rows"
        );
        require!(
            right.iter().all(|value| value.is_finite()),
            "a right-hand side holds a NaN or an infinity"
        );
        let options = &relative(options)?.rtol(options.rtol.unwrap_or(SOLVE_RTOL));
        self.route(
            |deflated| deflated.solve(right, options),
            |setup, matrix| {
                refined(matrix, right, options, |right, rtol| {
                    setup.solve_once(matrix, right, rtol, options)
                })
            },
        )
    }

    /// `count` independent draws from N(0, A⁻¹), one after another.
    ///
    /// [`Options::rtol`] bounds the error of each, relative to what its noise gives with no error. The
    /// same seed twice in a row gives the same draws, at any count and tolerance.
    pub fn sample(&mut self, count: usize, options: &Options<'_>) -> Result<Vectors> {
        require!(count > 0, "the number of samples must be at least 1");
        let options = &relative(options)?;
        self.route(
            |deflated| deflated.samples(count, options),
            |setup, matrix| setup.samples(matrix, count, options),
        )
    }

    fn route<T>(
        &mut self,
        singular: impl FnOnce(Deflated<'_>) -> T,
        regular: impl FnOnce(&mut Setup, &A) -> T,
    ) -> T {
        let Self { matrix, null, setups, .. } = self;
        match null {
            Some(null) => singular(Deflated { operator: &Constant(matrix), null, setups }),
            None => regular(&mut setups.whole, matrix),
        }
    }
}

impl<A: Differentiable> Prepared<A> {
    /// As [`crate::spectral_sum_gradient`], or with a null space as [`crate::Pseudo::gradient`].
    pub fn gradient(
        &mut self,
        function: &Function,
        options: &Options<'_>,
    ) -> Result<(Estimate, Vec<f64>)> {
        let Self { matrix: operator, null, setups, .. } = self;
        match null {
            Some(null) => {
                Deflated { operator, null, setups }.sum(function, Task::Gradient, options)
            }
            None => setups.whole.gradient(operator, function, options),
        }
    }
}

impl<A: Operator> fmt::Debug for Prepared<A> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = formatter.debug_struct("Prepared");
        fields.field("dim", &self.matrix.dim()).field("nullity", &self.nullity());
        fields.field("is_factored", &self.is_factored()).finish_non_exhaustive()
    }
}

fn relative<'a>(options: &Options<'a>) -> Result<Options<'a>> {
    options.check()?;
    require!(
        options.atol.is_none(),
        "solves and samples take a relative tolerance (rtol), not an absolute one"
    );
    Ok(*options)
}

fn have_one_pattern(a: &dyn Operator, b: &dyn Operator) -> bool {
    let [first, second] = [a, b].map(|operator| {
        let sparse = operator.entries().map(|entries| entries.sparse());
        sparse.map(|sparse| sparse.map(|matrix| (matrix.offsets(), matrix.columns())))
    });
    a.dim() == b.dim() && first == second
}
