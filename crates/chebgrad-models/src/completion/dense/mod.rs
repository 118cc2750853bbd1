//! The paper's solvers: tr (θθᵀ + εI)^(p/2) + λ Σ (θ_ij − R_ij)² over a box, with θ stored whole.

mod data;
mod problem;
mod products;
mod spectrum;
mod truncate;

use chebgrad::optimize::{self, Anchor, Solver, Step, Stop, minimize};
use chebgrad::{Distribution, Error, Result};

use data::DataTerm;
use problem::SmoothedNuclearNorm;
use spectrum::Spectrum;

use super::check::require;
use super::task::{Solved, Task};
use super::tracker::Tracker;

/// √ε as a share of the threshold. Less smoothing predicts better, but the stable step shrinks with
/// it, which momentum makes up for only when the gradient is exact.
const EXACT_SMOOTHING: f64 = 0.2;
const SAMPLED_SMOOTHING: f64 = 0.35;
/// Gradient descent ends when its steps move θ by less than this share, or after this many.
const TOLERANCE: f64 = 4e-3;
const MOST_EXACT_STEPS: usize = 200;
/// The stochastic solvers take enough short steps to add up to this many full ones.
const FULL_STEPS: f64 = 20.0;

/// Refuses a shape that the solver cannot hold.
pub(super) fn check_memory(users: usize, items: usize, solver: Solver) -> Result<()> {
    let (entries, small) = (users as f64 * items as f64, users.min(items) as f64);
    // θ, its gradient, the last iterate or the mean, and a single-precision copy; SVRG's anchor,
    // its gradient and its sample; and square matrices for the eigendecomposition.
    let copies = if solver == Solver::Svrg { 7.5 } else { 3.5 };
    let bytes = 8.0 * (copies * entries + 7.0 * small * small);
    let what = format!("the {solver} solver, which stores all {users} × {items} entries,");
    chebgrad::check_memory(&what, bytes)
        .map_err(|error| Error::TooLarge(format!("{error}; use the factored solver")))
}

pub(super) fn solve(
    task: &Task<'_>,
    solver: Solver,
    threshold: f64,
    tracker: &mut Tracker<'_>,
) -> Result<Solved> {
    let Task { options, units, .. } = task;
    let (p, scale) = (options.schatten, units.scale());
    let lambda = 0.5 * p * threshold.powf(p - 2.0);
    let smoothing = if solver == Solver::Gd { EXACT_SMOOTHING } else { SAMPLED_SMOOTHING };
    let epsilon = options.epsilon.map_or((smoothing * threshold).powi(2), |e| e / (scale * scale));
    require((1e-20..1e30).contains(&epsilon), "epsilon is far out of scale with these ratings")?;

    let data = DataTerm::new(task, lambda);
    let (rows, columns) = data.shape();
    let mut start = vec![0.0; rows * columns];
    let objective_at_zero = rows as f64 * epsilon.powf(0.5 * p) + data.value(&start);
    // θ = 0 has no gradient, so the first step, towards the data, is taken here at no cost.
    data.prox(&mut start, 0.5 / lambda);

    let data_curvature = if options.proximal { 0.0 } else { 2.0 * lambda };
    let curvature = p * epsilon.powf(0.5 * p - 1.0);
    let (settings, iterations) = plan(task, solver, data.shape(), curvature, data_curvature);
    let mut problem = SmoothedNuclearNorm {
        spectrum: Spectrum::new(rows, epsilon, p, options.seed),
        data,
        proximal: options.proximal,
        iterations,
        last_checkpoint: 0,
        tracker,
    };
    let solution = minimize(&mut problem, start, &settings)?;
    problem.checkpoint(solution.iterations, &solution.theta)?;

    let SmoothedNuclearNorm { spectrum, data, tracker, .. } = problem;
    tracker.progress("truncating", None);
    let function = spectrum.function.clone();
    drop(spectrum);
    let svd = truncate::Svd::new(&solution.theta, rows)?;
    let penalty: f64 = svd.squares().iter().map(|square| function.value(square + epsilon)).sum();
    // The smoothed penalty leaves singular values below about √ε where the true one leaves zeros.
    let significant = svd.squares().iter().filter(|&&square| square > epsilon).count();
    let objective = penalty + data.value(&solution.theta);
    let steps = solution.iterations;
    let doubt = if objective > 1.01 * objective_at_zero {
        Some("is worse than zero; take a smaller step".to_owned())
    } else if solver == Solver::Gd {
        let ran_out = matches!(solution.stop, Stop::Iterations | Stop::Stalled)
            && options.iterations.is_none();
        ran_out.then(|| "is still moving; take more iterations".to_owned())
    } else {
        // The stochastic solvers have no test of convergence, but this is far from it.
        (rows >= 20 && 2 * significant > rows)
            .then(|| format!("still has rank {significant} of {rows}; take more iterations"))
    };
    Ok(Solved {
        factors: svd.factors(options.rank.unwrap_or(significant), &data, task.offsets),
        objective,
        iterations: steps,
        epsilon: Some(epsilon),
        warning: doubt.map(|doubt| format!("after {steps} steps of {solver}, the iterate {doubt}")),
    })
}

/// The optimiser's settings and its number of steps. The penalty's gradient has Lipschitz constant
/// `curvature`, and the data term's `data_curvature` unless a proximal step takes care of it.
fn plan(
    task: &Task<'_>,
    solver: Solver,
    (rows, columns): (usize, usize),
    curvature: f64,
    data_curvature: f64,
) -> (optimize::Options<'static>, usize) {
    let options = task.options;
    let exact = solver == Solver::Gd;
    // With about this many probes, the Chebyshev recurrence costs as much as the products with θ.
    let balanced = (((rows * columns) as f64).sqrt() / 12.0) as usize;
    let probes = options.probes.unwrap_or(balanced.max(rows.min(100)).max(32));
    // Seen through M probes, the curvature has a mean square 1 + d/M times its square.
    let noise = if exact { 1.0 } else { 1.0 + rows as f64 / probes as f64 };
    let stable = 1.0 / (noise * curvature + data_curvature);
    let step =
        options.step.map_or(stable, |step| step / task.units.scale().powf(2.0 - options.schatten));

    // Momentum piles up noise, unless an exact gradient clears it every few steps.
    let momentum = options.momentum.unwrap_or(match solver {
        Solver::Gd => 0.8,
        Solver::Svrg if options.epoch.is_none() => 0.6,
        _ => 0.0,
    });
    let stride = 1.0 / (1.0 - momentum.clamp(0.0, 0.5));
    let short_steps = (FULL_STEPS * noise.max(3.0) / stride) as usize;
    let budget = if exact { MOST_EXACT_STEPS } else { short_steps };
    let iterations = options.iterations.unwrap_or(budget);
    let mut settings = optimize::Options::default()
        .solver(solver)
        .iterations(iterations)
        .step(Step::Exponential { initial: step, decay: options.decay.unwrap_or(1.0) })
        .momentum(momentum)
        .probes(probes)
        // The probes' noise dwarfs the degree's, so half the usual degree loses nothing.
        .degree_scale(0.5)
        .distribution(options.distribution.unwrap_or(Distribution::Optimal))
        .epoch(options.epoch.unwrap_or(4))
        .anchor(Anchor::Exact)
        .average_epochs(options.average_epochs)
        .seed(options.seed);
    if exact && options.iterations.is_none() {
        settings = settings.tolerance(TOLERANCE);
    }
    if let Some(degree) = options.degree {
        settings = settings.degree(degree);
    }
    if matches!(solver, Solver::Sgd | Solver::SgdDet) && options.decay.is_none() {
        // A constant step leaves noise, which the mean of the last iterates removes.
        settings = settings.average_from(iterations - iterations / 3);
    }
    (settings, iterations)
}
