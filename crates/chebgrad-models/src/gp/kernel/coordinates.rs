//! From a row of the user's inputs to the point that the kernel sees.

use chebgrad::{Error, Result};
use serde::{Deserialize, Serialize};

use super::geography;

/// The Earth's mean radius in kilometres.
const EARTH_RADIUS: f64 = 6371.0088;

/// Part of the model file.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Coordinates {
    /// The columns that the kernel does not see.
    pub covariates: Vec<usize>,
    /// Whether the first two that it sees are degrees on the sphere. They become three in space,
    /// where distance is the chord and so every kernel is still definite.
    pub lonlat: bool,
    /// The columns of longitude and latitude, which it then sees first. It came with version 3.
    #[serde(default)]
    pub sphere: Option<[usize; 2]>,
    /// The angle from the first input to the kernel's first axis, towards the second input, in radians.
    pub rotation: f64,
}

impl Coordinates {
    /// The columns that the kernel sees, of so many, in its order.
    pub fn columns(&self, width: usize) -> Vec<usize> {
        let mut columns: Vec<_> = (0..width).filter(|at| !self.covariates.contains(at)).collect();
        columns.sort_by_key(|at| self.sphere.map(|[east, north]| (*at != east, *at != north)));
        columns
    }

    /// The columns that these names make longitude and latitude, if the kernel is on the sphere.
    pub fn named_sphere(&self, names: &[String]) -> Option<[usize; 2]> {
        let mut columns = self.columns(names.len());
        columns.sort_unstable();
        geography::named(names, &columns).filter(|_| self.lonlat)
    }

    /// For each of the kernel's `inputs`, its place in a list that has them in the user's order.
    pub fn places(&self, inputs: usize) -> Vec<usize> {
        let columns = self.columns(inputs + self.covariates.len());
        columns.iter().map(|own| columns.iter().filter(|other| *other < own).count()).collect()
    }

    /// The number of coordinates.
    pub fn axes(&self, width: usize) -> usize {
        self.columns(width).len() + usize::from(self.lonlat)
    }

    /// Whether they can be taken from rows of this width.
    pub fn check(&self, width: usize) -> Result<()> {
        let (seen, refuse) =
            (self.columns(width).len(), |cause: &str| Err(Error::InvalidInput(cause.into())));
        if seen + self.covariates.len() != width {
            refuse(&format!("covariates must be different columns among the {width} inputs"))
        } else if seen == 0 {
            refuse("a Gaussian process needs an input that is not a covariate")
        } else if seen < 2 && (self.lonlat || self.rotation != 0.0) {
            refuse("longitude and latitude are two inputs, but there is one")
        } else if self.sphere.is_some_and(|pair| !self.lonlat || self.columns(width)[..2] != pair) {
            refuse("longitude and latitude must be two of the inputs")
        } else {
            Ok(())
        }
    }

    /// The points for the rows of the row-major `x`.
    pub fn of(&self, x: &[f64], width: usize) -> Result<Vec<f64>> {
        let (columns, (sine, cosine)) = (self.columns(width), self.rotation.sin_cos());
        let mut points = Vec::with_capacity(x.len() / width * self.axes(width));
        for (index, row) in x.chunks(width).enumerate() {
            let plain = match columns[..] {
                [a, b, ref rest @ ..] if self.lonlat => {
                    points.extend(on_sphere(row[a], row[b], index)?);
                    rest
                }
                [a, b, ref rest @ ..] if self.rotation != 0.0 => {
                    points
                        .extend([cosine * row[a] + sine * row[b], cosine * row[b] - sine * row[a]]);
                    rest
                }
                ref all => all,
            };
            points.extend(plain.iter().map(|column| row[*column]));
        }
        Ok(points)
    }
}

fn on_sphere(longitude: f64, latitude: f64, row: usize) -> Result<[f64; 3]> {
    if longitude.abs() > 720.0 || latitude.abs() > 90.0 {
        return Err(Error::InvalidInput(format!(
            "row {} has longitude {longitude} and latitude {latitude}, which is no place on Earth: \
             they are in degrees, and unless their names tell, the first input must be the longitude \
             and the second the latitude",
            row + 1
        )));
    }
    let (east, north) = (longitude.to_radians().sin_cos(), latitude.to_radians().sin_cos());
    Ok([north.1 * east.1, north.1 * east.0, north.0].map(|unit| EARTH_RADIUS * unit))
}
