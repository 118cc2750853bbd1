//! The paper's estimator on its own: one draw of probes and degree, with no error bar.

use crate::block::{Block, LANES};
use crate::bounds::Bounds;
use crate::chebyshev::{DegreeLaw, Distribution, MOST_DEGREE, Series};
use crate::dense::{add_scaled, dot};
use crate::error::{Result, require};
use crate::estimate::{Derivative, Differentiator, Grouping, Seating};
use crate::function::Function;
use crate::krylov::Moments;
use crate::operator::{Differentiable, Operator, Stepper, Symmetric, check_gradient};
use crate::precondition::System;
use crate::random::Random;

/// The randomness of one sample. The same draw gives the same probes and the same quantile of
/// the degree at any θ, which is what SVRG needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Draw {
    seed: u64,
    probes: usize,
}

impl Draw {
    /// Draw number `index` of a seed, with `probes` Rademacher vectors that share one degree.
    pub fn new(seed: u64, index: u64, probes: usize) -> Self {
        Self { seed: Random::new(seed, index).next_u64(), probes }
    }

    fn quantile(self) -> f64 {
        Random::new(self.seed, u64::MAX).uniform()
    }

    /// Writes the probes from `first`, with zeros in the lanes past the last.
    fn load(self, first: usize, block: &mut Block) {
        block.fill_signs(self.seed, first as u64);
        if self.probes - first < block.width() {
            block.fill_rows(|_, row| row[self.probes - first..].fill(0.0));
        }
    }

    /// Sparse kernels like one cache line a row; dense ones like as many vectors as fit.
    fn block_width(self, operator: &dyn Operator) -> usize {
        let sparse = operator.entries().and_then(Symmetric::sparse).is_some();
        let most = if sparse { LANES } else { ((1 << 22) / operator.dim()).max(LANES) };
        if sparse {
            self.probes.min(most)
        } else {
            self.probes.div_ceil(self.probes.div_ceil(most))
        }
    }
}

/// One sample of a spectral sum.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Sample {
    /// The estimate of tr f(A).
    pub value: f64,
    /// The degree that was drawn.
    pub degree: usize,
    /// Products with single vectors.
    pub matvecs: usize,
}

/// A Chebyshev series cut at a random degree, with its terms reweighted so that its mean is the
/// function itself. Values and gradients from it are unbiased, unless the degree is fixed.
///
/// This is the building block for stochastic optimisation. For one answer with an error bar,
/// use [`crate::spectral_sum`].
#[derive(Clone, Debug)]
pub struct RandomizedSeries {
    series: Series,
    for_value: DegreeLaw,
    for_gradient: DegreeLaw,
}

impl RandomizedSeries {
    /// The series of `function` on `bounds`, which must hold the spectrum.
    pub fn new(
        function: &Function,
        bounds: Bounds,
        distribution: Distribution,
        mean_degree: usize,
    ) -> Result<Self> {
        require!(mean_degree <= MOST_DEGREE, "the degree must be at most {MOST_DEGREE}");
        let series = Series::new(function, function.resolving(bounds), mean_degree)?;
        let for_value = DegreeLaw::new(&series, distribution, mean_degree, false)?;
        let for_gradient = DegreeLaw::new(&series, distribution, mean_degree, true)?;
        Ok(Self { series, for_value, for_gradient })
    }

    /// A mean degree at which the random degree adds little to the gradient's variance: about
    /// twice the square root of the condition number for log and powers.
    pub fn suggested_degree(function: &Function, bounds: Bounds) -> Result<usize> {
        Ok(Series::new(function, function.resolving(bounds), 0)?.gradient_degree().min(MOST_DEGREE))
    }

    /// The interval of the series.
    pub fn bounds(&self) -> Bounds {
        self.series.bounds
    }

    /// The Chebyshev coefficients b_j, before reweighting, until they fall below rounding.
    pub fn coefficients(&self) -> &[f64] {
        &self.series.coefficients
    }

    /// The probability that a value's degree is `j` or more.
    pub fn survival(&self, j: usize) -> f64 {
        self.for_value.survival(j)
    }

    /// The mean squared Chebyshev norm of the error (the paper's Lemma 2): infinite where the
    /// sum diverges, and the squared bias for a fixed degree. For a user's function the sum is
    /// cut where the coefficients reach rounding level.
    pub fn weighted_variance(&self) -> f64 {
        self.for_value.weighted_variance(&self.series)
    }

    /// One sample of tr f(A).
    pub fn value(&self, operator: &dyn Operator, draw: Draw) -> Result<Sample> {
        check(operator, draw)?;
        let coefficients = self.for_value.draw(&self.series, draw.quantile());
        let (width, depth) = (draw.block_width(operator), coefficients.len() / 2);
        let mut stepper = Stepper::<f64>::new(operator, 0.0);
        let mut moments = Moments::new(operator.dim(), width, self.bounds());
        let mut total = 0.0;
        for first in (0..draw.probes).step_by(width) {
            draw.load(first, &mut moments.current);
            moments.start(&moments.current.dots(&moments.current));
            moments.advance(&mut stepper, depth)?;
            let value = |lane| moments.of(lane).zip(&coefficients).map(|(m, c)| m * c).sum::<f64>();
            total += (0..width).map(value).sum::<f64>();
        }
        let (value, degree) = (total / draw.probes as f64, coefficients.len() - 1);
        Ok(Sample { value, degree, matvecs: depth * draw.probes })
    }

    /// One sample of tr f(A), and of its gradient, which overwrites `gradient`. The cost does
    /// not grow with the number of parameters.
    pub fn gradient(
        &self,
        operator: &dyn Differentiable,
        draw: Draw,
        gradient: &mut [f64],
    ) -> Result<Sample> {
        check(operator, draw)?;
        check_gradient(operator, gradient)?;
        // The mean's weight goes into the series, since an operator may add its pullbacks later.
        let mut coefficients = self.for_gradient.draw(&self.series, draw.quantile());
        coefficients.iter_mut().for_each(|coefficient| *coefficient /= draw.probes as f64);
        let width = draw.block_width(operator);
        let (system, degree) = (System::new(operator, 0.0, None)?, coefficients.len() - 1);
        let mut differentiator = Differentiator::new(&system, self.bounds(), Grouping::Whole);
        let derivative = Derivative::Reverse(coefficients.clone(), Seating::new(width, width));
        let (mut probes, mut total, mut matvecs) = (Block::zeros(operator.dim(), width), 0.0, 0);
        gradient.fill(0.0);
        for first in (0..draw.probes).step_by(width) {
            draw.load(first, &mut probes);
            let forward = differentiator
                .sample(&derivative, 0, &probes, |sum| add_scaled(gradient, 1.0, &sum))?;
            total += forward
                .moments
                .iter()
                .map(|moments| dot(&moments[..=degree], &coefficients))
                .sum::<f64>();
            matvecs = forward.products * draw.probes;
        }
        Ok(Sample { value: total, degree, matvecs })
    }
}

fn check(operator: &dyn Operator, draw: Draw) -> Result<()> {
    require!(operator.dim() > 0, "the matrix is empty");
    require!(draw.probes > 0, "there must be at least one probe");
    Ok(())
}
