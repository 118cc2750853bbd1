//! Counter-based random numbers, so that any draw can be made anywhere, in any order.

use std::sync::LazyLock;

const GOLDEN_GAMMA: u64 = 0x9e37_79b9_7f4a_7c15;

/// The SplitMix64 output function.
#[inline(always)]
pub(crate) fn mix(mut bits: u64) -> u64 {
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

/// A stream of random numbers that is a pure function of a seed and a stream number.
#[derive(Clone, Debug)]
pub struct Random {
    key: u64,
    position: u64,
}

impl Random {
    /// Opens one of the independent streams of a seed.
    pub fn new(seed: u64, stream: u64) -> Self {
        let key = mix(mix(seed.wrapping_add(GOLDEN_GAMMA)) ^ mix(!stream));
        Self { key, position: 0 }
    }

    /// The stream's words are `mix(key + position * GOLDEN_GAMMA)`.
    pub(crate) fn key(&self) -> u64 {
        self.key
    }

    /// The word at any position of the stream.
    #[inline(always)]
    pub(crate) fn at(&self, position: u64) -> u64 {
        mix(self.key.wrapping_add(position.wrapping_mul(GOLDEN_GAMMA)))
    }

    /// The next 64 random bits.
    pub fn next_u64(&mut self) -> u64 {
        self.position += 1;
        self.at(self.position)
    }

    /// Uniform on the open interval (0, 1).
    pub fn uniform(&mut self) -> f64 {
        ((self.next_u64() >> 12) as f64 + 0.5) * f64::EPSILON
    }

    /// Standard normal.
    pub fn normal(&mut self) -> f64 {
        (-2.0 * self.uniform().ln()).sqrt() * (std::f64::consts::TAU * self.uniform()).cos()
    }

    /// Standard normals by Marsaglia and Tsang's ziggurat (2000), which is several times faster for many.
    pub(crate) fn fill_normal(mut self, values: &mut [f64]) {
        let widths = &*ZIGGURAT;
        values.fill_with(|| {
            loop {
                let bits = self.next_u64();
                let layer = bits as usize % LAYERS;
                let x = (bits as i64 >> 11) as f64 * f64::EPSILON * widths[layer];
                if x.abs() < widths[layer + 1] {
                    return x;
                } else if layer == 0 {
                    loop {
                        let beyond = -self.uniform().ln() / TAIL;
                        if -2.0 * self.uniform().ln() > beyond * beyond {
                            return (TAIL + beyond).copysign(x);
                        }
                    }
                }
                let (bottom, top) = (bell(widths[layer]), bell(widths[layer + 1]));
                if bottom + self.uniform() * (top - bottom) < bell(x) {
                    return x;
                }
            }
        });
    }

    /// Uniform on `0..limit`, and 0 if that is empty.
    pub fn below(&mut self, limit: usize) -> usize {
        ((u128::from(self.next_u64()) * limit as u128) >> 64) as usize
    }
}

/// Layers of equal area cover the bell. The lowest takes in its tail, which begins here.
const LAYERS: usize = 256;
const AREA: f64 = 0.004_928_673_233_99;
const TAIL: f64 = 3.654_152_885_361_009;

/// The half-width of each layer, and 0 for the top of the bell.
static ZIGGURAT: LazyLock<[f64; LAYERS + 1]> = LazyLock::new(|| {
    let mut widths = [0.0; LAYERS + 1];
    (widths[0], widths[1]) = (AREA / bell(TAIL), TAIL);
    for layer in 1..LAYERS - 1 {
        widths[layer + 1] = (-2.0 * (AREA / widths[layer] + bell(widths[layer])).ln()).sqrt();
    }
    widths
});

fn bell(x: f64) -> f64 {
    (-0.5 * x * x).exp()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ziggurat_gives_the_normal_distribution_out_to_its_tails() {
        let mut values = vec![0.0; 4_000_000];
        Random::new(1, 0).fill_normal(&mut values);
        let beyond =
            [(0.0, 0.5), (0.1, 0.460_172), (1.0, 0.158_655), (2.5, 6.209_67e-3), (3.9, 4.809_6e-5)];
        for ((x, share), sign) in beyond.into_iter().flat_map(|case| [(case, 1.0), (case, -1.0)]) {
            let found = values.iter().filter(|&value| sign * value > x).count() as f64;
            let expected = share * values.len() as f64;
            assert!(
                (found - expected).abs() < 4.0 * (expected * (1.0 - share)).sqrt(),
                "{x}: {found}"
            );
        }
    }
}
