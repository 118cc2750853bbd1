//! Working towards the tolerance with probes: which ellipse, what degree, which probes and how many.

use super::ellipse::Ellipse;
use super::recurrence::{Moments, Recurrence};
use super::tally::{Part, Series, Tally};
use super::traces::{affordable_walk, power_traces};
use super::weights::Weights;
use crate::block::LANES;
use crate::chebyshev::MOST_DEGREE;
use crate::error::{Error, Result};
use crate::estimate::integrand::{DISTANCES, Scheme, Slot, color};
use crate::estimate::policy::{Attempt, Budget, Restart, Share, Work, cost};
use crate::estimate::request::{Method, Options, Precision, Probing, Run};
use crate::estimate::sampling::{
    ErrorForecast, Estimator, FIRST_DEGREE, ROUNDING_LIMIT, TRUNCATION_LIMIT, refine,
};
use crate::memory;
use crate::monitor::Progress;
use crate::simd::Real;
use crate::warning::StopReason;

/// The d of the ellipses that are tried in turn, whose axes are as 1 − d to 1 + d. The first holds
/// the eigenvalues of nearest neighbours in a plane, and the last is the disc that holds any.
const FLATTENINGS: [f64; 3] = [0.4, 0.15, 0.0];
/// Squared norms may grow by this factor more than an ellipse accounts for.
const CHANCE_GROWTH: f64 = 2.0;
/// The most that the degree grows by between looks and when starting again.
const DEGREE_GROWTH: f64 = 1.5;
/// The first forecast of the degree has the terms fall to this share.
const FORECAST_DECAY: f64 = 0.05;
/// The share of the tolerance that the first round leaves to truncation.
const TRUNCATION_AIM: f64 = 0.3;
/// Exact traces, and then a round of coloured probes, may each cost this share of the work ahead.
const STAKE: f64 = 1.0 / 3.0;
/// No colouring has fewer colours than this.
const FEWEST_COLORS: f64 = 4.0;

pub struct Sampled {
    pub parts: Vec<[Part; 2]>,
    pub run: Run,
    /// Why the work ended, in case a tolerance is not met.
    pub reason: StopReason,
}

#[derive(Clone, Copy)]
pub struct Scan<'a> {
    pub weights: &'a Weights,
    pub rhos: &'a [f64],
    pub options: &'a Options<'a>,
    pub budget: &'a Budget<'a>,
}

impl Scan<'_> {
    /// `run` is the record to fill in. The only revision that comes back is the exact method.
    pub fn sample(self, run: &Run) -> Attempt<Sampled> {
        let Self { weights, options, budget, .. } = self;
        let mut flattenings = if weights.is_symmetric() { &[1.0][..] } else { &FLATTENINGS };
        let (mut single, mut powers) = (options.precision != Precision::F64, None);
        loop {
            let ellipse = Ellipse::new(weights.bounds, flattenings[0]);
            let forecast = FORECAST_DECAY.ln() / self.largest_t(ellipse).ln();
            let block = self.work(forecast.max(FIRST_DEGREE as f64), single);
            let powers = match &mut powers {
                Some(powers) => powers,
                None => {
                    budget.reconsider(block)?;
                    let found = self.traces_beyond(0, block)?;
                    powers.insert(found.unwrap_or(vec![run.n as f64]))
                }
            };
            let may_widen = flattenings.len() > 1;
            let attempt = match single {
                true => Sampler::<f32>::new(self, ellipse, powers, may_widen)?.finish(run),
                false => Sampler::<f64>::new(self, ellipse, powers, may_widen)?.finish(run),
            };
            match attempt {
                Err(Restart::WrongBounds) => flattenings = &flattenings[1..],
                Err(Restart::DoublePrecision) => single = false,
                ending => return ending,
            }
        }
    }

    fn largest_t(self, ellipse: Ellipse) -> f64 {
        self.rhos.iter().fold(0.0, |most, &rho| most.max(ellipse.expansion(rho).t.abs()))
    }

    /// Of so many more moments of one block.
    fn work(self, degree: f64, single: bool) -> Work {
        let operator = &self.weights.operator;
        let (step, steps) = match self.weights.is_symmetric() {
            true => (Work::step(operator), 0.5 * degree),
            false => (Work::lanczos_step(operator), degree),
        };
        Work { cost: step.cost * if single { cost::SINGLE_PRECISION } else { 1.0 }, ..step } * steps
    }

    /// More traces of powers than are `known`, if a share of the work `ahead` pays for them.
    fn traces_beyond(self, known: usize, ahead: Work) -> Result<Option<Vec<f64>>> {
        let allowed = STAKE * ahead.cost * self.budget.room(ahead, Share::Whole).min(1.0);
        let (length, cost) = affordable_walk(self.weights, allowed);
        if 2 * length <= known || self.options.probing == Probing::Plain {
            return Ok(None);
        }
        self.budget.charge(Work::cost(cost));
        power_traces(self.weights, length, self.options).map(Some)
    }
}

struct Sampler<'a, T: Real> {
    scan: Scan<'a>,
    series: Series,
    recurrence: Recurrence<'a, T>,
    /// The traces of the powers of W.
    powers: &'a mut Vec<f64>,
    /// Whether there is a wider ellipse to turn to.
    may_widen: bool,
}

/// Where a tally stands against the tolerances, at the ρ that is furthest from them.
#[derive(Default)]
struct Convergence {
    /// As shares of the tolerance. Truncation counts only where it is above rounding.
    error: f64,
    truncation: f64,
    rounding: f64,
    /// The samples that are wanted in all.
    wanted: f64,
}

fn even(degree: f64) -> usize {
    (degree as usize).next_multiple_of(2)
}

impl<'a, T: Real> Sampler<'a, T> {
    const IS_SINGLE: bool = size_of::<T>() == size_of::<f32>();

    fn new(
        scan: Scan<'a>,
        ellipse: Ellipse,
        powers: &'a mut Vec<f64>,
        may_widen: bool,
    ) -> Result<Self> {
        let (weights, n) = (scan.weights, scan.weights.matrix().rows());
        let numbers = 3 * LANES * n + weights.matrix().values().len();
        memory::check("a block of probes", (numbers * size_of::<T>()) as f64)?;
        let series = Series {
            n,
            ellipse,
            expansions: scan.rhos.iter().map(|&rho| ellipse.expansion(rho)).collect(),
            traces: ellipse.traces(powers, weights.bounds.magnitude()),
            rounding: T::ROUNDING,
        };
        Ok(Self { scan, series, recurrence: Recurrence::new(weights, ellipse), powers, may_widen })
    }

    fn finish(mut self, run: &Run) -> Attempt<Sampled> {
        let mut tally = self.deepen()?;
        let Scan { options, budget, .. } = self.scan;
        if options.probing == Probing::Coloring {
            let room = budget.room(self.block_work(tally.degree), Share::Whole);
            let scheme = self.coloring(&DISTANCES[..1], room, f64::INFINITY)?.ok_or_else(|| {
                Error::TooLarge("coloring probes would pass the work limit (max_matvecs)".into())
            })?;
            tally = self.begin(scheme, tally.degree)?;
        }
        let (reason, interrupted) = match refine(budget, &mut self, &mut tally) {
            Err(Restart::Abort(Error::Cancelled)) => (StopReason::Interrupted, true),
            ending => (ending?.unwrap_or(StopReason::Rounding), false),
        };
        let is_controlled = matches!(tally.scheme, Scheme::Plain) && !self.series.traces.is_empty();
        let run = Run {
            method: Method::Chebyshev,
            probes: tally.scheme.probes(run.n, tally.samples),
            degree: tally.degree,
            precision: if Self::IS_SINGLE { Precision::F32 } else { Precision::F64 },
            probing: if is_controlled { Probing::Controls } else { tally.scheme.probing() },
            bounds: Some(self.scan.weights.bounds),
            interrupted,
            ..run.clone()
        };
        Ok(Sampled { parts: tally.assess(&self.series), run, reason })
    }

    /// Takes the current block to `degree`. `fraction` is the progress to report.
    fn extend(&mut self, degree: usize, fraction: Option<f64>) -> Attempt<()> {
        let (budget, before) = (self.scan.budget, self.recurrence.moments.forms.len());
        while self.recurrence.advance(degree) > 0 {
            budget.report(Progress::new("probing", fraction))?;
        }
        budget.charge(self.block_work(degree - before));
        if self.recurrence.moments.squares.as_flattened().iter().all(|square| square.is_finite()) {
            return Ok(());
        } else if self.may_widen {
            return Err(Restart::WrongBounds);
        }
        self.in_double()?;
        budget.factor_if_affordable()?;
        Err(Error::NotFinite("the powers of the matrix overflow; use the exact method".into())
            .into())
    }

    /// Calls for double precision, unless that is in use or ruled out.
    fn in_double(&self) -> Attempt<()> {
        let may_change = Self::IS_SINGLE && self.scan.options.precision == Precision::Auto;
        if may_change { Err(Restart::DoublePrecision) } else { Ok(()) }
    }

    /// Runs the first block until its truncation is small enough.
    fn deepen(&mut self) -> Attempt<Tally> {
        let Scan { options, budget, .. } = self.scan;
        let t = self.scan.largest_t(self.series.ellipse);
        let wanted = options.degree.unwrap_or(FIRST_DEGREE.max(self.series.traces.len()));
        let (last, mut degree) = (even(wanted as f64), even(wanted.min(FIRST_DEGREE) as f64));
        self.recurrence.start(&Scheme::Plain, Slot::FIRST, options.seed);
        loop {
            self.extend(degree, None)?;
            if self.may_widen && degree >= FIRST_DEGREE && outgrows(&self.recurrence.moments, t) {
                return Err(Restart::WrongBounds);
            }
            let tally = Tally::new(&self.series, Scheme::Plain, &self.recurrence.moments);
            let (excess, most) = (
                self.convergence(&tally).truncation / TRUNCATION_AIM,
                DEGREE_GROWTH * degree as f64,
            );
            if degree < last {
                degree = even(most).min(last);
                continue;
            } else if options.degree.is_some() || excess <= 1.0 {
                return Ok(tally);
            }
            // The traces fall too, so t alone forecasts too many terms.
            let ahead = 0.5 * excess.ln() / -t.ln();
            budget.reconsider(self.scan.work(ahead, Self::IS_SINGLE))?;
            let next = even(most.min(degree as f64 + ahead + 1.0));
            if next > MOST_DEGREE || budget.room(self.block_work(next - degree), Share::Whole) < 1.0
            {
                return Ok(tally);
            }
            degree = next;
        }
    }

    fn round(&mut self, scheme: &Scheme, degree: usize, at: [f64; 2]) -> Attempt<Moments> {
        let ([samples, goal], mut total) = (at, Moments::default());
        for part in 0..scheme.parts() {
            let slot = Slot::Round { round: samples as usize / LANES, part, lanes: LANES };
            self.recurrence.start(scheme, slot, self.scan.options.seed);
            let done = samples + (LANES * part) as f64 / scheme.parts() as f64;
            self.extend(degree, Some((done / goal).min(1.0)))?;
            total.add(&self.recurrence.moments);
        }
        Ok(total)
    }

    fn convergence(&self, tally: &Tally) -> Convergence {
        let (Scan { weights, rhos, options, .. }, mut found) = (self.scan, Convergence::default());
        for (&rho, [value, slope]) in rhos.iter().zip(tally.assess(&self.series)) {
            let of_slope = options.gradient_rtol.map(|rtol| rtol * slope.value.abs());
            let tolerances = [Some(options.tolerance(value.value)), of_slope];
            for ((part, tolerance), uncertainty) in
                [value, slope].into_iter().zip(tolerances).zip(weights.uncertainty(rho))
            {
                let Some(tolerance) = tolerance else { continue };
                let share = |error: f64| error / tolerance.max(f64::MIN_POSITIVE);
                let room = 1.0 - share(part.truncation + part.rounding + uncertainty);
                let wanted = tally.samples as f64 * (share(part.sampling) / room.max(0.0)).powi(2);
                found.error = found.error.max(share(part.error() + uncertainty));
                found.rounding = found.rounding.max(share(part.rounding));
                found.wanted = found.wanted.max(if room > 0.0 { wanted } else { f64::INFINITY });
                if part.truncation > part.rounding {
                    found.truncation = found.truncation.max(share(part.truncation));
                }
            }
        }
        found
    }

    fn blocks_ahead(&self, tally: &Tally) -> f64 {
        tally.scheme.blocks_for(self.convergence(tally).wanted - tally.samples as f64)
    }

    /// The colouring for the last of the distances that keeps within the limits.
    fn coloring(&self, distances: &[usize], colors: f64, visits: f64) -> Result<Option<Scheme>> {
        let pattern = self.scan.weights.undirected()?;
        let (Scan { options, budget, .. }, mut last) = (self.scan, None);
        for &distance in distances {
            let (scheme, spent) =
                color(&pattern, distance, colors as usize, visits, options.monitor)?;
            budget.charge(Work::cost(spent * cost::COLORING_VISIT));
            let Some(scheme) = scheme else { break };
            last = Some(scheme);
        }
        Ok(last)
    }
}

impl<T: Real> Estimator for Sampler<'_, T> {
    type Tally = Tally;

    fn scheme(tally: &Tally) -> &Scheme {
        &tally.scheme
    }

    fn block_work(&self, degree: usize) -> Work {
        self.scan.work(degree as f64, Self::IS_SINGLE)
    }

    fn begin(&mut self, scheme: Scheme, degree: usize) -> Attempt<Tally> {
        let round = self.round(&scheme, degree, [0.0, LANES as f64])?;
        Ok(Tally::new(&self.series, scheme, &round))
    }

    fn fill(&mut self, tally: &mut Tally, samples: usize, goal: f64) -> Attempt<()> {
        while tally.samples < samples {
            let round = self.round(&tally.scheme, tally.degree, [tally.samples as f64, goal])?;
            tally.add(&self.series, &round);
        }
        Ok(())
    }

    fn forecast(&self, tally: &Tally, _: Share) -> Attempt<ErrorForecast> {
        let (Scan { options, budget, .. }, found) = (self.scan, self.convergence(tally));
        if found.rounding > ROUNDING_LIMIT {
            self.in_double()?;
        }
        let (higher, is_free) =
            (even(DEGREE_GROWTH * tally.degree as f64), options.degree.is_none());
        let again = self.block_work(higher) * tally.scheme.parts() as f64;
        let may_deepen =
            is_free && higher <= MOST_DEGREE && budget.room(again, Share::Whole) >= 1.0;
        let obstacle = StopReason::of_systematic(is_free, found.truncation, found.rounding);
        Ok(ErrorForecast {
            done: found.error <= 1.0 || !options.has_tolerance(),
            degree: tally.degree,
            samples: tally.samples,
            wanted: found.wanted,
            deeper: (found.truncation > TRUNCATION_LIMIT && may_deepen).then_some((higher, again)),
            obstacle: found.wanted.is_infinite().then_some(obstacle),
        })
    }

    /// Spends a share of the `blocks` ahead on more exact traces, and then on a trial of colours.
    fn explore(&mut self, tally: &mut Tally, blocks: f64) -> Attempt<()> {
        let (Scan { weights, budget, .. }, block) = (self.scan, self.block_work(tally.degree));
        budget.reconsider(block * (STAKE * blocks))?;
        let known = self.powers.len() - 1;
        if let Some(powers) = self.scan.traces_beyond(known, block * blocks)? {
            // The tally must fit the series even if this round is cancelled.
            let round = self.round(&Scheme::Plain, tally.degree, [0.0, LANES as f64])?;
            self.series.traces = self.series.ellipse.traces(&powers, weights.bounds.magnitude());
            (*self.powers, *tally) = (powers, Tally::new(&self.series, Scheme::Plain, &round));
        }
        let blocks = self.blocks_ahead(tally);
        let allowed = (STAKE * blocks).min(budget.room(block, Share::Trial));
        let visits = STAKE * allowed * block.cost / cost::COLORING_VISIT;
        if allowed > FEWEST_COLORS
            && let Some(scheme) = self.coloring(&DISTANCES, allowed, visits)?
        {
            budget.reconsider(block * scheme.parts() as f64)?;
            let trial = self.begin(scheme, tally.degree)?;
            if self.blocks_ahead(&trial) < blocks {
                *tally = trial;
            }
        }
        Ok(())
    }
}

/// Whether eigenvalues outside the ellipse undo more than half of the decay that t gives the terms.
fn outgrows(moments: &Moments, t: f64) -> bool {
    let half = moments.squares.len() / 2;
    let [early, late] = [half, 2 * half].map(|k| moments.squares[k - 1].iter().sum::<f64>());
    late * t.powf(half as f64) > CHANCE_GROWTH * early
}
