//! What differences show of a user's function, whose scale and precision are not known.

/// The least first step.
const LEAST_STEP: f64 = 1e-30;
/// No simple ratio, since differences near rounding are small whole numbers of units.
const GROWTH: f64 = std::f64::consts::E * std::f64::consts::E;
/// The spacing at which noise is measured, relative to the scale of x.
const NOISE_SPACING: f64 = 1e-5;
/// The least spacing, relative to x, that moves it in double and in single precision.
const LEAST_SPACING: [f64; 2] = [1e-12, 3e-7];
/// The points at which it is measured.
const NOISE_POINTS: usize = 16;
/// The most that rounding moves a value by, in standard deviations.
const NOISE_REACH: f64 = 4.0;
/// Noise below this is that of double precision.
const DOUBLE_NOISE: f64 = 1e-13;

/// f'(x), as differences give it.
#[derive(Clone, Copy)]
pub(crate) struct Slope {
    pub value: f64,
    pub error: f64,
    /// The step that resolves it.
    pub step: f64,
}

/// The relative rounding of f's argument and value near these points, such as that of float32.
///
/// Sixth differences at a close spacing hold nothing but noise (Moré and Wild 2011). The median leaves
/// out the few points near a kink.
pub(crate) fn precision(f: &dyn Fn(f64) -> f64, points: &[f64]) -> f64 {
    const SIXTH: [f64; 7] = [1.0, -6.0, 15.0, -20.0, 15.0, -6.0, 1.0];
    let width = points.iter().fold(0.0, |most: f64, x| most.max((x - points[0]).abs()));
    let noise = |&x: &f64| {
        let sampled = |least: f64| {
            let spacing = (NOISE_SPACING * x.abs().min(width)).max(least * x.abs());
            (spacing, (1..=12).map(|k| f(x + f64::from(k) * spacing)).collect::<Vec<f64>>())
        };
        let moves = |found: &(f64, Vec<f64>)| found.1.windows(2).all(|pair| pair[0] != pair[1]);
        let fine = Some(sampled(LEAST_SPACING[0])).filter(moves);
        let (spacing, values) = fine.unwrap_or_else(|| sampled(LEAST_SPACING[1]));
        let change = values[11] - values[0];
        let size = values[0].abs() + (change * (x / (11.0 * spacing))).abs();
        let difference = |run: &[f64]| run.iter().zip(SIXTH).map(|(f, c)| c * f / size).sum();
        let squares = values.windows(7).map(difference).map(|sixth: f64| sixth * sixth);
        let variance = squares.sum::<f64>() / 6.0 / SIXTH.iter().map(|c| c * c).sum::<f64>();
        (change != 0.0 && variance.is_finite()).then(|| NOISE_REACH * variance.sqrt())
    };
    let spread = points.iter().step_by(points.len().div_ceil(NOISE_POINTS).max(1));
    let mut found: Vec<f64> = spread.filter_map(noise).collect();
    found.sort_by(f64::total_cmp);
    let median = found.get(found.len() / 2).copied();
    median.filter(|&noise| noise > DOUBLE_NOISE).unwrap_or(f64::EPSILON)
}

/// f'(x) by central differences, for a function of this relative `precision`.
///
/// A step relative to x drowns in rounding near 0, and a fixed one jumps over a singularity nearby.
/// So it starts small, and grows until three slopes in a row agree.
pub(crate) fn central_difference(f: &dyn Fn(f64) -> f64, x: f64, precision: f64) -> Slope {
    let slope = |step: f64| (f(x + step) - f(x - step)) / (2.0 * step);
    // The usual step for a function of scale 1, and the agreements that end the search or count at all.
    let (usual, enough, mut least) = (precision.cbrt(), precision.sqrt(), precision.powf(0.2));
    let first = (usual * usual * x.abs()).max(LEAST_STEP.min(x.abs()) / GROWTH);
    let step = if first > 0.0 { first } else { LEAST_STEP };
    let (mut last, mut before) = (Slope { value: slope(step), error: 0.0, step }, f64::INFINITY);
    let (mut best, mut flat, last_step) = (None, last, least * x.abs().max(1.0));
    while least > enough && last.step < GROWTH * last_step {
        let next = slope(GROWTH * last.step);
        if !next.is_finite() {
            break;
        }
        let change = (next - last.value).abs();
        let (disagreement, error) = (change / next.abs(), last.error.max(change));
        if disagreement < least && before < least {
            (best, least) = (Some(Slope { error, ..last }), disagreement.max(before));
        }
        if last.step <= usual {
            flat = Slope { error, ..last };
        }
        last = Slope { value: next, error: change, step: GROWTH * last.step };
        before = disagreement;
    }
    // Where the slope is 0 no two agree, and the usual step serves.
    let found = best.unwrap_or(flat);
    let rounding = precision * (f(x).abs() + (x * found.value).abs()) / found.step;
    Slope { error: found.error.max(rounding), ..found }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slopes_are_right_at_every_scale() {
        let check = |f: &dyn Fn(f64) -> f64, x: f64, truth: f64| {
            let Slope { value, error, .. } = central_difference(f, x, f64::EPSILON);
            let allowed = 1e-6 * truth.abs() + 1e-9;
            assert!((value - truth).abs() <= allowed.min(error), "at {x}: {value} {truth} {error}");
        };
        for x in [0.0, 1e-300, -3e-17, 2e-15, 1e-9, 0.3, 40.0] {
            check(&|x| (x + 1e-3).ln(), x, (x + 1e-3).recip());
            check(&|x| (x + 1e-8).sqrt(), x, 0.5 / (x + 1e-8).sqrt());
            check(&|x| x.exp() - 1.0, x, x.exp());
            check(&|x| x.exp().ln_1p(), x, (1.0 + (-x).exp()).recip());
            check(&f64::cos, x, -x.sin());
            check(&|_| 2.0, x, 0.0);
        }
        check(&f64::ln, 1e-20, 1e20);
        check(&|x| (1e9 * x).sin(), 1e-9, 1e9 * 1f64.cos());
        check(&f64::sin, 1e5, 1e5f64.cos());
    }

    #[test]
    fn single_precision_shows_and_detail_does_not() {
        let points: Vec<f64> = (1..100).map(|k| 0.081 * f64::from(k)).collect();
        let single = precision(&|x| -0.05 * f64::from((x as f32).ln_1p()), &points);
        assert!((2e-8..3e-7).contains(&single), "{single}");
        for smooth in
            [f64::ln, f64::exp, |x: f64| (20.0 * x).sin(), |x: f64| (x - 4.05).abs(), |_| 1.0]
        {
            assert_eq!(precision(&smooth, &points), f64::EPSILON);
        }
    }
}
