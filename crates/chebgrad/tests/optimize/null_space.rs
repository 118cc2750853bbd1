//! Terms that leave out a null space.

use std::collections::BTreeMap;
use std::sync::Arc;

use chebgrad::optimize::{NullSpace, Options, Problem, Solution, Solver, Stop, minimize};
use chebgrad::{
    Affine, Block, Differentiable, Function, Method, Operator, Precondition, Pseudo, Result,
    SparseMatrix, Symmetric,
};

const OPTIMUM: [f64; 2] = [0.6, 1.5];
const SIDE: u32 = 9;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Form {
    /// Two tori and a lone node. The first has equal degrees, so that any node could be its ground.
    Laplacian,
    /// The same with its null vectors given, and known by its products.
    Products,
    /// S L S for a diagonal S that depends on θ, and so has a null space that moves.
    Scaled,
}

/// A graph with one weight for the edges along each axis.
struct Graph {
    form: Form,
    function: Function,
}

const NODES: usize = 2 * (SIDE * SIDE) as usize + 1;

/// The entries of the Laplacian of one axis.
fn axis(which: usize) -> Vec<(u32, u32, f64)> {
    let edge = |i: u32| {
        let (torus, x, y) = (i / (SIDE * SIDE), i % SIDE, i / SIDE % SIDE);
        let (x, y) = if which == 0 { ((x + 1) % SIDE, y) } else { (x, (y + 1) % SIDE) };
        let (j, w) = (torus * SIDE * SIDE + y * SIDE + x, f64::from(1 + torus * (i % 3)));
        [(i, i, w), (j, j, w), (i, j, -w), (j, i, -w)]
    };
    (0..2 * SIDE * SIDE).flat_map(edge).collect()
}

fn stored(entries: &[(u32, u32, f64)]) -> Symmetric<'static> {
    Symmetric::new(SparseMatrix::from_triplets(NODES, NODES, entries).unwrap()).unwrap()
}

/// D^(-1/2) L D^(-1/2) for D = exp(θ₀ s), to first order.
fn scaled(theta: &[f64]) -> Result<Affine<'static>> {
    let s = |i: u32, j: u32| -0.05 * f64::from(i % 4 + j % 4);
    let part = |which: usize, factor: &dyn Fn(f64) -> f64| {
        let entry =
            |(i, j, w): (u32, u32, f64)| (i, j, w * (theta[0] * s(i, j)).exp() * factor(s(i, j)));
        axis(which).into_iter().map(entry).collect::<Vec<_>>()
    };
    let matrix = [part(0, &|_| theta[0]), part(1, &|_| theta[1])].concat();
    let first = [part(0, &|s| 1.0 + s * theta[0]), part(1, &|s| s * theta[1])].concat();
    Affine::tangent(stored(&matrix), vec![stored(&first), stored(&part(1, &|_| 1.0))])
}

pub struct ByProducts<'a> {
    pub family: Affine<'a>,
    pub is_stored: bool,
}

impl Operator for ByProducts<'_> {
    fn dim(&self) -> usize {
        self.family.dim()
    }

    fn apply(&self, x: &Block, y: &mut Block) -> Result<()> {
        self.family.apply(x, y)
    }
}

impl Differentiable for ByProducts<'_> {
    fn parameters(&self) -> usize {
        self.family.parameters()
    }

    fn pullback(&self, u: &Block, w: &Block, gradient: &mut [f64]) -> Result<()> {
        self.family.pullback(u, w, gradient)
    }

    fn stored(&self) -> Option<&Symmetric<'_>> {
        self.family.entries().filter(|_| self.is_stored)
    }
}

impl Graph {
    fn family(&self, theta: &[f64]) -> Result<Affine<'static>> {
        match self.form {
            Form::Scaled => scaled(theta),
            _ => Affine::new(vec![stored(&axis(0)), stored(&axis(1))], theta),
        }
    }

    fn sum(&self, theta: &[f64]) -> f64 {
        let (family, exact) = (self.family(theta).unwrap(), chebgrad::Options::default());
        let exact = exact.method(Method::Exact);
        let pseudo = Pseudo::laplacian(&family, &exact).unwrap();
        self.weight() * pseudo.spectral_sum(&self.function, &exact).unwrap().value
    }

    /// Minimises with the linear term that makes `OPTIMUM` stationary. Also returns the objective there
    /// and at the solution.
    fn solve(&mut self, options: Options<'_>) -> (Solution, [f64; 2]) {
        let linear = [0, 1].map(|k| {
            let moved = |by: f64| [0, 1].map(|i| OPTIMUM[i] + if i == k { by } else { 0.0 });
            (self.sum(&moved(-1e-4)) - self.sum(&moved(1e-4))) / 2e-4
        });
        let options = options.linear(linear.to_vec()).limits(vec![0.2], vec![3.0]);
        let found = minimize(self, vec![1.0; 2], &options).unwrap();
        let value = |x: &[f64]| self.sum(x) + linear[0] * x[0] + linear[1] * x[1];
        let values = [value(&OPTIMUM), value(&found.theta)];
        (found, values)
    }
}

impl Problem for Graph {
    fn function(&self) -> Function {
        self.function.clone()
    }

    fn weight(&self) -> f64 {
        if matches!(self.function, Function::Inverse) { 1.0 } else { -1.0 }
    }

    fn operator<'a>(&'a mut self, theta: &'a [f64]) -> Result<Box<dyn Differentiable + 'a>> {
        let family = self.family(theta)?;
        Ok(match self.form {
            Form::Products => Box::new(ByProducts { family, is_stored: false }),
            _ => Box::new(family),
        })
    }

    fn null_space(&self) -> Option<NullSpace> {
        if self.form != Form::Products {
            return Some(NullSpace::OfLaplacian);
        }
        let mut vectors = Block::zeros(NODES, 3);
        (0..NODES).for_each(|i| vectors.row_mut(i)[i / (SIDE * SIDE) as usize] = 1.0);
        Some(NullSpace::Span(Arc::new(vectors)))
    }
}

fn graphs() -> impl Iterator<Item = Graph> {
    let functions = [Function::Log, Function::Inverse, Function::Power(0.5)];
    let of = |function: Function| {
        [Form::Laplacian, Form::Products, Form::Scaled]
            .map(|form| Graph { form, function: function.clone() })
    };
    functions.into_iter().flat_map(of)
}

#[test]
fn auto_finds_the_optimum_and_the_value_of_the_pseudo_sum() {
    for mut graph in graphs() {
        let case = format!("{:?} {}", graph.form, graph.function);
        let (exact, [least, value]) = graph.solve(Options::default().method(Method::Exact));
        assert!(exact.stop == Stop::Converged && value - least < 1e-4, "{case}: {exact:?}");
        assert!((exact.value - value).abs() < 1e-3, "{case}: {value}, {exact:?}");

        for precondition in [Precondition::Auto, Precondition::None] {
            let options = Options::default().method(Method::Chebyshev).precondition(precondition);
            let (found, [least, value]) = graph.solve(options.tolerance(0.05));
            assert!(found.stop == Stop::Converged && value - least < 0.1, "{case}: {found:?}");
            let error = found.value_error.unwrap();
            assert!((found.value - value).abs() < 2.0 * error, "{case}: {value}, {found:?}");
            let curvatures = [&found, &exact].map(|solution| solution.hessian.as_ref().unwrap()[0]);
            assert!((curvatures[0] / curvatures[1] - 1.0).abs() < 0.15, "{case}: {curvatures:?}");
        }
    }
}

#[test]
fn a_sum_of_laplacians_in_single_precision_is_one() {
    let single = |which: usize| {
        let mut sums = BTreeMap::new();
        axis(which).into_iter().for_each(|(i, j, w)| *sums.entry((i, j)).or_insert(0.0) += w);
        let rounded = |((i, j), w): ((u32, u32), f64)| (i, j, f64::from((0.7 * w) as f32));
        stored(&sums.into_iter().map(rounded).collect::<Vec<_>>())
    };
    let family = Affine::new(vec![single(0), single(1)], &OPTIMUM).unwrap();
    assert_eq!(Pseudo::laplacian(&family, &chebgrad::Options::default()).unwrap().nullity(), 3);
}

#[test]
fn so_do_the_solvers_of_the_paper() {
    for mut graph in graphs().filter(|graph| graph.form != Form::Scaled) {
        for solver in [Solver::Sgd, Solver::Svrg, Solver::Gd] {
            let options = Options::default().solver(solver).average_from(150);
            // For the inverse, the noise of a random degree dwarfs that of the probes.
            let scale = if matches!(graph.function, Function::Inverse) { 2.0 } else { 1.0 };
            let (found, [least, value]) = graph.solve(options.degree_scale(scale));
            let case = format!("{:?} {} {solver}", graph.form, graph.function);
            assert!(value - least < 0.1, "{case}: {least}, {value}, {found:?}");
            let noise = if solver == Solver::Sgd { 15.0 } else { 0.3 };
            assert!((found.value - value).abs() < noise, "{case}: {value}, {found:?}");
        }
    }
}
