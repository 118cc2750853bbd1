//! Choosing a kernel from the training data: its smoothness, its axes, a season and a second scale.
//!
//! Each is tried in turn, and kept if it gains more likelihood than its parameters cost.

mod candidate;
mod rotation;
mod season;

use chebgrad::{Error, Progress, Result};

pub(super) use candidate::Candidate;

use super::options::Options;
use super::start::{Search, starting_values};
use super::training::Training;
use crate::gp::covariance::Data;
use crate::gp::kernel::{Kernel, Shape};

/// From the smoothest to the roughest.
const SMOOTHNESS: [Shape; 4] = [Shape::Rbf, Shape::Matern52, Shape::Matern32, Shape::Matern12];

fn simple(shape: Shape) -> Kernel {
    Kernel { terms: vec![vec![shape]] }
}

/// The kernel with starting values, and the angle by which `data` has been turned for it. Once
/// there is a candidate, a cancelled search gives the best so far.
pub(super) fn choose(data: &mut Data, options: &Options) -> Result<(Candidate, f64)> {
    report(options, 0.0);
    let (mut best, mut angle) = (smoothness(data, options)?, 0.0);
    match elaborate(&mut best, &mut angle, data, options) {
        Ok(()) | Err(Error::Cancelled) => Ok((best, angle)),
        Err(error) => Err(error),
    }
}

fn report(options: &Options, share: f64) {
    options.monitor.progress(&Progress::new("choosing the kernel", Some(share)));
}

/// Tries the additions to a kernel of one shape.
fn elaborate(
    best: &mut Candidate,
    angle: &mut f64,
    data: &mut Data,
    options: &Options,
) -> Result<()> {
    report(options, 0.25);
    if let Some((found, candidate)) = rotation::best_angle(data, options, best)? {
        (*angle, *best, *data) = (found, candidate, rotation::turned(data, found, options)?);
    }
    report(options, 0.4);
    *best = season::with_best_season(best.clone(), data, options)?;
    report(options, 0.55);
    *best = best.clone().or_best_of(with_second_scales(data, best), data, options)?;
    report(options, 0.7);
    // What a term has to explain has changed, and so may its smoothness.
    let (terms, has_changed) =
        (best.kernel.terms.clone(), *angle != 0.0 || best.kernel.terms.len() > 1);
    for (index, term) in terms.iter().enumerate().filter(|(_, term)| has_changed && term.len() == 1)
    {
        let shapes = SMOOTHNESS.iter().filter(|shape| **shape != term[0]);
        let reshaped = shapes.map(|shape| best.with_shape(index, *shape)).collect();
        *best = best.clone().or_best_of(reshaped, data, options)?;
    }
    Ok(())
}

/// The likeliest kernel of one shape. An exact likelihood settles what conditionals leave in doubt.
fn smoothness(data: &Data, options: &Options) -> Result<Candidate> {
    let start = |shape: Shape| {
        let kernel = simple(shape);
        let theta = starting_values(&Training::new(data, &kernel, options))?;
        Candidate::new(kernel, theta).judged(data, options)
    };
    let mut rivals: Vec<Candidate> = SMOOTHNESS.into_iter().map(start).collect::<Result<_>>()?;
    let mut best = rivals.iter().cloned().fold(rivals[0].clone(), Candidate::better);
    let bar = best.score + best.vecchia_loss(data, options)?;
    rivals.retain(|rival| rival.score < bar);
    if rivals.len() > 1 {
        best = rivals.remove(0).judged_exactly(data, options)?;
        for rival in rivals {
            best = best.better(rival.judged_exactly(data, options)?);
        }
    }
    Ok(best)
}

/// A longer and a shorter copy of the first term. A rough term may have stood in for both, so a
/// smoother pair is tried too.
fn with_second_scales(data: &Data, plain: &Candidate) -> Vec<Candidate> {
    /// The copy's lengths as multiples of the first's. A shorter one is as much weaker.
    const STRETCHES: [f64; 2] = [6.0, 0.1];
    let (own, mut candidates) = (plain.kernel.terms[0][0], Vec::new());
    let smoother = SMOOTHNESS.windows(2).find(|pair| pair[1] == own).map(|pair| pair[0]);
    for shape in [own].into_iter().chain(smoother) {
        for stretch in STRETCHES {
            let lengths = plain.lengths(data).iter().map(|length| length + stretch.ln());
            let parameters = [plain.theta[0] + stretch.min(1.0).ln()].into_iter().chain(lengths);
            candidates.push(plain.with_shape(0, shape).with_term(vec![shape], parameters));
        }
    }
    candidates
}

/// Says so if a rougher kernel than the fitted `rbf` is clearly more likely.
pub(super) fn rival(training: &Training, theta: &[f64]) -> Result<Option<String>> {
    /// They are judged on this many conditionals, and on more if in doubt; with so many neighbours.
    const SIZES: [usize; 2] = [1024, 8192];
    const NEIGHBORS: usize = 16;
    /// A clear gain, in nats in all and per point.
    const GAIN: f64 = 10.0;
    const GAIN_PER_POINT: f64 = 0.003;
    let data = training.data;
    let mut kernels = [Shape::Rbf, Shape::Matern32, Shape::Matern12]
        .map(|shape| Candidate::new(simple(shape), theta.to_vec()));
    for size in SIZES.map(|size| size.min(data.len())) {
        // On the same neighbours, the true kernel is the likeliest however few they are.
        let parts = Search::new(training).conditionals(theta, NEIGHBORS, size)?;
        for candidate in &mut kernels {
            let training = Training::new(data, &candidate.kernel, training.options);
            let found = Search::unbound(&training).refine(&parts, candidate.theta.clone(), 1.0)?;
            (candidate.score, candidate.theta) = (found.value, found.theta);
        }
        let [own, first, second] = kernels.clone();
        let best = first.better(second);
        let gain = own.score - best.score;
        if gain.is_finite() && gain > GAIN + GAIN_PER_POINT * size as f64 {
            let (kernel, gain) = (best.kernel, gain / size as f64);
            return Ok(Some(format!(
                "the kernel {kernel} is more likely than rbf, by about {gain:.3} nats per point; the kernel auto chooses one from the data"
            )));
        }
        if gain < 0.0 || size == data.len() {
            break;
        }
    }
    Ok(None)
}
