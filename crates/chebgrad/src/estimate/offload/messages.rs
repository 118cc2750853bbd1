//! What passes between a device and the planner.

use crate::bounds::Bounds;
use crate::warning::Warning;

/// What a device can do with one matrix.
#[derive(Clone, Copy, Debug)]
pub struct Device {
    /// The rows of the matrix, and twice as many for a complex one.
    pub n: usize,
    pub is_complex: bool,
    /// Whether it computes in `f32`.
    pub is_single: bool,
    pub wants_gradient: bool,
    /// The lengths of its tables, for Lanczos steps and for Chebyshev steps.
    pub most_search: usize,
    pub most_depth: usize,
    /// The rank of the preconditioner that it can build, or 0.
    pub rank: usize,
    /// Whether the matrix is preconditioned already, and has taken in the shift.
    pub is_preconditioned: bool,
    /// Whether it can form the matrix and factor it.
    pub can_factor: bool,
}

impl Device {
    pub(super) fn epsilon(&self) -> f64 {
        if self.is_single { f32::EPSILON.into() } else { f64::EPSILON }
    }

    /// The number of eigenvalues, which is also the squared norm of a probe.
    pub(super) fn rows(&self) -> f64 {
        (if self.is_complex { self.n / 2 } else { self.n }) as f64
    }
}

/// Bounds from an earlier step of a training loop, and the steps that have used them: 0 for none.
#[derive(Clone, Copy, Debug)]
pub struct CarriedBounds {
    pub lower: f64,
    pub upper: f64,
    pub age: f64,
}

impl CarriedBounds {
    pub(super) const NONE: Self = Self { lower: 0.0, upper: 0.0, age: 0.0 };
}

/// All that the device has seen so far.
pub struct Report<'a> {
    /// That of the last order, and zeros at first.
    pub memo: Memo,
    pub seed: u64,
    pub carried: CarriedBounds,
    /// The relative error of a product.
    pub noise: f64,
    /// What a preconditioner has taken out of the sum.
    pub offset: f64,
    /// α and β of each Lanczos step on one random vector, without the shift.
    pub lanczos: &'a [[f64; 2]],
    /// The weighted sample of each probe in the last round.
    pub samples: &'a [f64],
    /// Whether its recurrence grew past the limit.
    pub has_grown: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Action {
    /// Take Lanczos steps, and report.
    #[default]
    Search,
    /// Run a round of probes, and report.
    Probe,
    /// The same, but report only if the recurrence grows.
    LastProbe,
    /// Start afresh with a preconditioner.
    Precondition,
    /// Form the matrix and factor it.
    Factor,
}

#[derive(Default)]
pub struct Order {
    pub action: Action,
    pub memo: Memo,
    /// The Lanczos steps that there should be in all.
    pub search: usize,
    pub probes: Probes,
    /// For the next step of a training loop.
    pub carried: Option<CarriedBounds>,
    pub warnings: Vec<Warning>,
}

/// One round: w_(k+1) = scale · A w_k + shift · w_k − w_(k−1), with both halved at first.
#[derive(Default)]
pub struct Probes {
    /// Whether the sums so far are dropped.
    pub is_first: bool,
    /// How many vectors of the block are in use.
    pub lanes: usize,
    /// Unit vectors from row `first`, or else signs from bit `first` of the stream with this key.
    pub are_units: bool,
    pub first: usize,
    pub key: u64,
    pub scale: f64,
    pub shift: f64,
    /// The most that ‖w_k‖² can grow by within the bounds.
    pub limit: f64,
    /// For each w_k, the weights in a sample of w_k · w_k and of w_k · w_(k−1), and then zeros.
    /// The number of steps is even, so that a device can take them in pairs.
    pub weights: Vec<[f64; 2]>,
}

/// Where the bounds in use are from.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Source {
    #[default]
    Nowhere,
    Searching,
    Search,
    User,
    LastStep,
}

/// The planner's notes, which the device only passes on.
#[derive(Clone, Copy, Default)]
pub struct Memo {
    pub(super) source: Source,
    pub(super) lower: f64,
    pub(super) upper: f64,
    /// The Lanczos steps that were ordered.
    pub(super) searched: usize,
    /// The mean degree.
    pub(super) degree: usize,
    /// The probes of the estimate, or 0 during a pilot round, and those that have been ordered.
    pub(super) probes: usize,
    pub(super) ordered: usize,
    pub(super) are_units: bool,
}

impl Memo {
    pub const LENGTH: usize = 8;

    pub(super) fn bounds(&self) -> Bounds {
        Bounds { lower: self.lower, upper: self.upper }
    }

    pub fn to_numbers(self) -> [f64; Self::LENGTH] {
        let Self { source, lower, upper, searched, degree, probes, ordered, are_units } = self;
        let [a, b, c, d, e, f] =
            [source as usize, searched, degree, probes, ordered, are_units.into()]
                .map(|x| x as f64);
        [lower, upper, a, b, c, d, e, f]
    }

    pub fn from_numbers([lower, upper, counts @ ..]: [f64; Self::LENGTH]) -> Self {
        use Source::*;
        let [source, searched, degree, probes, ordered, units] = counts.map(|x| x as usize);
        let source = [Nowhere, Searching, Search, User, LastStep][source.min(LastStep as usize)];
        Self { source, lower, upper, searched, degree, probes, ordered, are_units: units > 0 }
    }
}
