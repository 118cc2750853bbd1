//! Chebyshev series, and the random degrees that make their truncation unbiased.

mod degree;
mod series;

pub(crate) use degree::DegreeLaw;
pub use degree::Distribution;
pub(crate) use series::Series;
