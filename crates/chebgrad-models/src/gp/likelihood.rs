//! The negative log likelihood, `½ yᵀ A⁻¹ y + ½ log det A + (n / 2) log 2π`, and its derivatives.

use std::f64::consts::TAU;
use std::ops::Add;

use faer::Mat;

use super::layout::Layout;
use super::stationary::Stationary;
use super::vector::{add_scaled, dot};

#[derive(Clone, Copy, Default)]
pub(super) struct Value {
    quadratic: f64,
    log_determinant: f64,
    points: f64,
}

impl Value {
    /// From the two terms for the layout's rows. The observations that are noise alone are added.
    pub(super) fn new(
        layout: &Layout,
        kernel: &Stationary,
        quadratic: f64,
        log_determinant: f64,
    ) -> Self {
        Self {
            quadratic: quadratic + layout.leftover / kernel.noise,
            log_determinant: log_determinant + layout.hidden() * kernel.noise.ln(),
            points: layout.points as f64,
        }
    }

    pub(super) fn total(self) -> f64 {
        0.5 * (self.quadratic + self.log_determinant + self.points * TAU.ln())
    }

    /// The best factor for the whole covariance.
    pub(super) fn best_scale(self) -> f64 {
        self.quadratic / self.points
    }

    /// The value for the covariance times `scale`.
    pub(super) fn scaled(self, scale: f64) -> Self {
        let log_determinant = self.log_determinant + self.points * scale.ln();
        Self { quadratic: self.quadratic / scale, log_determinant, ..self }
    }
}

impl Add for Value {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            quadratic: self.quadratic + other.quadratic,
            log_determinant: self.log_determinant + other.log_determinant,
            points: self.points + other.points,
        }
    }
}

pub(super) struct Slope {
    pub gradient: Vec<f64>,
    /// The average information `½ (∂ᵢA α)ᵀ A⁻¹ (∂ⱼA α)`, with `α = A⁻¹ y`. It stands in for the
    /// Hessian: it is never indefinite, and needs solves but no traces.
    pub information: Mat<f64>,
}

impl Slope {
    /// All but the gradient of the log-determinant. `products` is `tangentsᵀ A⁻¹ tangents`.
    pub(super) fn of_data(
        layout: &Layout,
        kernel: &Stationary,
        solution: &[f64],
        tangents: &Mat<f64>,
        products: Mat<f64>,
    ) -> Self {
        let (noise, count) = (kernel.parameters(), tangents.ncols());
        let mut gradient: Vec<f64> =
            (0..count).map(|i| -0.5 * dot(solution, tangents.col_as_slice(i))).collect();
        let mut information =
            Mat::from_fn(count, count, |i, j| 0.25 * (products[(i, j)] + products[(j, i)]));
        gradient[noise] -= layout.leftover / kernel.noise;
        information[(noise, noise)] += 2.0 * layout.leftover / kernel.noise;
        Self { gradient, information }
    }
}

impl Add for Slope {
    type Output = Self;

    fn add(mut self, other: Self) -> Self {
        add_scaled(&mut self.gradient, 1.0, &other.gradient);
        Self { gradient: self.gradient, information: self.information + other.information }
    }
}
