//! Passes over parameter vectors, which may have tens of millions of entries.

use crate::dense;
use crate::parallel::*;
use crate::simd::zeroed;

/// Entries per task. It is fixed, so sums do not depend on the number of threads.
const CHUNK: usize = 1 << 15;

/// Calls `update(&mut target[i], source[i])` for every i.
pub(super) fn combine(target: &mut [f64], source: &[f64], update: impl Fn(&mut f64, f64) + Sync) {
    let tasks = target.par_chunks_mut(CHUNK).zip(source.par_chunks(CHUNK));
    tasks.for_each(|(target, source)| {
        target.iter_mut().zip(source).for_each(|(t, &s)| update(t, s));
    });
}

/// Replaces each entry by `new(index, entry)`.
pub(super) fn update(target: &mut [f64], new: impl Fn(usize, f64) -> f64 + Sync) {
    target.par_chunks_mut(CHUNK).enumerate().for_each(|(task, chunk)| {
        (task * CHUNK..).zip(chunk).for_each(|(i, x)| *x = new(i, *x));
    });
}

/// Fills two vectors of one length at once.
pub(super) fn update_both<T: Send>(
    first: &mut [f64],
    second: &mut [T],
    new: impl Fn(usize) -> (f64, T) + Sync,
) {
    let tasks = first.par_chunks_mut(CHUNK).zip(second.par_chunks_mut(CHUNK));
    tasks.enumerate().for_each(|(task, (first, second))| {
        (task * CHUNK..)
            .zip(first.iter_mut().zip(second))
            .for_each(|(i, (a, b))| (*a, *b) = new(i));
    });
}

/// The vector of `entry(i)` for i below `count`.
pub(super) fn map(count: usize, entry: impl Fn(usize) -> f64 + Sync) -> Vec<f64> {
    let mut values = zeroed(count);
    update(&mut values, |i, _| entry(i));
    values
}

/// The numbers below `count` that pass a `test`.
pub(super) fn filter(count: usize, test: impl Fn(usize) -> bool + Sync) -> Vec<u32> {
    let part = |task: usize| -> Vec<u32> {
        let all = task * CHUNK..count.min((task + 1) * CHUNK);
        all.filter(|&i| test(i)).map(|i| i as u32).collect()
    };
    (0..count.div_ceil(CHUNK)).into_par_iter().map(part).collect::<Vec<_>>().concat()
}

pub(super) fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.par_chunks(CHUNK).zip(b.par_chunks(CHUNK)).map(|(a, b)| dense::dot(a, b)).sum()
}

pub(super) fn add_scaled(target: &mut [f64], scale: f64, source: &[f64]) {
    combine(target, source, |sum, part| *sum += scale * part);
}

/// The sums of `terms(i)` over i below `count`.
pub(super) fn sums<const K: usize>(
    count: usize,
    terms: impl Fn(usize) -> [f64; K] + Sync,
) -> [f64; K] {
    let add = |a: [f64; K], b: [f64; K]| std::array::from_fn(|k| a[k] + b[k]);
    let part =
        |task: usize| (task * CHUNK..count.min((task + 1) * CHUNK)).map(&terms).fold([0.0; K], add);
    (0..count.div_ceil(CHUNK)).into_par_iter().map(part).fold([0.0; K], add)
}

pub(super) fn scale(target: &mut [f64], factor: f64) {
    if factor != 1.0 {
        let tasks = target.par_chunks_mut(CHUNK);
        tasks.for_each(|chunk| chunk.iter_mut().for_each(|t| *t *= factor));
    }
}

/// Moves `current` on by `momentum` times its last move, and leaves its old value in `previous`.
pub(super) fn extrapolate(current: &mut [f64], previous: &mut [f64], momentum: f64) {
    let tasks = current.par_chunks_mut(CHUNK).zip(previous.par_chunks_mut(CHUNK));
    tasks.for_each(|(current, previous)| {
        for (now, before) in current.iter_mut().zip(previous) {
            (*now, *before) = (*now + momentum * (*now - *before), *now);
        }
    });
}

/// The sum of `term(a[i], b[i])`.
pub(super) fn sum(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64 + Sync) -> f64 {
    let tasks = a.par_chunks(CHUNK).zip(b.par_chunks(CHUNK));
    let parts: Vec<f64> =
        tasks.map(|(a, b)| a.iter().zip(b).map(|(&a, &b)| term(a, b)).sum()).collect();
    parts.iter().sum()
}

pub(super) fn all_finite(values: &[f64]) -> bool {
    // No early exit inside a chunk, so that the test vectorises.
    values.par_chunks(CHUNK).all(|chunk| chunk.iter().fold(true, |all, x| all & x.is_finite()))
}

/// The mean of the vectors added so far.
#[derive(Default)]
pub(super) struct RunningMean {
    mean: Vec<f64>,
    count: usize,
}

impl RunningMean {
    pub(super) fn add(&mut self, values: &[f64]) {
        self.count += 1;
        if self.count == 1 {
            self.mean.clear();
            self.mean.extend_from_slice(values);
        } else {
            let share = 1.0 / self.count as f64;
            combine(&mut self.mean, values, |mean, x| *mean += share * (x - *mean));
        }
    }

    pub(super) fn get(&self) -> Option<&[f64]> {
        (self.count > 0).then_some(&self.mean)
    }

    /// Replaces `target` by the mean, if there is one, and starts again.
    pub(super) fn drain_into(&mut self, target: &mut Vec<f64>) {
        if std::mem::take(&mut self.count) > 0 {
            std::mem::swap(&mut self.mean, target);
        }
    }
}
