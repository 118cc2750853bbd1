//! From a report to the next order.

use std::sync::{Arc, Mutex, PoisonError};

use super::messages::{Action, CarriedBounds, Device, Memo, Order, Report, Source};
use super::rounds::{Map, degree_for_probes, next_round};
use super::search::{FIRST_STEPS, Search, Verdict};
use crate::block::LANES;
use crate::bounds::Bounds;
use crate::chebyshev::Series;
use crate::error::{Error, Result, require};
use crate::estimate::interval::{MOST_SKEWNESS, skew_margin, student};
use crate::estimate::request::{Options, Target};
use crate::function::{Domain, Function};
use crate::warning::{StopReason, Warning};

/// A device may take so many Lanczos steps at once.
const STRIDE: usize = 4;
/// The least width of an interval, as a share of its distance from a singularity.
const LEAST_WIDTH: f64 = 0.1;
/// Carried bounds are this much wider than those found, so that they hold at nearby points too.
const ROOM_BELOW: f64 = 0.1;
const ROOM_ABOVE: f64 = 0.02;
/// They are found again after so many steps. A recurrence shows neither that the spectrum has shrunk,
/// nor one eigenvalue among many that has just left it.
const MOST_AGE: f64 = 10.0;
/// A draw may go past the mean degree, so that is at most this share of what the table holds.
const ROOM_FOR_DRAWS: f64 = 0.75;
/// The share of a tolerance that is left to the degree.
const TRUNCATION_SHARE: f64 = 0.1;
/// The default work limit, in products and in their entries: about two minutes of cheap ones.
const LEAST_PRODUCTS: f64 = 320_000.0;
const MOST_ENTRIES: f64 = 2e10;
/// A product is guessed to cost this many operations in each row, beside n³ for a dense inverse.
const PRODUCT_COST: f64 = 200.0;

/// Plans one spectral sum. It holds nothing that changes the next order.
#[derive(Default)]
pub struct Planner {
    /// A user's function takes long to sample.
    last_series: Mutex<Option<(Bounds, Arc<Series>)>>,
}

/// One question to the planner.
struct Turn<'a> {
    planner: &'a Planner,
    function: &'a Function,
    options: &'a Options<'a>,
    device: &'a Device,
    report: &'a Report<'a>,
    order: Order,
}

impl Planner {
    /// Refuses what would make every order fail.
    pub fn check(function: &Function, options: &Options<'_>) -> Result<()> {
        function.check().and(options.check())
    }

    /// The next order. Every call must have the same function.
    pub fn order(
        &self,
        function: &Function,
        options: &Options<'_>,
        device: &Device,
        report: &Report<'_>,
    ) -> Result<Order> {
        require!(device.n > 0, "the matrix is empty");
        let order = Order { memo: report.memo, ..Order::default() };
        let mut turn = Turn { planner: self, function, options, device, report, order };
        match report.memo.source {
            Source::Nowhere => turn.begin(),
            Source::Searching => turn.look(),
            _ if report.has_grown => turn.refute(),
            _ if report.memo.probes == 0 => turn.judge_pilot(),
            _ => turn.probe(),
        }?;
        Ok(turn.order)
    }
}

impl Turn<'_> {
    fn domain(&self) -> Domain {
        self.function.domain_for(self.device.wants_gradient)
    }

    fn shift(&self) -> f64 {
        if self.device.is_preconditioned { 0.0 } else { self.options.shift }
    }

    /// Fixed work takes bounds on trust. A tolerance is a promise, and cannot rest on them.
    fn begin(&mut self) -> Result<()> {
        let CarriedBounds { lower, upper, age } = self.report.carried;
        let is_usable = |bounds: &Bounds| bounds.lower > 0.0 || self.domain() != Domain::Positive;
        if let Some(given) = self.options.bounds {
            let lower = given.lower;
            require!(is_usable(&given), "this function needs a positive lower bound, not {lower}");
        }
        let carried = Bounds::new(lower, upper)
            .ok()
            .filter(is_usable)
            .filter(|_| (1.0..MOST_AGE).contains(&age));
        match (carried, self.options.bounds) {
            _ if self.options.has_tolerance() || self.device.is_preconditioned => self.search(),
            (Some(carried), _) => self.sample(Source::LastStep, carried),
            (_, Some(given)) => self.sample(Source::User, given),
            _ => self.search(),
        }
    }

    fn search(&mut self) -> Result<()> {
        let steps = (2 * self.order.memo.searched).max(FIRST_STEPS);
        self.search_to(steps);
        // A device that has no bounds takes the first steps unasked.
        if self.report.lanczos.len() >= steps { self.look() } else { Ok(()) }
    }

    fn search_to(&mut self, steps: usize) {
        let steps = steps.next_multiple_of(STRIDE).min(self.device.most_search);
        (self.order.memo.source, self.order.memo.searched) = (Source::Searching, steps);
        (self.order.action, self.order.search) = (Action::Search, steps);
    }

    fn look(&mut self) -> Result<()> {
        let search = Search {
            target: &Target::only(self.function)[0],
            domain: self.domain(),
            shift: self.shift(),
            options: self.options,
            device: self.device,
            is_strict: self.options.has_tolerance() || self.order.memo.degree > 0,
        };
        match search.look(self.report)? {
            Verdict::Deeper(steps) => self.search_to(steps),
            Verdict::Other(action) => self.order.action = action,
            Verdict::Found(_, Some(_)) if self.device.can_factor => {
                self.order.action = Action::Factor;
            }
            Verdict::Found(bounds, doubt) => {
                self.order.warnings.extend(doubt);
                self.sample(Source::Search, self.resolved(bounds))?;
            }
        }
        Ok(())
    }

    /// Each derivative divides the rounding of a product by the interval's width. With a singularity at
    /// 0 more width costs little, but any other function may grow fast.
    fn resolved(&self, bounds: Bounds) -> Bounds {
        let is_real = self.domain() == Domain::Real;
        let share = if is_real { self.device.epsilon().cbrt() } else { LEAST_WIDTH };
        let size = if bounds.magnitude() > 0.0 { bounds.magnitude() } else { share.recip() };
        Bounds { upper: bounds.upper.max(bounds.lower + share * size), ..bounds }
    }

    /// The recurrence has grown, so an eigenvalue lies outside the bounds.
    fn refute(&mut self) -> Result<()> {
        let memo = &mut self.order.memo;
        match memo.source {
            Source::Search if memo.searched >= self.device.most_search => {
                return Err(Error::OutsideBounds { lower: memo.lower, upper: memo.upper });
            }
            // The degree stays, and tells the search that this is a second try.
            Source::Search => {}
            source => {
                let wrong = Warning::BoundsWrong(memo.bounds());
                self.order.warnings.extend((source == Source::User).then_some(wrong));
                memo.degree = 0;
            }
        }
        self.search()
    }

    fn series(&self) -> Result<(Map, Arc<Series>)> {
        let least = if self.domain() == Domain::Real { f64::NEG_INFINITY } else { 0.0 };
        let Bounds { lower, upper } = self.order.memo.bounds();
        let bounds = Bounds { lower: lower.max(least), upper: upper.max(least) };
        let map = Map::new(self.function.resolving(bounds), self.shift(), self.device);
        let last = || self.planner.last_series.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, series)) = last().clone().filter(|last| last.0 == map.bounds) {
            return Ok((map, series));
        }
        let series = Arc::new(Series::thorough(self.function, map.bounds)?);
        *last() = Some((map.bounds, series.clone()));
        Ok((map, series))
    }

    /// Starts on fixed work, or on a pilot round for a tolerance.
    fn sample(&mut self, source: Source, Bounds { lower, upper }: Bounds) -> Result<()> {
        let fixed = (!self.options.has_tolerance()).then(|| self.options.probes.unwrap_or(LANES));
        let (searched, probes) = (self.order.memo.searched, fixed.unwrap_or(0));
        self.order.memo = Memo { source, lower, upper, searched, probes, ..Memo::default() };
        let wanted = degree_for_probes(&self.series()?.1, fixed.unwrap_or(LANES), self.device);
        let degree = self.options.degree.unwrap_or(wanted.min(self.most_degree()));
        if fixed.is_some() && self.options.degree.is_none() && wanted > degree {
            self.order.warnings.push(Warning::DegreeLimited { wanted, used: degree });
        }
        self.order.memo.degree = degree;
        self.probe()
    }

    fn most_degree(&self) -> usize {
        (ROOM_FOR_DRAWS * 2.0 * self.device.most_depth as f64) as usize
    }

    fn probe(&mut self) -> Result<()> {
        let ((map, series), memo) = (self.series()?, self.order.memo);
        // The pilot has probes of its own, so the estimate does not depend on what they showed.
        let seed = self.report.seed ^ u64::from(memo.probes == 0) << 63;
        let distribution = self.options.distribution.unwrap_or_default();
        self.order.probes = next_round(&memo, (&map, &series), distribution, seed, self.device)?;
        self.order.memo.ordered += self.order.probes.lanes;
        let is_last = self.order.memo.ordered == memo.probes;
        self.order.action = if is_last { Action::LastProbe } else { Action::Probe };
        self.order.carried = Some(self.to_carry());
        Ok(())
    }

    fn to_carry(&self) -> CarriedBounds {
        let (bounds, carried) = (self.order.memo.bounds(), self.report.carried);
        let room = 2.0 * ROOM_ABOVE * bounds.radius();
        let below = if self.domain() == Domain::Real { room } else { ROOM_BELOW * bounds.lower };
        let (lower, upper) = (bounds.lower - below, bounds.upper + room);
        match self.order.memo.source {
            Source::LastStep => CarriedBounds { age: carried.age + 1.0, ..carried },
            Source::Search if !self.device.is_preconditioned => {
                // A user's function may be undefined in the room.
                let is_calm = self.domain() != Domain::Real
                    || Target::only(self.function)[0].tolerates(bounds, Bounds { lower, upper });
                let Bounds { lower, upper } =
                    if is_calm { Bounds { lower, upper } } else { bounds };
                CarriedBounds { lower, upper, age: 1.0 }
            }
            _ => CarriedBounds::NONE,
        }
    }

    /// Sets the degree and the number of probes from the pilot round. With the pilot's spread and its
    /// quantile, the interval holds without another look (Stein 1945).
    fn judge_pilot(&mut self) -> Result<()> {
        let (series, n, samples) = (self.series()?.1, self.device.rows(), self.report.samples);
        let (count, mean) = (samples.len() as f64, samples.iter().sum::<f64>());
        let squares = samples.iter().map(|sample| (count * sample - mean).powi(2)).sum::<f64>();
        let spread = (squares / (count - 1.0)).sqrt();
        // One eigenvalue skews the samples by its share of their spread, which the range of f limits.
        let skewness = MOST_SKEWNESS * 2.0 * 2f64.sqrt() * series.tail(0) / spread;
        let of_one = student(samples.len() - 1) * skew_margin(skewness, samples.len()) * spread;
        let tolerance = self.options.tolerance(mean + self.report.offset);

        // The terms before this degree are always drawn, and the others may count twice.
        let certain = series.degree_for(0.5 * TRUNCATION_SHARE * tolerance / n);
        let doubtful = series.rho.map_or(certain as f64, |rho| rho / (rho - 1.0)) as usize;
        let wanted = (certain + doubtful).max(self.order.memo.degree);
        let degree = self.options.degree.unwrap_or(wanted.min(self.most_degree()));
        let truncation = 2.0 * n * series.tail(degree.saturating_sub(doubtful));
        let rounding = self.device.epsilon() * n * (series.coefficients[0].abs() + series.tail(0));
        let room = (tolerance - truncation - rounding).max(TRUNCATION_SHARE * tolerance);
        let needed = if of_one > 0.0 { (of_one / room).powi(2).min(n) } else { 1.0 };

        let each = degree.div_ceil(2) as f64 * if self.device.wants_gradient { 3.0 } else { 1.0 };
        let given = self.options.max_matvecs.map(|limit| limit as f64);
        let affordable = given.unwrap_or(LEAST_PRODUCTS.max(MOST_ENTRIES / n)) / each;
        let is_too_rough = truncation + rounding > tolerance;
        if self.device.can_factor && (is_too_rough || needed * each > n + n * n / PRODUCT_COST) {
            self.order.action = Action::Factor;
            return Ok(());
        }
        let are_units = needed >= n && n <= affordable;
        let rounds = ((needed / count).ceil() as usize).min((affordable / count) as usize).max(1);
        let probes = if are_units { n as usize } else { rounds * LANES };
        let sampling = if are_units { 0.0 } else { of_one / (probes as f64).sqrt() };
        let error = sampling + truncation + rounding;
        if error > tolerance {
            let reason = match is_too_rough || probes as f64 >= needed {
                true => {
                    StopReason::of_systematic(self.options.degree.is_none(), truncation, rounding)
                }
                false => StopReason::ProductsPastLimit((needed - probes as f64) * each),
            };
            let size = mean + self.report.offset;
            self.order.warnings.push(self.options.missed(reason, size, error));
        }
        self.order.memo = Memo { degree, probes, ordered: 0, are_units, ..self.order.memo };
        self.probe()
    }
}
