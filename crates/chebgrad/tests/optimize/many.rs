//! The solver `auto` with many parameters.

use std::sync::atomic::{AtomicUsize, Ordering};

use chebgrad::optimize::{Options, Problem, Stop, minimize};
use chebgrad::{
    Block, Differentiable, Error, Function, Method, Monitor, Operator, Progress, Random, Result,
    Weighted,
};

use crate::families::Kind::{self, *};
use crate::families::{Case, Family, Objective, experiments, grid, identity, incidence};

const KINDS: [Kind; 6] = [Edges, EdgesWithTotal, Resistance, Design, Precision, Lasso];

fn zeros(theta: &[f64]) -> Vec<bool> {
    theta.iter().map(|&x| x == 0.0).collect()
}

#[test]
fn the_optimum_is_found_with_its_zeros_exact() {
    for kind in KINDS {
        let mut case = Case::new(kind, (6, 3), 1);
        let options = case.options().tolerance(1e-7);
        let found = minimize(&mut case.objective, case.start.clone(), &options).unwrap();
        let gap = case.gap(&found.theta);
        assert!(found.stop == Stop::Converged && gap < 1e-7, "{kind:?}: {gap}, {}", found.stop);
        assert!((found.value - case.value(&found.theta)).abs() < 1e-8);
        // Nothing holds an entry of a plain precision at zero, and many designs are as good as the drawn one.
        if !matches!(kind, Precision | Design) {
            assert_eq!(zeros(&found.theta), zeros(&case.best), "{kind:?}");
        }
        if matches!(kind, EdgesWithTotal | Design) {
            let [sum, total] = [&found.theta, &case.best].map(|theta| theta.iter().sum::<f64>());
            assert!((sum / total - 1.0).abs() < 1e-12);
        }
        // Only log has a bound where the set is unbounded.
        assert_eq!(
            found.gap_bound.is_some_and(|bound| bound >= gap),
            kind != Resistance,
            "{kind:?}"
        );
    }
}

#[test]
fn probes_reach_the_tolerance_in_a_few_steps() {
    for (kind, most) in [(Edges, 12), (EdgesWithTotal, 12), (Precision, 40)] {
        let mut case = Case::new(kind, (14, 3), 2);
        let tolerance = 1e-3 * case.start.len() as f64;
        let options = case.options().tolerance(tolerance).method(Method::Chebyshev);
        let found = minimize(&mut case.objective, case.start.clone(), &options).unwrap();
        assert!(found.stop == Stop::Converged && found.iterations <= most, "{}", found.iterations);
        assert!(case.gap(&found.theta) <= tolerance && found.gap_bound.is_none());
        let error = found.value_error.unwrap();
        assert!(error > 1e-3 && (found.value - case.value(&found.theta)).abs() < 2.0 * error);
    }
}

#[test]
fn the_gap_holds_the_true_one() {
    let (mut covered, mut ratios) = (0, Vec::new());
    for seed in 0..400 {
        let kind = KINDS[seed as usize % 6];
        let size = [(4, 2), (6, 2), (10, 2), (15, 2), (5, 3)][seed as usize % 5];
        let mut case = Case::new(kind, size, seed);
        let is_sampled = seed % 7 < 2 && case.start.len() > 100 && kind != Resistance;
        let nats = if is_sampled { 3e-3 } else { [1e-2, 1e-3, 1e-4, 1e-6][seed as usize / 6 % 4] };
        let method = if is_sampled { Method::Chebyshev } else { Method::Auto };
        let tolerance = nats * case.start.len() as f64;
        let options = case.options().tolerance(tolerance).method(method).seed(seed);
        let found = minimize(&mut case.objective, case.start.clone(), &options).unwrap();
        let (gap, claimed) = (case.gap(&found.theta) - 1e-10, found.gap.unwrap());
        assert!(found.stop == Stop::Converged && claimed <= tolerance, "{seed}: {found:?}");
        assert!(found.gap_bound.is_none_or(|bound| bound >= gap), "{seed}");
        covered += usize::from(claimed >= gap);
        ratios.push(claimed / gap.max(1e-12));
    }
    ratios.sort_by(f64::total_cmp);
    println!("{covered} of 400, at a median of {:.1} times the true gap", ratios[200]);
    assert!(covered >= 372 && ratios[100] < 10.0, "{covered}, {}", ratios[100]);
}

fn onto_simplex(theta: &mut [f64], total: f64) {
    let mut sorted = theta.to_vec();
    sorted.sort_by(|a, b| b.total_cmp(a));
    let sums = sorted.iter().scan(-total, |sum, x| Some(std::mem::replace(sum, *sum + x) + x));
    let cut = sums.zip(1..).map(|(sum, count)| sum / f64::from(count)).fold(f64::MIN, f64::max);
    theta.iter_mut().for_each(|x| *x = (*x - cut).max(0.0));
}

#[test]
fn a_projection_gives_what_the_same_constraint_does() {
    for kind in [Edges, EdgesWithTotal, Lasso] {
        let mut case = Case::new(kind, (10, 2), 3);
        let (total, l1) = (case.best.iter().sum(), case.l1.clone());
        case.objective.projection = Some(Box::new(move |theta, step| match kind {
            Edges => theta.iter_mut().for_each(|x| *x = x.max(0.0)),
            EdgesWithTotal => onto_simplex(theta, total),
            _ => theta.iter_mut().zip(&l1).for_each(|(x, l1)| *x -= x.clamp(-step * l1, step * l1)),
        }));
        let options = Options::default().linear(case.linear.clone()).tolerance(1e-5);
        let found = minimize(&mut case.objective, case.start.clone(), &options).unwrap();
        let gap = case.gap(&found.theta);
        assert!(found.stop == Stop::Converged && gap.abs() < 1e-5, "{kind:?}: {gap}");
        assert_eq!(zeros(&found.theta), zeros(&case.best), "{kind:?}");
    }
}

#[test]
fn a_projection_and_limits_both_hold() {
    let rows = experiments(&mut Random::new(0, 0), 200, 5);
    let mut design = Objective::new(Family::Weighted(Weighted::new(rows, None).unwrap()));
    let capped = Options::default().limits(vec![0.0], vec![0.02]).tolerance(1e-6);
    let by_total = minimize(&mut design, vec![0.005; 200], &capped.clone().total(1.0)).unwrap();
    design.projection = Some(Box::new(|theta, _| onto_simplex(theta, 1.0)));
    let found = minimize(&mut design, vec![0.005; 200], &capped).unwrap();
    assert!(by_total.theta.contains(&0.02) && (found.value - by_total.value).abs() < 1e-5);
    assert!((found.theta.iter().sum::<f64>() - 1.0).abs() < 1e-9);
}

/// In a tree every edge is a bridge, so the count of spanning trees is the product of the weights.
/// Its total resistance is the sum over the edges of the pairs that they part, over their weights.
#[test]
fn a_forest_has_the_weights_of_the_closed_forms() {
    let edges: Vec<[u32; 2]> = (0..149).filter(|&i| i != 49).map(|i| [i, i + 1]).collect();
    let pairs = |&[i, _]: &[u32; 2]| {
        let (before, size) = if i < 49 { (i + 1, 50) } else { (i - 49, 100) };
        (f64::from(before * (size - before)) / f64::from(size)).sqrt()
    };
    let roots: Vec<f64> = edges.iter().map(pairs).collect();
    for (function, best) in [(Function::Log, vec![1.0; 148]), (Function::Inverse, roots)] {
        let family = Family::Weighted(Weighted::new(incidence(&edges), None).unwrap());
        let mut graph = Objective { function, is_graph: true, ..Objective::new(family) };
        let options = Options::default().total(best.iter().sum()).tolerance(1e-9);
        let found = minimize(&mut graph, (1..=148).map(f64::from).collect(), &options).unwrap();
        assert_eq!(found.stop, Stop::Converged);
        assert!(found.theta.iter().zip(&best).all(|(x, best)| (x / best - 1.0).abs() < 1e-3));
    }
}

/// The weights of a case are the squares of its parameters, so each has a saddle at 0.
struct Squares {
    family: Weighted<'static>,
    costs: Vec<f64>,
    theta: Vec<f64>,
}

impl Operator for Squares {
    fn dim(&self) -> usize {
        self.family.dim()
    }

    fn apply(&self, x: &Block, y: &mut Block) -> Result<()> {
        self.family.apply(x, y)
    }
}

impl Differentiable for Squares {
    fn parameters(&self) -> usize {
        self.costs.len()
    }

    fn pullback(&self, u: &Block, w: &Block, gradient: &mut [f64]) -> Result<()> {
        let mut by_weights = vec![0.0; self.costs.len()];
        self.family.pullback(u, w, &mut by_weights)?;
        (0..gradient.len()).for_each(|i| gradient[i] += 2.0 * self.theta[i] * by_weights[i]);
        Ok(())
    }
}

impl Problem for Squares {
    fn function(&self) -> Function {
        Function::Log
    }

    fn weight(&self) -> f64 {
        -1.0
    }

    fn operator<'a>(&'a mut self, theta: &'a [f64]) -> Result<Box<dyn Differentiable + 'a>> {
        self.family.set_theta(&theta.iter().map(|x| x * x).collect::<Vec<_>>())?;
        self.theta = theta.to_vec();
        Ok(Box::new(&*self))
    }

    fn smooth(&mut self, theta: &[f64], gradient: &mut [f64]) -> Result<f64> {
        (0..theta.len()).for_each(|i| gradient[i] += 2.0 * self.costs[i] * theta[i]);
        Ok(theta.iter().zip(&self.costs).map(|(x, cost)| cost * x * x).sum())
    }
}

#[test]
fn a_saddle_is_left_on_a_limit_or_off_it() {
    for lower in [f64::NEG_INFINITY, 0.0] {
        let mut case = Case::new(Edges, (9, 2), 4);
        let Family::Weighted(family) = Case::new(Edges, (9, 2), 4).objective.family else {
            panic!()
        };
        let mut squares = Squares { family, costs: case.linear.clone(), theta: Vec::new() };
        // The gradient never moves the strongest edge from 0.
        let strongest = case.best.iter().copied().fold(0.0, f64::max);
        let start = case.best.iter().map(|&x| f64::from(x < strongest)).collect();
        let options = Options::default().limits(vec![lower], vec![f64::INFINITY]).tolerance(1e-3);
        let found = minimize(&mut squares, start, &options).unwrap();
        let gap = case.gap(&found.theta.iter().map(|x| x * x).collect::<Vec<_>>());
        assert!(found.stop == Stop::Converged && gap < 1e-3, "{gap}");
    }
}

#[test]
fn a_run_that_ends_short_says_so() {
    let mut case = Case::new(Edges, (12, 2), 5);
    let options = case.options().iterations(3);
    let found = minimize(&mut case.objective, case.start.clone(), &options).unwrap();
    assert_eq!((found.stop, found.iterations), (Stop::Iterations, 3));
    assert!(found.gap.unwrap() > case.gap(&found.theta) && found.warnings[0].contains("3 steps"));

    // With no cost, larger weights are always better.
    let found = minimize(&mut case.objective, case.start.clone(), &Options::default()).unwrap();
    assert!(found.stop != Stop::Converged && found.warnings[0].contains("has a minimum"));
}

struct CancelAfter(usize, AtomicUsize);

impl Monitor for CancelAfter {
    fn progress(&self, progress: &Progress<'_>) {
        self.1.fetch_add(usize::from(progress.stage == "optimising"), Ordering::Relaxed);
    }

    fn cancelled(&self) -> bool {
        self.1.load(Ordering::Relaxed) >= self.0
    }
}

#[test]
fn a_cancelled_run_returns_its_last_point() {
    let (mut case, monitor) = (Case::new(Edges, (12, 2), 6), CancelAfter(2, AtomicUsize::new(0)));
    let (options, start) = (case.options(), case.start.clone());
    let two = minimize(&mut case.objective, start.clone(), &options.clone().iterations(2)).unwrap();
    let found = minimize(&mut case.objective, start, &options.monitor(&monitor)).unwrap();
    assert_eq!((found.stop, found.theta), (Stop::Cancelled, two.theta));
}

#[test]
fn the_threads_do_not_change_the_path() {
    let run = |threads: usize| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| {
            let family =
                Weighted::new(incidence(&grid(24, 3)), Some(identity(13_824, 0.1))).unwrap();
            let start = (0..family.parameters()).map(|i| 1.0 + (i % 7) as f64).collect();
            let options = Options::default().total(4e4).method(Method::Chebyshev).iterations(3);
            minimize(&mut Objective::new(Family::Weighted(family)), start, &options).unwrap().theta
        })
    };
    assert_eq!(run(1), run(3));
}

#[test]
fn constraints_that_cannot_hold_are_refused() {
    let mut case = Case::new(Edges, (3, 2), 0);
    let plain = Options::default;
    let table = [
        (plain().total(0.0), "total must be positive"),
        (plain().total(20.0).limits(vec![0.0], vec![1.0]), "never to 20"),
        (plain().l1(vec![-1.0]), "l1 must not be negative"),
        (plain().linear(vec![1.0; 5]), "linear needs 1 or 12"),
        (plain().linear(vec![f64::NAN]), "linear holds a NaN"),
        (plain().method(Method::Exact).probes(4), "takes no probes"),
    ];
    for (options, cause) in table {
        let error = minimize(&mut case.objective, case.start.clone(), &options).unwrap_err();
        assert!(matches!(&error, Error::InvalidInput(text) if text.contains(cause)), "{error}");
    }
}
