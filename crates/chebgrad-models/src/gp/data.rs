//! Training data, and what the choice of scales and grids needs to know about each input.

use super::stationary::Stationary;

pub(super) struct Spread {
    sorted: Vec<f64>,
    pub lowest: f64,
    /// The distance from the lowest value to the highest.
    pub span: f64,
    /// The standard deviation, or 1 for a constant input.
    pub sd: f64,
    /// The median distance between neighbouring distinct values, or 1 for a constant input.
    pub gap: f64,
    /// The number of equal steps across the span, if every value falls on one.
    pub lattice: Option<usize>,
}

impl Spread {
    fn new(mut sorted: Vec<f64>) -> Self {
        sorted.sort_unstable_by(f64::total_cmp);
        let (lowest, span) = (sorted[0], sorted[sorted.len() - 1] - sorted[0]);
        let mut gaps: Vec<f64> = sorted.windows(2).map(|pair| pair[1] - pair[0]).collect();
        gaps.retain(|gap| *gap > 1e-13 * span);
        if gaps.is_empty() {
            return Self { sorted, lowest, span, sd: 1.0, gap: 1.0, lattice: Some(0) };
        }
        let steps = (span / gaps.iter().copied().fold(span, f64::min)).round();
        let is_on_step = |value: &f64| {
            let position = (value - lowest) / span * steps;
            (position - position.round()).abs() < 1e-6
        };
        let lattice = (steps < 1e8 && sorted.iter().all(is_on_step)).then_some(steps as usize);
        let middle = gaps.len() / 2;
        let gap = *gaps.select_nth_unstable_by(middle, f64::total_cmp).1;
        Self { sd: mean_and_sd(&sorted).1, sorted, lowest, span, gap, lattice }
    }

    /// The mean, and the mean square, of the number of points from one point to `reach` beyond it.
    fn bandwidth(&self, reach: f64) -> (f64, f64) {
        let starts = (0..self.sorted.len()).step_by(self.sorted.len().div_ceil(256));
        let count = starts.len() as f64;
        starts.fold((0.0, 0.0), |(mean, square), start| {
            let rest = &self.sorted[start..];
            let width = rest.partition_point(|value| *value <= rest[0] + reach) as f64;
            (mean + width / count, square + width * width / count)
        })
    }
}

/// The mean and the standard deviation, without overflow or underflow in the squares.
pub(super) fn mean_and_sd(values: &[f64]) -> (f64, f64) {
    let count = values.len() as f64;
    let mean = values[0] + values.iter().map(|value| (value - values[0]) / count).sum::<f64>();
    let largest = values.iter().map(|value| (value - mean).abs()).fold(f64::MIN_POSITIVE, f64::max);
    let squares: f64 = values.iter().map(|value| ((value - mean) / largest).powi(2)).sum();
    (mean, largest * (squares / count).sqrt())
}

/// The covariance matrix of the points, when sorted along the input that makes its band narrowest.
pub(super) struct Envelope {
    pub axis: usize,
    /// Entries on and below the diagonal.
    pub entries: f64,
    /// Floating-point operations to factorise it.
    pub flops: f64,
}

pub(super) struct Data<'a> {
    /// One point after another.
    pub x: &'a [f64],
    /// The targets, centred and scaled.
    pub y: Vec<f64>,
    pub spreads: Vec<Spread>,
}

impl<'a> Data<'a> {
    pub(super) fn new(x: &'a [f64], y: &[f64], mean: f64, scale: f64) -> Self {
        let inputs = x.len() / y.len();
        let spread = |axis| Spread::new(x.iter().skip(axis).step_by(inputs).copied().collect());
        Self {
            x,
            y: y.iter().map(|value| (value - mean) / scale).collect(),
            spreads: (0..inputs).map(spread).collect(),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.y.len()
    }

    pub(super) fn inputs(&self) -> usize {
        self.spreads.len()
    }

    pub(super) fn point(&self, index: usize) -> &[f64] {
        &self.x[index * self.inputs()..][..self.inputs()]
    }

    pub(super) fn envelope(&self, kernel: &Stationary) -> Envelope {
        let along = |axis: usize| {
            let (mean, square) = self.spreads[axis].bandwidth(kernel.reach(axis, self.len()));
            Envelope { axis, entries: mean * self.len() as f64, flops: square * self.len() as f64 }
        };
        (1..self.inputs())
            .map(along)
            .fold(along(0), |best, next| if next.entries < best.entries { next } else { best })
    }
}
