//! Coordinates for the entries of a precision in which the Hessian of log det is nearly diagonal.
//!
//! Where two rows are strongly correlated, their entry should move as the weight of an edge does, and
//! take both diagonal entries with it. The smooth directions, to which the Hessian owes its condition
//! number, then feel only the diagonal's own coordinates. An entry off the diagonal is still its
//! own coordinate, so its limits and its penalty stay as they are.

use crate::matrix::SparseMatrix;

/// A sampled correlation may pass 1.
const MOST_CORRELATION: f64 = 1.0 - 1e-6;
/// Rows with this many entries on average gain nothing from [`Shear::sharpen`], nor do weak correlations.
const WIDE_ROW: f64 = 80.0;
const LEAST_LINK: f64 = 1e-3;

pub struct Shear {
    /// For each parameter: the two on the diagonal, and how far they move with it.
    ends: Vec<([u32; 2], [f64; 2])>,
    /// The parameter on the diagonal of each row.
    pub diagonal: Vec<u32>,
    /// Pairs of rows, with their squared correlation as a share of all of theirs.
    links: Vec<([u32; 2], f64)>,
}

impl Shear {
    /// With the diagonal of the Hessian in its coordinates, given the `gradient` of log det by the
    /// pattern `upper`. A diagonal entry takes no part unless it `may_move`. None if one is missing.
    pub fn new(
        upper: &SparseMatrix<'_>,
        gradient: &[f64],
        may_move: impl Fn(usize) -> bool,
    ) -> Option<(Self, Vec<f64>)> {
        let offsets = upper.offsets();
        let of_row = |row: usize| {
            let at = upper.span(row).next().filter(|&at| upper.columns()[at] as usize == row)?;
            let root = gradient[at].abs().max(f64::MIN_POSITIVE.sqrt()).sqrt();
            Some([root, root.recip(), f64::from(may_move(at))])
        };
        let rows: Vec<[f64; 3]> = (0..upper.rows()).map(of_row).collect::<Option<_>>()?;
        let (mut ends, mut curvature) =
            (Vec::with_capacity(gradient.len()), Vec::with_capacity(gradient.len()));
        let width = 2.0 * gradient.len() as f64 / rows.len() as f64;
        let (mut links, mut sums) = (Vec::new(), vec![0.0; rows.len()]);
        for (i, &[root, inverse, moves]) in rows.iter().enumerate() {
            ends.push(([offsets[i]; 2], [0.0; 2]));
            curvature.push(root.powi(4));
            for (&j, slope) in upper.row(i).0.iter().zip(&gradient[upper.span(i)]).skip(1) {
                let [other, other_inverse, other_moves] = rows[j as usize];
                let rho = 0.5 * slope * inverse * other_inverse;
                let rho = rho.clamp(-MOST_CORRELATION, MOST_CORRELATION);
                // tanh(4 atanh ρ). With 2 for 4 it would be orthogonal to its own two ends, and
                // the rest allows for their neighbours.
                let square = rho * rho;
                let share = 4.0 * rho * (1.0 + square) / (1.0 + square * (6.0 + square));
                let [a, b] = [share * moves, share * other_moves];
                let carried = [-a * other * inverse, -b * root * other_inverse];
                ends.push(([offsets[i], offsets[j as usize]], carried));
                // tr (R X)² for X = [−a 1; 1 −b], as a sum of squares.
                let (rest, along) = (1.0 - square, 2.0 * rho - a - b * square);
                let squares =
                    along * along + 2.0 * rest * (1.0 - b * rho).powi(2) + (b * rest).powi(2);
                curvature.push((root * other).powi(2) * squares);
                if square > LEAST_LINK && width < WIDE_ROW {
                    links.push(([i as u32, j], square));
                    (sums[i], sums[j as usize]) = (sums[i] + square, sums[j as usize] + square);
                }
            }
        }
        // A smooth change should shrink by 1 plus all of a row's squares, of which a narrow row shows few.
        sums.iter_mut().for_each(|sum| *sum += width / (width + WIDE_ROW));
        for ([i, j], link) in &mut links {
            *link /= f64::sqrt(sums[*i as usize] * sums[*j as usize]);
        }
        Some((Self { ends, diagonal: offsets[..rows.len()].to_vec(), links }, curvature))
    }

    /// Among the diagonal's coordinates the Hessian holds the squared correlations, which smooth. This
    /// undoes that roughly, for a vector that has each row's coordinate in one of its `places` or not at all.
    pub fn sharpen(&self, places: &[Option<usize>], vector: &mut [f64]) {
        let given: Vec<f64> =
            places.iter().map(|place| place.map_or(0.0, |at| vector[at])).collect();
        let mut around = vec![0.0; given.len()];
        for &([i, j], link) in &self.links {
            around[i as usize] += link * given[j as usize];
            around[j as usize] += link * given[i as usize];
        }
        places
            .iter()
            .zip(around)
            .for_each(|(place, sum)| place.iter().for_each(|&at| vector[at] -= sum));
    }

    /// D A D for a precision A, given the factor in D of each parameter on the diagonal.
    pub fn rescale(&self, theta: &mut [f64], factor: impl Fn(usize) -> f64) {
        for (x, ([i, j], _)) in theta.iter_mut().zip(&self.ends) {
            *x *= factor(*i as usize) * factor(*j as usize);
        }
    }

    /// One entry of a gradient, by the coordinates.
    #[inline(always)]
    pub fn slope(&self, index: usize, gradient: impl Fn(usize) -> f64) -> f64 {
        let ([i, j], [a, b]) = self.ends[index];
        gradient(index) + a * gradient(i as usize) + b * gradient(j as usize)
    }

    /// Adds to `target` what the diagonal does when one coordinate makes this `change`.
    #[inline(always)]
    pub fn carry(&self, index: usize, change: f64, target: &mut [f64]) {
        let ([i, j], [a, b]) = self.ends[index];
        target[i as usize] += a * change;
        target[j as usize] += b * change;
    }

    /// Turns a move of the parameters into one of the coordinates.
    pub fn undo(&self, step: &mut [f64]) {
        for index in 0..step.len() {
            if step[index] != 0.0 {
                self.carry(index, -step[index], step);
            }
        }
    }
}
