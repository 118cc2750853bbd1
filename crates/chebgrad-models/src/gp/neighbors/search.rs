//! The neighbours of a place: among earlier points for a likelihood, and all around for a prediction.

use std::sync::Arc;

use chebgrad::{Monitor, Result};

use super::ordering::Ordering;
use super::tree::{Frontier, Tree};
use crate::gp::kernel::{Metric, Points};

/// Neighbours that were chosen in a metric still serve when it is stretched by this factor.
const STRETCH: f64 = 1.3;
/// Each ring of far points is drawn from this many times fewer, down to the fewest.
const THINNING: usize = 4;
const FEWEST: usize = 16;

/// The points in one tree for each metric of a kernel. The metrics take turns to name a neighbour.
pub(crate) struct Neighbors {
    trees: Vec<(Metric, Tree)>,
    /// The first point. Offsets from it keep the digits that large coordinates would lose.
    origin: Vec<f64>,
    pub ordering: Arc<Ordering>,
}

/// Room for searches, one at a time.
#[derive(Default)]
pub(crate) struct Scratch {
    frontier: Frontier,
    place: Vec<f64>,
    lists: Vec<u32>,
    rows: Vec<u32>,
}

impl Neighbors {
    /// `x` holds one point of `inputs` numbers after another. Without an `ordering`, one is made.
    pub fn new(
        x: &[f64],
        inputs: usize,
        metrics: Vec<Metric>,
        ordering: Option<Arc<Ordering>>,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let origin = x[..inputs].to_vec();
        let plant = |metric: Metric| {
            let mut places = Vec::with_capacity(x.len());
            x.chunks(inputs).for_each(|point| metric.embed(point, &origin, &mut places));
            Ok((metric, Tree::new(&places, places.len() / (x.len() / inputs), monitor)?))
        };
        let mut trees: Vec<_> = metrics.into_iter().map(plant).collect::<Result<_>>()?;
        let ordering = ordering.unwrap_or_else(|| Arc::new(Ordering::new(&trees[0].1.rows)));
        trees.iter_mut().for_each(|(_, tree)| tree.set_ranks(&ordering.ranks));
        Ok(Self { trees, origin, ordering })
    }

    /// The same for the points `x`, with the first `count` as far apart as they can be.
    pub fn farthest_first(
        mut self,
        x: &Points,
        count: usize,
        monitor: &dyn Monitor,
    ) -> Result<Self> {
        let mut places = Vec::new();
        (0..x.len()).for_each(|row| self.trees[0].0.embed(x.point(row), &self.origin, &mut places));
        let axes = places.len() / x.len();
        let ordering =
            self.ordering.farthest_first(&Points::new(places, axes, 0), count, monitor)?;
        self.trees.iter_mut().for_each(|(_, tree)| tree.set_ranks(&ordering.ranks));
        Ok(Self { ordering: Arc::new(ordering), ..self })
    }

    /// Whether these metrics would choose much the same neighbours. `spans` are the inputs' ranges.
    pub fn serves(&self, metrics: &[Metric], spans: &[f64]) -> bool {
        let is_alike =
            |((own, _), other): (&(Metric, Tree), &Metric)| own.stretch_to(other, spans) <= STRETCH;
        self.trees.len() == metrics.len() && self.trees.iter().zip(metrics).all(is_alike)
    }

    /// Every row, in an order that keeps neighbours together.
    pub fn nearby_rows(&self) -> &[u32] {
        &self.trees[0].1.rows
    }

    /// Up to `count` rows near `x` among the first `before` of the ordering, the nearest first.
    pub fn nearest<'a>(
        &self,
        x: &[f64],
        count: usize,
        before: usize,
        scratch: &'a mut Scratch,
    ) -> &'a [u32] {
        scratch.rows.clear();
        self.extend(x, count, count, before, scratch);
        &scratch.rows
    }

    /// Up to `count` rows to predict `x` from. Half are the nearest. The others lie in ever wider and
    /// sparser rings, which reach the far side of a gap where the nearest are all on one side.
    pub fn around<'a>(&self, x: &[f64], count: usize, scratch: &'a mut Scratch) -> &'a [u32] {
        let points = self.ordering.rows.len();
        let pools = std::iter::successors(Some(points / THINNING), |pool| Some(pool / THINNING));
        let pools = pools.take_while(|pool| *pool >= FEWEST);
        let each = count / 2 / pools.clone().count().max(1);
        scratch.rows.clear();
        self.extend(x, count / 2, count / 2, points, scratch);
        for pool in pools {
            // About as many again are in the ring before.
            self.extend(x, scratch.rows.len() + each, 2 * each + count / 8, pool, scratch);
        }
        self.extend(x, count, count, points, scratch);
        &scratch.rows
    }

    /// Adds new rows until there are `count`, from the `sought` nearest in each metric.
    fn extend(&self, x: &[f64], count: usize, sought: usize, before: usize, scratch: &mut Scratch) {
        let Scratch { frontier, place, lists, rows } = scratch;
        lists.clear();
        for (metric, tree) in &self.trees {
            place.clear();
            metric.embed(x, &self.origin, place);
            lists.extend(tree.nearest(place, sought, before as u32, frontier));
        }
        if rows.is_empty() && self.trees.len() == 1 {
            return rows.extend(lists.iter().take(count));
        }
        let length = lists.len() / self.trees.len();
        for row in (0..length).flat_map(|place| lists[place..].iter().step_by(length)) {
            if rows.len() < count && !rows.contains(row) {
                rows.push(*row);
            }
        }
    }
}
