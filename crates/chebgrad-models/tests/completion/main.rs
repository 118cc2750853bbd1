//! Matrix completion, on matrices whose answer is known.

mod awkward;
mod control;
mod newcomers;
mod optimum;
mod quality;
mod support;
