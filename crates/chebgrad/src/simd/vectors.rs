//! Kernels that stream through blocks.

use rayon::prelude::*;

use super::{Real, vectorized};
use crate::block::{Block, LANES};

/// Rows in one parallel piece of a pass over a block.
pub(crate) fn rows_per_task(width: usize) -> usize {
    (32_768 / width.max(1)).max(1)
}

/// The update `y <- scale * A x + shift * x + keep * y`, with `keep` given for each vector.
#[derive(Clone, Copy)]
pub(crate) struct Step<'a> {
    pub scale: f64,
    pub shift: f64,
    pub keep: &'a [f64],
}

/// For each vector, `y . x` and `y . y` after a step. The room for partial sums is kept, so
/// that steps allocate nothing.
pub(crate) struct Dots {
    width: usize,
    sums: Vec<f64>,
    partial: Vec<f64>,
}

impl Dots {
    pub fn new(width: usize) -> Self {
        Self { width, sums: vec![0.0; 2 * width], partial: Vec::new() }
    }

    pub fn cross(&self) -> &[f64] {
        &self.sums[..self.width]
    }

    pub fn square(&self) -> &[f64] {
        &self.sums[self.width..]
    }

    /// Room for the sums of `pieces` pieces: `width` cross products, then `width` squares, each.
    pub(super) fn pieces(&mut self, pieces: usize) -> &mut [f64] {
        self.partial.resize(pieces * 2 * self.width, 0.0);
        &mut self.partial
    }

    pub(super) fn reduce(&mut self) {
        self.sums.fill(0.0);
        for piece in self.partial.chunks_exact(2 * self.width) {
            self.sums.iter_mut().zip(piece).for_each(|(sum, part)| *sum += part);
        }
    }
}

/// Sets `y[row][lane] = update(lane, z, x, y)` and takes the dot products of the result.
#[inline(always)]
fn update_with_dots<T: Real>(
    z: &Block<T>,
    x: &Block<T>,
    y: &mut Block<T>,
    dots: &mut Dots,
    update: impl Fn(usize, f64, f64, f64) -> f64 + Sync,
) {
    let width = x.width();
    let piece = rows_per_task(width) * width;
    let partial = dots.pieces(x.as_slice().len().div_ceil(piece));
    let inputs = (z.as_slice().par_chunks(piece), x.as_slice().par_chunks(piece));
    (inputs, y.as_mut_slice().par_chunks_mut(piece), partial.par_chunks_mut(2 * width))
        .into_par_iter()
        .for_each(|((z, x), y, sums)| {
            vectorized(
                #[inline(always)]
                || {
                    // A constant width lets the sums stay in registers.
                    if width == LANES {
                        let mut local = [0.0; 2 * LANES];
                        update_piece(LANES, [z, x], y, &mut local, &update);
                        sums.copy_from_slice(&local);
                    } else {
                        sums.fill(0.0);
                        update_piece(width, [z, x], y, sums, &update);
                    }
                },
            );
        });
    dots.reduce();
}

#[inline(always)]
fn update_piece<T: Real>(
    width: usize,
    [z, x]: [&[T]; 2],
    y: &mut [T],
    sums: &mut [f64],
    update: &impl Fn(usize, f64, f64, f64) -> f64,
) {
    let (cross, square) = sums[..2 * width].split_at_mut(width);
    let inputs = z.chunks_exact(width).zip(x.chunks_exact(width));
    for ((z, x), y) in inputs.zip(y.chunks_exact_mut(width)) {
        for lane in 0..width {
            let old = x[lane].to_f64();
            y[lane] = T::from_f64(update(lane, z[lane].to_f64(), old, y[lane].to_f64()));
            let new = y[lane].to_f64();
            cross[lane] += new * old;
            square[lane] += new * new;
        }
    }
}

/// Completes a step from the product `A x` of an operator that has no fused kernel.
pub(crate) fn finish_step<T: Real>(
    step: Step<'_>,
    product: &Block<T>,
    x: &Block<T>,
    y: &mut Block<T>,
    dots: &mut Dots,
) {
    let Step { scale, shift, keep } = step;
    update_with_dots(product, x, y, dots, move |lane, product, x, y| {
        scale * product + shift * x + keep[lane] * y
    });
}

/// `y <- scale * (y - along * x)`, with both numbers given for each vector.
pub(crate) fn orthogonalize<T: Real>(
    along: &[f64; LANES],
    scale: &[f64; LANES],
    x: &Block<T>,
    y: &mut Block<T>,
    dots: &mut Dots,
) {
    update_with_dots(x, x, y, dots, |lane, _, x, y| scale[lane] * (y - along[lane] * x));
}

/// `y <- keep * y + sum of weight * block`.
pub(crate) fn combine<const N: usize>(y: &mut Block, keep: f64, terms: [(f64, &Block); N]) {
    let piece = rows_per_task(1);
    y.as_mut_slice().par_chunks_mut(piece).enumerate().for_each(|(index, y)| {
        let terms = terms.map(|(weight, x)| (weight, &x.as_slice()[index * piece..][..y.len()]));
        vectorized(
            #[inline(always)]
            || {
                for (at, y) in y.iter_mut().enumerate() {
                    *y = terms.iter().fold(keep * *y, |sum, (weight, x)| sum + weight * x[at]);
                }
            },
        );
    });
}

/// The dot product of each vector of `x` with its counterpart in `y`.
pub(crate) fn dots<T: Real>(x: &Block<T>, y: &Block<T>) -> Vec<f64> {
    let width = x.width().max(1);
    let piece = rows_per_task(width) * width;
    // Narrow blocks are read several rows at a time, to fill the registers.
    let span = width * (LANES / width).max(1);
    let pieces: Vec<Vec<f64>> = (x.as_slice().par_chunks(piece), y.as_slice().par_chunks(piece))
        .into_par_iter()
        .map(|(x, y)| {
            let mut sums = vec![0.0; span];
            vectorized(
                #[inline(always)]
                || {
                    for (x, y) in x.chunks(span).zip(y.chunks(span)) {
                        for ((sum, x), y) in sums.iter_mut().zip(x).zip(y) {
                            *sum += x.to_f64() * y.to_f64();
                        }
                    }
                },
            );
            sums
        })
        .collect();
    let mut totals = vec![0.0; x.width()];
    for sums in pieces.iter().flat_map(|piece| piece.chunks(width)) {
        totals.iter_mut().zip(sums).for_each(|(total, sum)| *total += sum);
    }
    totals
}

/// A compensated sum, and the error that rounding in its terms may leave in it.
pub(crate) fn careful_sum(terms: impl Iterator<Item = f64>) -> (f64, f64) {
    let (mut sum, mut lost, mut size) = (0.0, 0.0, 0.0);
    for term in terms {
        let next: f64 = sum + term;
        let taken = next - sum;
        lost += (sum - (next - taken)) + (term - taken);
        (sum, size) = (next, size + term.abs());
    }
    (sum + lost, 4.0 * f64::EPSILON * size)
}
