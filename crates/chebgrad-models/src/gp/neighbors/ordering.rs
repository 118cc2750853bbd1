//! An order of the points from coarse to fine. Vecchia's approximation is far closer in such an
//! order than along an input (Guinness 2018).

use chebgrad::{Monitor, Random, Result};

use crate::gp::checks::check_cancelled;
use crate::gp::kernel::Points;

pub(crate) struct Ordering {
    /// The rows, in order.
    pub rows: Vec<u32>,
    /// The place of each row among them.
    pub ranks: Vec<u32>,
}

impl Ordering {
    /// A knock-out among rows that lie side by side in `nearby`, where the losers of the first
    /// round come last. So the first points are spread evenly over the others, however many are taken.
    pub(super) fn new(nearby: &[u32]) -> Self {
        let (mut random, mut left, mut rows) = (Random::new(0, 0), nearby.to_vec(), Vec::new());
        while left.len() > 1 {
            let first = rows.len();
            let mut play = |pair: &[u32]| {
                let winner = random.below(pair.len());
                rows.extend(pair.get(1 - winner));
                pair[winner]
            };
            left = left.chunks(2).map(&mut play).collect();
            for index in first + 1..rows.len() {
                rows.swap(index, first + random.below(index + 1 - first));
            }
        }
        rows.extend(left);
        rows.reverse();
        Self::of(rows)
    }

    /// The same, but each of the first `count` is the point farthest from all before it. The edges
    /// then come early, and later points lie between earlier ones.
    pub(super) fn farthest_first(
        &self,
        points: &Points,
        count: usize,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        const TAKEN: f64 = -1.0;
        let (mut gaps, mut squares) = (vec![f64::INFINITY; points.len()], vec![0.0; points.len()]);
        let (mut rows, mut next) = (Vec::new(), self.rows[0] as usize);
        while rows.len() < count.min(points.len()) {
            check_cancelled(monitor)?;
            squares.fill(0.0);
            for (along, own) in points.as_ref().iter().zip(points.point(next)) {
                squares.iter_mut().zip(along).for_each(|(sum, x)| *sum += (x - own) * (x - own));
            }
            rows.push(next as u32);
            gaps[next] = TAKEN;
            let mut widest = TAKEN;
            for (row, (gap, square)) in gaps.iter_mut().zip(&squares).enumerate() {
                *gap = gap.min(*square);
                if *gap > widest {
                    (next, widest) = (row, *gap);
                }
            }
        }
        rows.extend(self.rows.iter().filter(|row| gaps[**row as usize] != TAKEN));
        Ok(Self::of(rows))
    }

    fn of(rows: Vec<u32>) -> Self {
        let mut ranks = vec![0; rows.len()];
        (0..).zip(&rows).for_each(|(rank, row)| ranks[*row as usize] = rank);
        Self { rows, ranks }
    }
}
