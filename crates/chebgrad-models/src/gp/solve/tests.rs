//! Every way to the gradient of the likelihood, against finite differences of its value.

use std::sync::Arc;

use chebgrad::dense::{dot, product, to_block};
use chebgrad::{Block, DenseMatrix, Differentiable, Operator, Random, Symmetric};
use faer::Mat;

use super::cholesky::Cholesky;
use super::conditionals::Conditionals;
use super::form::Form;
use super::nystrom::LowRankFactor;
use crate::gp::checks::Silent;
use crate::gp::covariance::{Covariance, Data, Grid, Layout, Plan, Process, tangents};
use crate::gp::kernel::{Kernel, Role, Stationary};

const POINTS: usize = 330;
const FEW: usize = 43;
const KERNELS: [&str; 4] = ["rbf", "rbf*periodic", "matern12+matern32*rq", "matern52"];

/// Calls `check` with each kernel on points, on a fine grid and on a compressed one.
fn for_each_case(check: impl Fn(&Arc<Layout>, &dyn Fn(usize, f64) -> Stationary, &str)) {
    for (inputs, name) in [1, 2].into_iter().flat_map(|inputs| KERNELS.map(|name| (inputs, name))) {
        let mut random = Random::new(1, 0);
        let x: Vec<f64> = (0..POINTS * inputs)
            .map(|_| 40.0 / (inputs * inputs) as f64 * random.uniform())
            .collect();
        let y: Vec<f64> = (0..POINTS).map(|_| random.normal()).collect();
        let (data, kernel) =
            (Data::new(x, &y, 1.0, &[], false, &Silent).unwrap(), name.parse::<Kernel>().unwrap());
        let typical =
            |role: &Role| if *role == Role::Noise { -1.0 } else { 0.5 * random.uniform() };
        let theta: Vec<f64> = kernel.roles(inputs).iter().map(typical).collect();
        let shifted = |parameter: usize, shift: f64| {
            let mut theta = theta.clone();
            theta[parameter] += shift;
            Stationary::new(&kernel, inputs, &theta)
        };
        let [coarse, fine] = if inputs == 1 { [90, 400] } else { [8, 25] }
            .map(|nodes| Plan::Grid(Grid::fixed(&data, nodes)));
        for (plan, label) in [(Plan::Points(0), "points"), (fine, "grid"), (coarse, "compressed")] {
            let layout = Layout::new(&data, &plan);
            assert_eq!(layout.rows() < POINTS, label == "compressed");
            check(&layout, &shifted, &format!("{name}, {inputs} inputs, {label}"));
        }
    }
}

#[track_caller]
fn assert_derivative(found: f64, value: impl Fn(f64) -> f64, case: &str) {
    let expected = (value(1e-5) - value(-1e-5)) / 2e-5;
    assert!(
        (found - expected).abs() < 1e-2 + 1e-5 * expected.abs(),
        "{case}: {found} is not {expected}"
    );
}

#[test]
fn the_exact_gradient_is_the_derivative_of_the_likelihood() {
    for_each_case(|layout, kernel, case| {
        let factor =
            |parameter, shift| Cholesky::new(layout, &kernel(parameter, shift), &Silent).unwrap();
        let gradient = factor(0, 0.0).derivatives(&Silent).unwrap().gradient;
        for (parameter, found) in gradient.into_iter().enumerate() {
            assert_derivative(found, |shift| factor(parameter, shift).value.total(), case);
        }
    });
}

#[test]
fn pullbacks_of_each_probe_equal_those_taken_in_turn() {
    for_each_case(|layout, kernel, case| {
        let (u, w) = (Block::signs(layout.rows(), 3, 1, 0), Block::signs(layout.rows(), 3, 2, 0));
        let covariance = Covariance::new(layout, kernel(0, 0.0), &Silent).unwrap();
        let together = covariance.pullback_each(&u, &w).unwrap().concat();
        let mut in_turn = vec![0.0; together.len()];
        for (lane, gradient) in in_turn.chunks_mut(covariance.parameters()).enumerate() {
            let [u, w] = [&u, &w].map(|block| Block::from_column(&block.column(lane)));
            covariance.pullback(&u, &w, gradient).unwrap();
        }
        assert_eq!(together.len(), 3 * covariance.parameters());
        let agree = |(a, b): (&f64, &f64)| (a - b).abs() < 1e-8 * (1.0 + b.abs());
        assert!(together.iter().zip(&in_turn).all(agree), "{case}");
    });
}

#[test]
fn pullbacks_and_tangents_are_derivatives_of_the_product() {
    for_each_case(|layout, kernel, case| {
        let (u, w) = (Block::signs(layout.rows(), 1, 1, 0), Block::signs(layout.rows(), 1, 2, 0));
        let covariance =
            |parameter, shift| Covariance::new(layout, kernel(parameter, shift), &Silent).unwrap();
        let mut gradient = vec![0.0; covariance(0, 0.0).parameters()];
        covariance(0, 0.0).pullback(&u, &w, &mut gradient).unwrap();
        let tangents = tangents(layout, &kernel(0, 0.0), w.as_slice(), &Silent).unwrap();
        for (parameter, found) in gradient.into_iter().enumerate() {
            let form = |shift| {
                let mut product = w.clone();
                covariance(parameter, shift).apply(&w, &mut product).unwrap();
                u.dots(&product)[0]
            };
            assert_derivative(found, form, case);
            assert_derivative(dot(u.as_slice(), tangents.col_as_slice(parameter)), form, case);
        }
    });
}

/// Calls `check` with each kernel on a few points in the plane, with and without a known noise.
fn for_each_table(check: impl Fn(&Data, &dyn Fn(usize, f64) -> Stationary, &str)) {
    for (name, known) in KERNELS.into_iter().zip([0, FEW, FEW, 0]) {
        let mut random = Random::new(2, 0);
        let mut draw = |count: usize, size: f64| {
            (0..count).map(|_| size * random.uniform()).collect::<Vec<_>>()
        };
        let data =
            Data::new(draw(2 * FEW, 6.0), &draw(FEW, 3.0), 1.0, &draw(known, 0.5), false, &Silent)
                .unwrap();
        let kernel: Kernel = name.parse().unwrap();
        let theta: Vec<f64> =
            draw(kernel.roles(2).len(), 0.5).iter().map(|value| value - 0.4).collect();
        let shifted = |parameter: usize, shift: f64| {
            let mut theta = theta.clone();
            theta[parameter] += shift;
            Stationary::new(&kernel, 2, &theta)
        };
        check(&data, &shifted, name);
    }
}

fn silent<'a>(data: &'a Data, kernel: &'a Stationary) -> Process<'a> {
    Process { data, kernel, monitor: &Silent }
}

fn approximations(data: &Data, kernel: &Stationary, size: usize) -> [Form; 2] {
    let conditionals = Conditionals::all(silent(data, kernel), size).unwrap();
    [Form::Vecchia(Arc::new(conditionals)), Form::LowRank(Arc::new((0..size).collect()))]
}

#[test]
fn approximations_have_the_gradients_of_their_own_values() {
    for_each_table(|data, kernel, case| {
        let at = kernel(0, 0.0);
        let sample =
            Form::Vecchia(Arc::new(Conditionals::sample(silent(data, &at), 5, 20).unwrap()));
        for form in approximations(data, &at, 11).into_iter().chain([sample]) {
            let found = (form.evaluate(data, &at, &Silent).unwrap().derivatives)().unwrap();
            for (parameter, found) in found.gradient.into_iter().enumerate() {
                let value =
                    |shift| form.value(silent(data, &kernel(parameter, shift))).unwrap().total();
                assert_derivative(found, value, case);
            }
        }
    });
}

#[test]
fn approximations_that_leave_nothing_out_are_exact() {
    for_each_table(|data, kernel, case| {
        let (kernel, whole) = (kernel(0, 0.0), Form::Whole(Layout::new(data, &Plan::Points(0))));
        let columns = Mat::from_fn(FEW, 2, |i, j| data.point(i)[j]);
        let results = |form: &Form| {
            let products = form.inverse_products(silent(data, &kernel), &columns).unwrap();
            [form.value(silent(data, &kernel)).unwrap().total(), products[(0, 0)], products[(1, 0)]]
        };
        for form in approximations(data, &kernel, FEW) {
            for (found, exact) in results(&form).into_iter().zip(results(&whole)) {
                assert!((found / exact - 1.0).abs() < 1e-6, "{case}: {found} is not {exact}");
            }
        }
    });
}

#[test]
fn a_matrix_of_low_rank_is_found_whole() {
    let (n, mut random) = (150, Random::new(1, 0));
    // A rank that takes two rounds, and none at all.
    for rank in [70, 0] {
        let tall = Mat::from_fn(n, rank, |_, _| random.normal());
        let matrix = product(tall.as_ref(), tall.transpose());
        let entries = to_block(matrix.as_ref()).as_slice().to_vec();
        let operator = Symmetric::new(DenseMatrix::new(n, n, entries).unwrap()).unwrap();
        let fill = |j: usize, column: &mut [f64]| column.copy_from_slice(matrix.col_as_slice(j));
        for factor in [
            LowRankFactor::from_products(&operator, 0.3, 100).unwrap(),
            LowRankFactor::from_columns(
                (0..n).map(|i| matrix[(i, i)]).collect(),
                fill,
                0.3,
                100,
                &Silent,
            )
            .unwrap()
            .0,
        ] {
            assert_eq!(factor.matrix().ncols(), rank);
            let left = product(factor.matrix(), factor.matrix().transpose()) - &matrix;
            assert!(left.norm_max() < 3e-8);
        }
    }
}
