//! A square root of the posterior covariance among places, which turns white noise into draws.

use chebgrad::dense::{as_column, cholesky, solve_lower_transpose};
use chebgrad::parallel::*;
use chebgrad::{Error, Result};
use faer::Mat;

use super::method::Method;
use crate::gp::checks::check_cancelled;
use crate::gp::covariance::{Band, Process};
use crate::gp::kernel::Points;
use crate::gp::neighbors::{Neighbors, Scratch};

/// Up to this many places, their whole covariance takes about as long to factorise as to find.
const WHOLE_PLACES: usize = 5000;
/// Beyond, and after Vecchia's solver, each place is drawn given this many earlier ones.
const EARLIER: usize = 32;
/// So many come first as far apart as can be, since a smooth kernel extrapolates with huge weights.
const FARTHEST: usize = 4096;
/// Close places make the covariance singular. So the least of these shares that serves is added to
/// each variance, and to the part of the prior's that rounding hides.
const JITTERS: [f64; 7] = [1e-8, 1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1.0];
const HIDDEN_PRIOR: f64 = 1e-7;
/// Places that see different data disagree a little, which a smooth kernel would amplify without
/// this much. It is far less than the jumps in their mean.
const LOCAL_JITTER: f64 = 1e-3;

/// A place's draw: a weighted sum of earlier ones, and something of its own.
struct Conditional {
    place: usize,
    earlier: Vec<u32>,
    weights: Vec<f64>,
    sd: f64,
}

enum Factor {
    Whole(Band),
    /// From coarse to fine.
    Conditionals(Vec<Conditional>),
}

pub(super) struct Root {
    factor: Factor,
    /// The variance that was added, as a share of that at all the places.
    pub added: f64,
}

impl Root {
    /// For different places, in order along the method's axis.
    pub fn new(process: Process, method: &Method, places: &Points) -> Result<Self> {
        let Process { kernel, monitor, .. } = process;
        if let Method::Local(local, _) = method {
            return Self::in_turn(
                process,
                places,
                LOCAL_JITTER,
                &|_, points, covariance, scratch| {
                    local.condition(process, points, covariance, scratch)
                },
            );
        }
        let joint = method.joint(process, places)?;
        if places.len() > WHOLE_PLACES {
            return Self::in_turn(process, places, 0.0, &|members, _, covariance, _| {
                joint.condition(members, covariance);
                Ok(())
            });
        }
        let covariance = joint.whole(monitor)?;
        drop(joint);
        let variances: Vec<f64> = (0..places.len()).map(|j| covariance.column(j)[0]).collect();
        let (band, raised) = steadied(&variances, kernel.variance(), 0.0, |raised| {
            let mut band = covariance.clone();
            raised.iter().enumerate().for_each(|(j, variance)| band.column_mut(j)[0] = *variance);
            band.factorise(monitor).map(|_| band)
        })?;
        let added = 1.0 - variances.iter().sum::<f64>() / raised.iter().sum::<f64>();
        Ok(Self { factor: Factor::Whole(band), added })
    }

    /// Vecchia's approximation, of the posterior among the places.
    fn in_turn(
        process: Process,
        places: &Points,
        least_jitter: f64,
        condition: &Condition,
    ) -> Result<Self> {
        let Process { kernel, monitor, .. } = process;
        let (x, inputs) = (places.rows(), places.inputs());
        let neighbors = Neighbors::new(x, inputs, kernel.metrics(), None, monitor)?;
        let neighbors = neighbors.farthest_first(places, FARTHEST, monitor)?;
        let find = |scratch: &mut Scratch, place: &u32| {
            check_cancelled(monitor)?;
            let (place, rank) =
                (*place as usize, neighbors.ordering.ranks[*place as usize] as usize);
            let earlier = neighbors.nearest(places.point(place), EARLIER, rank, scratch).to_vec();
            let members: Vec<usize> =
                earlier.iter().map(|at| *at as usize).chain([place]).collect();
            let (points, last) = (Points::select(x, inputs, &members, 0), earlier.len());
            let mut covariance = kernel.covariance(&points, |_| 0.0);
            condition(&members, &points, &mut covariance, scratch)?;
            let variances: Vec<f64> = (0..=last).map(|j| covariance[(j, j)]).collect();
            let (root, raised) = steadied(&variances, kernel.variance(), least_jitter, |raised| {
                let mut root = covariance.clone();
                raised.iter().enumerate().for_each(|(j, variance)| root[(j, j)] = *variance);
                cholesky(root.as_mut()).map(|()| root)
            })?;
            let mut weights: Vec<f64> = (0..last).map(|j| root[(last, j)]).collect();
            solve_lower_transpose(root.submatrix(0, 0, last, last), as_column(&mut weights));
            let conditional = Conditional { place, earlier, weights, sd: root[(last, last)] };
            Ok((rank, conditional, [variances[last], raised[last]]))
        };
        // Places that lie together share most of their columns, which then stay in cache.
        let found = neighbors.nearby_rows().par_iter().map_init(Scratch::default, find);
        let mut found: Vec<_> = found.collect::<Result<_>>()?;
        found.sort_unstable_by_key(|found| found.0);
        let total = |at: usize| found.iter().map(|found| found.2[at]).sum::<f64>();
        let added = 1.0 - total(0) / total(1);
        Ok(Self {
            factor: Factor::Conditionals(found.into_iter().map(|found| found.1).collect()),
            added,
        })
    }

    /// Its product with a column of noise for each draw.
    pub fn times(&self, mut noise: Mat<f64>) -> Mat<f64> {
        let conditionals = match &self.factor {
            Factor::Whole(band) => return band.times_lower(noise.as_ref()),
            Factor::Conditionals(conditionals) => conditionals,
        };
        for j in 0..noise.ncols() {
            let draw = noise.col_as_slice_mut(j);
            for Conditional { place, earlier, weights, sd } in conditionals {
                let known =
                    earlier.iter().zip(weights).map(|(at, weight)| weight * draw[*at as usize]);
                draw[*place] = known.sum::<f64>() + sd * draw[*place];
            }
        }
        noise
    }
}

/// Turns the prior covariance of some places, which are given by number and as points, into the posterior's.
type Condition<'a> =
    dyn Fn(&[usize], &Points, &mut Mat<f64>, &mut Scratch) -> Result<()> + Sync + 'a;

/// The first factorisation that succeeds with raised variances, and those variances.
fn steadied<T>(
    variances: &[f64],
    prior: f64,
    least_jitter: f64,
    factorise: impl Fn(&[f64]) -> Result<T>,
) -> Result<(T, Vec<f64>)> {
    for jitter in JITTERS {
        let raise = |variance: &f64| {
            variance.max(0.0) * (1.0 + jitter.max(least_jitter)) + jitter * HIDDEN_PRIOR * prior
        };
        let raised: Vec<f64> = variances.iter().map(raise).collect();
        match factorise(&raised) {
            Err(Error::NotPositiveDefinite(_)) => {}
            found => return found.map(|found| (found, raised)),
        }
    }
    Err(Error::NotPositiveDefinite(
        "rounding has left the posterior no covariance to draw from".into(),
    ))
}
