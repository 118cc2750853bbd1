//! A k-d tree in any number of dimensions, whose search can leave out the later points of an order.

use chebgrad::dense::vectorized;
use chebgrad::{Monitor, Result};

use crate::gp::checks::check_cancelled;

/// Points in a leaf. Their distances are found at once, in the time of a few wrong branches.
const LEAF: usize = 32;
/// A smaller part of a tree is built in the time that sharing it would take.
const PARALLEL_POINTS: usize = 4096;

/// Nodes lie in preorder, and every leaf but the last is full.
pub(super) struct Tree {
    dimensions: usize,
    /// For each node and dimension, the lowest and the highest coordinate under it.
    boxes: Vec<[f64; 2]>,
    /// For each leaf and dimension, the coordinates of its points.
    leaves: Vec<[f64; LEAF]>,
    /// The row behind each place in the leaves.
    pub rows: Vec<u32>,
    ranks: Vec<[u32; LEAF]>,
    /// For each node, the least rank under it.
    earliest: Vec<u32>,
}

/// A node, and the leaves under it.
#[derive(Clone, Copy)]
pub(super) struct Branch {
    node: usize,
    first: usize,
    leaves: usize,
}

impl Branch {
    fn children(self) -> [Self; 2] {
        let left = self.leaves.div_ceil(2);
        [
            Self { node: self.node + 1, first: self.first, leaves: left },
            Self {
                node: self.node + 2 * left,
                first: self.first + left,
                leaves: self.leaves - left,
            },
        ]
    }
}

/// Room for a search.
#[derive(Default)]
pub(super) struct Frontier {
    /// Branches yet to be seen, with their squared distances.
    pending: Vec<(f64, Branch)>,
    /// A squared distance in the high bits, which sort as it does, and a place in the low ones.
    found: Vec<u64>,
}

impl Tree {
    /// `points` holds one after another. All have rank 0 until [`Self::set_ranks`].
    pub fn new(points: &[f64], dimensions: usize, monitor: &dyn Monitor) -> Result<Self> {
        let count = points.len() / dimensions;
        let leaf_count = count.div_ceil(LEAF);
        let mut keyed: Vec<(f64, u32)> = (0..count as u32).map(|row| (0.0, row)).collect();
        let mut boxes = vec![[f64::INFINITY, f64::NEG_INFINITY]; (2 * leaf_count - 1) * dimensions];
        split(points, dimensions, &mut keyed, &mut boxes, monitor)?;
        let mut leaves = vec![[f64::INFINITY; LEAF]; leaf_count * dimensions];
        for (place, (_, row)) in keyed.iter().enumerate() {
            for (axis, value) in
                points[*row as usize * dimensions..][..dimensions].iter().enumerate()
            {
                leaves[place / LEAF * dimensions + axis][place % LEAF] = *value;
            }
        }
        let rows = keyed.into_iter().map(|(_, row)| row).collect();
        let (ranks, earliest) = (vec![[u32::MAX; LEAF]; leaf_count], vec![0; 2 * leaf_count - 1]);
        Ok(Self { dimensions, boxes, leaves, rows, ranks, earliest })
    }

    /// `ranks` gives each row's place in the order.
    pub fn set_ranks(&mut self, ranks: &[u32]) {
        for (rank, row) in self.ranks.as_flattened_mut().iter_mut().zip(&self.rows) {
            *rank = ranks[*row as usize];
        }
        self.find_earliest(self.root());
    }

    fn root(&self) -> Branch {
        Branch { node: 0, first: 0, leaves: self.ranks.len() }
    }

    fn find_earliest(&mut self, branch: Branch) -> u32 {
        self.earliest[branch.node] = match branch.leaves {
            1 => self.ranks[branch.first].into_iter().fold(u32::MAX, u32::min),
            _ => branch
                .children()
                .map(|child| self.find_earliest(child))
                .into_iter()
                .fold(u32::MAX, u32::min),
        };
        self.earliest[branch.node]
    }

    /// The rows of the `count` points nearest to `x` among those of a rank below `before`, nearest first.
    pub fn nearest<'a>(
        &'a self,
        x: &[f64],
        count: usize,
        before: u32,
        frontier: &'a mut Frontier,
    ) -> impl Iterator<Item = u32> + use<'a> {
        let kept = vectorized(
            #[inline(always)]
            || self.search(x, count, before, frontier),
        );
        let found = &mut frontier.found[..kept];
        found.sort_unstable();
        found.iter().map(|key| self.rows[*key as u32 as usize])
    }

    #[inline(always)]
    fn search(&self, x: &[f64], count: usize, before: u32, frontier: &mut Frontier) -> usize {
        let Frontier { pending, found } = frontier;
        found.resize(found.len().max(2 * count + 2 * LEAF), 0);
        // No distance has these bits, so the first points are taken however far they are.
        let (mut kept, mut radius, mut trim_at) = (0, u32::MAX, count);
        let bits = |square: f64| (square as f32).to_bits();
        pending.clear();
        pending.extend((count > 0).then_some((0.0, self.root())));
        while let Some((square, branch)) = pending.pop() {
            if bits(square) >= radius || self.earliest[branch.node] >= before {
                continue;
            }
            if branch.leaves > 1 {
                let [a, b] = branch.children();
                let (a, b) = ((self.square_to(a, x), a), (self.square_to(b, x), b));
                pending.extend(if a.0 <= b.0 { [b, a] } else { [a, b] });
                continue;
            }
            let mut squares = [0.0; LEAF];
            for (along, x) in self.leaves[branch.first * self.dimensions..].iter().zip(x) {
                for (square, value) in squares.iter_mut().zip(along) {
                    *square += (value - x) * (value - x);
                }
            }
            let (mut keys, mut near, ranks) = ([0; LEAF], 0u32, &self.ranks[branch.first]);
            for at in 0..LEAF {
                keys[at] = bits(squares[at]);
                near |= u32::from((keys[at] < radius) & (ranks[at] < before)) << at;
            }
            while near != 0 {
                let at = near.trailing_zeros() as usize % LEAF;
                found[kept] = u64::from(keys[at]) << 32 | (branch.first * LEAF + at) as u64;
                (kept, near) = (kept + 1, near & (near - 1));
            }
            if kept >= trim_at {
                radius = (*found[..kept].select_nth_unstable(count - 1).1 >> 32) as u32;
                (kept, trim_at) = (count, 2 * count);
            }
        }
        if kept > count {
            found[..kept].select_nth_unstable(count - 1);
        }
        kept.min(count)
    }

    #[inline(always)]
    fn square_to(&self, branch: Branch, x: &[f64]) -> f64 {
        let mut square = 0.0;
        for ([low, high], x) in self.boxes[branch.node * self.dimensions..].iter().zip(x) {
            let (below, above) = (low - x, x - high);
            let outside = if below > above { below } else { above };
            square += if outside > 0.0 { outside * outside } else { 0.0 };
        }
        square
    }
}

/// Finds the box of these rows, and halves them across its longest side until they fit in leaves.
fn split(
    points: &[f64],
    dimensions: usize,
    keyed: &mut [(f64, u32)],
    boxes: &mut [[f64; 2]],
    monitor: &dyn Monitor,
) -> Result<()> {
    let (own, below) = boxes.split_at_mut(dimensions);
    for (_, row) in keyed.iter() {
        for ([low, high], &value) in own.iter_mut().zip(&points[*row as usize * dimensions..]) {
            *low = if value < *low { value } else { *low };
            *high = if value > *high { value } else { *high };
        }
    }
    if keyed.len() <= LEAF {
        return Ok(());
    }
    let side = |axis: &usize| own[*axis][1] - own[*axis][0];
    let axis = (0..dimensions).max_by(|a, b| side(a).total_cmp(&side(b))).unwrap_or(0);
    keyed.iter_mut().for_each(|(key, row)| *key = points[*row as usize * dimensions + axis]);
    let (leaves, is_large) =
        (keyed.len().div_ceil(LEAF).div_ceil(2), keyed.len() > PARALLEL_POINTS);
    keyed.select_nth_unstable_by(leaves * LEAF, |a, b| a.0.total_cmp(&b.0));
    let (left, right) = keyed.split_at_mut(leaves * LEAF);
    let (left_boxes, right_boxes) = below.split_at_mut((2 * leaves - 1) * dimensions);
    let mut first = || split(points, dimensions, left, left_boxes, monitor);
    let mut second = || split(points, dimensions, right, right_boxes, monitor);
    if is_large {
        check_cancelled(monitor)?;
        let (first, second) = rayon::join(first, second);
        first.and(second)
    } else {
        first().and_then(|()| second())
    }
}

#[cfg(test)]
mod tests {
    use chebgrad::Random;

    use super::*;
    use crate::gp::checks::Silent;

    #[test]
    fn the_search_finds_what_looking_at_every_point_does() {
        let (mut random, mut frontier) = (Random::new(3, 0), Frontier::default());
        for (points, dimensions, values) in
            [(1, 1, 9), (33, 2, 1000), (700, 1, 40), (5000, 5, 1000)]
        {
            let x: Vec<f64> =
                (0..points * dimensions).map(|_| random.below(values) as f64).collect();
            let mut tree = Tree::new(&x, dimensions, &Silent).unwrap();
            tree.set_ranks(&(0..points as u32).collect::<Vec<_>>());
            for _ in 0..50 {
                let place: Vec<f64> =
                    (0..dimensions).map(|_| random.below(2 * values) as f64).collect();
                let (count, before) = (random.below(70), random.below(points + 1) as u32);
                let square = |row: u32| -> u64 {
                    let point = &x[row as usize * dimensions..];
                    point.iter().zip(&place).map(|(a, b)| (a - b).powi(2) as u64).sum()
                };
                let mut expected: Vec<u64> = (0..before).map(square).collect();
                expected.sort_unstable();
                expected.truncate(count);
                let found: Vec<u32> = tree.nearest(&place, count, before, &mut frontier).collect();
                assert!(found.iter().all(|row| *row < before));
                assert_eq!(found.into_iter().map(square).collect::<Vec<_>>(), expected);
            }
        }
    }
}
