//! A matrix that is never stored: the Laplacian of a ring, known only by its products.

use chebgrad::{Block, Function, Operator, Options, Result, spectral_sum};

struct Ring(usize);

impl Operator for Ring {
    fn dim(&self) -> usize {
        self.0
    }

    fn apply(&self, x: &Block, y: &mut Block) -> Result<()> {
        let n = self.0;
        for row in 0..n {
            let (before, here, after) =
                (x.row((row + n - 1) % n), x.row(row), x.row((row + 1) % n));
            for (lane, out) in y.row_mut(row).iter_mut().enumerate() {
                *out = 2.0 * here[lane] - before[lane] - after[lane];
            }
        }
        Ok(())
    }
}

fn main() -> Result<()> {
    let n = 100_000;
    let estimate = spectral_sum(&Ring(n), &Function::Sqrt, &Options::default())?;
    let exact = 2.0 / (std::f64::consts::PI / (2 * n) as f64).tan();
    println!(
        "tr √L = {:.0} ± {:.0}; the closed form gives {exact:.0}",
        estimate.value, estimate.error
    );
    Ok(())
}
