//! `Weighted` and `Entries` against their definitions.

use chebgrad::dense::dot;
use chebgrad::{Block, Differentiable, Entries, Matrix, Operator, SparseMatrix, Weighted, gallery};

use crate::{assert_close, product, random_block};

fn normals(count: usize, stream: u64) -> Vec<f64> {
    random_block(count, 1, stream).column(0)
}

fn times(operator: &dyn Operator, x: &[f64]) -> Vec<f64> {
    product(operator, &Block::from_column(x)).column(0)
}

fn assert_near(found: &[f64], expected: &[f64]) {
    assert_close(found, expected, 1e-12 * dot(expected, expected).sqrt());
}

/// Also through the stored entries, if there are any.
fn assert_pullback(family: &dyn Differentiable, [u, w]: [&[f64]; 2], expected: &[f64]) {
    let [u, w] = [u, w].map(Block::from_column);
    let mut found = vec![0.0; family.parameters()];
    family.pullback(&u, &w, &mut found).unwrap();
    assert_near(&found, expected);
    if let Some(entries) = family.entries() {
        let mut by_entry = vec![0.0; entries.parameters()];
        entries.pullback(&u, &w, &mut by_entry).unwrap();
        assert_near(&family.pullback_entries(by_entry).unwrap(), expected);
    }
}

#[test]
fn weighted_is_its_sum_whether_or_not_that_is_stored() {
    for (side, length, is_stored) in [(5, 3, true), (70, 4900, false)] {
        let (n, count) = (side * side, 6);
        let entry =
            |(k, value): (usize, f64)| ((k % count) as u32, (11 * k / count % n) as u32, value);
        let entries: Vec<_> =
            normals(count * length, 0).into_iter().enumerate().map(entry).collect();
        let sparse = SparseMatrix::from_triplets(count, n, &entries).unwrap();
        let dense = sparse.to_dense().unwrap();
        let (mut theta, u, w) = (normals(count, 1), normals(n, 2), normals(n, 3));
        theta[1] = 0.0;

        let base = chebgrad::Symmetric::new(gallery::laplacian(2, side).unwrap()).unwrap();
        let (mut product, mut forms) = (times(&base, &w), Vec::new());
        for (row, weight) in dense.values().chunks(n).zip(&theta) {
            chebgrad::dense::add_scaled(&mut product, weight * dot(row, &w), row);
            forms.push(dot(row, &u) * dot(row, &w));
        }
        for rows in [Matrix::from(sparse), dense.into()] {
            let mut family = Weighted::new(rows, Some(base.clone())).unwrap();
            family.set_theta(&theta).unwrap();
            assert_eq!(family.entries().is_some(), is_stored);
            assert_near(&times(&family, &w), &product);
            assert_pullback(&family, [&u, &w], &forms);
            assert!(family.set_theta(&[1.0]).is_err());
        }
    }
}

#[test]
fn entries_are_the_upper_triangle_of_either_half() {
    for n in [4, 40] {
        let given = [(2, 0, 1.0), (1, 1, 0.0), (1, 3, 1.0), (3, 1, 1.0), (0, 1, 1.0)];
        let mut family = Entries::new(&SparseMatrix::from_triplets(n, n, &given).unwrap()).unwrap();
        let positions: Vec<_> = family.positions().collect();
        assert_eq!(positions, [(0, 1), (0, 2), (1, 1), (1, 3)]);

        let (theta, u, w) = (normals(4, 0), normals(n, 1), normals(n, 2));
        let (mut product, mut forms) = (vec![0.0; n], vec![0.0; 4]);
        for (k, &(i, j)) in positions.iter().enumerate() {
            for &(i, j) in &[(i, j), (j, i)][usize::from(i == j)..] {
                product[i] += theta[k] * w[j];
                forms[k] += u[i] * w[j];
            }
        }
        family.set_theta(&theta).unwrap();
        assert!(family.set_theta(&[f64::NAN; 4]).is_err());
        assert_near(&times(&family, &w), &product);
        assert_pullback(&family, [&u, &w], &forms);
    }
}
