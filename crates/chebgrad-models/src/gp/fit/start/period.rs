//! Starting periods, from peaks of the periodogram.

use std::f64::consts::PI;
use std::ops::RangeInclusive;

use chebgrad::{Monitor, Result, real_transform};

use crate::gp::checks::check_cancelled;
use crate::gp::covariance::{Data, mean_and_sd};
use crate::gp::kernel::order_along;

/// Frequencies per cycle over the span. A period must be right to a small part of a cycle there.
const OVERSAMPLING: usize = 8;
/// Fewer bins cannot show a cycle repeat, and more only take time.
const FEWEST_BINS: usize = 6;
const MOST_BINS: usize = 1 << 18;
/// Uneven values get this many bins for each point or typical gap, to show a season far shorter than that.
const BINS_PER_GAP: f64 = 32.0;
/// Such a short season counts only if it is this much stronger than any longer, or it may be an alias.
const ALIAS_MARGIN: f64 = 1.1;
/// A season whose phase changes along the other inputs cancels, except within slabs across them.
/// These many are tried, each with at most so many bins.
const SLABS: [usize; 3] = [1, 9, 36];
const MOST_SLAB_BINS: usize = 1 << 12;
/// A moving mean takes one part in so many of the points.
const MOVING_MEAN: usize = 16;
/// A period of this many spans makes the kernel an RBF.
const APERIODIC: f64 = 4.0;
/// The strongest peaks that are tested, which bounds the time.
const MAX_PEAKS: usize = 500;
/// A peak's background spans this many cycles: enough for a median, and still local.
const BACKGROUND: RangeInclusive<usize> = 8..=200;
/// The highest of n bins of noise is near 1.5 ln n times their median. A peak is this much more.
const PROMINENCE: f64 = 5.0;

/// Power by frequency along an input.
struct Periodogram {
    power: Vec<f64>,
    /// Frequencies for each cycle over the span.
    cycle: usize,
    /// The period of the lowest frequency.
    longest: f64,
    /// A peak stands out by this factor over the median around it.
    prominence: f64,
}

/// About `count` sets of rows, each narrow along the first two of the other inputs.
fn slabs(data: &Data, axis: usize, count: usize) -> Vec<Vec<usize>> {
    let others: Vec<usize> = (0..data.inputs()).filter(|other| *other != axis).take(2).collect();
    let cuts = if others.len() == 2 { count.isqrt() } else { count };
    others.into_iter().fold(vec![(0..data.len()).collect()], |slabs, other| {
        let cut = |mut rows: Vec<usize>| {
            rows.sort_by(|a, b| data.point(*a)[other].total_cmp(&data.point(*b)[other]));
            rows.chunks(rows.len().div_ceil(cuts)).map(<[usize]>::to_vec).collect::<Vec<_>>()
        };
        slabs.into_iter().flat_map(cut).collect()
    })
}

/// The targets along one input, without the slow changes that uneven times spread over all frequencies.
fn less_moving_mean(data: &Data) -> Vec<f64> {
    let (order, radius) = (order_along(&data.x, 1, 0), data.len().div_ceil(2 * MOVING_MEAN));
    let mut sums = vec![0.0];
    order.iter().for_each(|row| sums.push(sums[sums.len() - 1] + data.y[*row]));
    let mut values = data.y.clone();
    for (place, row) in order.iter().enumerate() {
        let (first, end) = (place.saturating_sub(radius), data.len().min(place + radius + 1));
        values[*row] -= (sums[end] - sums[first]) / (end - first) as f64;
    }
    values
}

impl Periodogram {
    /// Of `values` less their linear trend, tapered and summed in `bins + 1` bins; summed over slabs.
    fn new(data: &Data, values: &[f64], axis: usize, bins: usize, slabs: &[Vec<usize>]) -> Self {
        let ((lowest, highest), n) = (data.spreads[axis].core(), data.len());
        let span = highest - lowest;
        // Strays go to the ends, where the taper takes them out.
        let position = |row: usize| ((data.point(row)[axis] - lowest) / span).clamp(0.0, 1.0);
        let positions: Vec<f64> = (0..n).map(position).collect();
        let (centre, sd) = mean_and_sd(&positions);
        let covariance: f64 = positions.iter().zip(values).map(|(x, y)| (x - centre) * y).sum();
        let trend = covariance / (sd * sd * n as f64);
        // By rank, since a taper by position would erase clusters at the ends.
        let (mut tapers, order) = (vec![0.0; n], order_along(&positions, 1, 0));
        let mut before = 0;
        for equal in order.chunk_by(|a, b| positions[*a] == positions[*b]) {
            let taper = (PI * (before as f64 + 0.5 * equal.len() as f64) / n as f64).sin().powi(2);
            equal.iter().for_each(|row| tapers[*row] = taper);
            before += equal.len();
        }
        let length = (OVERSAMPLING * bins).next_power_of_two();
        let transform = real_transform(length);
        let (mut power, mut spectrum) = (vec![0.0; length / 2 + 1], transform.make_output_vec());
        for rows in slabs {
            let mut binned = transform.make_input_vec();
            for &row in rows {
                let x = positions[row];
                binned[(x * bins as f64).round() as usize] +=
                    (values[row] - trend * (x - centre)) * tapers[row];
            }
            transform.process(&mut binned, &mut spectrum).expect("the plan made the buffers");
            power.iter_mut().zip(&spectrum).for_each(|(sum, value)| *sum += value.norm_sqr());
        }
        let prominence =
            1.0 + (PROMINENCE + 1.5 * (bins as f64).ln()) / (slabs.len() as f64).powf(0.75);
        Self {
            power,
            cycle: length.div_ceil(bins),
            longest: span / bins as f64 * length as f64,
            prominence,
        }
    }

    fn around(&self, k: usize, radius: usize) -> &[f64] {
        &self.power[k.saturating_sub(radius)..self.power.len().min(k + radius)]
    }

    /// The strongest first. One with fewer than two of so many `points` to a cycle must beat all others.
    fn peaks(&self, points: usize) -> Vec<usize> {
        let (power, cycle) = (&self.power, self.cycle);
        let is_peak = |k: &usize| self.around(*k, cycle).iter().all(|other| *other <= power[*k]);
        let mut peaks: Vec<usize> = (3 * cycle / 2..power.len()).filter(is_peak).collect();
        peaks.sort_by(|a, b| power[*b].total_cmp(&power[*a]));
        let is_resolved = |k: usize| 2 * k <= points * cycle;
        let strongest = peaks.iter().find(|k| is_resolved(**k)).map_or(0.0, |k| power[*k]);
        peaks.retain(|k| is_resolved(*k) || power[*k] > ALIAS_MARGIN * strongest);
        peaks.truncate(MAX_PEAKS);
        peaks
    }

    /// How many times a peak is as high as it must be to stand out. A trend has much power too, but
    /// no more than the lower frequencies beside it.
    fn height(&self, k: usize) -> f64 {
        let radius = (k / 3).clamp(BACKGROUND.start() * self.cycle, BACKGROUND.end() * self.cycle);
        let median = |values: &[f64]| {
            *values.to_vec().select_nth_unstable_by(values.len() / 2, f64::total_cmp).1
        };
        let (below, above) = self.around(k, radius).split_at(k.min(radius));
        self.power[k] / (self.prominence * median(below).max(median(above)))
    }
}

/// The periods along `axis` that stand out to this `height`, the strongest first; and the strongest of all.
fn periods(
    data: &Data,
    axis: usize,
    height: f64,
    monitor: &dyn Monitor,
) -> Result<(Vec<f64>, Vec<f64>)> {
    let spread = &data.spreads[axis];
    let (lowest, highest) = spread.core();
    let share = (highest - lowest) / spread.span;
    let wanted = BINS_PER_GAP * share * (spread.span / spread.gap).max(data.len() as f64);
    let steps = spread.lattice.map_or(wanted, |steps| (share * steps as f64).round().min(wanted));
    let (bins, mut strongest) = ((steps as usize).min(MOST_BINS), Vec::new());
    let attempts = match data.inputs() {
        1 => vec![(1, data.y.clone()), (1, less_moving_mean(data))],
        _ => SLABS.map(|count| (count, data.y.clone())).into(),
    };
    for (count, values) in attempts.into_iter().filter(|_| bins >= FEWEST_BINS) {
        let bins = if count == 1 { bins } else { bins.min(MOST_SLAB_BINS) };
        check_cancelled(monitor)?;
        let slabs = slabs(data, axis, count);
        check_cancelled(monitor)?;
        let periodogram = Periodogram::new(data, &values, axis, bins, &slabs);
        let (peaks, period) =
            (periodogram.peaks(data.len()), |k: &usize| periodogram.longest / *k as f64);
        let clear: Vec<f64> =
            peaks.iter().filter(|k| periodogram.height(**k) > height).take(3).map(period).collect();
        if !clear.is_empty() {
            return Ok((clear, strongest));
        }
        strongest.extend(peaks.iter().take(if strongest.is_empty() { 2 } else { 1 }).map(period));
    }
    Ok((Vec::new(), strongest))
}

/// The periods that stand out along `axis`, the strongest first.
pub(crate) fn seasons(data: &Data, axis: usize, monitor: &dyn Monitor) -> Result<Vec<f64>> {
    /// The height needed: along one input, where the likelihood soon tells; and on a map, which has
    /// many false peaks.
    const ON_A_LINE: f64 = 0.6;
    const ON_A_MAP: f64 = 3.0;
    Ok(periods(data, axis, if data.inputs() > 1 { ON_A_MAP } else { ON_A_LINE }, monitor)?.0)
}

/// A period so long that the kernel does not repeat along `axis`.
pub(crate) fn aperiodic(data: &Data, axis: usize) -> f64 {
    APERIODIC * data.spreads[axis].span.max(data.spreads[axis].gap)
}

/// Likely periods along `axis`, the likeliest first. There is always at least one.
pub(super) fn candidates(data: &Data, axis: usize, monitor: &dyn Monitor) -> Result<Vec<f64>> {
    let (clear, strongest) = periods(data, axis, 1.0, monitor)?;
    Ok(match clear.first() {
        // The strongest peak may be a harmonic.
        Some(first) => [&clear[..], &[2.0 * first]].concat(),
        None => [&strongest[..strongest.len().min(3)], &[aperiodic(data, axis)]].concat(),
    })
}
