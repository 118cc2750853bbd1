//! Gaussian processes through their public interface.

mod approximations;
mod awkward;
mod cancelling;
mod categories;
mod fitting;
mod holding;
mod prediction;
mod reference;
mod regression;
mod sampling;
mod selection;

use chebgrad::{DenseMatrix, Random};
use chebgrad_models::gp::{self, Fit, Options, Prediction, Solver};

const SOLVERS: [Solver; 6] =
    [Solver::Auto, Solver::Exact, Solver::Sgd, Solver::SgdDet, Solver::Svrg, Solver::Lanczos];

struct Sample {
    x: DenseMatrix<'static>,
    y: Vec<f64>,
}

impl Sample {
    fn new(x: Vec<f64>, inputs: usize, noise_sd: f64, function: impl Fn(&[f64]) -> f64) -> Self {
        let mut random = Random::new(7, 1);
        let y =
            x.chunks(inputs).map(|point| function(point) + noise_sd * random.normal()).collect();
        Self { x: matrix(&x, inputs), y }
    }

    /// Points uniform in a cube, of a process with an RBF kernel of length scale and variance one.
    fn of_process(points: usize, inputs: usize, side: f64, noise_sd: f64) -> Self {
        Self::new(uniform(points * inputs, side, 0), inputs, noise_sd, process(inputs))
    }

    fn fit(&self, options: &Options) -> Fit {
        gp::fit(&self.x, &self.y, options).unwrap()
    }
}

/// A draw of that process, by random Fourier features.
fn process(inputs: usize) -> impl Fn(&[f64]) -> f64 {
    let mut random = Random::new(7, 2);
    let mut wave = |_| ((0..inputs).map(|_| random.normal()).collect(), 7.0 * random.uniform());
    sum_of_waves((0..200).map(&mut wave).collect())
}

/// A draw of a process with the kernel `matern12`, whose spectrum is Cauchy's.
fn rough_process(inputs: usize) -> impl Fn(&[f64]) -> f64 {
    let mut random = Random::new(7, 3);
    let mut wave = |_| {
        let stretch = random.normal().recip();
        ((0..inputs).map(|_| stretch * random.normal()).collect(), 7.0 * random.uniform())
    };
    sum_of_waves((0..800).map(&mut wave).collect())
}

/// With a variance of one, from their rates and phases.
fn sum_of_waves(waves: Vec<(Vec<f64>, f64)>) -> impl Fn(&[f64]) -> f64 {
    move |x| {
        let angle = |(rates, phase): &(Vec<f64>, f64)| {
            phase + rates.iter().zip(x).map(|(rate, x)| rate * x).sum::<f64>()
        };
        (2.0 / waves.len() as f64).sqrt() * waves.iter().map(|wave| angle(wave).cos()).sum::<f64>()
    }
}

fn with_kernel(kernel: &str) -> Options<'static> {
    Options::default().kernel(kernel.parse().unwrap())
}

fn uniform(count: usize, side: f64, seed: u64) -> Vec<f64> {
    let mut random = Random::new(seed, 0);
    (0..count).map(|_| side * random.uniform()).collect()
}

fn matrix(values: &[f64], inputs: usize) -> DenseMatrix<'static> {
    DenseMatrix::new(values.len() / inputs, inputs, values.to_vec()).unwrap()
}

fn predict(fit: &Fit, places: &[f64]) -> Prediction {
    fit.model.predict(&matrix(places, fit.model.inputs().len()), None).unwrap()
}

/// Options that fit nothing.
fn fixed(lengthscale: f64, signal_sd: f64, noise_sd: f64) -> Options<'static> {
    Options::default()
        .lengthscale(vec![lengthscale])
        .signal_sd(signal_sd)
        .noise_sd(noise_sd)
        .iterations(0)
}

#[track_caller]
fn assert_warns(fit: &Fit, words: &str) {
    assert!(
        fit.warnings.iter().any(|warning| warning.contains(words)),
        "{:?} lack {words:?}",
        fit.warnings
    );
}
