//! Every order against the dense factorisation, on patterns that reach each part of the method.

use std::sync::Arc;

use super::ordering::{Survey, by_minimum_degree};
use super::symbolic::{Analysis, AssemblyTree, EliminationTree, FrontAnalysis, ThinAnalysis};
use super::{
    Analysed, Cholesky, Extent, Job, Orderings, Planner, RowForms, count_below, sparse_logdet,
};
use crate::dense::dot;
use crate::gallery::laplacian;
use crate::matrix::{SparseMatrix, Summary};
use crate::operator::Symmetric;
use crate::random::Random;

/// A graph's Laplacian with random weights, plus the identity.
fn weighted(n: usize, edges: impl IntoIterator<Item = (usize, usize)>) -> SparseMatrix<'static> {
    let mut random = Random::new(1, 0);
    let mut entries: Vec<_> = (0..n as u32).map(|i| (i, i, 1.0)).collect();
    for (i, j) in edges {
        let (i, j, weight) = (i as u32, j as u32, random.uniform());
        entries.extend([(i, j, -weight), (j, i, -weight), (i, i, weight), (j, j, weight)]);
    }
    SparseMatrix::from_triplets(n, n, &entries).unwrap()
}

fn grid_edges(dimensions: usize, side: usize) -> Vec<(usize, usize)> {
    let grid = laplacian(dimensions, side).unwrap();
    grid.triplets().map(|(i, j, _)| (i as usize, j as usize)).filter(|(i, j)| i < j).collect()
}

fn patterns() -> Vec<(&'static str, SparseMatrix<'static>)> {
    let mut random = Random::new(2, 0);
    let scattered: Vec<_> = (0..6000).map(|_| (random.below(1100), random.below(1100))).collect();
    let tree: Vec<_> = (1..900).map(|i| (i, random.below(i))).collect();
    let triples = (grid_edges(3, 7).into_iter().chain((0..343).map(|i| (i, i))))
        .flat_map(|(i, j)| (0..9).map(move |k| (3 * i + k / 3, 3 * j + k % 3)));
    let islands = (0..30).flat_map(|k| {
        grid_edges(2, 1 + k % 7).into_iter().map(move |(i, j)| (30 * i + k, 30 * j + k))
    });
    // The updates of the 1200 sparse rows are too many to wait for one front.
    let border: Vec<_> = (0..1200 * 100).map(|k| (k / 100 + 200, random.below(200))).collect();
    vec![
        ("one row", weighted(1, [])),
        ("path", weighted(300, (1..300).map(|i| (i - 1, i)))),
        ("plane", weighted(1089, grid_edges(2, 33))),
        ("three unknowns a node", weighted(1029, triples)),
        ("expander", weighted(1100, scattered)),
        ("tree", weighted(900, tree)),
        ("star", weighted(700, (1..700).map(|i| (0, i)))),
        ("clique", weighted(270, (0..270 * 270).map(|k| (k / 270, k % 270)))),
        ("islands", weighted(1470, islands)),
        ("dense rows", weighted(1400, border)),
    ]
}

fn orders(matrix: &SparseMatrix<'_>) -> [Vec<u32>; 4] {
    let survey = Survey::new(matrix);
    [
        (0..matrix.rows() as u32).collect(),
        survey.band_order(),
        by_minimum_degree(matrix, None).unwrap(),
        survey.dissection_order(None).unwrap(),
    ]
}

fn assembly_tree(matrix: &SparseMatrix<'_>, order: &[u32]) -> AssemblyTree {
    AssemblyTree::new(&EliminationTree::new(matrix, order), order)
}

fn fronts(matrix: &SparseMatrix<'_>, order: &[u32]) -> Analysis {
    Analysis::Fronts(Arc::new(FrontAnalysis::new(matrix, assembly_tree(matrix, order))))
}

fn thin(matrix: &SparseMatrix<'_>, order: &[u32]) -> Analysis {
    let tree = EliminationTree::new(matrix, order);
    Analysis::Thin(Arc::new(ThinAnalysis::new(matrix, order.to_vec(), tree)))
}

/// Edges and single entries, rows of scattered entries, and an empty row.
fn some_rows(matrix: &SparseMatrix<'_>) -> SparseMatrix<'static> {
    let (n, mut random) = (matrix.rows(), Random::new(3, 0));
    let edges = matrix.triplets().step_by(matrix.values().len().div_ceil(30));
    let mut entries: Vec<_> =
        (0..).zip(edges).flat_map(|(row, (i, j, _))| [(row, i, 1.0), (row, j, -0.5)]).collect();
    entries.extend((0..70).map(|_| (31 + random.below(20) as u32, random.below(n) as u32, 0.7)));
    SparseMatrix::from_triplets(51, n, &entries).unwrap()
}

fn assert_close(name: &str, found: &[f64], expected: &[f64]) {
    assert_eq!(found.len(), expected.len(), "{name}");
    for (found, expected) in found.iter().zip(expected) {
        assert!(
            (found - expected).abs() < 1e-11 * expected.abs().max(1.0),
            "{name}: {found} {expected}"
        );
    }
}

#[test]
fn every_order_agrees_with_an_independent_dense_factor() {
    use faer::linalg::solvers::DenseSolveCore;
    for (name, matrix) in patterns() {
        let (n, shift) = (matrix.rows(), 0.25);
        let entry = |i, j| matrix.get(i, j) + if i == j { shift } else { 0.0 };
        let dense = faer::Mat::from_fn(n, n, entry).llt(faer::Side::Lower).unwrap();
        let logdet: f64 = (0..n).map(|i| 2.0 * dense.L()[(i, i)].ln()).sum();
        let inverse = dense.inverse();
        let on_pattern: Vec<f64> =
            matrix.triplets().map(|(i, j, _)| inverse[(i as usize, j as usize)]).collect();
        let operator = Symmetric::new(matrix.clone()).unwrap();
        let diagonal: Vec<f64> = (0..n).map(|i| inverse[(i, i)]).collect();
        let column = |k: u32| inverse.col_as_slice(k as usize);
        let slopes: Vec<f64> =
            matrix.triplets().map(|(i, j, _)| -dot(column(i), column(j))).collect();
        let rows = some_rows(&matrix);
        let form = |row| {
            let entries =
                || rows.span(row).map(|at| (rows.columns()[at] as usize, rows.values()[at]));
            let across = |i| entries().map(|(j, c)| inverse[(i, j)] * c).sum::<f64>();
            entries().map(|(i, b)| b * across(i)).sum()
        };
        let forms: Vec<f64> = (0..rows.rows()).map(form).collect();
        let check = |cholesky: Cholesky| {
            let cholesky = Arc::new(cholesky);
            let selected = cholesky.clone().inverse(None).unwrap();
            for cost in [0.0, f64::INFINITY] {
                // A factor that costs nothing is inverted, and solves serve for a dear one.
                let extent = Extent { cost, ..Extent::dense(n) };
                let pattern = Some(&matrix).filter(|_| cholesky.lower.places().is_some());
                let found = RowForms::new(&rows, pattern).evaluate(cholesky.clone(), extent, None);
                let found: Vec<f64> = found.unwrap().iter().map(|form| form.0).collect();
                assert_close(name, &found, &forms);
            }
            assert_close(name, &selected.diagonal(), &diagonal);
            assert_close(name, &selected.gradient(&operator, None).unwrap(), &on_pattern);
            assert_close(name, &[cholesky.logdet().0], &[logdet]);
            let (slope, terms) = cholesky.inverse_slope(None).unwrap();
            assert_close(name, &slope.gradient(&operator, None).unwrap(), &slopes);
            assert_close(name, &[terms.iter().sum()], &[diagonal.iter().sum()]);
            for count in [0, 1, 2, 19] {
                let chosen = || (0..count).map(|k| (n / 2 + 37 * k) % n);
                let unit = |k| (0..n).map(move |i| f64::from(i == k));
                let mut columns: Vec<f64> = chosen().flat_map(unit).collect();
                cholesky.solve(&mut columns).unwrap();
                let expected: Vec<_> = chosen().map(|k| inverse.col_as_slice(k)).collect();
                assert_close(name, &columns, &expected.concat());
            }
        };
        check(Cholesky::dense(&operator, shift, 0.0, None).unwrap());
        for order in orders(&matrix) {
            let analysis = fronts(&matrix, &order);
            let analysed = Analysed::new(&analysis, &matrix, None);
            assert_close(name, &[sparse_logdet(analysed, shift, 0.0, 0.0).unwrap().0], &[logdet]);
            check(Cholesky::sparse(analysed, shift).unwrap());
        }
        let analysis = thin(&matrix, &orders(&matrix)[2]);
        check(Cholesky::sparse(Analysed::new(&analysis, &matrix, None), shift).unwrap());
    }
}

/// The draws that the unit vectors give have the sum of their outer products as their covariance.
#[test]
fn the_transposed_root_has_the_inverse_as_its_square() {
    let (n, matrix) = (225, weighted(225, grid_edges(2, 15)));
    let [.., order] = orders(&matrix);
    let sparse = |analysis| Cholesky::sparse(Analysed::new(&analysis, &matrix, None), 0.0);
    let dense = Cholesky::dense(&Symmetric::new(matrix.clone()).unwrap(), 0.0, 0.0, None);
    let identity: Vec<f64> = (0..n * n).map(|k| f64::from(k / n == k % n)).collect();
    let whole = faer::Mat::from_fn(n, n, |i, j| matrix.get(i, j));
    for cholesky in [dense, sparse(fronts(&matrix, &order)), sparse(thin(&matrix, &order))] {
        let (cholesky, mut draws) = (Arc::new(cholesky.unwrap()), identity.clone());
        cholesky.solve_transposed_root(&mut draws).unwrap();
        let root = faer::MatRef::from_column_major_slice(&draws, n, n);
        let product = &whole * root * root.transpose();
        let product: Vec<f64> = (0..n * n).map(|k| product[(k / n, k % n)]).collect();
        assert_close("covariance", &product, &identity);

        let mut alone = identity[n * (n - 1)..].to_vec();
        let elsewhere = move || cholesky.solve_transposed_root(&mut alone).map(|()| alone);
        let alone = std::thread::spawn(elsewhere).join().unwrap().unwrap();
        assert_close("one draw", &alone, &draws[n * (n - 1)..]);
    }
}

#[test]
fn every_order_finds_the_inertia_of_a_grid() {
    let (side, angle) = (17, std::f64::consts::PI / 18.0);
    let matrix = laplacian(3, side).unwrap();
    let line = |k: usize| 2.0 - 2.0 * (angle * (1 + k % side) as f64).cos();
    let eigenvalue = |k: usize| line(k) + line(k / side) + line(k / side / side);
    let orders = orders(&matrix);
    let analyses = orders.iter().map(|order| fronts(&matrix, order));
    for analysis in analyses.chain([thin(&matrix, &orders[3])]) {
        for point in [0.5, 3.1, 10.7] {
            let below = (0..matrix.rows()).filter(|&k| eigenvalue(k) < point).count();
            let found = count_below(Analysed::new(&analysis, &matrix, None), point, 12.0);
            assert_eq!(found.unwrap(), [below; 2]);
        }
    }
}

#[test]
fn an_analysis_serves_other_values_and_knows_other_patterns() {
    let (first, second) = (laplacian(2, 12).unwrap(), weighted(144, grid_edges(2, 12)));
    let [.., order] = orders(&first);
    let analyse = |matrix| fronts(matrix, &order);
    let logdet =
        |analysis| sparse_logdet(Analysed::new(analysis, &second, None), 0.5, 0.0, 0.0).unwrap();
    let (other, own) = (analyse(&first), analyse(&second));
    assert_eq!(logdet(&other), logdet(&own));
    assert!(!other.has_pattern_of(&weighted(144, grid_edges(2, 12).into_iter().skip(1))));
}

#[test]
fn a_factor_owes_nothing_to_what_its_memory_held_before() {
    let matrix = weighted(1089, grid_edges(2, 33));
    let analysis = fronts(&matrix, &orders(&matrix)[3]);
    let factor = |shift| Cholesky::sparse(Analysed::new(&analysis, &matrix, None), shift);
    let results = |cholesky: Cholesky| {
        let mut solution: Vec<f64> = (0..1089).map(f64::from).collect();
        cholesky.solve(&mut solution).unwrap();
        (cholesky.logdet(), solution, cholesky.into_inverse(None).unwrap().diagonal())
    };
    let first = results(factor(0.0).unwrap());
    let Analysis::Fronts(fronts) = &analysis else { unreachable!() };
    let mut spare = fronts.swap_spare(Vec::new());
    assert!(!spare.is_empty());
    spare.fill(f64::NAN);
    fronts.swap_spare(spare);
    let kept = factor(0.0).unwrap();
    assert!(factor(-2.0).is_err());
    assert_eq!(results(kept), first);
}

#[test]
fn solves_have_the_same_bits_on_any_threads() {
    let matrix = laplacian(2, 120).unwrap();
    let analysis = fronts(&matrix, &orders(&matrix)[2]);
    let results = || {
        let cholesky = Cholesky::sparse(Analysed::new(&analysis, &matrix, None), 0.0).unwrap();
        let mut random = Random::new(4, 0);
        let mut columns: Vec<f64> = (0..12 * matrix.rows()).map(|_| random.uniform()).collect();
        cholesky.solve(&mut columns[..matrix.rows()]).unwrap();
        cholesky.solve_transposed_root(&mut columns).unwrap();
        cholesky.solve(&mut columns).unwrap();
        (cholesky.logdet(), columns)
    };
    let on = |threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
    assert!(on(1).install(results) == on(3).install(results));
}

#[test]
fn dissection_beats_the_others_on_a_cube_and_the_band_on_a_rod() {
    let costs =
        |matrix: SparseMatrix<'_>| orders(&matrix).map(|order| assembly_tree(&matrix, &order).cost);
    let [given, band, degree, dissection] = costs(laplacian(3, 28).unwrap());
    assert!(dissection < 0.6 * given.min(band).min(degree));
    // The rows of the rod run along it, which is the worst way.
    let across = |(i, j)| (0..400).map(move |k| (400 * i + k, 400 * j + k));
    let along = (0..400 * 25).filter(|i| i % 400 > 0).map(|i| (i - 1, i));
    let rod = weighted(400 * 25, grid_edges(2, 5).into_iter().flat_map(across).chain(along));
    let [given, band, ..] = costs(rod);
    assert!(band < 0.01 * given);
}

#[test]
fn dense_rows_do_not_multiply_the_memory() {
    let mut random = Random::new(3, 0);
    let matrix = weighted(9000, (0..8000 * 60).map(|k| (k / 60, 8000 + random.below(1000))));
    let order: Vec<u32> = (0..9000).collect();
    let analysis = fronts(&matrix, &order);
    let bytes = assembly_tree(&matrix, &order).memory.bytes(false);
    let all_updates = 2.0 * 8.0 * 8000.0 * 0.5 * 58f64.powi(2);
    assert!(bytes < 0.5 * all_updates, "{bytes}");

    // Each row of a Laplacian plus the identity sums to one, and tr A⁻¹A is the size.
    let cholesky = Cholesky::sparse(Analysed::new(&analysis, &matrix, None), 0.0).unwrap();
    let mut ones = vec![1.0; 9000];
    cholesky.solve(&mut ones).unwrap();
    assert_close("solution", &ones, &[1.0; 9000]);
    let inverse = cholesky.into_inverse(None).unwrap();
    let inverse = inverse.gradient(&Symmetric::new(matrix.clone()).unwrap(), None).unwrap();
    let trace = inverse.iter().zip(matrix.values()).map(|(z, a)| z * a).sum();
    assert_close("trace", &[trace], &[9000.0]);
}

#[test]
fn the_planner_orders_only_when_that_could_pay() {
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
    struct Reports(AtomicUsize);
    impl crate::Monitor for Reports {
        fn progress(&self, _: &crate::Progress<'_>) {
            self.0.fetch_add(1, Relaxed);
        }
    }
    let (matrix, reports) = (laplacian(3, 40).unwrap(), Reports(AtomicUsize::new(0)));
    let summary = Summary::new(&matrix.clone().into(), 0.0);
    let job = Job { factorisations: 1, inverts: false, solves: 0, keeps_factor: false };
    let mut known = Orderings::default();
    let mut planner = Planner::new(&matrix, &summary, job, &mut known, Some(&reports));
    let mut ask =
        |allowed, bytes| (planner.is_within(allowed, bytes).unwrap(), reports.0.load(Relaxed));
    assert_eq!(ask(1e8, 1e12), (false, 0));
    // The survey alone.
    assert_eq!(ask(4e9, 1e12), (false, 1));
    assert!(ask(1e11, 1e12).0);
    assert!(!ask(1e11, 1e6).0);
}

#[test]
fn a_growing_job_earns_a_better_order_once() {
    let matrix = laplacian(3, 24).unwrap();
    let (summary, mut known) = (Summary::new(&matrix.clone().into(), 0.0), Orderings::default());
    let [few, same, many, more] = [1, 1, 100, 1000].map(|factorisations| {
        let job = Job { factorisations, inverts: false, solves: 1, keeps_factor: true };
        match Planner::new(&matrix, &summary, job, &mut known, None).analysis().unwrap() {
            Analysis::Fronts(fronts) => fronts,
            Analysis::Thin(_) => panic!("a cube has fronts"),
        }
    });
    assert!(Arc::ptr_eq(&few, &same) && Arc::ptr_eq(&many, &more));
    assert!(many.cost(many.fronts()) < 0.7 * few.cost(few.fronts()));
}
