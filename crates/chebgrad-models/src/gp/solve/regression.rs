//! The sums behind generalised least squares, and how far its estimate truly varies.
//!
//! Under noise, a point's few neighbours say little of the function's wide shape, and Vecchia's
//! approximation takes what they miss for news. That hardly moves a likelihood per point, but it
//! overstates what the data tell of a smooth regressor many times over.

use std::sync::Arc;

use chebgrad::Result;
use chebgrad::dense::add_scaled;
use faer::Mat;

use super::conditionals::Conditionals;
use super::form::Form;
use crate::gp::covariance::{Data, Layout, Plan, Pooled, Process};
use crate::gp::tall::{squares, tabulate};

/// Readings are pooled if their places are at most this share of the rows.
const REPEATED: f64 = 0.9;
/// The function is approximated under this share of its variance or the noise, whichever is less.
/// The errors' variance then falls short by a few times that.
const FAINT: f64 = 5e-3;
/// But under no less than this share of its variance, where a smooth kernel is nearly singular.
const FAINTEST: f64 = 1e-8;

/// For columns B, and the inverse Q of the covariance A or of its approximation.
pub(crate) struct Regression<'a> {
    /// `Bᵀ Q B`
    pub products: Mat<f64>,
    process: Process<'a>,
    /// If places repeat, their means. The form and the columns are then theirs.
    pooled: Option<Data>,
    form: Form,
    columns: Mat<f64>,
    /// The part of the products that differences within places give, which is exact.
    within: Mat<f64>,
}

impl<'a> Regression<'a> {
    /// Follows the form of a fit. Where Vecchia's must stand in, it takes so many `neighbors`.
    pub fn new(
        process: Process<'a>,
        fitted: Option<&Form>,
        neighbors: usize,
        columns: Mat<f64>,
    ) -> Result<Self> {
        let Process { data, kernel, monitor } = process;
        let pooled = match fitted {
            Some(Form::Whole(_)) => None,
            _ => data.pooled(kernel, &columns, monitor)?,
        };
        let pooled = pooled.filter(|found| found.data.len() as f64 <= REPEATED * data.len() as f64);
        let (pooled, within, columns) = match pooled {
            Some(Pooled { data: pooled, columns: means, places }) => {
                let deviations = tabulate(data.len(), columns.ncols(), monitor, |row, j| {
                    (columns[(row, j)] - means[(places[row], j)]) / data.noise(kernel, row).sqrt()
                })?;
                (Some(pooled), squares(deviations.as_ref(), monitor)?, means)
            }
            None => (None, Mat::zeros(columns.ncols(), columns.ncols()), columns),
        };
        let seen = Process { data: pooled.as_ref().unwrap_or(data), ..process };
        let whole = || {
            let plan = Plan::Points(seen.data.envelope(kernel).axis);
            plan.is_cheap(seen.data, kernel).then(|| Form::Whole(Layout::new(seen.data, &plan)))
        };
        let form = match fitted.filter(|_| pooled.is_none()).cloned().or_else(whole) {
            Some(form) => form,
            None => Form::Vecchia(Arc::new(Conditionals::all(seen, neighbors)?)),
        };
        let products = form.inverse_products(seen, &columns)? + &within;
        Ok(Self { products, process, pooled, form, columns, within })
    }

    /// `Bᵀ Q A Q B`, the covariance of `Bᵀ Q y`, unless the products are as good.
    ///
    /// A is taken as the noise plus Vecchia's approximation of the function nearly without it.
    pub fn variation(&self) -> Result<Option<Mat<f64>>> {
        let Form::Vecchia(conditionals) = &self.form else { return Ok(None) };
        let (data, kernel) =
            (self.pooled.as_ref().unwrap_or(self.process.data), self.process.kernel);
        let noises = || (0..data.len()).map(|row| data.noise(kernel, row));
        let (least, most) = (noises().fold(f64::INFINITY, f64::min), noises().fold(0.0, f64::max));
        let faint = (FAINT * least.min(kernel.variance())).max(FAINTEST * kernel.variance());
        if most <= faint {
            return Ok(None);
        }
        let (faint, width, monitor) =
            (faint.min(least), self.columns.ncols(), self.process.monitor);

        // With Q = Gᵀ G. Each row of the data is a column here.
        let errors = conditionals.errors(Process { data, ..self.process }, &self.columns)?;
        let mut weights = tabulate(width, data.len(), monitor, |_, _| 0.0)?;
        conditionals.latest_first(Process { data, ..self.process }, |index, terms| {
            for (row, coefficient) in terms {
                let error = &errors[index * width..][..width];
                add_scaled(weights.col_as_slice_mut(*row as usize), *coefficient, error);
            }
        })?;
        let of_noise = squares(
            tabulate(data.len(), width, monitor, |row, j| {
                weights[(j, row)] * (data.noise(kernel, row) - faint).sqrt()
            })?
            .as_ref(),
            monitor,
        )?;

        // Substitution gives G⁻ᵀ times the weights, for the G of the function.
        let (latent, mut solved) = (kernel.with_noise(faint), vec![0.0; width]);
        conditionals.latest_first(
            Process { data, kernel: &latent, ..self.process },
            |_, terms| {
                let [earlier @ .., (own, pivot)] = terms else { return };
                let own = weights.col_as_slice_mut(*own as usize);
                own.iter_mut().for_each(|weight| *weight /= pivot);
                solved.copy_from_slice(own);
                for (row, coefficient) in earlier {
                    add_scaled(weights.col_as_slice_mut(*row as usize), -coefficient, &solved);
                }
            },
        )?;
        let of_function = squares(weights.transpose(), monitor)?;
        Ok(Some(of_function + of_noise + &self.within))
    }
}
