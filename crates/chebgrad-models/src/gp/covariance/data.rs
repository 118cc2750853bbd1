//! Training data, and what the choice of scales and grids needs to know about each input.

use std::sync::{Arc, Mutex, PoisonError};

use chebgrad::{Monitor, Result};
use faer::Mat;
use rayon::prelude::*;

use crate::gp::checks::check_cancelled;
use crate::gp::kernel::{Points, Stationary};
use crate::gp::neighbors::{Neighbors, Ordering};

/// Values closer than this share of an input's span differ by rounding alone.
const SAME_VALUE: f64 = 1e-13;
/// Without this share at each end, even and normal values still span so many standard deviations.
const TAIL: f64 = 0.05;
const BULK_WIDTH: f64 = 2.5;
/// A value this many times that spread from the median is a stray.
const STRAY_DISTANCE: f64 = 8.0;
/// Values within this share of a step lie on a lattice, as those printed to few digits do.
const LATTICE_TOLERANCE: f64 = 1e-6;
/// On a lattice of more steps, rounding would pass that test.
const MAX_LATTICE_STEPS: f64 = 1e8;
/// Rows at which a band's width is sampled. It only has to rank plans.
const BANDWIDTH_SAMPLES: usize = 256;

pub(crate) struct Spread {
    sorted: Vec<f64>,
    pub lowest: f64,
    /// The distance from the lowest value to the highest.
    pub span: f64,
    /// The standard deviation, or 1 for a constant input.
    pub sd: f64,
    /// The same, but no more than the central values warrant, so that stray ones do not count.
    pub bulk: f64,
    /// The median distance between neighbouring distinct values, or 1 for a constant input.
    pub gap: f64,
    /// The number of equal steps across the span, if every value falls on one.
    pub lattice: Option<usize>,
}

impl Spread {
    pub fn new(mut sorted: Vec<f64>) -> Self {
        sorted.sort_unstable_by(f64::total_cmp);
        let (lowest, span) = (sorted[0], sorted[sorted.len() - 1] - sorted[0]);
        let mut gaps: Vec<f64> = sorted.windows(2).map(|pair| pair[1] - pair[0]).collect();
        gaps.retain(|gap| *gap > SAME_VALUE * span);
        if gaps.is_empty() || differ_by_rounding(&sorted, gaps.len()) {
            return Self {
                sorted,
                lowest,
                span: 0.0,
                sd: 1.0,
                bulk: 1.0,
                gap: 1.0,
                lattice: Some(0),
            };
        }
        let steps = (span / gaps.iter().copied().fold(span, f64::min)).round();
        let is_on_step = |value: &f64| {
            let position = (value - lowest) / span * steps;
            (position - position.round()).abs() < LATTICE_TOLERANCE
        };
        let is_lattice = steps < MAX_LATTICE_STEPS && sorted.iter().all(is_on_step);
        let lattice = is_lattice.then_some(steps as usize);
        let middle = gaps.len() / 2;
        let gap = *gaps.select_nth_unstable_by(middle, f64::total_cmp).1;
        let (sd, tail) = (mean_and_sd(&sorted).1, (TAIL * sorted.len() as f64) as usize);
        let central = (sorted[sorted.len() - 1 - tail] - sorted[tail]) / BULK_WIDTH;
        let bulk = if central > 0.0 { sd.min(central) } else { sd };
        Self { sorted, lowest, span, sd, bulk, gap, lattice }
    }

    /// The lowest and the highest value that is not a stray.
    pub fn core(&self) -> (f64, f64) {
        let (median, radius) = (self.sorted[self.sorted.len() / 2], STRAY_DISTANCE * self.bulk);
        let place = |limit: f64| self.sorted.partition_point(|value| *value < limit);
        (self.sorted[place(median - radius)], self.sorted[place((median + radius).next_up()) - 1])
    }

    /// The mean, and the mean square, of the number of points from one point to `reach` beyond it.
    fn bandwidth(&self, reach: f64) -> (f64, f64) {
        let starts = (0..self.sorted.len()).step_by(self.sorted.len().div_ceil(BANDWIDTH_SAMPLES));
        let count = starts.len() as f64;
        starts.fold((0.0, 0.0), |(mean, square), start| {
            let rest = &self.sorted[start..];
            let width = rest.partition_point(|value| *value <= rest[0] + reach) as f64;
            (mean + width / count, square + width * width / count)
        })
    }
}

/// Whether sorted values with so many gaps are one number, but for 16 units of rounding in double
/// precision or 2 in single.
fn differ_by_rounding(sorted: &[f64], gaps: usize) -> bool {
    let ends = [sorted[0], sorted[sorted.len() - 1]];
    let share = (ends[1] - ends[0]) / ends[0].abs();
    // Whole numbers are exact, and often large.
    let is_single = ends.iter().any(|end| f64::from(*end as f32) == *end && end.fract() != 0.0);
    share <= 16.0 * f64::EPSILON
        || (is_single && gaps <= 2 && share <= 2.0 * f64::from(f32::EPSILON))
}

/// The mean and the standard deviation, without overflow or underflow in the squares.
pub(crate) fn mean_and_sd(values: &[f64]) -> (f64, f64) {
    let count = values.len() as f64;
    let mean = values[0] + values.iter().map(|value| (value - values[0]) / count).sum::<f64>();
    let largest = values.iter().map(|value| (value - mean).abs()).fold(f64::MIN_POSITIVE, f64::max);
    let squares: f64 = values.iter().map(|value| ((value - mean) / largest).powi(2)).sum();
    (mean, largest * (squares / count).sqrt())
}

/// The covariance matrix of the points, when sorted along the input that makes its band narrowest.
pub(crate) struct Envelope {
    pub axis: usize,
    /// Entries on and below the diagonal.
    pub entries: f64,
    /// Floating-point operations to factorise it.
    pub flops: f64,
}

pub(crate) struct Data {
    /// One point after another.
    pub x: Vec<f64>,
    /// The targets, less their prior mean and divided by `scale`.
    pub y: Vec<f64>,
    pub scale: f64,
    /// The variance that each target is known to have from noise, in the same units. It may be empty.
    pub known: Vec<f64>,
    /// Whether the first three coordinates lie on a sphere.
    pub spherical: bool,
    pub spreads: Vec<Spread>,
    proximity: Mutex<Proximity>,
}

/// The means of the readings at each place.
pub(crate) struct Pooled {
    pub data: Data,
    pub columns: Mat<f64>,
    /// For each reading, the row of its mean.
    pub places: Vec<usize>,
}

/// The ordering, which stays, and the trees that were last wanted.
type Proximity = (Option<Arc<Ordering>>, Option<Arc<Neighbors>>);

impl Data {
    /// `residuals` and the standard deviations `known` are in the target's units.
    pub fn new(
        x: Vec<f64>,
        residuals: &[f64],
        scale: f64,
        known: &[f64],
        spherical: bool,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let y = residuals.iter().map(|value| value / scale).collect();
        let known = known.iter().map(|sd| (sd / scale).powi(2)).collect();
        let spreads = spreads(&x, x.len() / residuals.len(), spherical, monitor)?;
        Ok(Self { x, y, scale, known, spherical, spreads, proximity: Mutex::default() })
    }

    /// The same observations in other coordinates, and in the same ordering.
    pub fn moved_to(&self, x: Vec<f64>, monitor: &dyn Monitor) -> Result<Self> {
        let ordering = self.proximity.lock().unwrap_or_else(PoisonError::into_inner).0.clone();
        let (y, known) = (self.y.clone(), self.known.clone());
        let spreads = spreads(&x, self.inputs(), self.spherical, monitor)?;
        Ok(Self { x, y, known, spreads, proximity: Mutex::new((ordering, None)), ..*self })
    }

    /// One observation for each place, which tells all that those at the place do, and `columns`
    /// averaged alike. `None` if no place repeats.
    pub fn pooled(
        &self,
        kernel: &Stationary,
        columns: &Mat<f64>,
        monitor: &dyn Monitor,
    ) -> Result<Option<Pooled>> {
        let mut rows: Vec<usize> = (0..self.len()).collect();
        rows.par_sort_by(|a, b| {
            self.point(*a).partial_cmp(self.point(*b)).expect("inputs are finite")
        });
        let places: Vec<&[usize]> =
            rows.chunk_by(|a, b| self.point(*a) == self.point(*b)).collect();
        if places.len() == rows.len() {
            return Ok(None);
        }
        check_cancelled(monitor)?;
        let sum = |rows: &[usize], of: &dyn Fn(usize) -> f64| {
            rows.iter().map(|row| of(*row) / self.noise(kernel, *row)).sum::<f64>()
        };
        let noises: Vec<f64> = places.iter().map(|rows| sum(rows, &|_| 1.0).recip()).collect();
        let x: Vec<f64> = places.iter().flat_map(|rows| self.point(rows[0])).copied().collect();
        let y = places
            .iter()
            .zip(&noises)
            .map(|(rows, noise)| noise * sum(rows, &|row| self.y[row]))
            .collect();
        let columns = Mat::from_fn(places.len(), columns.ncols(), |i, j| {
            noises[i] * sum(places[i], &|row| columns[(row, j)])
        });
        // A mean has less noise than the kernel states, so these may be negative.
        let known = noises.iter().map(|noise| noise - kernel.noise).collect();
        let spreads = spreads(&x, self.inputs(), self.spherical, monitor)?;
        let data = Self { x, y, known, spreads, proximity: Mutex::default(), ..*self };
        let mut of_row = vec![0; self.len()];
        for (place, rows) in places.iter().enumerate() {
            rows.iter().for_each(|row| of_row[*row] = place);
        }
        Ok(Some(Pooled { data, columns, places: of_row }))
    }

    /// The search for neighbours as this kernel, or one much like it, measures distance.
    pub fn neighbors(&self, kernel: &Stationary, monitor: &dyn Monitor) -> Result<Arc<Neighbors>> {
        let lock = || self.proximity.lock().unwrap_or_else(PoisonError::into_inner);
        let ((ordering, last), metrics) = (lock().clone(), kernel.metrics());
        let spans: Vec<f64> = self.spreads.iter().map(|spread| spread.bulk).collect();
        if let Some(last) = last.filter(|last| last.serves(&metrics, &spans)) {
            return Ok(last);
        }
        let neighbors =
            Arc::new(Neighbors::new(&self.x, self.inputs(), metrics, ordering, monitor)?);
        *lock() = (Some(neighbors.ordering.clone()), Some(neighbors.clone()));
        Ok(neighbors)
    }

    /// The whole variance of the noise in one row.
    #[inline(always)]
    pub fn noise(&self, kernel: &Stationary, row: usize) -> f64 {
        kernel.noise + self.known.get(row).map_or(0.0, |known| kernel.known_scale * known)
    }

    pub fn len(&self) -> usize {
        self.y.len()
    }

    pub fn inputs(&self) -> usize {
        self.spreads.len()
    }

    pub fn point(&self, index: usize) -> &[f64] {
        &self.x[index * self.inputs()..][..self.inputs()]
    }

    /// The number of cells in the box around the data, at `per_length` to a length scale.
    pub fn cells(&self, kernel: &Stationary, per_length: f64) -> f64 {
        let along = |axis: usize| 1.0 + per_length * self.spreads[axis].span / kernel.length(axis);
        (0..self.inputs()).map(along).product()
    }

    /// The points in the order that makes the band narrowest, and the row that each one was.
    pub fn sorted(&self, kernel: &Stationary) -> (Points, Vec<usize>) {
        Points::sorted(&self.x, self.inputs(), self.envelope(kernel).axis)
    }

    pub fn envelope(&self, kernel: &Stationary) -> Envelope {
        let along = |axis: usize| {
            let (mean, square) = self.spreads[axis].bandwidth(kernel.reach(axis, self.len()));
            Envelope { axis, entries: mean * self.len() as f64, flops: square * self.len() as f64 }
        };
        let narrowest =
            (0..self.inputs()).map(along).min_by(|a, b| a.entries.total_cmp(&b.entries));
        narrowest.expect("there is an input")
    }
}

fn spreads(
    x: &[f64],
    inputs: usize,
    spherical: bool,
    monitor: &dyn Monitor,
) -> Result<Vec<Spread>> {
    let spread = |axis| {
        check_cancelled(monitor)?;
        Ok(Spread::new(x.iter().skip(axis).step_by(inputs).copied().collect()))
    };
    let mut spreads: Vec<Spread> =
        (0..inputs).into_par_iter().map(spread).collect::<Result<_>>()?;
    if spherical {
        let varying = spreads[..3].iter().filter(|spread| spread.span > 0.0);
        let bulk = varying.map(|spread| spread.bulk).reduce(f64::max).unwrap_or(1.0);
        spreads[..3].iter_mut().for_each(|spread| spread.bulk = bulk);
    }
    Ok(spreads)
}
