//! Every way to the gradient of the likelihood, against finite differences of its value.

use std::sync::Arc;

use chebgrad::{Block, Differentiable, Operator, Random};

use super::covariance::{Covariance, tangents};
use super::data::Data;
use super::exact::Factor;
use super::grid::Grid;
use super::kernel::{Kernel, Role};
use super::layout::{Layout, Plan};
use super::options::Silent;
use super::stationary::Stationary;
use super::vector::dot;

const POINTS: usize = 330;
const KERNELS: [&str; 4] = ["rbf", "rbf*periodic", "matern12+matern32*rq", "matern52"];

/// Calls `check` with each kernel on points, on a fine grid and on a compressed one.
fn for_each_case(check: impl Fn(&Arc<Layout>, &dyn Fn(usize, f64) -> Stationary, &str)) {
    for (inputs, name) in [1, 2].into_iter().flat_map(|inputs| KERNELS.map(|name| (inputs, name))) {
        let mut random = Random::new(1, 0);
        let x: Vec<f64> = (0..POINTS * inputs)
            .map(|_| 40.0 / (inputs * inputs) as f64 * random.uniform())
            .collect();
        let y: Vec<f64> = (0..POINTS).map(|_| random.normal()).collect();
        let (data, kernel) = (Data::new(&x, &y, 0.0, 1.0), name.parse::<Kernel>().unwrap());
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
            let layout = Arc::new(Layout::new(&data, &plan));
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
            |parameter, shift| Factor::new(layout, &kernel(parameter, shift), &Silent).unwrap();
        for (parameter, found) in
            factor(0, 0.0).slope(&Silent).unwrap().gradient.into_iter().enumerate()
        {
            assert_derivative(found, |shift| factor(parameter, shift).value.total(), case);
        }
    });
}

#[test]
fn pullbacks_and_tangents_are_derivatives_of_the_product() {
    for_each_case(|layout, kernel, case| {
        let (u, w) = (Block::signs(layout.rows(), 1, 1, 0), Block::signs(layout.rows(), 1, 2, 0));
        let covariance =
            |parameter, shift| Covariance::new(layout.clone(), kernel(parameter, shift)).unwrap();
        let mut gradient = vec![0.0; covariance(0, 0.0).parameters()];
        covariance(0, 0.0).pullback(&u, &w, &mut gradient).unwrap();
        let tangents = tangents(layout, &kernel(0, 0.0), w.as_slice()).unwrap();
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
