//! Colourings in which rows of one colour are far apart in the graph of the matrix. Entries of
//! f(A) fall with that distance, and only those within a colour add to the variance.

use super::scheme::Scheme;
use crate::error::Result;
use crate::matrix::SparseMatrix;
use crate::monitor::{Monitor, poll};

/// The distances that colourings try, in turn.
pub const DISTANCES: [usize; 6] = [2, 4, 8, 16, 32, 64];
/// About ten seconds of colouring.
const MOST_VISITS: f64 = 4e9;

/// A greedy colouring that separates rows up to `distance` apart, and the entries it visited.
/// None as soon as it needs more than `most_colors`, or is set to pass `most_visits`.
pub fn color(
    matrix: &SparseMatrix<'_>,
    distance: usize,
    most_colors: usize,
    most_visits: f64,
    monitor: Option<&dyn Monitor>,
) -> Result<(Option<Scheme>, f64)> {
    /// The share of the visits that early rows may take before they are judged by their pace.
    const HEAD_START: f64 = 0.05;
    const NONE: u32 = u32::MAX;
    let (n, most_visits) = (matrix.rows(), most_visits.min(MOST_VISITS));
    // Both record the last row whose neighbourhood held that row, or that colour.
    let (mut met, mut taken) = (vec![NONE; n], Vec::new());
    let (mut colors, mut ball, mut visits) = (vec![NONE; n], Vec::new(), 0.0);
    for row in 0..n as u32 {
        poll(monitor)?;
        ball.clear();
        ball.push(row);
        met[row as usize] = row;
        let mut front = 0..1;
        for _ in 0..distance {
            for at in front.clone() {
                let neighbours = matrix.row(ball[at] as usize).0;
                visits += neighbours.len() as f64;
                for &next in neighbours {
                    if std::mem::replace(&mut met[next as usize], row) != row {
                        ball.push(next);
                    }
                }
            }
            front = front.end..ball.len();
        }
        for &other in &ball {
            if let Some(slot) = taken.get_mut(colors[other as usize] as usize) {
                *slot = row;
            }
        }
        let free = taken.iter().position(|&by| by != row).unwrap_or(taken.len());
        if free >= most_colors || visits > most_visits * (HEAD_START + f64::from(row) / n as f64) {
            return Ok((None, visits));
        }
        taken.resize(taken.len().max(free + 1), NONE);
        colors[row as usize] = free as u32;
    }
    Ok((Some(Scheme::Colored(colors, taken.len())), visits))
}
