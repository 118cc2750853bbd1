//! Exact gradients of a sparse matrix whose parameters take only pairs of vectors.

use chebgrad::optimize::{Options, Problem, Solver, Step, minimize};
use chebgrad::{Affine, Block, Differentiable, Function, Operator, Result, Symmetric, gallery};

use crate::null_space::ByProducts;

/// It has no products, from which a dense copy would be made.
struct Stored(ByProducts<'static>);

impl Operator for Stored {
    fn dim(&self) -> usize {
        self.0.dim()
    }

    fn apply(&self, _: &Block, _: &mut Block) -> Result<()> {
        panic!("the factor needs no products")
    }
}

impl Differentiable for Stored {
    fn parameters(&self) -> usize {
        1
    }

    fn pullback(&self, u: &Block, w: &Block, gradient: &mut [f64]) -> Result<()> {
        self.0.pullback(u, w, gradient)
    }

    fn stored(&self) -> Option<&Symmetric<'_>> {
        self.0.stored()
    }
}

struct Scale {
    function: Function,
    has_entries: bool,
}

impl Problem for Scale {
    fn function(&self) -> Function {
        self.function.clone()
    }

    fn operator<'a>(&'a mut self, theta: &'a [f64]) -> Result<Box<dyn Differentiable + 'a>> {
        let family = Affine::new(vec![Symmetric::new(gallery::laplacian(2, 15)?)?], theta)?;
        Ok(match self.has_entries {
            true => Box::new(family),
            false => Box::new(Stored(ByProducts { family, is_stored: true })),
        })
    }

    fn may_factor(&self) -> bool {
        true
    }
}

#[test]
fn gradient_descent_solves_with_the_sparse_factor() {
    let options = Options::default().solver(Solver::Gd).step(Step::Constant(1e-3)).iterations(2);
    for function in [Function::Log, Function::Inverse] {
        let [by_entry, by_solves] = [true, false].map(|has_entries| {
            let mut problem = Scale { function: function.clone(), has_entries };
            minimize(&mut problem, vec![1.0], &options).unwrap()
        });
        assert!((by_solves.theta[0] - by_entry.theta[0]).abs() < 1e-12, "{by_solves:?}");
        assert!((by_solves.value - by_entry.value).abs() < 1e-9, "{by_solves:?}");
    }
}
