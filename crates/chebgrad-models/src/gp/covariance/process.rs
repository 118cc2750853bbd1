//! The Gaussian process at given parameters.

use std::sync::Arc;

use chebgrad::{Monitor, Result};

use super::data::Data;
use crate::gp::kernel::Stationary;
use crate::gp::neighbors::Neighbors;

/// A kernel on the data, with the monitor that may cancel the work on it.
#[derive(Clone, Copy)]
pub(crate) struct Process<'a> {
    pub data: &'a Data,
    pub kernel: &'a Stationary,
    pub monitor: &'a dyn Monitor,
}

impl Process<'_> {
    pub fn neighbors(self) -> Result<Arc<Neighbors>> {
        self.data.neighbors(self.kernel, self.monitor)
    }
}
