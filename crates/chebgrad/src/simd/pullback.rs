//! Sparse kernels for gradients by entry.

use pulp::{Arch, Simd, WithSimd};
use rayon::prelude::*;

use super::sparse::{Csr, Pattern, Shared};
use super::tiling::{CHUNK, chunk_rows};
use super::{madd, vectorized};
use crate::block::{Block, LANES};

impl Pattern<'_> {
    /// Adds `weight * u[i] . w[j]` to the number of each entry (i, j).
    pub fn add_outer(self, weight: f64, u: &Block, w: &Block, by_entry: &mut [f64]) {
        assert_eq!(by_entry.len(), self.span(0..self.rows()).end);
        let out = Shared::writing(by_entry);
        let chunks = (0..self.rows().div_ceil(CHUNK)).into_par_iter();
        chunks.with_min_len(self.chunks_per_task(u.width())).for_each(|chunk| {
            vectorized(
                #[inline(always)]
                || {
                    for row in chunk_rows(chunk, self.rows()) {
                        let columns = self.columns_of(row..row + 1);
                        for (entry, &column) in self.span(row..row + 1).zip(columns) {
                            let sum = weight * dot(u.row(row), w.row(column as usize));
                            // SAFETY: the entry is in range, and in a row of this chunk.
                            unsafe { out.store(entry, [out.load::<1>(entry)[0] + sum]) };
                        }
                    }
                },
            );
        });
    }
}

#[inline(always)]
fn dot(u: &[f64], w: &[f64]) -> f64 {
    let ((u, u_rest), (w, w_rest)) = (u.as_chunks::<4>(), w.as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (u, w) in u.iter().zip(w) {
        for k in 0..4 {
            sums[k] += u[k] * w[k];
        }
    }
    let rest: f64 = u_rest.iter().zip(w_rest).map(|(u, w)| u * w).sum();
    (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest
}

/// One step of the backward pass. With `M x = scale * A x + shift * x`:
///
/// ```text
/// gradient[i, j] += z[i] . w[j]
/// w_new = M w - w_old
/// z_new = M z - z_old + source[0] * w_new + source[1] * w + source[2] * w_old
/// ```
///
/// The new vectors overwrite the old.
#[derive(Clone, Copy)]
pub(crate) struct Reverse {
    pub scale: f64,
    pub shift: f64,
    pub source: [f64; 3],
}

impl Csr<'_, f64> {
    /// Takes a [`Reverse`] step on full blocks in one sweep.
    pub fn reverse_step(
        self,
        step: Reverse,
        [w, z]: [&Block; 2],
        [w_old, z_old]: [&mut Block; 2],
        by_entry: &mut [f64],
    ) {
        let rows = self.pattern.rows();
        assert!(self.pattern.is_square() && by_entry.len() == self.values.len());
        assert!([w, z, w_old, z_old].iter().all(|b| (b.rows(), b.width()) == (rows, LANES)));
        let current = [w, z].map(|block| Shared::reading(block.as_slice()));
        let old = [w_old, z_old].map(|block| Shared::writing(block.as_mut_slice()));
        let (gradient, arch) = (Shared::writing(by_entry), Arch::new());
        let chunks = (0..rows.div_ceil(CHUNK)).into_par_iter();
        chunks.with_min_len(self.pattern.chunks_per_task(2 * LANES)).for_each(|chunk| {
            arch.dispatch(ReverseKernel { matrix: self, chunk, step, current, old, gradient });
        });
    }
}

struct ReverseKernel<'a> {
    matrix: Csr<'a, f64>,
    chunk: usize,
    step: Reverse,
    current: [Shared<f64>; 2],
    old: [Shared<f64>; 2],
    gradient: Shared<f64>,
}

impl WithSimd for ReverseKernel<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Csr { pattern, values } = self.matrix;
        let Reverse { scale, shift, source } = self.step;
        let ([w, z], [w_old, z_old]) = (self.current, self.old);
        let madd = madd::<S, f64>;
        for row in chunk_rows(self.chunk, pattern.rows()) {
            let (at, span) = (row * LANES, pattern.span(row..row + 1));
            let entries = pattern.columns_of(row..row + 1).iter().zip(&values[span.clone()]);
            // SAFETY: the shapes were checked, columns are in range, `current` is only read,
            // and the rows and entries that are written belong to this chunk.
            unsafe {
                let z_here = z.load::<LANES>(at);
                let (mut w_sum, mut z_sum) = ([0.0; LANES], [0.0; LANES]);
                for (entry, (&column, &value)) in span.zip(entries) {
                    let w_there = w.load::<LANES>(column as usize * LANES);
                    let z_there = z.load::<LANES>(column as usize * LANES);
                    for k in 0..LANES {
                        w_sum[k] = madd(value, w_there[k], w_sum[k]);
                        z_sum[k] = madd(value, z_there[k], z_sum[k]);
                    }
                    let outer = lane_dot(simd, &z_here, &w_there);
                    self.gradient.store(entry, [self.gradient.load::<1>(entry)[0] + outer]);
                }
                let w_here = w.load::<LANES>(at);
                let (mut w_out, mut z_out) = (w_old.load::<LANES>(at), z_old.load::<LANES>(at));
                for k in 0..LANES {
                    let w_new = madd(scale, w_sum[k], madd(shift, w_here[k], -w_out[k]));
                    let z_new = madd(scale, z_sum[k], madd(shift, z_here[k], -z_out[k]));
                    let older = madd(source[1], w_here[k], madd(source[2], w_out[k], z_new));
                    z_out[k] = madd(source[0], w_new, older);
                    w_out[k] = w_new;
                }
                w_old.store(at, w_out);
                z_old.store(at, z_out);
            }
        }
    }
}

/// Explicit vectors, since the compiler does not vectorise a sum across lanes by itself.
#[inline(always)]
fn lane_dot<S: Simd>(simd: S, u: &[f64; LANES], w: &[f64; LANES]) -> f64 {
    let (u, w) = (S::as_simd_f64s(u).0, S::as_simd_f64s(w).0);
    let mut sum = simd.mul_f64s(u[0], w[0]);
    for k in 1..u.len() {
        sum = simd.mul_add_e_f64s(u[k], w[k], sum);
    }
    simd.reduce_sum_f64s(sum)
}
