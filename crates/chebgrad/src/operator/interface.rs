//! The two traits, and what their implementations share.

use std::sync::{Mutex, PoisonError};

use crate::block::Block;
use crate::bounds::Bounds;
use crate::error::{Error, Result, require};
use crate::matrix::{Matrix, SparseMatrix, Symmetric};
use crate::simd::Real;

/// A real symmetric matrix A, known by its products.
pub trait Operator: Sync {
    /// The number of rows and of columns.
    fn dim(&self) -> usize;

    /// Overwrites `y` with `A x`. Both have [`Self::dim`] rows and the same width.
    fn apply(&self, x: &Block, y: &mut Block) -> Result<()>;

    /// An interval that is certain to hold the spectrum, where the structure gives one.
    fn bounds(&self) -> Option<Bounds> {
        None
    }

    /// Roughly the floating-point operations in a product with one vector. It guides the choice
    /// of method and the work limit.
    fn cost(&self) -> f64 {
        let n = self.dim() as f64;
        n * (2.0 * n).min(200.0)
    }

    /// The product in single precision, which only the core's own operators are asked for.
    #[doc(hidden)]
    fn apply_single(&self, _x: &Block<f32>, _y: &mut Block<f32>) -> Result<()> {
        Err(Error::InvalidInput("this operator has no product in single precision".into()))
    }

    /// The stored matrix that this operator equals, which opens the fused kernels,
    /// preconditioners and sparse factorisation to it.
    #[doc(hidden)]
    fn entries(&self) -> Option<&Symmetric<'_>> {
        None
    }
}

/// An operator A(θ) that can pull a gradient back to its parameters.
pub trait Differentiable: Operator {
    /// The length of θ.
    fn parameters(&self) -> usize;

    /// Adds the sum of `u_kᵀ (∂A/∂θ_i) w_k`, over the vectors k of the blocks, to `gradient[i]`.
    fn pullback(&self, u: &Block, w: &Block, gradient: &mut [f64]) -> Result<()>;

    /// The pullback of each pair of vectors on its own.
    #[doc(hidden)]
    fn pullback_each(&self, u: &Block, w: &Block) -> Result<Vec<Vec<f64>>> {
        pullback_in_turn(self, u, w)
    }

    /// The stored matrix that this operator equals. An operator that cannot pull back a gradient by
    /// entry has no [`Operator::entries`], but may still have its products done on this.
    #[doc(hidden)]
    fn stored(&self) -> Option<&Symmetric<'_>> {
        self.entries()
    }

    /// Whether θ is the stored entries of [`Operator::entries`].
    #[doc(hidden)]
    fn is_by_entry(&self) -> bool {
        false
    }

    /// Turns a gradient by the stored entries of [`Operator::entries`] into one by θ.
    #[doc(hidden)]
    fn pullback_entries(&self, by_entry: Vec<f64>) -> Result<Vec<f64>> {
        Ok(by_entry)
    }

    /// What is known of how A depends on θ.
    #[doc(hidden)]
    fn structure(&self) -> Structure<'_> {
        Structure::Unknown
    }
}

/// The core's own families, in all of which A is affine in θ.
#[derive(Clone, Copy)]
pub enum Structure<'a> {
    Unknown,
    Affine,
    /// base + Bᵀ diag(θ) B, by its B.
    Weighted(&'a Matrix<'a>),
    /// The entries on a pattern, by its upper triangle.
    Entries(&'a SparseMatrix<'a>),
}

/// One pullback for each pair of vectors.
pub fn pullback_in_turn(
    operator: &(impl Differentiable + ?Sized),
    u: &Block,
    w: &Block,
) -> Result<Vec<Vec<f64>>> {
    let of_lane = |lane: usize| {
        let [u, w] = [u, w].map(|block| Block::from_column(&block.column(lane)));
        let mut gradient = vec![0.0; operator.parameters()];
        operator.pullback(&u, &w, &mut gradient).map(|()| gradient)
    };
    (0..u.width().min(w.width())).map(of_lane).collect()
}

macro_rules! forward {
    ($pointer:ty) => {
        impl<O: Operator + ?Sized> Operator for $pointer {
            fn dim(&self) -> usize {
                (**self).dim()
            }

            fn apply(&self, x: &Block, y: &mut Block) -> Result<()> {
                (**self).apply(x, y)
            }

            fn bounds(&self) -> Option<Bounds> {
                (**self).bounds()
            }

            fn cost(&self) -> f64 {
                (**self).cost()
            }

            fn entries(&self) -> Option<&Symmetric<'_>> {
                (**self).entries()
            }
        }

        impl<O: Differentiable + ?Sized> Differentiable for $pointer {
            fn parameters(&self) -> usize {
                (**self).parameters()
            }

            fn pullback(&self, u: &Block, w: &Block, gradient: &mut [f64]) -> Result<()> {
                (**self).pullback(u, w, gradient)
            }

            fn pullback_each(&self, u: &Block, w: &Block) -> Result<Vec<Vec<f64>>> {
                (**self).pullback_each(u, w)
            }

            fn stored(&self) -> Option<&Symmetric<'_>> {
                (**self).stored()
            }

            fn is_by_entry(&self) -> bool {
                (**self).is_by_entry()
            }

            fn pullback_entries(&self, by_entry: Vec<f64>) -> Result<Vec<f64>> {
                (**self).pullback_entries(by_entry)
            }

            fn structure(&self) -> Structure<'_> {
                (**self).structure()
            }
        }
    };
}
forward!(&O);
forward!(Box<O>);

pub(crate) fn check_blocks(operator: &dyn Operator, x: &Block, y: &Block) -> Result<()> {
    let n = operator.dim();
    require!(
        x.rows() == n && y.rows() == n && x.width() == y.width(),
        "blocks of {} x {} and {} x {} do not suit an operator of size {n}",
        x.rows(),
        x.width(),
        y.rows(),
        y.width()
    );
    Ok(())
}

/// A product from an operator that is not trusted to keep the shape or to give numbers.
pub(crate) fn checked_apply(operator: &dyn Operator, x: &Block, y: &mut Block) -> Result<()> {
    operator.apply(x, y)?;
    check_blocks(operator, x, y)?;
    check_product(y)
}

pub(super) fn check_product<T: Real>(product: &Block<T>) -> Result<()> {
    match product.as_slice().iter().map(|value| value.to_f64()).find(|value| !value.is_finite()) {
        Some(bad) => Err(Error::NotFinite(format!("the operator returned {bad}"))),
        None => Ok(()),
    }
}

/// Any operator, as one with no parameters.
pub(crate) struct Constant<'a>(pub &'a dyn Operator);

impl Operator for Constant<'_> {
    fn dim(&self) -> usize {
        self.0.dim()
    }

    fn apply(&self, x: &Block, y: &mut Block) -> Result<()> {
        self.0.apply(x, y)
    }

    fn bounds(&self) -> Option<Bounds> {
        self.0.bounds()
    }

    fn cost(&self) -> f64 {
        self.0.cost()
    }

    fn entries(&self) -> Option<&Symmetric<'_>> {
        self.0.entries()
    }
}

impl Differentiable for Constant<'_> {
    fn parameters(&self) -> usize {
        0
    }

    fn pullback(&self, _: &Block, _: &Block, _: &mut [f64]) -> Result<()> {
        Ok(())
    }
}

pub(crate) fn check_gradient(operator: &dyn Differentiable, gradient: &[f64]) -> Result<()> {
    require!(
        gradient.len() == operator.parameters(),
        "the operator has {} parameters, but the gradient has room for {}",
        operator.parameters(),
        gradient.len()
    );
    Ok(())
}

/// Blocks for an operator's intermediate products, kept between calls.
#[derive(Debug, Default)]
pub(crate) struct Scratch(Mutex<Vec<Block>>);

impl Scratch {
    /// Lends a block whose contents are left over from earlier calls.
    pub fn with<R>(&self, rows: usize, width: usize, body: impl FnOnce(&mut Block) -> R) -> R {
        let spares = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let spare = spares().pop().filter(|block| (block.rows(), block.width()) == (rows, width));
        let mut block = spare.unwrap_or_else(|| Block::zeros(rows, width));
        let result = body(&mut block);
        spares().push(block);
        result
    }
}
