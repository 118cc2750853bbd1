//! Vecchia's approximation (1988): the likelihood as a product over the points, each given only
//! its nearest earlier ones.

use std::sync::Arc;

use chebgrad::dense::add_scaled;
use chebgrad::parallel::*;
use chebgrad::{Fsai, Result, SparseMatrix, check_memory};
use faer::Mat;

use super::batch::{ABSENT, Batch, LANES};
use super::likelihood::{Derivatives, Likelihood};
use crate::gp::checks::check_cancelled;
use crate::gp::covariance::Process;
use crate::gp::neighbors::{Neighbors, Scratch};
use crate::gp::tall::tabulate;

/// Entries of the conditionals' matrices in one task: a third of a millisecond.
const CONDITIONALS_PER_TASK: usize = 1 << 16;
/// Those whose coefficients are held, where one thread must take them in turn.
const HELD_AT_ONCE: usize = 8192;
/// Their loss is the mean over this many, beside this many times the neighbours.
const LOSS_SAMPLE: usize = 128;
const LOSS_REFERENCE: usize = 4;

pub(crate) struct Conditionals {
    /// For each, the rows of its neighbours and last its own.
    members: Vec<u32>,
    /// The most neighbours. Early points have fewer.
    pub count: usize,
    /// What each counts for.
    weights: Vec<f64>,
    /// The search that found them.
    neighbors: Arc<Neighbors>,
}

impl Conditionals {
    /// One for every point.
    pub fn all(process: Process, count: usize) -> Result<Self> {
        let (points, neighbors) = (process.data.len(), process.neighbors()?);
        check_memory("Vecchia's approximation", 4.0 * (count + 1) as f64 * points as f64)?;
        Self::new(process, count, neighbors.nearby_rows(), vec![1.0; points])
    }

    /// About `size` of them, whose weighted sum estimates the whole likelihood per point times
    /// their number. Early points alone see the long distances, so more of them are taken.
    pub fn sample(process: Process, count: usize, size: usize) -> Result<Self> {
        let (n, neighbors, mut starts) = (process.data.len(), process.neighbors()?, vec![0]);
        while let Some(&last) = starts.last().filter(|last| **last < n) {
            let planned = n as f64 * (starts.len() as f64 / size as f64).powi(2);
            starts.push(if size >= n { last + 1 } else { (planned as usize).clamp(last + 1, n) });
        }
        let share = (starts.len() - 1) as f64 / n as f64;
        let stratum = |ends: &[usize]| {
            (neighbors.ordering.rows[(ends[0] + ends[1]) / 2], share * (ends[1] - ends[0]) as f64)
        };
        let (rows, weights): (Vec<u32>, _) = starts.windows(2).map(stratum).unzip();
        Self::new(process, count, &rows, weights)
    }

    fn new(process: Process, count: usize, rows: &[u32], weights: Vec<f64>) -> Result<Self> {
        let (data, neighbors) = (process.data, process.neighbors()?);
        let count = count.min(data.len() - 1);
        let mut members = vec![ABSENT; rows.len() * (count + 1)];
        let search = |scratch: &mut Scratch, (sets, rows): (&mut [u32], &[u32])| {
            for (set, &row) in sets.chunks_mut(count + 1).zip(rows) {
                let before = neighbors.ordering.ranks[row as usize] as usize;
                let near = neighbors.nearest(data.point(row as usize), count, before, scratch);
                set[..near.len()].copy_from_slice(near);
                set[count] = row;
            }
            check_cancelled(process.monitor)
        };
        let batches = members.par_chunks_mut(LANES * (count + 1)).zip(rows.par_chunks(LANES));
        batches.map_init(Scratch::default, search).collect::<Result<Vec<()>>>()?;
        Ok(Self { members, count, weights, neighbors })
    }

    /// Whether [`Self::all`] would give the same.
    pub fn serve(&self, process: Process, count: usize) -> Result<bool> {
        Ok(Arc::ptr_eq(&self.neighbors, &process.neighbors()?)
            && self.count == count.min(process.data.len() - 1))
    }

    /// The nats per point that `count` neighbours lose beside several times as many. That needs no
    /// targets: it is the mean logarithm of the ratio of their standard deviations.
    pub fn loss(process: Process, count: usize) -> Result<f64> {
        let mean =
            |count| Ok(Self::sample(process, count, LOSS_SAMPLE)?.value(process)?.mean_log_sd());
        mean(count).and_then(|few| Ok(few - mean(LOSS_REFERENCE * count)?))
    }

    /// Factors every batch, and gives what `add` makes of those of each task, in order.
    fn fold<T: Send>(
        &self,
        Process { data, kernel, monitor }: Process,
        begin: impl Fn() -> T + Sync,
        add: impl Fn(&mut T, &mut Batch, &[f64]) + Sync,
    ) -> Result<Vec<T>> {
        let size = self.count + 1;
        let share = (CONDITIONALS_PER_TASK / size.pow(2)).max(1).next_multiple_of(LANES);
        let tasks = self.members.par_chunks(share * size).zip(self.weights.par_chunks(share));
        let task = |batch: &mut Batch, (members, weights): (&[u32], &[f64])| {
            check_cancelled(monitor)?;
            let mut sum = begin();
            for (members, weights) in members.chunks(LANES * size).zip(weights.chunks(LANES)) {
                batch.factor(members)?;
                add(&mut sum, batch, weights);
            }
            Ok(sum)
        };
        tasks.map_init(|| Batch::new(data, kernel, size), task).collect()
    }

    pub fn value(&self, process: Process) -> Result<Likelihood> {
        let add = |sum: &mut Likelihood, batch: &mut Batch, weights: &[f64]| {
            *sum = *sum + batch.value(weights)
        };
        Ok(self.fold(process, Likelihood::default, add)?.into_iter().sum())
    }

    /// The value, the gradient and Fisher's information in one pass (Guinness 2021).
    pub fn derivatives(&self, process: Process) -> Result<(Likelihood, Derivatives)> {
        let begin = || (Likelihood::default(), Derivatives::zeros(process.kernel.parameters() + 1));
        let parts = self.fold(process, begin, |sum, batch, weights| {
            sum.0 = sum.0 + batch.value(weights);
            batch.add_derivatives(weights, &mut sum.1);
        })?;
        Ok(parts.into_iter().fold(begin(), |sum, part| (sum.0 + part.0, sum.1 + part.1)))
    }

    /// Gives `add` each conditional's rows, with the coefficients that turn their targets into its
    /// standardised error.
    fn fold_rows<T: Send>(
        &self,
        process: Process,
        begin: impl Fn() -> T + Sync,
        add: impl Fn(&mut T, &mut dyn Iterator<Item = (u32, f64)>) + Sync,
    ) -> Result<Vec<T>> {
        self.fold(process, begin, |sum, batch, weights| {
            batch.find_coefficients();
            (0..weights.len()).for_each(|lane| add(sum, &mut batch.coefficients(lane)));
        })
    }

    /// For one conditional after another, the standardised error of each column in place of the targets.
    pub(super) fn errors(&self, process: Process, columns: &Mat<f64>) -> Result<Vec<f64>> {
        let rows = tabulate(columns.ncols(), columns.nrows(), process.monitor, |j, row| {
            columns[(row, j)]
        })?;
        let parts = self.fold_rows(process, Vec::new, |errors, terms| {
            let first = errors.len();
            errors.resize(first + rows.nrows(), 0.0);
            for (row, coefficient) in terms {
                add_scaled(&mut errors[first..], coefficient, rows.col_as_slice(row as usize));
            }
        })?;
        let mut errors = Vec::with_capacity(self.weights.len() * rows.nrows());
        for part in parts {
            check_cancelled(process.monitor)?;
            errors.extend(part);
        }
        Ok(errors)
    }

    /// Visits those of [`Self::all`] against their order: the index of each, and its rows with their
    /// coefficients, its own last.
    pub(super) fn latest_first(
        &self,
        process: Process,
        mut visit: impl FnMut(usize, &[(u32, f64)]),
    ) -> Result<()> {
        let (size, mut indices) = (self.count + 1, vec![0; self.weights.len()]);
        for (index, set) in self.members.chunks(size).enumerate() {
            let rank = self.neighbors.ordering.ranks[set[self.count] as usize];
            indices[self.weights.len() - 1 - rank as usize] = index;
        }
        for indices in indices.chunks(HELD_AT_ONCE) {
            let sets = indices.iter().flat_map(|index| &self.members[index * size..][..size]);
            let some = Self {
                members: sets.copied().collect(),
                count: self.count,
                weights: vec![1.0; indices.len()],
                neighbors: self.neighbors.clone(),
            };
            let parts = some
                .fold_rows(process, Vec::<Vec<_>>::new, |all, terms| all.push(terms.collect()))?;
            indices
                .iter()
                .zip(parts.iter().flatten())
                .for_each(|(index, terms)| visit(*index, terms));
        }
        Ok(())
    }

    /// The G with Gᵀ G as the approximation's inverse, where row i of the data has the place `places[i]`.
    pub fn preconditioner(&self, process: Process, places: &[u32]) -> Result<Fsai> {
        let parts = self.fold_rows(process, Vec::new, |entries, terms| {
            let first = entries.len();
            entries.extend(terms.map(|(row, coefficient)| (0, places[row as usize], coefficient)));
            let own = entries[entries.len() - 1].1;
            entries[first..].iter_mut().for_each(|entry| entry.0 = own);
            entries[first..].sort_unstable_by_key(|entry| entry.1);
        })?;
        Ok(Fsai::from_factor(SparseMatrix::from_triplets(
            places.len(),
            places.len(),
            &parts.concat(),
        )?))
    }
}
