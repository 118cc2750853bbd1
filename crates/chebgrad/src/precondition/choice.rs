//! The one place that names the preconditioners, builds them and chooses among them.
//!
//! Costs are in the units of `Operator::cost`.

use serde::{Deserialize, Serialize};

use super::congruent::Congruent;
use super::fsai::{self, Fsai};
use super::incomplete::{Incomplete, solve_cost};
use super::jacobi::Jacobi;
use super::preconditioner::Preconditioner;
use super::{approximate_cholesky, nystrom, threshold_cholesky};
use crate::block::Block;
use crate::bounds::Bounds;
use crate::error::{Error, Result};
use crate::matrix::{Matrix, Pass, SparseMatrix, Summary};
use crate::memory;
use crate::monitor::{Monitor, poll};
use crate::named::named_enum;
use crate::operator::Operator;
use crate::simd::norm;

/// A diagonal that varies by less than this factor gains too little to pay for a scaled copy.
const EVEN_DIAGONAL: f64 = 1.5;
/// A threshold factor drops entries below this, with each of these compensations in turn. Meshes
/// of second order mostly hold with the first, and those of fourth order with the second.
const THRESHOLD: f64 = 3e-3;
const COMPENSATIONS: [f64; 4] = [0.05, 0.2, 0.4, 1.0];
/// A factor is unstable if a few power steps find an eigenvalue of G A Gᵀ above this.
const POWER_STEPS: usize = 3;
const MOST_GROWTH: f64 = 4.0;
/// Building either factor.
const BUILDING: Pass = Pass { entry: 1200.0, row: 0.0, out_of_cache: 3.0 };
/// The steps under a threshold factor may grow as the side of the mesh, taken as a cube's. Under
/// approximate Cholesky they do not grow.
const STEPS_PER_SIDE: f64 = 0.5;
/// The entries of a factor, for each one of A.
const FILL: f64 = 1.3;
/// Bytes while a factor is built, for each entry of A.
const FACTOR_BYTES: f64 = 64.0;
/// A spectrum decays if (tr A)²/tr A² is within the most rank, and this share of the size.
const DECAYING: f64 = 1.0 / 8.0;
/// The rank that a forecast counts on.
const TYPICAL_RANK: f64 = 256.0;

named_enum! {
    /// The preconditioner, for log and for the inverse.
    #[derive(Serialize, Deserialize)]
    Precondition, "preconditioner" {
        /// Diagonal scaling where the diagonal varies, FSAI for a dense kernel matrix, and an
        /// incomplete factor or Nyström where the first steps show that it will pay.
        Auto = "auto",
        /// The matrix as it is.
        None = "none",
        /// Scale the diagonal to ones. It needs a stored matrix.
        Jacobi = "jacobi",
        /// A factorised sparse approximate inverse on the pattern of a stored matrix.
        Fsai = "fsai",
        /// For a stored matrix: approximate Cholesky if it is diagonally dominant, and otherwise
        /// Cholesky that drops small entries.
        Incomplete = "incomplete",
        /// A low-rank approximation from products, for a few large eigenvalues above a floor.
        Nystrom = "nystrom",
        /// The user's own: see [`crate::Options::preconditioner`].
        Custom = "custom",
    }
}

/// The entries of A, and the summary of A + tI, whose diagonal must be positive.
#[derive(Clone, Copy)]
pub(crate) struct Stored<'a> {
    pub matrix: &'a Matrix<'a>,
    pub summary: &'a Summary,
}

/// The matrix A + tI that is to be preconditioned.
#[derive(Clone, Copy)]
pub(crate) struct Subject<'a> {
    pub operator: &'a dyn Operator,
    pub shift: f64,
    pub stored: Option<Stored<'a>>,
    /// Whether Nyström takes its deep form.
    pub is_deep: bool,
    /// It may cancel the building.
    pub monitor: Option<&'a dyn Monitor>,
}

#[derive(Default)]
pub(crate) struct Built {
    /// None if the kind needs nothing built, or has failed on this matrix.
    pub preconditioner: Option<Box<dyn Preconditioner + Send>>,
    /// Products with single vectors that it took.
    pub matvecs: usize,
}

/// The same subject always gives the same G, so a worker can build it again. `scaled` is what the
/// entries prove of the matrix with its diagonal scaled to ones.
pub(crate) fn build(kind: Precondition, subject: Subject<'_>, scaled: Bounds) -> Result<Built> {
    fn built(made: Option<impl Preconditioner + Send + 'static>, matvecs: usize) -> Built {
        Built { preconditioner: made.map(|made| Box::new(made) as _), matvecs }
    }
    let stored = || {
        subject.stored.ok_or_else(|| {
            Error::InvalidInput(format!(
                "the {kind} preconditioner needs a stored matrix, not one known by its products"
            ))
        })
    };
    Ok(match kind {
        Precondition::Auto | Precondition::None | Precondition::Custom => Built::default(),
        Precondition::Jacobi => built(Some(Jacobi::new(&stored()?.summary.diagonal, scaled)), 0),
        Precondition::Fsai => built(
            Some(Fsai::new(stored()?.matrix, &stored()?.summary.diagonal, subject.monitor)?),
            0,
        ),
        Precondition::Incomplete => {
            let factor = match stored()? {
                Stored { matrix: Matrix::Sparse(sparse), summary } => {
                    incomplete(sparse, summary, subject)
                }
                Stored { matrix: Matrix::Dense(dense), summary } => {
                    incomplete(&dense.to_sparse()?, summary, subject)
                }
            };
            built(factor?, 0)
        }
        Precondition::Nystrom => {
            let (low_rank, matvecs) = nystrom::approximate(
                subject.operator,
                subject.shift,
                subject.is_deep,
                subject.monitor,
            )?;
            built(low_rank, matvecs)
        }
    })
}

fn incomplete(
    matrix: &SparseMatrix<'_>,
    summary: &Summary,
    subject: Subject<'_>,
) -> Result<Option<Incomplete>> {
    memory::check("an incomplete factor", FACTOR_BYTES * matrix.values().len() as f64)?;
    if let Some(factor) = summary
        .is_nearly_dominant()
        .then(|| approximate_cholesky::factor(matrix, summary, subject.monitor))
        .flatten()
    {
        return Ok(Some(factor));
    }
    poll(subject.monitor)?;
    let scaled = threshold_cholesky::Scaled::new(matrix, &summary.diagonal);
    for compensation in COMPENSATIONS {
        if let Some(factor) = scaled.factor(THRESHOLD, compensation, subject.monitor)
            && is_stable(&Congruent::new(subject.operator, subject.shift, &factor))?
        {
            return Ok(Some(factor));
        }
        poll(subject.monitor)?;
    }
    Ok(None)
}

/// Positive pivots do not make a factor useful: its solves can still blow up.
fn is_stable(preconditioned: &dyn Operator) -> Result<bool> {
    let n = preconditioned.dim();
    let (mut x, mut y) = (Block::signs(n, 1, u64::MAX, 0), Block::zeros(n, 1));
    for _ in 0..POWER_STEPS {
        preconditioned.apply(&x, &mut y)?;
        if !(0.0..=MOST_GROWTH * norm(x.as_slice())).contains(&norm(y.as_slice())) {
            return Ok(false);
        }
        std::mem::swap(&mut x, &mut y);
    }
    Ok(true)
}

/// What `auto` starts a log-determinant with. `may_factor` allows one that gives up the stored form.
pub(crate) fn first(Stored { matrix, summary }: Stored<'_>, may_factor: bool) -> Precondition {
    // FSAI costs a dense kernel matrix a few steps, and saves it hundreds.
    let is_kernel = || {
        matches!(matrix, Matrix::Dense(_))
            && summary.dominance > 1.0
            && fsai::has_close_pairs(matrix, &summary.diagonal)
    };
    let Bounds { lower, upper } = summary.diagonal_range;
    if may_factor && is_kernel() {
        Precondition::Fsai
    } else if upper > EVEN_DIAGONAL * lower {
        Precondition::Jacobi
    } else {
        Precondition::None
    }
}

/// A stronger preconditioner, and a forecast of the work with it.
#[derive(Clone, Copy)]
pub(crate) struct Upgrade {
    pub kind: Precondition,
    pub building: f64,
    /// A product of G A Gᵀ with one vector.
    pub product: f64,
    /// The steps that a probe takes if all goes well, and if it does not.
    pub steps: f64,
    pub most_steps: f64,
    /// The factor by which the variance of a log-determinant falls.
    pub variance_gain: f64,
}

/// What `auto` may move on to from `kind`. `stable_rank` is (tr A)²/tr A².
pub(crate) fn upgrade(
    kind: Precondition,
    subject: Subject<'_>,
    stable_rank: f64,
) -> Option<Upgrade> {
    let (n, product) = (subject.operator.dim(), subject.operator.cost());
    match subject.stored {
        _ if !matches!(kind, Precondition::None | Precondition::Jacobi) => None,
        Some(Stored { matrix: Matrix::Sparse(matrix), summary }) => {
            // Measured on meshes and graphs. Random trees leave as much variance as control variates do.
            let entries = matrix.values().len();
            let (steps, most_steps, variance_gain) = match summary.is_nearly_dominant() {
                true => (8.0, 8.0, 0.5),
                false => (10.0, (STEPS_PER_SIDE * (n as f64).cbrt()).max(10.0), 4.0),
            };
            let product = product + 2.0 * solve_cost(n, (FILL * entries as f64) as usize);
            let fits = FACTOR_BYTES * (entries as f64) < 0.5 * memory::total();
            fits.then_some(Upgrade {
                kind: Precondition::Incomplete,
                building: BUILDING.on(n, entries),
                product,
                steps,
                most_steps,
                variance_gain,
            })
        }
        _ if stable_rank <= (nystrom::MOST_RANK as f64).min(DECAYING * n as f64) => {
            let (n, rank) = (n as f64, TYPICAL_RANK.min(0.5 * n as f64));
            let (building, product) = (rank * (product + 2.0 * n * rank), product + 2.0 * n * rank);
            Some(Upgrade {
                kind: Precondition::Nystrom,
                building,
                product,
                steps: 6.0,
                most_steps: 6.0,
                variance_gain: 100.0,
            })
        }
        _ => None,
    }
}

/// Whether the deep Nyström form may hold an operator's large eigenvalues. It needs a product for
/// each, and they are up to twice the `stable_rank`.
pub(crate) fn may_deepen(n: usize, stable_rank: f64, max_matvecs: Option<usize>) -> bool {
    2.0 * stable_rank <= nystrom::most_deep_rank(n).min(max_matvecs.unwrap_or(usize::MAX)) as f64
}
