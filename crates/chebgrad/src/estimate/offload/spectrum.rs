//! A function's values at the eigenvalues that a device has found.

use super::messages::Device;
use super::planner::Planner;
use crate::bounds::Bounds;
use crate::derivative::central_difference;
use crate::error::{Error, Result};
use crate::estimate::request::Target;
use crate::function::Function;

/// A dense eigenvalue may be off by so many roundings of the largest.
const ROUNDINGS: f64 = 8.0;

impl Planner {
    /// f, f′ and f″ at each of the rising `eigenvalues` plus the `shift`, with zeros past the `order`.
    pub fn at_eigenvalues(
        function: &Function,
        eigenvalues: &[f64],
        shift: f64,
        order: usize,
        device: &Device,
    ) -> Result<Vec<[f64; 3]>> {
        let (Some(&lower), Some(&upper), true) =
            (eigenvalues.first(), eigenvalues.last(), eigenvalues.iter().all(|x| x.is_finite()))
        else {
            return Err(Error::NotFinite("a product with the matrix is not finite".into()));
        };
        let bare = Bounds { lower, upper };
        let rounding = ROUNDINGS * device.epsilon() * bare.magnitude();
        // A matrix that is semidefinite as far as can be told has nothing below its shift.
        let is_floored = shift > 0.0 && lower >= -rounding;
        if !is_floored {
            function.domain_for(order > 0).check(bare.shifted(shift), rounding, 0.0)?;
        }
        let least = if is_floored { 0.0 } else { f64::NEG_INFINITY };
        let (target, precision) =
            (&Target::only(function)[0], function.precision(&[lower + shift, upper + shift]));
        let slope = |x: f64| function.slope(function.clamp(x), precision).0;
        // A slope by differences has lost a third of the digits.
        let of_slope = precision.powf(2.0 / 3.0);
        let at = |eigenvalue: &f64| {
            let x = eigenvalue.max(least) + shift;
            let first = if order > 0 { slope(x) } else { 0.0 };
            let second =
                if order > 1 { central_difference(&slope, x, of_slope).value } else { 0.0 };
            Ok([target.at(x, rounding)?.0, first, second])
        };
        eigenvalues.iter().map(at).collect()
    }
}
