//! An optimiser's draws from one point, used again at the next few.
//!
//! Where the blocks leave the draws a few percent of each form, it hardly matters that they are those of
//! a matrix near by. That spares a preconditioner and a series, but the result is biased by up to their
//! share, so it serves only steps that can bear far more.

use std::sync::Arc;

use super::level::Level;
use super::tally::Tally;
use crate::block::Block;
use crate::conditioning::{Blocks, Coarse, Definite, Forms};
use crate::error::Result;
use crate::estimate::request::{Problem, Task};

/// Draws serve at so many later points, where their error bar counts so many times.
const MOST_USES: usize = 3;
const MARGIN: f64 = 2.0;

pub struct OldDraws {
    draws: Vec<Block>,
    smooth: Block,
    level: Level,
    blocks: Arc<Blocks>,
    /// The least tolerance that they last met, without the margin.
    error: f64,
    uses: usize,
}

impl OldDraws {
    /// Those of a `tally` that has had one round. None unless it is for an optimiser's rows.
    pub(super) fn new(
        problem: &Problem<'_>,
        tally: &Tally<'_>,
        smooth: Block,
        draws: Vec<Block>,
    ) -> Option<Self> {
        let rtol = problem
            .entries_rtol()
            .filter(|_| problem.task == Task::Slope && problem.rows.is_some())?;
        let (level, blocks, error) = (tally.level, tally.blocks.clone(), rtol * tally.excess()[0]);
        (level.patches == 1).then_some(Self { draws, smooth, level, blocks, error, uses: 0 })
    }

    /// The forms of a definite matrix and the least tolerance that they meet, unless that is above the problem's.
    pub fn forms(&mut self, problem: &Problem<'_>) -> Result<Option<(Vec<f64>, f64)>> {
        let is_loose = |rtol: &f64| MARGIN * self.error <= *rtol && self.uses < MOST_USES;
        let Some((rows, rtol)) = problem.rows.zip(problem.entries_rtol().filter(is_loose)) else {
            return Ok(None);
        };
        let definite = definite(problem);
        let coarse = Arc::new(Coarse::new(definite, &self.smooth, 1)?);
        let subject = (definite, Forms::Rows(rows), &problem.options);
        let mut tally = Tally::new(subject, self.level, coarse, self.blocks.clone());
        tally.add(&self.draws)?;
        (self.error, self.uses) = (rtol * tally.excess()[0], self.uses + 1);
        Ok((MARGIN * self.error <= rtol).then(|| (tally.values(), MARGIN * self.error)))
    }
}

pub(super) fn definite<'a>(problem: &'a Problem<'a>) -> Definite<'a> {
    let (matrix, summary) = problem.sparse().zip(problem.summary.as_ref()).expect("it is sparse");
    let (shift, monitor) = (problem.shift, problem.options.monitor);
    Definite { matrix, shift, diagonal: &summary.diagonal, monitor }
}
