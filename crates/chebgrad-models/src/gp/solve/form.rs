//! The forms in which a likelihood and its derivatives can be had without sampling.

use std::sync::Arc;

use chebgrad::{Monitor, Result};
use faer::{Mat, MatRef};

use super::cholesky::Cholesky;
use super::conditionals::Conditionals;
use super::likelihood::{Derivatives, Likelihood};
use super::low_rank::LowRank;
use crate::gp::covariance::{Data, Layout, Process};
use crate::gp::kernel::Stationary;
use crate::gp::tall;

#[derive(Clone)]
pub(crate) enum Form {
    /// The covariance of a layout, factorised whole.
    Whole(Arc<Layout>),
    Vecchia(Arc<Conditionals>),
    /// The rows that serve as pivots.
    LowRank(Arc<Vec<usize>>),
}

/// A form at given parameters.
pub(crate) struct Evaluation<'a> {
    pub value: Likelihood,
    /// The weights of the mean: `A⁻¹ y` on a layout, or one for each pivot. Vecchia's has none.
    pub solution: Vec<f64>,
    /// Finishes the work, with the factor that it holds.
    pub derivatives: Box<dyn FnOnce() -> Result<Derivatives> + Send + 'a>,
}

impl Form {
    pub fn is(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Whole(a), Self::Whole(b)) => Arc::ptr_eq(a, b),
            (Self::Vecchia(a), Self::Vecchia(b)) => Arc::ptr_eq(a, b),
            (Self::LowRank(a), Self::LowRank(b)) => a == b,
            _ => false,
        }
    }

    pub fn layout(&self) -> Option<&Arc<Layout>> {
        if let Self::Whole(layout) = self { Some(layout) } else { None }
    }

    pub fn value(&self, process: Process) -> Result<Likelihood> {
        match self {
            Self::Vecchia(conditionals) => conditionals.value(process),
            _ => Ok(self.evaluate(process.data, process.kernel, process.monitor)?.value),
        }
    }

    pub fn evaluate<'a>(
        &self,
        data: &'a Data,
        kernel: &Stationary,
        monitor: &'a dyn Monitor,
    ) -> Result<Evaluation<'a>> {
        let process = Process { data, kernel, monitor };

        Ok(match self {
            Self::Whole(layout) => {
                let factor = Cholesky::new(layout, kernel, monitor)?;
                let (value, solution) = (factor.value, factor.solution.clone());
                Evaluation {
                    value,
                    solution,
                    derivatives: Box::new(|| factor.derivatives(monitor)),
                }
            }
            // Most steps are accepted, so one pass for both is the quicker.
            Self::Vecchia(conditionals) => {
                let (value, derivatives) = conditionals.derivatives(process)?;
                Evaluation {
                    value,
                    solution: Vec::new(),
                    derivatives: Box::new(|| Ok(derivatives)),
                }
            }
            Self::LowRank(pivots) => {
                let factor = LowRank::new(process, pivots)?;
                let ((value, solution), kernel) = (factor.value(data), kernel.clone());
                let derivatives = Box::new(move || {
                    factor.derivatives(Process { data, kernel: &kernel, monitor })
                });
                Evaluation { value, solution, derivatives }
            }
        })
    }

    /// `Bᵀ A⁻¹ B` for columns with an entry for each row of the data.
    pub fn inverse_products(&self, process: Process, columns: &Mat<f64>) -> Result<Mat<f64>> {
        let Process { data, kernel, monitor } = process;
        let squares = |matrix: &Mat<f64>| tall::squares(matrix.as_ref(), monitor);
        match self {
            Self::Whole(layout) => {
                let mut arranged = layout.arrange(data, columns);
                let noise_only =
                    (squares(columns)? - squares(&arranged)?) * faer::Scale(kernel.noise.recip());
                Cholesky::new(layout, kernel, monitor)?.band.solve_lower(arranged.as_mut());
                Ok(if layout.noise_only() > 0.0 {
                    squares(&arranged)? + noise_only
                } else {
                    squares(&arranged)?
                })
            }
            Self::Vecchia(conditionals) => {
                let errors = conditionals.errors(process, columns)?;
                let errors = MatRef::from_row_major_slice(&errors, data.len(), columns.ncols());
                tall::squares(errors, monitor)
            }
            Self::LowRank(pivots) => {
                Ok(LowRank::new(process, pivots)?.regress(columns.as_ref()).inverse_products())
            }
        }
    }
}
