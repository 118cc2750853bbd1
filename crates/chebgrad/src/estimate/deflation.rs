//! A basis for the directions in which f(A) is largest, from a sketch as in Hutch++.
//!
//! The sketch has probes of its own, so any basis that it gives keeps the estimate unbiased.

use super::direct::norm;
use super::ledger::{Ledger, Work};
use super::scheme::project_out;
use super::stage::Stage;
use super::target::Target;
use crate::block::{Block, LANES};
use crate::error::{Error, Result};
use crate::krylov::Polynomial;
use crate::random::Random;

pub(super) struct Sketch<'a> {
    stage: &'a Stage<'a>,
    /// A rough series of f minus its typical value.
    coefficients: Vec<f64>,
    seed: u64,
    pub basis: Vec<f64>,
}

impl<'a> Sketch<'a> {
    /// `typical` is the mean of f over the spectrum, and `depth` the products a probe takes.
    pub fn new(
        stage: &'a Stage<'a>,
        target: &Target,
        typical: f64,
        depth: usize,
        seed: u64,
    ) -> Result<Self> {
        let most = 6 * depth + 40;
        let series = target.series(stage.bounds, 0)?;
        let series =
            series.ok_or_else(|| Error::InvalidInput("a count cannot be deflated".into()))?;
        let degree = series.degree_for(1e-6 * series.tail(0)).min(most);
        let mut coefficients: Vec<f64> =
            series.coefficients.iter().take(degree + 1).copied().collect();
        coefficients[0] -= typical;
        let size = norm(&coefficients).max(f64::MIN_POSITIVE);
        coefficients.iter_mut().for_each(|coefficient| *coefficient /= size);
        Ok(Self {
            stage,
            coefficients,
            seed: Random::new(seed, u64::MAX - 1).next_u64(),
            basis: Vec::new(),
        })
    }

    /// The work of adding one block to the basis.
    pub fn work(&self) -> Work {
        let orthogonalising =
            200.0 * LANES as f64 * (self.basis.len() + LANES * self.stage.n()) as f64;
        Work::step(self.stage.operator()) * self.coefficients.len() as f64
            + Work::cost(orthogonalising)
    }

    pub fn grow(&mut self, ledger: &Ledger<'_>) -> Result<()> {
        let (stage, n) = (self.stage, self.stage.n());
        ledger.charge(self.work());
        let mut polynomial = Polynomial::new(stage.operator(), stage.shift(), stage.bounds, LANES);
        self.seed = Random::new(self.seed, 0).next_u64();
        polynomial.start(self.coefficients[0], |block| {
            block.fill_signs(self.seed, 0);
            project_out(&self.basis, block);
        });
        polynomial.extend(&self.coefficients)?;
        for lane in 0..LANES {
            let mut vector = Block::from_column(&polynomial.sum.column(lane));
            // Twice is enough, unless the second pass shows that only noise was left.
            let mut kept = 0.0;
            for _ in 0..2 {
                let before = norm(vector.as_slice());
                project_out(&self.basis, &mut vector);
                kept = norm(vector.as_slice()) / before;
            }
            if kept > 0.5 && self.basis.len() < n * n {
                let length = norm(vector.as_slice());
                self.basis.extend(vector.as_slice().iter().map(|value| value / length));
            }
        }
        Ok(())
    }
}
