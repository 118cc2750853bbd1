//! The precision that a matrix's values show, whatever type they are held in now.

use crate::parallel::*;

/// Values whose printed digits are counted.
const SAMPLES: usize = 512;
/// A number with fewer digits was typed or chosen, not rounded.
const FEWEST_DIGITS: i32 = 5;
/// Enough digits to print any f32, so that these may have been one.
const SINGLE_DIGITS: i32 = 9;

/// The epsilon of the narrower binary format that the values came from, if there was one.
pub(crate) fn binary_rounding(values: &[f64]) -> Option<f64> {
    let used = |piece: &[f64]| piece.iter().fold(0, |bits, value| bits | value.to_bits());
    // Double precision mostly shows at once.
    if used(&values[..values.len().min(SAMPLES)]).trailing_zeros() < 53 - f32::MANTISSA_DIGITS {
        return None;
    }
    let bits = values.par_chunks(1 << 16).map(used).fold(0, |a, b| a | b);
    let digits = 53 - bits.trailing_zeros().min(52) as i32;
    // Counts and simple fractions are short too, but seldom fill a format to its last bits.
    let has_fractions = || values.iter().any(|value| value.fract() != 0.0);
    match digits {
        22..=24 => Some(f64::from(f32::EPSILON)),
        8 | 11 if values.len() >= SAMPLES && has_fractions() => Some(f64::from(1 - digits).exp2()),
        _ => None,
    }
}

/// The relative rounding of the values, by their binary format or the decimals that were printed.
pub(crate) fn entry_rounding(values: &[f64]) -> f64 {
    let digits = |value: &f64| {
        let text = format!("{value:e}");
        text.bytes().take_while(|&byte| byte != b'e').filter(u8::is_ascii_digit).count() as i32
    };
    binary_rounding(values).unwrap_or_else(|| {
        // An odd stride, so that it does not run down one column.
        let sample = values.iter().step_by((values.len() / SAMPLES) | 1);
        let most = sample.map(digits).max().unwrap_or(0);
        let least = if most <= SINGLE_DIGITS { f64::from(f32::EPSILON) } else { f64::EPSILON };
        if most < FEWEST_DIGITS { f64::EPSILON } else { 10f64.powi(1 - most).max(least) }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_show_how_they_were_rounded() {
        let of = |round: &dyn Fn(f64) -> f64| {
            entry_rounding(&(1..2000).map(|k| round(f64::from(k).sin())).collect::<Vec<_>>())
        };
        let single = f64::from(f32::EPSILON);
        assert_eq!(of(&|x| x), f64::EPSILON);
        assert_eq!(of(&|x| (4.0 * x).round() / 4.0), f64::EPSILON);
        assert_eq!(of(&|x| (200.0 * x).round()), f64::EPSILON);
        assert_eq!(of(&|x| f64::from(x as f32)), single);
        assert_eq!(of(&|x| (x as f32).to_string().parse().unwrap()), single);
        assert!((of(&|x| format!("{x:.5e}").parse().unwrap()) / 1e-5 - 1.0).abs() < 1e-9);
    }
}
