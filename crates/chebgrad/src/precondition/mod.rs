//! Changes of A that keep a spectral sum, up to a known constant, and make it cheaper.
//!
//! For any fixed G, log det A = log det(G A Gᵀ) - 2 log |det G|. The identity holds for every A,
//! so a gradient needs no derivative of G.
//!
//! A new preconditioner is a file here that implements [`Preconditioner`], named in `choice`.

mod approximate_cholesky;
mod choice;
mod column_sum;
mod congruent;
mod fsai;
mod incomplete;
mod jacobi;
mod low_rank;
mod nystrom;
mod preconditioner;
mod subdomains;
mod system;
mod threshold_cholesky;

pub use choice::Precondition;
pub(crate) use choice::{Built, Stored, Subject, build, first, may_deepen, upgrade};
pub(crate) use congruent::ApproximateInverse;
pub use congruent::Congruent;
pub use fsai::Fsai;
pub use low_rank::LowRank;
pub use preconditioner::Preconditioner;
pub(crate) use system::{System, cache_friendly};
