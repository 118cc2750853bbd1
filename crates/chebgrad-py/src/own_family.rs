//! A matrix A(θ) that Python computes, with its derivatives or its pullback.

use chebgrad::{Affine, Block, Differentiable, Error, Operator, Result, Symmetric};
use pyo3::prelude::*;

use crate::host::{Callback, Host};
use crate::operand::{Opened, Operand, pull_back};

pub struct OwnFamily<'a> {
    host: &'a Host,
    operator: &'a Callback,
    /// A step asks for A(θ) twice: for its bounds and for the gradient.
    latest: Option<Point>,
}

struct Point {
    theta: Vec<f64>,
    matrix: Operand,
    pullback: Callback,
    /// The derivatives, if they are stored and wanted here. With them, gradients need no call to Python.
    slopes: Option<Vec<Operand>>,
}

/// A(θ), multiplied natively if it is stored, with the user's pullback.
struct Parametric<'a> {
    matrix: Opened<'a>,
    point: &'a Point,
    host: &'a Host,
}

/// None unless each is stored and symmetric.
pub fn all_symmetric<'a>(parts: &'a [Operand], host: &Host) -> Result<Option<Vec<Symmetric<'a>>>> {
    let open = |part: &'a Operand| match part.open(host, false) {
        Ok(Opened::Symmetric(part)) => Ok(Some(part)),
        Ok(_) | Err(Error::NotSymmetric { .. } | Error::NotHermitian { .. }) => Ok(None),
        Err(error) => Err(error),
    };
    parts.iter().map(open).collect()
}

impl<'a> OwnFamily<'a> {
    pub fn new(operator: &'a Callback, host: &'a Host) -> Self {
        Self { host, operator, latest: None }
    }

    pub fn at(&mut self, theta: &[f64]) -> Result<Box<dyn Differentiable + '_>> {
        let point = match self.latest.take().filter(|point| point.theta == theta) {
            Some(point) => point,
            None => {
                let (matrix, pullback, slopes) = self.host.ask(self.operator, theta, |answer| {
                    let (operand, pullback, slopes): (Operand, Py<PyAny>, _) = answer.extract()?;
                    Ok((operand, pullback.into(), slopes))
                })?;
                Point { theta: theta.into(), matrix, pullback, slopes }
            }
        };
        let (host, point) = (self.host, &*self.latest.insert(point));
        let matrix = point.matrix.open(host, false)?;
        let slopes = point.slopes.as_ref().map(|slopes| all_symmetric(slopes, host));
        Ok(match (matrix, slopes.transpose()?.flatten()) {
            (Opened::Symmetric(matrix), Some(slopes)) => Box::new(Affine::tangent(matrix, slopes)?),
            (matrix, _) => Box::new(Parametric { matrix, point, host }),
        })
    }
}

impl Operator for Parametric<'_> {
    fn dim(&self) -> usize {
        self.matrix.operator().dim()
    }

    fn apply(&self, x: &Block, y: &mut Block) -> Result<()> {
        self.matrix.operator().apply(x, y)
    }

    fn cost(&self) -> f64 {
        self.matrix.operator().cost()
    }
}

impl Differentiable for Parametric<'_> {
    fn parameters(&self) -> usize {
        self.point.theta.len()
    }

    fn pullback(&self, u: &Block, w: &Block, gradient: &mut [f64]) -> Result<()> {
        pull_back(self.host, &self.point.pullback, (u, w), gradient)
    }

    fn stored(&self) -> Option<&Symmetric<'_>> {
        self.matrix.operator().entries()
    }
}
