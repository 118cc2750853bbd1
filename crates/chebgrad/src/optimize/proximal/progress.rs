//! What is left to gain, from how fast the gains have been falling.
//!
//! The model alone misses the flat directions that no step has shown it yet. Those make the gains fall
//! slowly, so the gains of the last steps are summed on as a geometric series.

/// The estimate is so many times that sum, which holds the truth more than 95% of the time.
const MARGIN: f64 = 3.0;
/// The rate is taken over spans of up to this share of the run, and over one and two steps in any case.
const SPAN_SHARE: f64 = 1.0 / 3.0;
/// Gains that do not fall are taken to go on for so many spans.
const MOST_SPANS: f64 = 10.0;
/// A model's own forecast is believed to within this factor, however short or rough the run.
const MOST_MISSED: f64 = 1e4;

#[derive(Default)]
pub struct Gains(Vec<f64>);

impl Gains {
    pub fn push(&mut self, gain: f64) {
        self.0.push(gain);
    }

    /// Given the model's forecast of the `next` one.
    pub fn left(&self, next: f64) -> f64 {
        let (gains, count) = (&self.0, self.0.len());
        let longest = ((SPAN_SHARE * count as f64) as usize).max(2);
        if count + 1 < 2 * longest {
            return MOST_MISSED * next;
        }
        let (mut newer, mut both, mut most) = (next, next, 0.0f64);
        for span in 1..=longest {
            // The forecast is the last term of the newer span.
            newer += if span > 1 { gains[count + 1 - span] } else { 0.0 };
            both +=
                gains[count + 1 - 2 * span..(count + 3 - 2 * span).min(count)].iter().sum::<f64>();
            let fall = (both - 2.0 * newer).max(newer / MOST_SPANS);
            most = most.max(newer * (newer / fall.max(f64::MIN_POSITIVE)));
        }
        (MARGIN * (next + most)).min(MOST_MISSED * next)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn estimate(gain: impl Fn(f64) -> f64, steps: usize) -> (f64, f64) {
        let gains = Gains((1..=steps).map(|k| gain(k as f64)).collect());
        let left = (steps + 1..100_000).map(|k| gain(k as f64)).sum();
        (gains.left(gain(steps as f64 + 1.0)), left)
    }

    #[test]
    fn a_geometric_series_is_summed_and_a_slower_one_is_covered() {
        let (found, left) = estimate(|k| 0.6f64.powf(k), 12);
        assert!((found / left - MARGIN).abs() < 1e-9);
        for steps in [10, 40, 400] {
            let (found, left) = estimate(|k| k.powi(-2), steps);
            assert!(left < found && found < MARGIN * left, "{found} for {left}");
        }
    }
}
