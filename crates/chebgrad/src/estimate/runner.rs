//! Running blocks of probes in this process.

use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::integrate::Measure;
use super::ledger::Work;
use super::recurrence::{Mode, Recurrence};
use super::scheme::{Scheme, Slot};
use crate::block::LANES;
use crate::error::{Error, Result};
use crate::krylov::Adjoint;
use crate::monitor::Monitor;
use crate::precondition::{Precondition, System};

/// Below this cost a step is too short to share, so each thread takes a block of its own.
const SMALL_STEP: f64 = 2e7;

/// About a tenth of a second: how much work may pass between looks at the monitor.
pub(super) const BETWEEN_POLLS: f64 = 3e9;

/// One block to run.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Piece {
    pub slot: Slot,
    pub depth: usize,
    /// The weighted coefficients of a polynomial whose gradient is to be added up.
    pub polynomial: Option<Vec<f64>>,
}

/// What running pieces gives.
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Outcome {
    /// For each piece, the measure of each of its probes.
    pub measures: Vec<Vec<Measure>>,
    /// Products with single vectors.
    pub matvecs: usize,
}

pub(super) struct Runner<'a> {
    system: &'a System<'a>,
    pub mode: Mode,
    monitor: Option<&'a dyn Monitor>,
    idle: Mutex<Vec<Box<dyn Recurrence + 'a>>>,
    adjoint: Option<Adjoint<'a>>,
}

impl<'a> Runner<'a> {
    pub fn new(system: &'a System<'a>, mode: Mode, monitor: Option<&'a dyn Monitor>) -> Self {
        Self { system, mode, monitor, idle: Mutex::default(), adjoint: None }
    }

    /// A recurrence with its memory, to be given back with [`Self::keep`].
    pub fn borrow(&self) -> Box<dyn Recurrence + 'a> {
        let idle = self.idle.lock().unwrap_or_else(PoisonError::into_inner).pop();
        idle.unwrap_or_else(|| self.mode.start(self.system.operator(), self.system.shift()))
    }

    pub fn keep(&self, recurrence: Box<dyn Recurrence + 'a>) {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner).push(recurrence);
    }

    /// Advances in stretches, so that a cancellation is noticed.
    pub fn advance(&self, recurrence: &mut dyn Recurrence, depth: usize) -> Result<()> {
        let stretch =
            8 * (BETWEEN_POLLS / Work::step(self.system.operator()).cost / 8.0).ceil() as usize;
        for reached in (recurrence.depth()..depth).step_by(stretch) {
            if self.monitor.is_some_and(Monitor::cancelled) {
                return Err(Error::Cancelled);
            }
            recurrence.advance(depth.min(reached + stretch))?;
        }
        Ok(())
    }

    pub fn run(&mut self, scheme: &Scheme, seed: u64, pieces: &[Piece]) -> Result<Outcome> {
        let operator = self.system.operator();
        // A user's operator is never called from two threads at once.
        let ours = operator.entries().is_some() || self.system.kind != Precondition::None;
        let results: Vec<_> = if pieces.iter().any(|piece| piece.polynomial.is_some()) {
            pieces
                .iter()
                .map(|piece| self.differentiate(scheme, seed, piece))
                .collect::<Result<_>>()?
        } else if ours && pieces.len() > 1 && Work::step(operator).cost < SMALL_STEP {
            pieces
                .par_iter()
                .map(|piece| self.evaluate(scheme, seed, piece))
                .collect::<Result<_>>()?
        } else {
            pieces.iter().map(|piece| self.evaluate(scheme, seed, piece)).collect::<Result<_>>()?
        };
        let matvecs = results.iter().map(|(measures, products)| measures.len() * products).sum();
        Ok(Outcome { measures: results.into_iter().map(|result| result.0).collect(), matvecs })
    }

    /// The sum of the gradients of all pieces so far, by the system's parameters.
    pub fn take_gradient(&mut self) -> Result<Option<Vec<f64>>> {
        self.adjoint.take().map(Adjoint::finish).transpose()
    }

    fn evaluate(&self, scheme: &Scheme, seed: u64, piece: &Piece) -> Result<(Vec<Measure>, usize)> {
        let mut recurrence = self.borrow();
        recurrence.load(scheme, piece.slot, seed);
        self.advance(&mut *recurrence, piece.depth)?;
        let lanes = 0..scheme.lanes(piece.slot, self.system.operator().dim());
        let result =
            (lanes.map(|lane| recurrence.measure(lane, piece.depth)).collect(), recurrence.depth());
        self.keep(recurrence);
        Ok(result)
    }

    /// Never polls the monitor: a half-added round would spoil the gradient so far.
    fn differentiate(
        &mut self,
        scheme: &Scheme,
        seed: u64,
        piece: &Piece,
    ) -> Result<(Vec<Measure>, usize)> {
        let (operator, shift) = (self.system.operator(), self.system.shift());
        let adjoint = self
            .adjoint
            .get_or_insert_with(|| Adjoint::new(operator, shift, self.mode.bounds(), LANES));
        let masses = scheme.load(piece.slot, seed, &mut adjoint.moments.current);
        adjoint.moments.start(&masses);
        let before = adjoint.products;
        adjoint.add(piece.polynomial.as_deref().unwrap_or_default(), 1.0, piece.depth)?;
        let lanes = 0..scheme.lanes(piece.slot, operator.dim());
        let measures = lanes.map(|lane| Measure::Moments(adjoint.moments.of(lane).collect()));
        Ok((measures.collect(), adjoint.products - before))
    }
}
