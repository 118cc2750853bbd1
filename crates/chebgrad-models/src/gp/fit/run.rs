//! A fit under way: the parameters so far, and their history.

use std::sync::Arc;
use std::time::Instant;

use chebgrad::{Monitor, Progress, Result};

use super::choice::Choice;
use super::options::Solver;
use super::training::Training;
use crate::gp::covariance::{Layout, Plan};
use crate::gp::kernel::{Hyperparameters, Stationary};
use crate::gp::solve::{Evaluation, Form};

/// The state of a fit at one moment.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Checkpoint {
    /// The time since the fit began.
    pub seconds: f64,
    /// The negative log likelihood per point, where the solver found it. The stochastic solvers
    /// give a noisy estimate.
    pub nll_per_point: Option<f64>,
    /// The parameters.
    pub hyperparameters: Hyperparameters,
}

/// The weights of the mean at the final parameters, and the likelihood there with its error.
pub(super) struct Solved {
    pub form: Form,
    pub solution: Vec<f64>,
    pub value: Option<f64>,
    pub error: f64,
}

impl Solved {
    pub fn new(form: Form, found: &Evaluation) -> Self {
        Self {
            form,
            solution: found.solution.clone(),
            value: Some(found.value.total()),
            error: 0.0,
        }
    }
}

pub(super) struct Run<'a> {
    pub training: &'a Training<'a>,
    pub theta: Vec<f64>,
    pub solver: Solver,
    pub choice: Choice,
    pub converged: bool,
    pub warnings: Vec<String>,
    /// The layout of the last stochastic step, and nearly `A⁻¹ y` on it.
    layout: Option<Arc<Layout>>,
    pub solution: Vec<f64>,
    pub solved: Option<Solved>,
    pub history: Vec<Checkpoint>,
    clock: Instant,
}

impl<'a> Run<'a> {
    /// Goes on from the end of `history`, if there is any.
    pub fn new(
        training: &'a Training<'a>,
        theta: Vec<f64>,
        history: Vec<Checkpoint>,
        clock: Instant,
    ) -> Self {
        let mut run = Self {
            training,
            theta,
            solver: training.options.implied_solver(),
            choice: Choice::default(),
            converged: false,
            warnings: Vec::new(),
            layout: None,
            solution: Vec::new(),
            solved: None,
            history,
            clock,
        };
        if run.history.is_empty() {
            run.add_checkpoint();
        }
        run
    }

    pub fn iterations(&self) -> usize {
        self.history.len() - 1
    }

    pub fn steps_left(&self) -> usize {
        self.training.options.iterations - self.iterations()
    }

    pub fn evaluate(&self, form: Form, monitor: &dyn Monitor) -> Result<Solved> {
        let found =
            form.evaluate(self.training.data, &self.training.kernel(&self.theta), monitor)?;
        Ok(Solved::new(form, &found))
    }

    /// The last one, if it still serves.
    pub fn layout_for_products(&mut self, kernel: &Stationary) -> &Arc<Layout> {
        let plan = self.training.plan(Plan::for_products, kernel, self.layout.as_ref());
        self.layout.take_if(|layout| layout.plan() != plan);
        self.layout.get_or_insert_with(|| Layout::new(self.training.data, &plan))
    }

    /// Notes a step to `theta`, with the values before and after it as far as they are known.
    pub fn record(&mut self, theta: &[f64], before: f64, after: Option<f64>) {
        (self.theta, self.solved) = (theta.to_vec(), None);
        let before = self.record_value(Some(before));
        self.add_checkpoint();
        let mut progress = Progress::new("fitting", None);
        progress.value = self.record_value(after).or(before);
        self.training.options.monitor.progress(&progress);
    }

    /// Gives the last checkpoint its value, and returns that per point and in the data's units.
    pub fn record_value(&mut self, value: Option<f64>) -> Option<f64> {
        let (data, last) = (self.training.data, self.iterations());
        let per_point = |value: f64| value / data.len() as f64 + data.scale.ln();
        self.history[last].nll_per_point = value.filter(|value| value.is_finite()).map(per_point);
        self.history[last].nll_per_point
    }

    fn add_checkpoint(&mut self) {
        let training = self.training;
        let seconds = self.clock.elapsed().as_secs_f64();
        let hyperparameters = training
            .kernel(&self.theta)
            .describe(training.data.scale, &training.options.coordinates);
        self.history.push(Checkpoint { seconds, nll_per_point: None, hyperparameters });
    }
}
