//! A matrix A(θ) that Python computes, with its derivatives or its pullback.

use chebgrad::optimize::Compression;
use chebgrad::{Affine, Block, Differentiable, Error, Operator, Result, Symmetric};
use pyo3::prelude::*;

use crate::host::{Callback, Host};
use crate::keywords::Keywords;
use crate::operand::{Opened, Operand, pull_back};

/// The methods of a `chebgrad._objective.OwnFamily`.
pub struct Methods {
    operator: Callback,
    /// The matrix alone, at a point close by where no weight is 0.
    nearby: Callback,
    /// How many vectors a pullback of entries may take.
    most_vectors: usize,
}

pub struct OwnFamily<'a> {
    host: &'a Host,
    methods: &'a Methods,
    compression: Compression<'a>,
    /// A step asks for A(θ) twice: for its bounds and for the gradient.
    latest: Option<Point>,
    /// Whether the compression covers it, once that is known.
    is_covered: Option<bool>,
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
    /// With it, the pullback takes a gradient by entry.
    compression: Option<&'a Compression<'a>>,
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

impl Methods {
    pub fn read(term: &Keywords<'_>) -> PyResult<Self> {
        let method = |name| term.require::<Py<PyAny>>(name).map(Callback::new);
        let most_vectors = term.require("most_vectors")?;
        Ok(Self { operator: method("operator")?, nearby: method("nearby")?, most_vectors })
    }
}

impl<'a> OwnFamily<'a> {
    pub fn new(methods: &'a Methods, host: &'a Host) -> Self {
        let compression = Compression::new(methods.most_vectors, Some(host));
        Self { host, methods, compression, latest: None, is_covered: None }
    }

    pub fn at(&mut self, theta: &[f64]) -> Result<Box<dyn Differentiable + '_>> {
        let Self { host, methods, ref mut compression, .. } = *self;
        let point = match self.latest.take().filter(|point| point.theta == theta) {
            Some(point) => point,
            None => {
                self.is_covered = (methods.most_vectors == 0).then_some(false);
                let (matrix, pullback, slopes) = host.ask(&methods.operator, theta, |answer| {
                    let (operand, pullback, slopes): (Operand, Py<PyAny>, _) = answer.extract()?;
                    Ok((operand, pullback.into(), slopes))
                })?;
                Point { theta: theta.into(), matrix, pullback, slopes }
            }
        };
        let point = &*self.latest.insert(point);
        let matrix = point.matrix.open(host, false)?;
        let slopes = point.slopes.as_ref().map(|slopes| all_symmetric(slopes, host));
        let plain = match (matrix, slopes.transpose()?.flatten()) {
            (Opened::Symmetric(matrix), Some(slopes)) => {
                return Ok(Box::new(Affine::tangent(matrix, slopes)?));
            }
            (matrix, _) => Parametric { matrix, point, host, compression: None },
        };
        let is_covered = match self.is_covered {
            Some(is_covered) => is_covered,
            None => *self.is_covered.insert(plain.cover(compression, &methods.nearby)?),
        };
        Ok(Box::new(match plain.matrix {
            Opened::Symmetric(matrix) if is_covered => {
                let matrix = Opened::Symmetric(compression.pad(matrix)?);
                Parametric { matrix, compression: Some(compression), ..plain }
            }
            _ => plain,
        }))
    }
}

impl Parametric<'_> {
    /// Widens the compression until it holds the derivatives here, if that can be done.
    fn cover(&self, compression: &mut Compression<'_>, nearby: &Callback) -> Result<bool> {
        let Some(matrix) = self.stored() else { return Ok(false) };
        compression.widen(matrix)?;
        if !compression.is_narrow() || compression.covers(self)? {
            return Ok(compression.is_narrow());
        }
        let other: Operand = self.host.ask(nearby, &self.point.theta, |answer| answer.extract())?;
        // The user never asked about that point, so its faults are no error.
        let Ok(Opened::Symmetric(other)) = other.open(self.host, false) else { return Ok(false) };
        compression.widen(&other)?;
        compression.widen(matrix)?;
        compression.covers(self)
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

    fn entries(&self) -> Option<&Symmetric<'_>> {
        self.compression.and(self.stored())
    }
}

impl Differentiable for Parametric<'_> {
    fn parameters(&self) -> usize {
        self.point.theta.len()
    }

    fn pullback(&self, u: &Block, w: &Block, gradient: &mut [f64]) -> Result<()> {
        pull_back(self.host, &self.point.pullback, (u, w), gradient)
    }

    fn pullback_entries(&self, by_entry: Vec<f64>) -> Result<Vec<f64>> {
        self.compression.expect("it has entries").pull_back(self, &by_entry)
    }

    fn stored(&self) -> Option<&Symmetric<'_>> {
        self.matrix.operator().entries()
    }
}
