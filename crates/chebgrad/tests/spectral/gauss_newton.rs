//! JᵀJ in single precision, under a small shift that is exact.

use chebgrad::*;

use crate::matrices::*;

const N: usize = 160;

/// JᵀJ less `dent` in one entry. Its two parameters add the identity and move J.
struct GaussNewton {
    rows: Vec<Vec<f64>>,
    dent: f64,
    round: fn(f64) -> f64,
}

fn narrowed(x: f64) -> f64 {
    f64::from(x as f32)
}

impl GaussNewton {
    /// The singular values fall from about 1 to `least`.
    fn new(rank: usize, least: f64) -> Self {
        let mut random = Random::new(3, 0);
        let mut row = |size: f64| (0..N).map(|_| narrowed(size * random.normal())).collect();
        let rows = geometric(1.0, least, rank).map(|size| row(size / (N as f64).sqrt())).collect();
        Self { rows, dent: 0.0, round: narrowed }
    }

    fn in_double(&self) -> Self {
        Self { rows: self.rows.clone(), dent: self.dent, round: |x| x }
    }

    fn sum(&self, terms: impl Iterator<Item = f64>) -> f64 {
        terms.fold(0.0, |sum, term| (self.round)(sum + term))
    }

    fn stored(&self) -> Symmetric<'static> {
        dense(N, |i, j| self.sum(self.rows.iter().map(|row| row[i] * row[j])))
    }
}

impl Operator for GaussNewton {
    fn dim(&self) -> usize {
        N
    }

    fn apply(&self, x: &Block, y: &mut Block) -> Result<()> {
        for lane in 0..x.width() {
            let v: Vec<f64> = x.column(lane).into_iter().map(self.round).collect();
            let along = |row: &Vec<f64>| self.sum(row.iter().zip(&v).map(|(a, b)| a * b));
            let inner: Vec<f64> = self.rows.iter().map(along).collect();
            for i in 0..N {
                y.row_mut(i)[lane] = self.sum(self.rows.iter().zip(&inner).map(|(r, w)| r[i] * w));
            }
            y.row_mut(0)[lane] -= self.dent * v[0];
        }
        Ok(())
    }
}

impl Differentiable for GaussNewton {
    fn parameters(&self) -> usize {
        2
    }

    fn pullback(&self, u: &Block, w: &Block, gradient: &mut [f64]) -> Result<()> {
        for (u, w) in (0..u.width()).map(|lane| (u.column(lane), w.column(lane))) {
            gradient[0] += dot(&u, &w);
            // The first entry of each row of J moves.
            let moved = |row: &Vec<f64>| dot(row, &u) * w[0] + u[0] * dot(row, &w);
            gradient[1] += self.rows.iter().map(moved).sum::<f64>();
        }
        Ok(())
    }
}

fn ways(shift: f64) -> Vec<Options<'static>> {
    METHODS
        .map(by)
        .into_iter()
        .chain([by(Method::Auto).probes(16)])
        .map(|o| o.shift(shift))
        .collect()
}

fn says_swamped<T>(result: &Result<T>) -> bool {
    matches!(result, Err(Error::NotPositiveDefinite(cause)) if cause.contains("swamps the shift"))
}

#[test]
fn a_small_shift_is_not_lost_in_the_rounding_of_products() {
    for matrix in [GaussNewton::new(3, 1.0), GaussNewton::new(50, 1e-5)] {
        for shift in [1e-5, 1e-7, 1e-10] {
            let truth = logdet(&matrix.in_double(), &by(Method::Exact).shift(shift)).unwrap().value;
            for options in ways(shift) {
                let found = logdet(&matrix, &options).unwrap();
                assert!((found.value - truth).abs() <= 1.5 * found.error, "{truth}: {found:?}");
                assert!(found.error < 5e-3 * truth.abs(), "{found:?}");
            }
        }
    }
}

#[test]
fn solves_and_gradients_keep_the_shift_too() {
    let (matrix, shift) = (GaussNewton::new(20, 0.01), 1e-8);
    let (wide, exact) = (matrix.in_double(), by(Method::Exact).shift(shift));
    let right: Vec<f64> = (0..N).map(|i| (i as f64).sin()).collect();
    let solution = Prepared::new(&wide, &exact).unwrap().solve(&right, &exact).unwrap().values;
    let (_, slopes) = spectral_sum_gradient(&wide, &Function::Log, &exact).unwrap();
    for options in ways(shift) {
        let found = Prepared::new(&matrix, &options).unwrap().solve(&right, &options).unwrap();
        assert!(distance(&found.values, &solution) < 1e-3 * dot(&solution, &solution).sqrt());

        let (sum, gradient) = spectral_sum_gradient(&matrix, &Function::Log, &options).unwrap();
        assert!((gradient[0] / slopes[0] - 1.0).abs() < 0.02, "{gradient:?} {slopes:?}");
        assert!(distance(&gradient, &slopes) <= 1.5 * sum.gradient_error.unwrap(), "{sum:?}");
    }
}

#[test]
fn a_shift_does_not_excuse_a_negative_eigenvalue() {
    for (shift, dent) in [(1e-8, 2e-8), (1e-8, 1e-5), (1e-8, 1.0), (0.0, 0.0), (-1e-9, 0.0)] {
        let matrix = GaussNewton { dent, ..GaussNewton::new(10, 0.1) };
        for options in ways(shift) {
            let result = logdet(&matrix, &options);
            assert!(matches!(result, Err(Error::NotPositiveDefinite(_))), "{dent}: {result:?}");
        }
    }
}

#[test]
fn rounded_entries_widen_the_error_bar_until_they_swamp_the_shift() {
    let matrix = GaussNewton::new(20, 1.0);
    let stored = matrix.stored();
    for (shift, is_close) in [(1e-4, false), (1.5e-7, true)] {
        let truth = logdet(&matrix.in_double(), &by(Method::Exact).shift(shift)).unwrap().value;
        for options in ways(shift) {
            let found = logdet(&stored, &options).unwrap();
            assert!((found.value - truth).abs() <= 1.5 * found.error, "{truth}: {found:?}");
            assert_eq!(!found.run.warnings.is_empty(), is_close, "{found:?}");
        }
    }
    for options in ways(1e-10) {
        assert!(says_swamped(&logdet(&stored, &options)));
    }
    let plain = by(Method::Lanczos).precondition(Precondition::None).shift(1e-10);
    assert!(says_swamped(&logdet(&matrix, &plain)));
}
