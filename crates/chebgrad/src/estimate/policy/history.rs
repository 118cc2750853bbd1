//! What earlier calls have asked of a pattern, which is the best guess at what later ones will.

use std::collections::HashMap;
use std::mem::{Discriminant, discriminant, take};

use crate::estimate::request::Task;

/// The points that an optimiser is expected to visit, if it takes a Hessian by differences and if not.
const POINTS_WITH_HESSIAN: usize = 40;
const POINTS_WITHOUT: usize = 3;

#[derive(Default)]
pub struct History {
    updates: usize,
    /// Of the present values, and of those before.
    pub now: Demand,
    pub before: Demand,
    /// What iterating was last found to cost for each task. A factor hides that.
    by_task: HashMap<Discriminant<Task>, f64>,
    /// All that iterations have cost.
    pub total: f64,
}

/// All the work on one matrix.
#[derive(Clone, Copy, Default)]
pub struct Demand {
    /// By iterations, whether or not they did it.
    pub cost: f64,
    /// Whether a factor would have had to be inverted.
    pub inverts: bool,
}

impl History {
    /// The matrices that will share one analysis: as many again as there have been.
    pub fn matrices(&self, task: Task) -> usize {
        match task {
            Task::Step(_) => POINTS_WITH_HESSIAN,
            Task::Slope => POINTS_WITHOUT.max(self.updates + 1),
            _ => self.updates + 1,
        }
    }

    /// `forgone` is the cost of the iterations that a factorisation has replaced, if one has.
    pub fn record(&mut self, task: Task, inverts: bool, spent: f64, forgone: Option<f64>) {
        let cost = self.by_task.entry(discriminant(&task)).or_default();
        *cost = forgone
            .map_or(task.recurring(spent), |forgone| cost.max(task.recurring(spent) + forgone));
        self.now = Demand { cost: self.now.cost + *cost, inverts: self.now.inverts || inverts };
        self.total += spent;
    }

    pub fn update(&mut self) {
        if self.now.cost > 0.0 {
            (self.before, self.updates) = (take(&mut self.now), self.updates + 1);
        }
    }
}
