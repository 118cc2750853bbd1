//! The vector kernels. Each is written once and compiled for AVX2,
//! AVX-512 and NEON; the processor's best is chosen at run time.
//!
//! Work is cut into pieces whose size does not depend on the thread count, and sums over pieces
//! are taken in order, so results are the same to the bit with any number of threads.
#![allow(unsafe_code)]

mod chunk;
mod gemm;
mod pullback;
mod sparse;
mod tiling;
mod vectors;

use pulp::Simd;

pub(crate) use gemm::{multiply, view, view_mut};
pub(crate) use pullback::Reverse;
pub(crate) use sparse::{Csr, Pattern, SparseSweep};
pub(crate) use vectors::{
    Dots, Step, careful_sum, combine, dots, finish_step, orthogonalize, rows_per_task,
};

/// `f32` or `f64`.
pub(crate) trait Real:
    bytemuck::Pod + PartialEq + Send + Sync + faer::traits::ComplexField
{
    /// One register of them.
    type Vector<S: Simd>: bytemuck::Pod;
    const ZERO: Self;
    const ROUNDING: f64;
    fn from_f64(value: f64) -> Self;
    fn to_f64(self) -> f64;
    fn splat<S: Simd>(simd: S, value: Self) -> Self::Vector<S>;
    fn times<S: Simd>(simd: S, a: Self::Vector<S>, b: Self::Vector<S>) -> Self::Vector<S>;
    /// `a * b + c`, fused where the processor can.
    fn madd<S: Simd>(simd: S, abc: [Self::Vector<S>; 3]) -> Self::Vector<S>;
}

macro_rules! real {
    ($type:ty, $vector:ident, $splat:ident, $times:ident, $madd:ident) => {
        impl Real for $type {
            type Vector<S: Simd> = S::$vector;
            const ZERO: Self = 0.0;
            const ROUNDING: f64 = <$type>::EPSILON as f64;

            #[inline(always)]
            fn from_f64(value: f64) -> Self {
                value as Self
            }

            #[inline(always)]
            fn to_f64(self) -> f64 {
                self as f64
            }

            #[inline(always)]
            fn splat<S: Simd>(simd: S, value: Self) -> S::$vector {
                simd.$splat(value)
            }

            #[inline(always)]
            fn times<S: Simd>(simd: S, a: S::$vector, b: S::$vector) -> S::$vector {
                simd.$times(a, b)
            }

            #[inline(always)]
            fn madd<S: Simd>(simd: S, [a, b, c]: [S::$vector; 3]) -> S::$vector {
                simd.$madd(a, b, c)
            }
        }
    };
}
real!(f32, f32s, splat_f32s, mul_f32s, mul_add_e_f32s);
real!(f64, f64s, splat_f64s, mul_f64s, mul_add_e_f64s);

/// Runs `body` compiled for the best instruction set of this processor.
#[inline(always)]
pub(crate) fn vectorized<R>(body: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(body)
}

/// Asks for the cache line of `values[at]`. An index out of range is harmless.
#[inline(always)]
pub(crate) fn prefetch<T>(values: &[T], at: usize) {
    prefetch_address(values.as_ptr().wrapping_add(at));
}

#[inline(always)]
fn prefetch_address<T>(_address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch reads nothing and cannot fault.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_address.cast());
    }
}

/// Zeros that the system hands over on first touch, in huge pages where it has them:
/// faulting in small ones costs as much as several sweeps.
pub(crate) fn zeroed<T: bytemuck::Pod>(len: usize) -> Vec<T> {
    #[cfg_attr(not(target_os = "linux"), allow(unused_mut))]
    let mut values = vec![T::zeroed(); len];
    #[cfg(target_os = "linux")]
    {
        const HUGE_PAGE: usize = 2 << 20;
        let bytes: &mut [u8] = bytemuck::cast_slice_mut(&mut values);
        if bytes.len() >= 2 * HUGE_PAGE {
            let skip = bytes.as_ptr().addr().wrapping_neg() % HUGE_PAGE;
            let pages = &mut bytes[skip..];
            let length = pages.len() / HUGE_PAGE * HUGE_PAGE;
            // SAFETY: the range lies inside this allocation, and the advice changes no contents.
            unsafe { libc::madvise(pages.as_mut_ptr().cast(), length, libc::MADV_HUGEPAGE) };
        }
    }
    values
}
