use chebgrad::{
    Block, DenseMatrix, Differentiable, Error, Kronecker, Method, Operator, Options, Symmetric,
    Toeplitz, logdet,
};

use crate::{assert_close, product, random_block};

/// The lag between two nodes of a grid, if it is within the bands.
fn lag_between(shape: &[usize], bands: &[usize], mut i: usize, mut j: usize) -> Option<usize> {
    let (mut index, mut stride) = (0, 1);
    for (side, band) in shape.iter().zip(bands).rev() {
        index += stride * Some((i % side).abs_diff(j % side)).filter(|offset| offset < band)?;
        (i, j, stride) = (i / side, j / side, stride * band);
    }
    Some(index)
}

#[test]
fn toeplitz_products_and_pullbacks_follow_the_definition() {
    let cases: [(&[usize], &[usize]); 8] = [
        (&[1], &[1]),
        (&[7], &[7]),
        (&[1500], &[40]),
        (&[300], &[300]),
        (&[401], &[90]),
        (&[9, 14], &[9, 3]),
        (&[1, 6], &[1, 6]),
        (&[5, 7, 6], &[2, 7, 4]),
    ];
    for ((shape, bands), width) in cases.into_iter().flat_map(|case| [(case, 1), (case, 7)]) {
        let lags = random_block(bands.iter().product(), 1, 1).column(0);
        let toeplitz = Toeplitz::multilevel(shape, bands, lags.clone()).unwrap();
        let n = toeplitz.dim();
        let (u, w) = (random_block(n, width, 2), random_block(n, width, 3));
        let (mut expected, mut by_lag) = (Block::zeros(n, width), vec![1.0; lags.len()]);
        for (i, j) in (0..n).flat_map(|i| (0..n).map(move |j| (i, j))) {
            let Some(lag) = lag_between(shape, bands, i, j) else { continue };
            for k in 0..width {
                expected.row_mut(i)[k] += lags[lag] * w.row(j)[k];
                by_lag[lag] += u.row(i)[k] * w.row(j)[k];
            }
        }
        assert_close(product(&toeplitz, &w).as_slice(), expected.as_slice(), 1e-11);
        let mut gradient = vec![1.0; lags.len()];
        toeplitz.pullback(&u, &w, &mut gradient).unwrap();
        assert_close(&gradient, &by_lag, 1e-10);
    }
}

#[test]
fn toeplitz_bounds_hold_the_spectrum_of_a_laplacian() {
    let n = 400;
    let edge = 2.0 * (std::f64::consts::PI / (n + 1) as f64).cos();
    // Padding the lags with zeros moves the product from the banded loop to the FFT.
    for length in [2, n] {
        let mut lags = vec![2.0, -1.0];
        lags.resize(length, 0.0);
        let bounds = Toeplitz::new(n, lags).unwrap().bounds().unwrap();
        assert!((-1e-9..=2.0 - edge).contains(&bounds.lower), "{bounds:?}");
        assert!((2.0 + edge..=4.0 + 1e-9).contains(&bounds.upper), "{bounds:?}");
    }
}

fn kronecker_of(shape: &[usize], bands: &[usize], lags: &[f64]) -> Kronecker<Toeplitz> {
    let mut lags = lags.iter().copied();
    let factor = |(side, band): (&usize, &usize)| {
        Toeplitz::new(*side, lags.by_ref().take(*band).collect()).unwrap()
    };
    Kronecker::new(shape.iter().zip(bands).map(factor).collect()).unwrap()
}

#[test]
fn kronecker_products_and_pullbacks_follow_the_definition() {
    let (shape, bands) = ([11, 4, 9], [3, 4, 2]);
    let lags = random_block(9, 1, 4).column(0);
    let kronecker = kronecker_of(&shape, &bands, &lags);
    let (u, w) = (random_block(396, 3, 5), random_block(396, 3, 6));
    let outer = (0..24).map(|i| lags[i / 8] * lags[3 + i / 2 % 4] * lags[7 + i % 2]).collect();
    let whole = Toeplitz::multilevel(&shape, &bands, outer).unwrap();
    assert_close(product(&kronecker, &w).as_slice(), product(&whole, &w).as_slice(), 1e-11);

    // The form is linear in each lag, so a unit step gives the derivative exactly.
    let form = |lags: &[f64]| {
        u.dots(&product(&kronecker_of(&shape, &bands, lags), &w)).iter().sum::<f64>()
    };
    let derivative = |index: usize| {
        let mut stepped = lags.clone();
        stepped[index] += 1.0;
        form(&stepped) - form(&lags)
    };
    let mut gradient = vec![0.0; 9];
    kronecker.pullback(&u, &w, &mut gradient).unwrap();
    assert_close(&gradient, &(0..9).map(derivative).collect::<Vec<_>>(), 1e-9);
}

#[test]
fn a_kronecker_product_of_diagonals_has_its_log_determinant_under_every_method() {
    let diagonal = |entries: &[f64]| {
        let n = entries.len();
        let values: Vec<f64> =
            (0..n * n).map(|i| if i % (n + 1) == 0 { entries[i / n] } else { 0.0 }).collect();
        Symmetric::new(DenseMatrix::new(n, n, values).unwrap()).unwrap()
    };
    let kronecker =
        Kronecker::new(vec![diagonal(&[2.0, 3.0]), diagonal(&[1.0, 4.0, 5.0])]).unwrap();
    for method in [Method::Auto, Method::Chebyshev, Method::Lanczos, Method::Exact] {
        let estimate = logdet(&kronecker, &Options::default().method(method).rtol(1e-7)).unwrap();
        assert!((estimate.value - 11.36674).abs() < 1e-5, "{method}: {}", estimate.value);
    }
}

#[test]
fn unusable_shapes_are_refused() {
    assert!(matches!(Toeplitz::new(2, vec![]), Err(Error::InvalidInput(_))));
    assert!(matches!(Toeplitz::new(2, vec![1.0; 3]), Err(Error::InvalidInput(_))));
    assert!(matches!(Toeplitz::new(2, vec![f64::NAN]), Err(Error::NotFinite(_))));
    assert!(matches!(
        Toeplitz::multilevel(&[3, 3], &[2, 2], vec![1.0; 3]),
        Err(Error::InvalidInput(_))
    ));
    assert!(matches!(
        Toeplitz::multilevel(&[1 << 20; 2], &[1, 1], vec![1.0]),
        Err(Error::TooLarge(_))
    ));
    assert!(matches!(Kronecker::<Toeplitz>::new(vec![]), Err(Error::InvalidInput(_))));
    let toeplitz = Toeplitz::new(3, vec![1.0]).unwrap();
    assert!(toeplitz.apply(&Block::zeros(4, 1), &mut Block::zeros(4, 1)).is_err());
    assert_eq!(product(&toeplitz, &Block::zeros(3, 0)).width(), 0);
}
