//! How much of a series' tail one vector sees.
//!
//! The sum of the tail's terms is reached only at the lower end, where a singularity is nearest. Away
//! from it they cancel, and most vectors have little weight there.

use super::quadrature::{Frame, Rules};
use crate::chebyshev::Series;
use crate::estimate::integrand::Measure;

/// The rule's cost grows as the square of their number.
const MOST_MOMENTS: usize = 1025;

/// A bound on the length of (f − p)(A) v, where p is the series cut at `degree` and the unit vector v
/// has these Chebyshev `moments`.
///
/// By Abel's summation the tail is at most V/√u at the share u of the interval, where V is half the
/// variation of its terms. With the plain bound T, its square is at most 2/(1/T² + u/V²), and the
/// Radau rule at the lower end bounds the integral of such a resolvent.
pub fn seen_tail(series: &Series, degree: usize, mut moments: Vec<f64>, frame: Frame) -> f64 {
    let (whole, terms) = (series.tail(degree), &series.coefficients[degree + 1..]);
    let (Some(first), Some(last)) = (terms.first(), terms.last()) else { return whole };
    let changes: f64 = terms.windows(2).map(|pair| (pair[0] + pair[1]).abs()).sum();
    let (plain, variation) = (whole - series.remainder, 0.5 * (first.abs() + changes + last.abs()));
    moments.truncate(MOST_MOMENTS);
    let may_gain = degree > 0 && plain > 4.0 * variation;
    let Some(Ok(rules)) = may_gain.then(|| Rules::new(&Measure::Moments(moments), frame)) else {
        return whole;
    };
    let square = |&(x, weight): &(f64, f64)| {
        let share = ((x - frame.bounds.lower) / (2.0 * frame.bounds.radius())).max(0.0);
        2.0 * weight / (1.0 + share * (plain / variation).powi(2))
    };
    whole.min(plain * rules.radau(0).iter().map(square).sum::<f64>().sqrt() + series.remainder)
}
