use chebgrad::Random;
use chebgrad_models::completion::{Options, Ratings, Solver};

pub const DENSE: [Solver; 4] = [Solver::Gd, Solver::Sgd, Solver::SgdDet, Solver::Svrg];

pub fn every_solver() -> impl Iterator<Item = (Solver, Options<'static>)> {
    let all = [Solver::Auto, Solver::Factored].into_iter().chain(DENSE);
    all.map(|solver| (solver, Options::default().solver(solver)))
}

pub fn ids(count: usize) -> Vec<String> {
    (0..count).map(|id| id.to_string()).collect()
}

pub fn table(width: usize, values: &[f64]) -> Ratings {
    Ratings::from_table(ids(values.len() / width), ids(width), values).unwrap()
}

/// A random matrix, row after row, whose entries have unit variance.
pub fn low_rank(rows: usize, columns: usize, rank: usize) -> Vec<f64> {
    let mut random = Random::new(7, 0);
    let factors: Vec<f64> = (0..(rows + columns) * rank).map(|_| random.normal()).collect();
    let entry = |i: usize, j: usize| -> f64 {
        (0..rank).map(|k| factors[i * rank + k] * factors[(rows + j) * rank + k]).sum()
    };
    (0..rows * columns).map(|k| entry(k / columns, k % columns) / (rank as f64).sqrt()).collect()
}

/// A share of the entries with noise added, and NaN for the others.
pub fn observe(truth: &[f64], share: f64, noise: f64) -> Vec<f64> {
    let mut random = Random::new(8, 0);
    let mut see =
        |x: f64| if random.uniform() < share { x + noise * random.normal() } else { f64::NAN };
    truth.iter().map(|&x| see(x)).collect()
}

/// The truth where `observed` has holes.
pub fn hidden(truth: &[f64], observed: &[f64]) -> Vec<f64> {
    truth.iter().zip(observed).map(|(&x, seen)| if seen.is_nan() { x } else { f64::NAN }).collect()
}

/// Noisy ratings of a 40 × 30 matrix of rank 2, and the truth at the holes.
pub fn small_problem() -> (Ratings, Ratings) {
    let truth = low_rank(40, 30, 2);
    let observed = observe(&truth, 0.6, 0.5);
    (table(30, &observed), table(30, &hidden(&truth, &observed)))
}
