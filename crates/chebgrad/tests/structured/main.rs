//! Toeplitz and Kronecker operators, and conjugate gradients.

mod conjugate_gradients;
mod families;
mod operators;

use chebgrad::{Block, Operator, Random};

fn random_block(rows: usize, width: usize, seed: u64) -> Block {
    let mut random = Random::new(seed, 0);
    Block::from_vec(rows, width, (0..rows * width).map(|_| random.normal()).collect()).unwrap()
}

fn product(operator: &dyn Operator, x: &Block) -> Block {
    let mut y = random_block(x.rows(), x.width(), 99);
    operator.apply(x, &mut y).unwrap();
    y
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    for (index, (found, expected)) in found.iter().zip(expected).enumerate() {
        assert!((found - expected).abs() <= tolerance, "entry {index}: {found} is not {expected}");
    }
}
