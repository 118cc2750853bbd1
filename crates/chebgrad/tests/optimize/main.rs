//! The optimisers, on a strongly convex problem whose optimum is known.

mod auto;
mod control;
mod families;
mod likelihood;
mod many;
mod null_space;
mod problem;
mod rates;
mod saddles;
mod stopping;
mod stored;
