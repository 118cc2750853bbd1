//! Sparse kernels: product, recurrence and dot products in one sweep over the rows.

use std::ops::Range;

use pulp::{Arch, Simd, WithSimd};
use rayon::prelude::*;

use super::tiling::{CHUNK, DEPTH, Tiling, chunk_rows};
use super::{Dots, Real, Step, madd};
use crate::block::{Block, LANES};

/// A compressed-row pattern whose indices are known to be in range, which the kernels rely on.
#[derive(Clone, Copy)]
pub(crate) struct Pattern<'a> {
    offsets: &'a [u32],
    columns: &'a [u32],
    cols: usize,
}

impl<'a> Pattern<'a> {
    /// The arrays must come from a `SparseMatrix`, whose constructors check them.
    pub fn of_checked(offsets: &'a [u32], columns: &'a [u32], cols: usize) -> Self {
        Self { offsets, columns, cols }
    }

    pub fn rows(&self) -> usize {
        self.offsets.len() - 1
    }

    pub(super) fn is_square(&self) -> bool {
        self.rows() == self.cols
    }

    #[inline(always)]
    pub(super) fn columns_of(&self, rows: Range<usize>) -> &'a [u32] {
        &self.columns[self.span(rows)]
    }

    #[inline(always)]
    pub(super) fn span(&self, rows: Range<usize>) -> Range<usize> {
        self.offsets[rows.start] as usize..self.offsets[rows.end] as usize
    }

    /// The fewest chunks that are worth handing to another thread.
    pub(super) fn chunks_per_task(&self, width: usize) -> usize {
        let per_chunk = (self.columns.len() / self.rows().max(1) + 4) * CHUNK * width.max(4);
        (200_000 / per_chunk).max(1)
    }
}

/// A pointer into a buffer that threads share by working on different rows.
#[derive(Clone, Copy)]
pub(super) struct Shared<T>(pub *mut T);

// SAFETY: each use below says why no two threads write, or write and read, the same row.
unsafe impl<T: Send> Send for Shared<T> {}
// SAFETY: as for `Send`.
unsafe impl<T: Send> Sync for Shared<T> {}

impl<T: Copy> Shared<T> {
    pub fn reading(values: &[T]) -> Self {
        Self(values.as_ptr().cast_mut())
    }

    pub fn writing(values: &mut [T]) -> Self {
        Self(values.as_mut_ptr())
    }

    /// # Safety
    /// `at..at + W` lies in the buffer, and no other thread is writing it.
    #[inline(always)]
    pub unsafe fn load<const W: usize>(self, at: usize) -> [T; W] {
        // SAFETY: the caller's promise.
        unsafe { self.0.add(at).cast::<[T; W]>().read() }
    }

    /// # Safety
    /// `at..at + W` lies in a writable buffer, and no other thread is using it.
    #[inline(always)]
    pub unsafe fn store<const W: usize>(self, at: usize, values: [T; W]) {
        // SAFETY: the caller's promise.
        unsafe { self.0.add(at).cast::<[T; W]>().write(values) }
    }
}

/// A sparse matrix in the precision of the blocks that it multiplies.
#[derive(Clone, Copy)]
pub(crate) struct Csr<'a, T> {
    pub(super) pattern: Pattern<'a>,
    pub(super) values: &'a [T],
}

impl<'a, T: Real> Csr<'a, T> {
    pub fn new(pattern: Pattern<'a>, values: &'a [T]) -> Self {
        assert_eq!(pattern.columns.len(), values.len());
        Self { pattern, values }
    }

    /// `y <- A x`, for any shape of A.
    pub fn multiply(self, x: &Block<T>, y: &mut Block<T>) {
        self.sweep(None, x, y, &mut []);
    }

    /// One fused step, for a square A.
    pub fn step(self, step: Step<'_>, x: &Block<T>, y: &mut Block<T>, dots: &mut Dots) {
        self.sweep(Some(step), x, y, dots.pieces(x.rows().div_ceil(CHUNK)));
        dots.reduce();
    }

    fn sweep(self, step: Option<Step<'_>>, x: &Block<T>, y: &mut Block<T>, sums: &mut [f64]) {
        let (rows, width) = (self.pattern.rows(), x.width());
        let chunks = rows.div_ceil(CHUNK);
        assert_eq!((x.rows(), y.rows(), y.width()), (self.pattern.cols, rows, width));
        assert!(step.is_none() || (x.rows() == rows && sums.len() == chunks * 2 * width));
        let (x, y) = (Shared::reading(x.as_slice()), Shared::writing(y.as_mut_slice()));
        let (sums, arch) = (Shared::writing(sums), Arch::new());
        let least = self.pattern.chunks_per_task(width);
        // Each chunk writes its own rows of y and its own sums, and x is only read.
        (0..chunks).into_par_iter().with_min_len(least).for_each(|chunk| {
            arch.dispatch(ChunkKernel { matrix: self, chunk, step, width, x, y, sums });
        });
    }
}

/// Takes many steps with one square matrix, several to a sweep where that saves memory traffic.
pub(crate) struct SparseSweep {
    tiling: Option<Tiling>,
}

impl SparseSweep {
    /// The most steps that [`Self::steps`] takes at once.
    pub const DEPTH: usize = DEPTH;

    pub fn new<T: Real>(matrix: Csr<'_, T>) -> Self {
        const CACHE_BYTES: usize = 8 << 20;
        let rows = matrix.pattern.rows();
        let bytes = (2 * rows * LANES + matrix.values.len()) * size_of::<T>();
        let tile = || Tiling::new(matrix.pattern, rayon::current_num_threads());
        Self { tiling: (bytes > CACHE_BYTES).then(tile).flatten() }
    }

    /// Takes `steps` in turn, the first from `x` into `y`, the next from `y` into `x`, and so on.
    /// `matrix` must have the pattern that this was made for.
    pub fn steps<T: Real>(
        &self,
        matrix: Csr<'_, T>,
        steps: &[Step<'_>],
        [mut x, mut y]: [&mut Block<T>; 2],
        dots: &mut [Dots],
    ) {
        let Some(tiling) = self.tiling.as_ref().filter(|_| steps.len() > 1) else {
            for (&step, dots) in steps.iter().zip(dots) {
                matrix.step(step, x, y, dots);
                std::mem::swap(&mut x, &mut y);
            }
            return;
        };
        let (rows, width) = (matrix.pattern.rows(), x.width());
        assert_eq!([x.rows(), y.rows(), matrix.pattern.cols, y.width()], [rows, rows, rows, width]);
        assert!(steps.len() <= DEPTH.min(dots.len()));
        let buffers = [Shared::writing(x.as_mut_slice()), Shared::writing(y.as_mut_slice())];
        let mut sums = [Shared(std::ptr::null_mut()); DEPTH];
        for (sums, dots) in sums.iter_mut().zip(dots.iter_mut()).take(steps.len()) {
            assert_eq!(dots.cross().len(), width);
            *sums = Shared::writing(dots.pieces(rows.div_ceil(CHUNK)));
        }
        let arch = Arch::new();
        // The tiling never lets two tasks that share rows of a buffer run together.
        let run = |chunk: u32, level: usize| {
            if let Some(&step) = steps.get(level) {
                let (x, y) = (buffers[level % 2], buffers[1 - level % 2]);
                let (chunk, step, sums) = (chunk as usize, Some(step), sums[level]);
                arch.dispatch(ChunkKernel { matrix, chunk, step, width, x, y, sums });
            }
        };
        tiling.parts.par_iter().with_max_len(1).for_each(|part| {
            part.iter().for_each(|task| run(task.chunk, task.level as usize));
        });
        for (level, seam) in tiling.seams.iter().enumerate().take(steps.len()) {
            seam.par_iter().with_min_len(8).for_each(|&chunk| run(chunk, level));
        }
        dots[..steps.len()].iter_mut().for_each(Dots::reduce);
    }
}

/// One chunk of a product or step. Whoever builds it has checked the shapes, and gives it sole
/// use of the chunk's rows of `y` and its slot of `sums`.
struct ChunkKernel<'a, T> {
    matrix: Csr<'a, T>,
    chunk: usize,
    step: Option<Step<'a>>,
    width: usize,
    x: Shared<T>,
    y: Shared<T>,
    sums: Shared<f64>,
}

impl<T: Real> WithSimd for ChunkKernel<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        if self.width == LANES {
            return self.panel::<S, LANES>(0, LANES);
        }
        let mut lane = 0;
        while lane < self.width {
            if self.width - lane >= 8 {
                self.panel::<S, 8>(lane, self.width);
                lane += 8;
            } else {
                self.panel::<S, 1>(lane, self.width);
                lane += 1;
            }
        }
    }
}

impl<T: Real> ChunkKernel<'_, T> {
    /// Row `row` of `A x`, for `W` vectors from `lane` on.
    #[inline(always)]
    fn product<S: Simd, const W: usize>(&self, row: usize, lane: usize, width: usize) -> [T; W] {
        let Csr { pattern, values } = self.matrix;
        let mut sum = [T::ZERO; W];
        // SAFETY: the offsets index `columns` and `values`, and each column is a row of x.
        unsafe {
            let first = *pattern.offsets.get_unchecked(row) as usize;
            for entry in first..*pattern.offsets.get_unchecked(row + 1) as usize {
                let column = *pattern.columns.get_unchecked(entry) as usize;
                let value = *values.get_unchecked(entry);
                let x: [T; W] = self.x.load(column * width + lane);
                for k in 0..W {
                    sum[k] = madd::<S, T>(value, x[k], sum[k]);
                }
            }
        }
        sum
    }

    #[inline(always)]
    fn panel<S: Simd, const W: usize>(&self, lane: usize, width: usize) {
        let rows = chunk_rows(self.chunk, self.matrix.pattern.rows());
        let Some(step) = self.step else {
            for row in rows {
                // SAFETY: the row belongs to this chunk.
                unsafe { self.y.store(row * width + lane, self.product::<S, W>(row, lane, width)) };
            }
            return;
        };
        let (scale, shift) = (T::from_f64(step.scale), T::from_f64(step.shift));
        let keep: [T; W] = std::array::from_fn(|k| T::from_f64(step.keep[lane + k]));
        let mut totals = [[0.0; W]; 2];
        // Sums leave the block's precision for f64 every few rows.
        for first in rows.clone().step_by(32) {
            let (mut cross, mut square) = ([T::ZERO; W], [T::ZERO; W]);
            for row in first..rows.end.min(first + 32) {
                let product = self.product::<S, W>(row, lane, width);
                let at = row * width + lane;
                // SAFETY: the row belongs to this chunk, and A is square.
                let (x, mut y) = unsafe { (self.x.load::<W>(at), self.y.load::<W>(at)) };
                for k in 0..W {
                    let rest = madd::<S, T>(shift, x[k], keep[k] * y[k]);
                    y[k] = madd::<S, T>(scale, product[k], rest);
                    cross[k] = madd::<S, T>(y[k], x[k], cross[k]);
                    square[k] = madd::<S, T>(y[k], y[k], square[k]);
                }
                // SAFETY: as above.
                unsafe { self.y.store(at, y) };
            }
            for k in 0..W {
                totals[0][k] += cross[k].to_f64();
                totals[1][k] += square[k].to_f64();
            }
        }
        // SAFETY: the slot belongs to this chunk.
        unsafe {
            self.sums.store(2 * self.chunk * width + lane, totals[0]);
            self.sums.store((2 * self.chunk + 1) * width + lane, totals[1]);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::{Random, SparseMatrix, gallery};

    fn noise(rows: usize, width: usize, random: &mut Random) -> Block {
        let values = (0..rows * width).map(|_| random.normal()).collect();
        Block::from_vec(rows, width, values).unwrap()
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 48,
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        #[test]
        fn the_fused_step_equals_scalar_code(n in 1..400usize, width in 1..35usize, seed: u64) {
            let mut random = Random::new(seed, 0);
            let triplets: Vec<_> = (0..3 * n)
                .map(|_| (random.below(n) as u32, random.below(n) as u32, random.normal()))
                .collect();
            let matrix = SparseMatrix::from_triplets(n, n, &triplets).unwrap();
            let (x, mut y) = (noise(n, width, &mut random), noise(n, width, &mut random));
            let keep = noise(1, width, &mut random);
            let mut expected = y.clone();
            for (row, lane) in (0..n).flat_map(|row| (0..width).map(move |lane| (row, lane))) {
                expected.row_mut(row)[lane] =
                    keep.row(0)[lane] * y.row(row)[lane] - 0.3 * x.row(row)[lane];
            }
            for &(row, column, value) in &triplets {
                for lane in 0..width {
                    expected.row_mut(row as usize)[lane] += 0.7 * value * x.row(column as usize)[lane];
                }
            }
            let mut dots = Dots::new(width);
            let step = Step { scale: 0.7, shift: -0.3, keep: keep.as_slice() };
            matrix.csr().step(step, &x, &mut y, &mut dots);
            let close = |a: &[f64], b: &[f64]| a.iter().zip(b).all(|(a, b)| (a - b).abs() < 1e-9);
            prop_assert!(close(y.as_slice(), expected.as_slice()));
            prop_assert!(close(dots.cross(), &expected.dots(&x)));
            prop_assert!(close(dots.square(), &expected.dots(&expected)));
        }
    }

    #[test]
    fn tiled_steps_give_the_bits_of_plain_ones() {
        let matrix = gallery::laplacian(3, 24).unwrap();
        let step = Step { scale: 1.0 / 3.0, shift: -2.0, keep: &[-1.0; LANES] };
        let run = |tiling: Option<Tiling>, levels: usize| {
            let mut x = Block::signs(matrix.rows(), LANES, 1, 0);
            let mut y = Block::signs(matrix.rows(), LANES, 2, 0);
            let mut dots: Vec<_> = (0..levels).map(|_| Dots::new(LANES)).collect();
            let sweep = SparseSweep { tiling };
            sweep.steps(matrix.csr(), &vec![step; levels], [&mut x, &mut y], &mut dots);
            let sums: Vec<_> = dots.iter().map(|d| [d.cross(), d.square()].concat()).collect();
            (x.as_slice().to_vec(), y.as_slice().to_vec(), sums)
        };
        for (parts, levels) in [(1, DEPTH), (2, DEPTH), (5, 3)] {
            let tiling = Tiling::new(matrix.csr().pattern, parts);
            assert!(tiling.is_some());
            assert!(run(tiling, levels) == run(None, levels));
        }
    }
}
