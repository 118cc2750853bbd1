//! The covariance of the observations, `A = K + σ² I` or `W K Wᵀ + σ² I`, as an operator.

use std::sync::Arc;

use chebgrad::dense::{add_scaled, dot, view};
use chebgrad::{Block, Differentiable, Kronecker, Monitor, Operator, Result, Toeplitz};
use faer::Mat;

use super::lags::Lags;
use super::layout::{Layout, Support};
use super::plan::WEIGHT;
use super::tiles::{Tiles, add_tangents};
use crate::gp::checks::check_cancelled;
use crate::gp::kernel::Stationary;

/// Row sums fall short of the spectrum by less than this, through negative interpolation weights.
const ROW_SUM_MARGIN: f64 = 1.05;

enum Products {
    Tiles(Tiles),
    Grid(Lags, Kronecker<Toeplitz>),
}

/// Its parameters are the logarithms of the kernel's, and last that of the noise's standard deviation.
pub(crate) struct Covariance<'a> {
    pub layout: Arc<Layout>,
    pub kernel: Stationary,
    products: Products,
    /// Asked during each product.
    pub monitor: &'a dyn Monitor,
}

impl<'a> Covariance<'a> {
    pub fn new(layout: &Arc<Layout>, kernel: Stationary, monitor: &'a dyn Monitor) -> Result<Self> {
        let products = match &layout.support {
            Support::Points(points) => Products::Tiles(Tiles::new(&kernel, points, monitor)?),
            Support::Grid(grid, _) => {
                let lags = Lags::new(&kernel, grid, layout.points);
                let operator = lags.operator()?;
                Products::Grid(lags, operator)
            }
        };
        Ok(Self { layout: layout.clone(), kernel, products, monitor })
    }

    /// Adds the product with the noise-free part to `y`.
    pub fn add_signal(&self, x: &Block, y: &mut Block) -> Result<()> {
        check_cancelled(self.monitor)?;
        match (&self.products, &self.layout.support) {
            (Products::Tiles(tiles), Support::Points(points)) => {
                tiles.add_product(&self.kernel, points, x, y, self.monitor)?
            }
            (Products::Grid(_, operator), Support::Grid(_, weights)) => {
                let mut product = Block::zeros(weights.nodes, x.width());
                operator.apply(&weights.scatter(x), &mut product)?;
                weights.add_interpolated(&product, y);
            }
            _ => unreachable!("the products are made from the layout"),
        }
        Ok(())
    }

    /// The largest row sum, with a margin. It bounds the spectrum because no kernel is negative.
    pub fn largest_row_sum(&self) -> Result<f64> {
        let mut sums = Block::zeros(self.dim(), 1);
        self.add_signal(&Block::from_column(&vec![1.0; self.dim()]), &mut sums)?;
        let known = self.kernel.known_scale * self.layout.known.iter().copied().fold(0.0, f64::max);
        Ok(self.kernel.noise + known + ROW_SUM_MARGIN * view(&sums).norm_max())
    }
}

impl Operator for Covariance<'_> {
    fn dim(&self) -> usize {
        self.layout.rows()
    }

    fn apply(&self, x: &Block, y: &mut Block) -> Result<()> {
        for (y, x) in y.as_mut_slice().iter_mut().zip(x.as_slice()) {
            *y = self.kernel.noise * x;
        }
        for (row, known) in self.layout.known.iter().enumerate() {
            add_scaled(y.row_mut(row), self.kernel.known_scale * known, x.row(row));
        }
        self.add_signal(x, y)
    }

    fn cost(&self) -> f64 {
        match (&self.products, &self.layout.support) {
            (Products::Tiles(tiles), _) => tiles.cost(),
            (Products::Grid(_, operator), Support::Grid(_, weights)) => {
                operator.cost() + WEIGHT * (weights.stencil.len() * self.dim()) as f64
            }
            _ => unreachable!("the products are made from the layout"),
        }
    }
}

impl Differentiable for Covariance<'_> {
    fn parameters(&self) -> usize {
        self.kernel.parameters() + 1
    }

    fn pullback(&self, u: &Block, w: &Block, gradient: &mut [f64]) -> Result<()> {
        gradient[self.kernel.parameters()] +=
            2.0 * self.kernel.noise * dot(u.as_slice(), w.as_slice());
        match (&self.products, &self.layout.support) {
            (Products::Tiles(tiles), Support::Points(points)) => {
                add_scaled(
                    gradient,
                    1.0,
                    &tiles.pullback(&self.kernel, points, u, w, self.monitor)?,
                );
            }
            (Products::Grid(lags, operator), Support::Grid(_, weights)) => {
                let mut by_lag = vec![0.0; operator.parameters()];
                operator.pullback(&weights.scatter(u), &weights.scatter(w), &mut by_lag)?;
                lags.chain(&by_lag, gradient);
            }
            _ => unreachable!("the products are made from the layout"),
        }
        Ok(())
    }

    fn pullback_each(&self, u: &Block, w: &Block) -> Result<Vec<Vec<f64>>> {
        let (Products::Tiles(tiles), Support::Points(points)) =
            (&self.products, &self.layout.support)
        else {
            let of_lane = |lane: usize| {
                let [u, w] = [u, w].map(|block| Block::from_column(&block.column(lane)));
                let mut gradient = vec![0.0; self.parameters()];
                self.pullback(&u, &w, &mut gradient).map(|()| gradient)
            };
            return (0..u.width()).map(of_lane).collect();
        };
        let by_kernel = tiles.pullback_each(&self.kernel, points, u, w, self.monitor)?;
        let with_noise = |(of_kernel, cross): (&[f64], f64)| {
            [of_kernel, &[2.0 * self.kernel.noise * cross]].concat()
        };
        Ok(by_kernel.chunks(self.kernel.parameters()).zip(u.dots(w)).map(with_noise).collect())
    }
}

/// `(∂A) v`, one column for each parameter.
pub(crate) fn tangents(
    layout: &Layout,
    kernel: &Stationary,
    v: &[f64],
    monitor: &dyn Monitor,
) -> Result<Mat<f64>> {
    let mut tangents = Mat::zeros(v.len(), kernel.parameters() + 1);
    add_scaled(tangents.col_as_slice_mut(kernel.parameters()), 2.0 * kernel.noise, v);
    match &layout.support {
        Support::Points(points) => add_tangents(kernel, points, v, &mut tangents, monitor)?,
        Support::Grid(grid, weights) => {
            let (lags, on_grid) =
                (Lags::new(kernel, grid, layout.points), weights.scatter(&Block::from_column(v)));
            for parameter in 0..kernel.parameters() {
                check_cancelled(monitor)?;
                let mut column = Block::zeros(v.len(), 1);
                weights.add_interpolated(&lags.tangent(parameter, &on_grid)?, &mut column);
                tangents.col_as_slice_mut(parameter).copy_from_slice(column.as_slice());
            }
        }
    }
    Ok(tangents)
}
