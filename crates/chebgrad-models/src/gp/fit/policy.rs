//! Which likelihood to descend on: the cheapest that is accurate, as a pure function of forecasts.

use chebgrad::Result;

use super::options::Solver;

/// The numbers of neighbours to try. A point costs their cube.
const NEIGHBORS: [usize; 4] = [FEWEST_NEIGHBORS, 30, 45, MOST_NEIGHBORS];
pub(super) const FEWEST_NEIGHBORS: usize = 20;
pub(super) const MOST_NEIGHBORS: usize = 60;
/// The nats per point that an approximation may lose: a conditional standard deviation 3% too large.
pub(super) const ALLOWED_LOSS: f64 = 3e-2;
/// Vecchia's aims for less while a pass costs at most a tenth of a second, in the unit of
/// `Operator::cost`. That is so much for each pair of a point's neighbours.
const AIMED_LOSS: f64 = 3e-3;
const QUICK_PASS: f64 = 3e9;
const NEIGHBOR_PAIR: f64 = 150.0;
/// If predictions need more neighbours than this, a low rank is tried; and past twice as many, `sgd`.
const SCREENING_NEIGHBORS: usize = 128;

/// The rows of a low rank, and its loss.
pub(super) type Pivots = (Vec<usize>, f64);

/// What is known of the likelihoods at some parameters. The dear parts are found only if asked for.
/// Losses are in nats per point.
pub(super) struct Forecast<'a> {
    pub points: usize,
    pub is_cheap_to_factor: bool,
    pub has_cheap_products: &'a dyn Fn() -> bool,
    /// With so many neighbours.
    pub vecchia_loss: &'a dyn Fn(usize) -> Result<f64>,
    pub neighbors_to_predict: &'a dyn Fn() -> Result<usize>,
    /// Those of a low rank whose loss is allowed.
    pub pivots: &'a dyn Fn() -> Result<Option<Pivots>>,
}

#[derive(Debug, PartialEq)]
pub(super) enum Kind {
    Whole,
    LowRank(Vec<usize>),
    Vecchia(usize),
    Stochastic,
}

/// The likelihood for `solver`, which is `auto`, `exact` or `vecchia`, and its loss.
pub(super) fn choose(solver: Solver, forecast: &Forecast) -> Result<(Kind, f64)> {
    let is_auto = solver == Solver::Auto;
    if solver == Solver::Exact || (is_auto && forecast.is_cheap_to_factor) {
        return Ok((Kind::Whole, 0.0));
    }
    let (mut count, mut loss) = (FEWEST_NEIGHBORS, (forecast.vecchia_loss)(FEWEST_NEIGHBORS)?);
    // Under much noise the likelihood hardly feels far points, though predictions still gain by them.
    let needed = if is_auto && loss > AIMED_LOSS { (forecast.neighbors_to_predict)()? } else { 0 };
    // Far points tell much where the kernel is smooth, and then its rank is low.
    if is_auto
        && (loss > ALLOWED_LOSS || needed > SCREENING_NEIGHBORS)
        && let Some((pivots, loss)) = (forecast.pivots)()?
    {
        return Ok((Kind::LowRank(pivots), loss));
    }
    for &next in &NEIGHBORS[1..] {
        let is_quick = NEIGHBOR_PAIR * (forecast.points * next * next) as f64 <= QUICK_PASS;
        if loss > if is_quick { AIMED_LOSS } else { ALLOWED_LOSS } {
            (count, loss) = (next, (forecast.vecchia_loss)(next)?);
        }
    }
    let falls_short = loss > ALLOWED_LOSS || needed > 2 * SCREENING_NEIGHBORS;
    if is_auto && falls_short && (forecast.has_cheap_products)() {
        return Ok((Kind::Stochastic, 0.0));
    }
    Ok((Kind::Vecchia(count), loss.max(0.0)))
}

#[cfg(test)]
mod tests {
    use super::{Kind::*, Solver::Auto, *};

    #[test]
    fn the_choice_follows_the_forecasts() {
        // Points; Vecchia's loss with 20 neighbours; the neighbours that predictions need; and
        // whether a factor is cheap, a low rank serves, and products are cheap.
        let table = [
            (Solver::Exact, 1 << 20, 0.0, 64, [false, true, true], Whole),
            (Auto, 1000, 0.0, 64, [true, true, true], Whole),
            (Solver::Vecchia, 1000, 1.0, 512, [true, true, true], Vecchia(60)),
            (Auto, 10_000, 0.001, 512, [false, true, true], Vecchia(20)),
            (Auto, 10_000, 0.005, 64, [false, true, true], Vecchia(30)),
            (Auto, 1 << 20, 0.005, 64, [false, true, true], Vecchia(20)),
            (Auto, 10_000, 0.005, 256, [false, true, true], LowRank(vec![0])),
            (Auto, 10_000, 0.1, 64, [false, true, true], LowRank(vec![0])),
            (Auto, 1 << 20, 0.1, 64, [false, false, true], Vecchia(45)),
            (Auto, 10_000, 0.005, 512, [false, false, true], Stochastic),
            (Auto, 10_000, 1.0, 64, [false, false, true], Stochastic),
            (Auto, 10_000, 1.0, 64, [false, false, false], Vecchia(60)),
        ];
        for (solver, points, loss, needed, [factor, rank, products], expected) in table {
            let forecast = Forecast {
                points,
                is_cheap_to_factor: factor,
                has_cheap_products: &|| products,
                vecchia_loss: &|count| Ok(loss * 400.0 / (count * count) as f64),
                neighbors_to_predict: &|| Ok(needed),
                pivots: &|| Ok(rank.then(|| (vec![0], 0.0))),
            };
            assert_eq!(choose(solver, &forecast).unwrap().0, expected, "{points} {loss} {needed}");
        }
    }
}
