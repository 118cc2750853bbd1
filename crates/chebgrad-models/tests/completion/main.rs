//! Matrix completion, on matrices whose answer is known.

mod awkward;
mod control;
mod optimum;
mod quality;
mod support;
