//! The log-determinant of a sparse matrix, and its derivative along the diagonal.

use chebgrad::{
    Affine, Function, Options, SparseMatrix, Symmetric, gallery, spectral_sum_gradient,
};

fn main() -> chebgrad::Result<()> {
    let laplacian = gallery::laplacian(3, 40)?;
    let n = laplacian.rows();
    let ones: Vec<_> = (0..n as u32).map(|i| (i, i, 1.0)).collect();
    let identity = SparseMatrix::from_triplets(n, n, &ones)?;

    // A(θ) = θ₀ L + θ₁ I
    let family =
        Affine::new(vec![Symmetric::new(laplacian)?, Symmetric::new(identity)?], &[1.0, 0.1])?;
    let (estimate, gradient) = spectral_sum_gradient(&family, &Function::Log, &Options::default())?;

    println!("log det = {:.0} ± {:.0}, by {}", estimate.value, estimate.error, estimate.run.method);
    println!("gradient by θ = {gradient:.0?}");
    // Scaling all of θ scales A, so θ · gradient is the size of the matrix.
    println!("θ · gradient = {:.0}, against n = {n}", gradient[0] + 0.1 * gradient[1]);
    Ok(())
}
