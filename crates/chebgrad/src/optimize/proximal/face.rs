//! A step on the parameters that are free, which stops each of them at its limit or at zero: the
//! two-metric projection of Gafni and Bertsekas (1984), with the orthants of Andrew and Gao (2007).

use super::memory::Memory;
use super::point::Point;
use crate::optimize::constraints::{Constraints, rounding_of, shift_for};
use crate::optimize::vector;

/// The parameters that leave a wall in one step: for each row of the matrix, or for each that is off
/// one. More would mostly have to return.
const ENTERING_PER_ROW: usize = 1;
const ENTERING_SHARE: f64 = 0.5;
/// Many weights at once can leave a matrix singular. So a step covers at most this share of the way to
/// a limit, unless that is within so many of the parameter's own scales.
const TOWARDS_LIMIT: f64 = 0.75;
const HARMLESS: f64 = 0.02;
/// A weight's cost is believed to within this factor of what it brings.
const MOST_RATIO: f64 = 30.0;
/// A start is rescaled if a variance is off by this factor.
const FAR_OFF: f64 = 2.0;

pub struct Face {
    free: Vec<u32>,
    /// For each of them: the slope of the whole objective, the step, and the range that it keeps to.
    slopes: Vec<f64>,
    step: Vec<f64>,
    ranges: Vec<[f64; 2]>,
    scales: Vec<f64>,
    /// What the free ones must sum to.
    total: Option<f64>,
    /// What the model says is left to gain, and its length of a step.
    pub left: f64,
    pub length: f64,
    pub has_secants: bool,
}

/// The slope of the whole objective by each coordinate, on the side where it is least, given the
/// `length` of a step.
pub fn slopes(at: &Point, constraints: &Constraints, length: f64) -> Vec<f64> {
    let Point { theta, gradient, curvature, .. } = at;
    let multiplier = constraints.total.map_or(0.0, |_| {
        let length = |i: usize| length / curvature[i];
        constraints
            .prox(&mut vector::map(theta.len(), |i| theta[i] - length(i) * gradient[i]), length)
    });
    let penalty = |i: usize| constraints.l1.at(i);
    let plain = vector::map(theta.len(), |i| {
        gradient[i] + if theta[i] == 0.0 { 0.0 } else { penalty(i).copysign(theta[i]) }
    });
    vector::map(theta.len(), |i| {
        let slope = multiplier + at.slope(i, |k| plain[k]);
        let held = if theta[i] == 0.0 { penalty(i) } else { 0.0 };
        slope - slope.min(held).max(-held)
    })
}

/// The walls between which a parameter at `x` with this `slope` meets no kink.
#[inline(always)]
fn walls(constraints: &Constraints, index: usize, x: f64, slope: f64) -> [f64; 2] {
    let [lower, upper] = constraints.limits(index);
    match if x == 0.0 { -slope } else { x } {
        _ if constraints.l1.at(index) == 0.0 => [lower, upper],
        0.0 => [0.0; 2],
        side if side > 0.0 => [lower.max(0.0), upper],
        _ => [lower, upper.min(0.0)],
    }
}

impl Face {
    pub fn new(at: &Point, constraints: &Constraints, memory: &Memory) -> Self {
        let (all, count) = (slopes(at, constraints, memory.length), at.theta.len());
        let walls = |i: usize| walls(constraints, i, at.theta[i], all[i]);
        let mut free = vector::filter(count, |i| {
            let (x, [lower, upper]) = (at.theta[i], walls(i));
            !((x <= lower) & (all[i] >= 0.0) | (x >= upper) & (all[i] <= 0.0))
        });
        // Under a total, one that waits may be the only one to make room for the others.
        let held_back = hold_back(&mut free, at.rows, |i| {
            let is_entering = constraints.total.is_none() && walls(i).contains(&at.theta[i]);
            is_entering.then(|| 0.5 * all[i] * all[i] / at.curvature[i])
        });
        let curvature = vector::map(free.len(), |k| on_the_way(at, free[k] as usize, &all));
        let model = memory.model(at, &free, curvature, constraints.total.is_some());

        let (mut slopes, mut ranges) = (vec![0.0; free.len()], vec![[0.0; 2]; free.len()]);
        vector::update_both(&mut slopes, &mut ranges, |k| {
            let (i, harmless) = (free[k] as usize, HARMLESS * at.unit.sqrt() * model.scales[k]);
            (all[i], range(at, (i, walls(i)), constraints.limits(i), harmless))
        });
        let mut step = vector::map(free.len(), |k| -slopes[k] * model.scales[k]);
        let mut plain = step.clone();
        model.solve(&mut step);
        model.solve_plainly(&mut plain);
        for step in [&mut step, &mut plain] {
            vector::combine(step, &model.scales, |change, scale| *change *= scale);
        }

        // The gain along a step that a wall may cut short, by the model and by its diagonal alone.
        let [by_model, by_diagonal] = vector::sums(free.len(), |k| {
            let (x, [lower, upper]) = (at.theta[free[k] as usize], ranges[k]);
            [step[k], plain[k]].map(|wanted| {
                let change = wanted.min(upper - x).max(lower - x);
                let share = if change == wanted { 1.0 } else { change / wanted };
                -slopes[k] * change * (1.0 - 0.5 * share)
            })
        });
        let total = constraints.total.map(|total| {
            let [all] = vector::sums(count, |i| [at.theta[i]]);
            total - all + vector::sums(free.len(), |k| [at.theta[free[k] as usize]])[0]
        });
        let (length, has_secants) = (model.length, !model.is_empty());
        let is_finite =
            vector::all_finite(&step) && model.scales.iter().all(|scale| scale.is_normal());
        let left =
            if is_finite { by_model.max(by_diagonal) + length * held_back } else { f64::INFINITY };
        Self { free, slopes, step, ranges, scales: model.scales, total, left, length, has_secants }
    }

    /// The point after a `share` of the step, and the gain there if the slopes held.
    pub fn along(&self, at: &Point, constraints: &Constraints, share: f64) -> (Vec<f64>, f64) {
        let ramp = |k: usize, shift: f64| {
            let ([lower, upper], fall) = (self.ranges[k], self.scales[k].powi(2));
            let x = at.theta[self.free[k] as usize] + share * self.step[k] - fall * shift;
            [x.clamp(lower, upper), if lower < x && x < upper { fall } else { 0.0 }, fall]
        };
        let shift = self.total.map_or(0.0, |total| shift_for(total, self.free.len(), ramp));
        let (mut theta, mut gain) = (at.theta.clone(), 0.0);
        // A total's rounding ends up in one parameter, and must not keep that off its limit.
        let rounding = constraints.total.map_or(0.0, |total| rounding_of(total, theta.len()));
        let end = |k: usize| {
            let (x, limits) = (ramp(k, shift)[0], constraints.limits(self.free[k] as usize));
            limits.into_iter().find(|limit| (x - limit).abs() < 2.0 * rounding).unwrap_or(x)
        };
        self.free.iter().enumerate().for_each(|(k, &i)| theta[i as usize] = end(k));
        for (k, i) in self.free.iter().map(|&i| i as usize).enumerate() {
            let change = end(k) - at.theta[i];
            gain -= self.slopes[k] * change;
            at.shear.iter().for_each(|shear| shear.carry(i, change, &mut theta));
        }
        constraints.clamp(&mut theta);
        (theta, gain)
    }

    /// What an error in the gradient costs, by the diagonal of the model.
    pub fn cost_of(&self, at: &Point, error: impl Fn(usize) -> f64 + Sync) -> f64 {
        let scaled = |k: usize| at.slope(self.free[k] as usize, &error) * self.scales[k];
        0.5 * self.length * vector::sums(self.free.len(), |k| [scaled(k).powi(2)])[0]
    }
}

/// A precision with its rows rescaled to the variances that they should have, if any is far off. Steps
/// on the entries would get there by way of a nearly singular matrix.
pub fn in_its_units(at: &Point) -> Option<Vec<f64>> {
    let shear = at.shear.as_ref()?;
    let ratio = |i: usize| 1.0 + at.gradient[i] / (at.unit * at.curvature[i]).sqrt();
    let ratios = || shear.diagonal.iter().map(|&i| ratio(i as usize));
    let is_far = ratios().any(|ratio| ratio.max(ratio.recip()) > FAR_OFF);
    (is_far && ratios().all(|ratio| ratio > 0.0)).then(|| {
        let mut theta = at.theta.clone();
        shear.rescale(&mut theta, |i| ratio(i).sqrt().recip());
        theta
    })
}

/// The mean curvature of a parameter on the way to its own minimum. That of a weight goes with a power
/// of the ratio of what it costs to what it brings: 1 for log, and about 3/4 for the inverse.
fn on_the_way(at: &Point, index: usize, slopes: &[f64]) -> f64 {
    let ratio = at.pull.get(index).map_or(1.0, |pull| 1.0 + slopes[index] / pull);
    let root = ratio.max(MOST_RATIO.recip()).min(MOST_RATIO).sqrt();
    at.curvature[index] * root * root.sqrt()
}

/// Keeps all but the most eager of the parameters that would leave a wall on it, and returns what the
/// others would gain. `entering` gives that gain for a parameter on a wall.
fn hold_back(
    free: &mut Vec<u32>,
    rows: usize,
    entering: impl Fn(usize) -> Option<f64> + Sync,
) -> f64 {
    let eagerness = |&i: &u32| entering(i as usize);
    let entering = vector::filter(free.len(), |k| eagerness(&free[k]).is_some());
    let others = (free.len() - entering.len()) as f64;
    let most = (ENTERING_PER_ROW * rows).max((ENTERING_SHARE * others) as usize);
    let Some(surplus) = entering.len().checked_sub(most).filter(|&surplus| surplus > 0) else {
        return 0.0;
    };
    let mut gains: Vec<f64> =
        entering.iter().filter_map(|&k| eagerness(&free[k as usize])).collect();
    let (waiting, &mut least, _) = gains.select_nth_unstable_by(surplus, f64::total_cmp);
    free.retain(|i| eagerness(i).is_none_or(|gain| gain >= least));
    waiting.iter().sum()
}

/// How far one step may take a parameter between its walls.
fn range(at: &Point, (i, walls): (usize, [f64; 2]), limits: [f64; 2], harmless: f64) -> [f64; 2] {
    let (x, [lower, upper]) = (at.theta[i], limits);
    // What is not affine in a parameter, as an exponential is not, may soon leave any model.
    let reach = if at.shape.is_affine { f64::INFINITY } else { 2.0 * x.abs().max(1.0) };
    let walls = [walls[0].max(x - reach), walls[1].min(x + reach)];
    if !at.shape.has_barrier || at.shear.is_some() {
        return walls;
    }
    // A weight's way to a singular matrix leads through 0, whether or not that is a limit.
    let edge = if at.shape.has_weights { lower.max(0.0).min(x) } else { lower };
    let [down, up] = [x - edge, upper - x].map(|way| harmless.max(TOWARDS_LIMIT * way));
    [walls[0].max(x - down), walls[1].min(x + up)]
}
