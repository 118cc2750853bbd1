use chebgrad::{Block, ConjugateGradients, Error, Monitor, Toeplitz};

use crate::{assert_close, product, random_block};

const N: usize = 500;
const CORRELATION: f64 = 0.9;

/// The covariance of an autoregression, whose inverse is tridiagonal but for its two corners.
fn autoregression() -> Toeplitz {
    Toeplitz::new(N, (0..N as i32).map(|lag| CORRELATION.powi(lag)).collect()).unwrap()
}

#[test]
fn each_vector_of_a_block_is_solved_and_a_zero_one_stays_zero() {
    let mut expected = random_block(N, 3, 1);
    (0..N).for_each(|row| expected.row_mut(row)[1] = 0.0);
    let b = product(&autoregression(), &expected);
    let mut x = random_block(N, 3, 2);
    let solve =
        ConjugateGradients::default().rtol(1e-12).solve(&autoregression(), &b, &mut x).unwrap();
    assert!(solve.converged && solve.residual <= 1e-12);
    assert_close(x.as_slice(), expected.as_slice(), 1e-9);
}

#[test]
fn a_preconditioner_and_a_warm_start_save_steps() {
    let (matrix, b) = (autoregression(), random_block(N, 2, 3));
    let mut x = Block::zeros(N, 2);
    let plain = ConjugateGradients::default().solve(&matrix, &b, &mut x).unwrap();
    let warm = ConjugateGradients::default().rtol(1e-7).solve(&matrix, &b, &mut x).unwrap();
    // It is exact up to a matrix of rank two, which leaves three distinct eigenvalues.
    let inverse = Toeplitz::new(N, vec![1.0 + CORRELATION * CORRELATION, -CORRELATION]).unwrap();
    let mut y = Block::zeros(N, 2);
    let preconditioned =
        ConjugateGradients::default().preconditioner(&inverse).solve(&matrix, &b, &mut y).unwrap();
    assert!(plain.iterations > 50 && preconditioned.iterations <= 3 && warm.iterations == 0);
    assert_close(y.as_slice(), x.as_slice(), 1e-5);
}

#[test]
fn failures_are_told_apart() {
    struct Impatient;
    impl Monitor for Impatient {
        fn cancelled(&self) -> bool {
            true
        }
    }
    let solve = |solver: ConjugateGradients, matrix: Toeplitz, b: Block| {
        solver.solve(&matrix, &b, &mut Block::zeros(N, 1))
    };
    let (solver, b) = (ConjugateGradients::default(), random_block(N, 1, 4));
    let short = solve(solver.iterations(5), autoregression(), b.clone()).unwrap();
    assert!(!short.converged && short.iterations == 5 && short.residual > 1e-3);
    let indefinite = Toeplitz::new(N, vec![1.0, 2.0]).unwrap();
    assert!(matches!(solve(solver, indefinite, b.clone()), Err(Error::NotPositiveDefinite(_))));
    assert!(matches!(
        solve(solver.monitor(&Impatient), autoregression(), b),
        Err(Error::Cancelled)
    ));
    assert!(matches!(
        solve(solver, autoregression(), Block::from_column(&[f64::NAN; N])),
        Err(Error::NotFinite(_))
    ));
}
