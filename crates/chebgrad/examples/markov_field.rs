//! Fits a Gaussian Markov random field by maximum likelihood, with SGD and with SVRG.
//!
//! The field x on a 100 × 100 grid has precision Q = θ₀I + θ₁L, and twice its negative log
//! likelihood is xᵀQx − log det Q.
//!
//!     cargo run --release --example markov_field

use chebgrad::optimize::{Options, Problem, Solver, minimize};
use chebgrad::{
    Affine, Block, Bounds, Differentiable, Function, Random, Result, SparseMatrix, Symmetric,
    gallery,
};

const SIDE: usize = 100;
const TRUTH: [f64; 2] = [0.5, 1.5];

struct Likelihood {
    precision: Affine<'static>,
    /// xᵀx and xᵀLx, which are all that the likelihood needs of the data.
    statistics: [f64; 2],
}

impl Problem for Likelihood {
    fn function(&self) -> Function {
        Function::Log
    }

    fn weight(&self) -> f64 {
        -1.0
    }

    fn operator<'a>(&'a mut self, theta: &'a [f64]) -> Result<Box<dyn Differentiable + 'a>> {
        self.precision.set_theta(theta)?;
        Ok(Box::new(&self.precision))
    }

    fn smooth(&mut self, theta: &[f64], gradient: &mut [f64]) -> Result<f64> {
        gradient[0] += self.statistics[0];
        gradient[1] += self.statistics[1];
        Ok(theta[0] * self.statistics[0] + theta[1] * self.statistics[1])
    }

    /// Optional: without it the bounds are searched for at each step.
    fn bounds(&mut self, theta: &[f64]) -> Result<Option<Bounds>> {
        Bounds::new(theta[0], theta[0] + 8.0 * theta[1]).map(Some)
    }
}

fn main() -> Result<()> {
    let n = SIDE * SIDE;
    let diagonal: Vec<_> = (0..n as u32).map(|i| (i, i, 1.0)).collect();
    let identity = Symmetric::new(SparseMatrix::from_triplets(n, n, &diagonal)?)?;
    let laplacian = Symmetric::new(gallery::laplacian(2, SIDE)?)?;
    let precision = Affine::new(vec![identity, laplacian], &TRUTH)?;

    // A draw from the field is Q^(−1/2) times white noise.
    let mut random = Random::new(1, 0);
    let noise: Vec<f64> = (0..n).map(|_| random.normal()).collect();
    let field = chebgrad::apply(&precision, &Function::Power(-0.5), &noise, &Default::default())?;
    let field = Block::from_column(&field.values);
    let mut statistics = [0.0; 2];
    precision.pullback(&field, &field, &mut statistics)?;

    let mut likelihood = Likelihood { precision, statistics };
    println!("truth {TRUTH:.3?}");
    for solver in [Solver::Sgd, Solver::Svrg] {
        let options = Options::default().solver(solver).average_from(150);
        let options = options.limits(vec![0.01], vec![f64::INFINITY]);
        let solution = minimize(&mut likelihood, vec![1.0, 1.0], &options)?;
        println!("{solver:5} {:.3?} after {} steps", solution.theta, solution.iterations);
    }
    Ok(())
}
