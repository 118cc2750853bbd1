//! This machine's memory bandwidth and GEMM peak, and each kernel as a share of its limit.
//!
//! A step's time is the difference between a long and a short run, so set-up drops out. Its
//! traffic counts each array once a step, so a kernel that reuses the cache or shares entries
//! can pass 100%.

use std::hint::black_box;
use std::time::Instant;

use chebgrad::{
    Bounds, DenseMatrix, Distribution, Function, Method, Operator, Options, Precision,
    Precondition, Random, Result, SparseMatrix, Symmetric, gallery, logdet, spectral_sum_gradient,
};
use rayon::prelude::*;

const PROBES: usize = 16;

fn best_time(mut work: impl FnMut()) -> f64 {
    let once = |_| {
        let started = Instant::now();
        work();
        started.elapsed().as_secs_f64()
    };
    (0..3).map(once).fold(f64::INFINITY, f64::min)
}

/// Bytes a second in y += x, which reads two arrays and writes one, as a step does.
fn bandwidth() -> f64 {
    const LENGTH: usize = 1 << 25;
    let (x, mut y) = (vec![1.0f64; LENGTH], vec![2.0f64; LENGTH]);
    let seconds = best_time(|| {
        y.par_chunks_mut(1 << 16).zip(x.par_chunks(1 << 16)).for_each(|(y, x)| {
            y.iter_mut().zip(x).for_each(|(y, x)| *y += x);
        });
    });
    black_box(y);
    24.0 * LENGTH as f64 / seconds
}

/// Floating-point operations a second in a square product in double precision.
fn gemm_peak() -> f64 {
    const SIZE: usize = 2000;
    let matrix = faer::Mat::from_fn(SIZE, SIZE, |i, j| (i + 2 * j) as f64);
    2.0 * (SIZE as f64).powi(3) / best_time(|| drop(black_box(&matrix * &matrix)))
}

fn random_sparse(n: usize) -> Result<Symmetric<'static>> {
    let mut random = Random::new(0, 0);
    let mut entries: Vec<_> = (0..n as u32).map(|i| (i, i, 6.0)).collect();
    for _ in 0..3 * n {
        let (i, j, value) =
            (random.below(n) as u32, random.below(n) as u32, 0.1 * random.uniform());
        entries.extend([(i, j, value), (j, i, value)]);
    }
    Symmetric::new(SparseMatrix::from_triplets(n, n, &entries)?)
}

fn exponential_kernel(n: usize) -> Result<Symmetric<'static>> {
    let entry = |at: usize| (-((at / n).abs_diff(at % n).min(50) as f64)).exp();
    Symmetric::new(DenseMatrix::new(n, n, (0..n * n).map(entry).collect::<Vec<_>>())?)
}

fn step_seconds(run: impl Fn(usize) -> Result<()>, steps: usize) -> Result<f64> {
    run(8)?;
    let time = |steps| best_time(|| run(steps).expect("the first run succeeded"));
    Ok((time(8 + steps) - time(8)) / steps as f64)
}

fn main() -> Result<()> {
    let (bandwidth, peak) = (bandwidth(), gemm_peak());
    println!("Threads: {}", rayon::current_num_threads());
    println!(
        "Memory bandwidth: {:.1} GB/s. GEMM peak (f64): {:.1} GFLOP/s.\n",
        bandwidth / 1e9,
        peak / 1e9
    );
    println!("| Step with {PROBES} probes | ms | GB/s | of bandwidth | GFLOP/s | of GEMM peak |");
    println!("|---|---|---|---|---|---|");
    let row = |name: &str, seconds: f64, bytes: f64, flops: f64, peak: f64| {
        let (traffic, rate) = (bytes / seconds, flops / seconds);
        println!(
            "| {name} | {:.1} | {:.1} | {:.0}% | {:.1} | {:.0}% |",
            1e3 * seconds,
            traffic / 1e9,
            100.0 * traffic / bandwidth,
            rate / 1e9,
            100.0 * rate / peak
        );
    };

    let fixed = Options::default()
        .probes(PROBES)
        .distribution(Distribution::Fixed)
        .precondition(Precondition::None)
        .bounds(Bounds::new(1e-3, 12.0)?);
    let matrices = [
        ("100³ Laplacian", Symmetric::new(gallery::laplacian(3, 100)?)?, 32),
        ("random sparse", random_sparse(1_000_000)?, 24),
        ("dense 8,000²", exponential_kernel(8000)?, 8),
    ];
    for (index, (name, matrix, steps)) in matrices.iter().enumerate() {
        let entries = matrix.matrix().values().len() as f64;
        let (vectors, dense) = ((matrix.dim() * PROBES) as f64, index == 2);
        let flops = 2.0 * entries * PROBES as f64 + 9.0 * vectors;
        let matrix_bytes = |size: f64| entries * (size + if dense { 0.0 } else { 4.0 });
        let value = |options: Options<'_>| {
            let run = |steps: usize| {
                // A warning would mean that other work was done than was asked for.
                let warnings = logdet(matrix, &options.degree(2 * steps))?.run.warnings;
                assert!(warnings.is_empty(), "{name}: {warnings:?}");
                Ok(())
            };
            step_seconds(run, *steps)
        };
        for (precision, size) in [(Precision::F64, 8.0), (Precision::F32, 4.0)] {
            let (seconds, bytes) =
                (value(fixed.precision(precision))?, matrix_bytes(size) + 3.0 * size * vectors);
            // Single precision has twice the lanes, so twice the peak.
            row(
                &format!("Chebyshev, {name}, {precision}"),
                seconds,
                bytes,
                flops,
                peak * 8.0 / size,
            );
        }
        if index == 0 {
            let (seconds, bytes) =
                (value(fixed.method(Method::Lanczos))?, matrix_bytes(8.0) + 48.0 * vectors);
            row(&format!("Lanczos, {name}, f64"), seconds, bytes, flops + 7.0 * vectors, peak);
            let both = |steps| {
                spectral_sum_gradient(matrix, &Function::Log, &fixed.degree(2 * steps)).map(drop)
            };
            let bytes = 2.0 * matrix_bytes(8.0) + 16.0 * entries + 72.0 * vectors;
            row(
                &format!("Forward and backward, {name}, f64"),
                step_seconds(both, 16)?,
                bytes,
                4.0 * flops,
                peak,
            );
        }
    }
    Ok(())
}
