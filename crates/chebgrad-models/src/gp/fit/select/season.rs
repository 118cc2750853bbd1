//! Trying a slowly changing season, `rbf*periodic`, beside the one term so far.

use chebgrad::Result;

use super::candidate::Candidate;
use crate::gp::covariance::{Data, MAX_INPUTS};
use crate::gp::fit::options::Options;
use crate::gp::fit::start::period;
use crate::gp::kernel::Shape;

/// The periods to try, and the cycles for which a season starts out lasting.
const SEASONS: usize = 2;
const SEASON_CYCLES: f64 = 30.0;
/// Its share of the signal, and its detail as a share of the period.
const SHARE: f64 = 0.5;
const DETAIL: f64 = 0.25;
/// A fitted period stays within this factor of the peak that it started from.
const SEASON_DRIFT: f64 = 2.5;

/// A period that stands out along one input.
#[derive(Clone, Copy)]
struct Peak {
    axis: usize,
    period: f64,
}

/// `plain` with the likeliest season, if one gains enough.
pub(super) fn with_best_season(
    plain: Candidate,
    data: &Data,
    options: &Options,
) -> Result<Candidate> {
    let peaks = peaks(data, options)?;
    let starts = peaks.iter().map(|peak| peak.start(data, &plain)).collect();
    let first = plain.theta.len() - 1;
    let repeats = |fitted: &Candidate| {
        peaks.iter().any(|peak| peak.is_kept_by(&fitted.theta[first..], data.inputs()))
    };
    plain.or_best_among(starts, repeats, data, options)
}

fn peaks(data: &Data, options: &Options) -> Result<Vec<Peak>> {
    let mut peaks = Vec::new();
    for axis in (0..data.inputs()).filter(|_| data.inputs() <= MAX_INPUTS && !data.spherical) {
        let periods = match options.period_along(axis) {
            Some(given) => vec![given],
            None => period::seasons(data, axis, options.monitor)?,
        };
        peaks.extend(periods.into_iter().take(SEASONS).map(|period| Peak { axis, period }));
    }
    Ok(peaks)
}

impl Peak {
    fn start(self, data: &Data, plain: &Candidate) -> Candidate {
        let Self { axis, period } = self;
        let along = |own: f64, other: &dyn Fn(usize) -> f64| {
            (0..data.inputs())
                .map(|at| if at == axis { own.ln() } else { other(at) })
                .collect::<Vec<_>>()
        };
        let endless = |at: usize| period::aperiodic(data, at).ln();
        let parameters = [
            vec![plain.theta[0].min(0.0) + SHARE.ln()],
            along(SEASON_CYCLES * period, &|at| plain.lengths(data)[at]),
            along(DETAIL * period, &endless),
            along(period, &endless),
        ];
        plain.with_term(vec![Shape::Rbf, Shape::Periodic], parameters.concat().into_iter())
    }

    /// Whether a fitted term, laid out as in `start`, still repeats at this period. One that has
    /// left it, or fades within a cycle, stands in for a second scale and rings across gaps.
    fn is_kept_by(self, term: &[f64], inputs: usize) -> bool {
        let (envelope, period) = (term[1 + self.axis], term[1 + 2 * inputs + self.axis]);
        (period - self.period.ln()).abs() < SEASON_DRIFT.ln() && envelope > period
    }
}
