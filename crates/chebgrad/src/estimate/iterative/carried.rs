//! Bounds that an optimiser carries from point to point.
//!
//! They need no proof. An eigenvalue far enough outside them to spoil a series makes the recurrence
//! grow, which is seen, and then they are found again.

use super::needs::Findings;
use crate::bounds::Bounds;
use crate::error::Result;
use crate::estimate::request::{Method, Problem, Task};
use crate::function::Domain;
use crate::krylov::ritz_range;
use crate::matrix::Summary;
use crate::precondition::{Precondition, System};

/// Factors on the ends of a positive spectrum: on bounds from a search, so that they hold at nearby
/// points too, and on the Ritz values of one probe, which lie inside it.
const SEARCHED_MARGIN: Bounds = Bounds { lower: 0.9, upper: 1.03 };
const RITZ_MARGIN: Bounds = Bounds { lower: 0.75, upper: 1.05 };
/// Lanczos steps for those Ritz values: at least, and for each root of the last condition number.
const RITZ_STEPS: usize = 10;
const RITZ_STEPS_PER_ROOT: f64 = 2.5;
/// A condition number that has grown by this factor calls for a search, and perhaps another plan.
const WORSE_CONDITION: f64 = 4.0;

#[derive(Clone, Copy, Default)]
pub struct Carried {
    last: Option<Last>,
    /// Whether the last point is so near that its set-up serves. Their samples then differ smoothly.
    pub is_near: bool,
    /// The user's bounds for this point, and whether theirs have been wrong. They then go unused.
    pub given: Option<Bounds>,
    pub is_corrected: bool,
    source: Source,
}

#[derive(Clone, Copy)]
struct Last {
    kind: Precondition,
    bounds: Bounds,
    /// At the last search.
    condition: f64,
    /// Those from Ritz values, until a recurrence refutes them.
    tight: Option<Bounds>,
}

/// Where the bounds in use are from.
#[derive(Clone, Copy, Default, PartialEq)]
enum Source {
    #[default]
    Search,
    LastPoint,
    OneProbe,
    User,
}

pub fn condition(bounds: Bounds) -> f64 {
    bounds.magnitude() / if bounds.lower > 0.0 { bounds.lower } else { bounds.radius() }
}

fn around(ritz: Bounds) -> Bounds {
    Bounds { lower: RITZ_MARGIN.lower * ritz.lower, upper: RITZ_MARGIN.upper * ritz.upper }
}

impl Carried {
    /// The preconditioner of the last point, if that was iterated on.
    pub fn kind(&self) -> Option<Precondition> {
        self.last.map(|last| last.kind)
    }

    pub(super) fn forget(&mut self) {
        (self.last, self.is_near, self.source) = (None, false, Source::Search);
    }

    /// Bounds for the system that spare a search, if there are any.
    pub(super) fn guess(
        &mut self,
        problem: &Problem<'_>,
        system: &System<'_>,
    ) -> Result<Option<Bounds>> {
        let is_usable = |given: &Bounds| given.lower > 0.0 || problem.domain == Domain::Real;
        let given = self.given.filter(|_| !self.is_corrected && !system.is_preconditioned());
        let (given, options) = (given.filter(is_usable).map(Bounds::widened), &problem.options);
        if options.method != Method::Auto && options.precondition == Precondition::None {
            // A search would have nothing to choose.
            let first = |bounds| Last {
                kind: Precondition::None,
                bounds,
                condition: f64::INFINITY,
                tight: None,
            };
            self.last = self.last.or(given.map(first));
        }
        // Approximate Cholesky leaves much the same spectrum whatever the weights.
        let is_alike = problem.task == Task::Slope
            && self.kind() == Some(Precondition::Incomplete)
            && problem.summary.as_deref().is_some_and(Summary::is_nearly_dominant);
        let (source, bounds) = match (self.last, given) {
            (Some(last), _) if self.is_near => (Source::LastPoint, last.bounds),
            (Some(Last { tight: Some(tight), .. }), _) if is_alike => (Source::LastPoint, tight),
            (Some(_), Some(given)) => (Source::User, given),
            (Some(last), None) if problem.is_logdet() => {
                let steps =
                    RITZ_STEPS + (RITZ_STEPS_PER_ROOT * condition(last.bounds).sqrt()) as usize;
                let (lower, upper) = ritz_range(system.operator(), steps, options.seed)?;
                (Source::OneProbe, around(Bounds { lower, upper }))
            }
            _ => return Ok(None),
        };
        let holds = |last: &Last| {
            is_usable(&bounds) && condition(bounds) < WORSE_CONDITION * last.condition
        };
        (self.last, self.source) = (
            self.last.filter(holds).map(|last| Last { bounds, tight: Some(bounds), ..last }),
            source,
        );
        Ok(self.last.map(|last| last.bounds))
    }

    /// Takes the bounds from a search, and returns them with room for later points.
    pub(super) fn remember(
        &mut self,
        kind: Precondition,
        findings: Findings,
        domain: Domain,
    ) -> Bounds {
        let (found, tight) = (findings.bounds, findings.seen.map(around));
        let room = (SEARCHED_MARGIN.upper - 1.0) * found.magnitude();
        let lower = if domain == Domain::Real {
            found.lower - room
        } else {
            SEARCHED_MARGIN.lower * found.lower
        };
        let bounds = Bounds { lower, upper: found.upper + room };
        self.forget();
        self.last = Some(Last { kind, bounds, condition: condition(bounds), tight });
        bounds
    }

    /// The bounds in use are wrong. Returns whether they were only a guess.
    pub(super) fn refute(&mut self) -> bool {
        let source = std::mem::take(&mut self.source);
        self.is_corrected |= source == Source::User;
        let last = self.last.filter(|_| source == Source::LastPoint);
        (self.last, self.is_near) = (last.map(|last| Last { tight: None, ..last }), false);
        source != Source::Search
    }
}
