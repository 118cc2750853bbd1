//! The fitted model: what is saved, and the posterior at new points.

mod draws;
mod joint;
mod levels;
mod local;
mod method;
mod model;
mod posterior;
mod root;
mod stored;
mod trend;

pub use levels::Levels;
pub(super) use levels::check_codes;
pub(super) use local::Local;
pub use model::{Draws, Model, Prediction};
pub use stored::Input;
pub(super) use stored::{Basis, Stored};
pub use trend::Coefficient;
pub(super) use trend::{Level, Regressor, Trend};
