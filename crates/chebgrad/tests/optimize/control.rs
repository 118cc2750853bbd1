//! Step rules, constraints, bounds, stopping and errors.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};

use chebgrad::optimize::{Options, Solution, Solver, Step, Stop, minimize};
use chebgrad::{Error, Monitor, Progress, Result};

use crate::problem::{Bowl, Interval, START, distance, exact_gradient, options};

fn solve(mut bowl: Bowl, options: &Options<'_>) -> Result<Solution> {
    minimize(&mut bowl, START.to_vec(), options)
}

fn descent() -> Options<'static> {
    options(Solver::Gd).step(Step::Constant(0.004)).tolerance(1e-12).iterations(1000)
}

#[test]
fn the_defaults_work_with_bounds_that_the_loop_finds() {
    for solver in [Solver::Sgd, Solver::Svrg, Solver::Gd] {
        let mut bowl = Bowl::new();
        bowl.interval = Interval::Searched;
        let solution = solve(bowl, &options(solver).average_from(150)).unwrap();
        assert!(distance(&solution.theta) < 0.02, "{solver}: {:?}", solution.theta);
        assert_eq!((solution.stop, solution.iterations), (Stop::Iterations, 200));
    }
}

#[test]
fn wrong_bounds_are_corrected_and_counted() {
    for solver in [Solver::Sgd, Solver::Svrg] {
        let mut bowl = Bowl::new();
        bowl.interval = Interval::Wrong;
        let solution = solve(bowl, &options(solver).degree(12).average_from(150)).unwrap();
        assert!(solution.corrected_bounds > 0);
        assert!(distance(&solution.theta) < 0.02, "{solver}: {:?}", solution.theta);
    }
}

#[test]
fn step_rules_give_their_sizes() {
    let rules = [
        (Step::Constant(0.002), [0.002, 0.002, 0.002]),
        (Step::InverseTime { alpha: 500.0 }, [0.002, 0.001, 0.002 / 3.0]),
        (Step::Exponential { initial: 0.002, decay: 0.5 }, [0.002, 0.001, 0.0005]),
    ];
    for (rule, sizes) in rules {
        let mut expected = START;
        for size in sizes {
            let gradient = exact_gradient(&expected);
            expected = [0, 1].map(|k| expected[k] - size * gradient[k]);
        }
        let theta = solve(Bowl::new(), &descent().step(rule).iterations(3)).unwrap().theta;
        assert!((theta[0] - expected[0]).hypot(theta[1] - expected[1]) < 1e-12, "{rule:?}");
    }
    let adam = descent().step(Step::Adam { rate: 0.1, decay: 1.0 }).iterations(1);
    let theta = solve(Bowl::new(), &adam).unwrap().theta;
    assert!((theta[0] - 1.4).abs() < 1e-12 && (theta[1] - 0.7).abs() < 1e-12, "{theta:?}");
}

#[test]
fn unit_steps_in_the_metric_of_the_hessian_converge_as_newton_does() {
    let error = |newton| {
        let mut bowl = Bowl::new();
        bowl.newton = newton;
        distance(&solve(bowl, &descent().step(Step::Constant(1.0)).iterations(7)).unwrap().theta)
    };
    assert!(error(true) < 1e-10, "{}", error(true));
    assert!(error(false) > 0.1);
}

#[test]
fn a_box_that_excludes_the_optimum_gives_the_constrained_one() {
    let solution = solve(Bowl::new(), &descent().limits(vec![0.5], vec![f64::INFINITY])).unwrap();
    let gradient = exact_gradient(&solution.theta);
    assert_eq!((solution.stop, solution.theta[0]), (Stop::Converged, 0.5));
    assert!(gradient[0] > 1.0 && gradient[1].abs() < 1e-8, "{gradient:?}");
}

#[test]
fn a_projection_onto_a_ball_ends_where_the_gradient_is_normal_to_it() {
    let mut bowl = Bowl::new();
    bowl.radius = 0.8;
    let theta = solve(bowl, &descent()).unwrap().theta;
    let gradient = exact_gradient(&theta);
    assert!((theta[0].hypot(theta[1]) - 0.8).abs() < 1e-12);
    assert!((gradient[0] * theta[1] - gradient[1] * theta[0]).abs() < 1e-8);
}

#[test]
fn a_total_and_a_penalty_are_met_where_the_slopes_balance() {
    for step in [Step::Constant(0.004), Step::Adam { rate: 0.05, decay: 0.998 }] {
        let base = descent().step(step).iterations(12_000);
        let theta = solve(Bowl::new(), &base.clone().total(2.0)).unwrap().theta;
        let gradient = exact_gradient(&theta);
        assert!((theta[0] + theta[1] - 2.0).abs() < 1e-12, "{step:?}: {theta:?}");
        assert!((gradient[0] - gradient[1]).abs() < 1e-6, "{step:?}: {gradient:?}");

        let base = base.limits(vec![0.1, -0.01], vec![2.0]).l1(vec![5.0, 500.0]);
        let found = solve(Bowl::new(), &base).unwrap();
        assert!((exact_gradient(&found.theta)[0] + 5.0).abs() < 1e-6, "{step:?}: {found:?}");
        assert_eq!(found.theta[1], 0.0);
        let once = options(Solver::Gd).limits(vec![0.0], vec![2.0]).iterations(1);
        let smooth = minimize(&mut Bowl::new(), found.theta.clone(), &once).unwrap().value;
        assert!((found.value - smooth - 5.0 * found.theta[0]).abs() < 1e-6, "{found:?}");
    }
}

#[test]
fn an_observer_can_stop_the_run_or_fail_it() {
    let mut bowl = Bowl::new();
    bowl.hook = Box::new(|iteration| match iteration.index {
        7 => Ok(ControlFlow::Break(())),
        _ => Ok(ControlFlow::Continue(())),
    });
    let solution = solve(bowl, &options(Solver::Sgd)).unwrap();
    assert_eq!((solution.stop, solution.iterations), (Stop::Observer, 7));

    let mut bowl = Bowl::new();
    bowl.hook = Box::new(|_| Err(Error::Operator("the disk is full".into())));
    assert_eq!(solve(bowl, &options(Solver::Sgd)).unwrap_err().to_string(), "the disk is full");
}

#[test]
fn cancelling_keeps_the_iterate_so_far() {
    struct AfterFive(AtomicUsize);
    impl Monitor for AfterFive {
        fn progress(&self, _: &Progress<'_>) {
            self.0.fetch_add(1, Ordering::Relaxed);
        }
        fn cancelled(&self) -> bool {
            self.0.load(Ordering::Relaxed) >= 5
        }
    }
    let (monitor, base) = (AfterFive(AtomicUsize::new(0)), options(Solver::Sgd).momentum(0.5));
    let five_steps = solve(Bowl::new(), &base.clone().iterations(5)).unwrap();
    let cancelled = solve(Bowl::new(), &base.monitor(&monitor)).unwrap();
    assert_eq!((cancelled.stop, cancelled.theta), (Stop::Cancelled, five_steps.theta));
}

#[test]
fn the_seed_decides_the_result() {
    let theta = |seed| solve(Bowl::new(), &options(Solver::Svrg).seed(seed)).unwrap().theta;
    assert_eq!(theta(1), theta(1));
    assert_ne!(theta(1), theta(2));
}

#[test]
fn divergence_is_an_error() {
    let reckless = descent().limits(vec![0.1], vec![f64::INFINITY]).step(Step::Constant(1e308));
    let error = solve(Bowl::new(), &reckless).unwrap_err();
    assert!(matches!(error, Error::NotFinite(_)), "{error}");
}

#[test]
fn unusable_options_are_named() {
    let base = Options::default;
    for (options, cause) in [
        (base().iterations(0), "iterations"),
        (base().probes(0), "probes"),
        (base().epoch(0), "epoch"),
        (base().momentum(1.0), "momentum"),
        (base().step(Step::Constant(f64::NAN)), "step rule"),
        (base().limits(vec![0.0; 3], vec![1.0]), "1 or 2 numbers"),
        (base().limits(vec![2.0], vec![1.0]), "no room"),
        (base().limits(vec![f64::NAN], vec![1.0]), "no room"),
    ] {
        let message = solve(Bowl::new(), &options).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}
