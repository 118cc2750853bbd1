//! The angle of the kernel's first two axes.
//!
//! An ellipse at an angle φ is longer along the first axis than the second by a contrast that goes
//! as cos 2φ. Axes turned by a further 45° see sin 2φ, so two fits give the angle.

use std::f64::consts::{FRAC_PI_2, FRAC_PI_4};

use chebgrad::Result;

use super::candidate::{Candidate, penalty};
use crate::gp::covariance::{Data, MAX_INPUTS};
use crate::gp::fit::fixed::Parameter;
use crate::gp::fit::options::Options;
use crate::gp::kernel::Coordinates;

/// Inputs whose lengths differ by more than this factor are hardly in one unit, and are not rotated.
const SAME_UNIT: f64 = 20.0;
/// The angle is corrected at most this often, until it moves by less than these radians.
const ROUNDS: usize = 4;
const PRECISION: f64 = 0.02;

pub(super) fn turned(data: &Data, rotation: f64, options: &Options) -> Result<Data> {
    let coordinates = Coordinates { rotation, ..Coordinates::default() };
    data.moved_to(coordinates.of(&data.x, data.inputs())?, options.monitor)
}

/// An angle that makes the judged candidate of one term clearly more likely, and the candidate there.
pub(super) fn best_angle(
    data: &Data,
    options: &Options,
    straight: &Candidate,
) -> Result<Option<(f64, Candidate)>> {
    let is_plane = (2..=MAX_INPUTS).contains(&data.inputs()) && !data.spherical;
    let log_ratio = |candidate: &Candidate| candidate.theta[1] - candidate.theta[2];
    // A fixed distance lies along an input.
    let is_held = options.holds(Parameter::Length) || options.holds(Parameter::Period);
    if !is_plane || is_held || log_ratio(straight).abs() > SAME_UNIT.ln() {
        return Ok(None);
    }
    let at = |angle: f64, from: &Candidate, ratio: f64| {
        let (mut start, middle) = (from.clone(), 0.5 * (from.theta[1] + from.theta[2]));
        (start.theta[1], start.theta[2]) = (middle + 0.5 * ratio, middle - 0.5 * ratio);
        start.judged(&turned(data, angle, options)?, options)
    };
    let (mut angle, mut current) = (0.0, straight.clone());
    for _ in 0..ROUNDS {
        let (along, across) =
            (log_ratio(&current), log_ratio(&at(angle + FRAC_PI_4, &current, 0.0)?));
        // Axes at right angles are the same axes, so the turn is by less than 45°.
        let turn = 0.5 * (across.tanh() / along.tanh()).atan();
        if turn.is_nan() || turn.abs() < PRECISION {
            break;
        }
        let next = at(angle + turn, &current, along.hypot(across).copysign(along))?;
        if next.score >= current.score {
            break;
        }
        (angle, current) = (angle + turn, next);
    }
    if angle.abs() > FRAC_PI_4 {
        angle -= FRAC_PI_2.copysign(angle);
        current.theta.swap(1, 2);
    }
    Ok((current.score + penalty(data) < straight.score).then_some((angle, current)))
}
