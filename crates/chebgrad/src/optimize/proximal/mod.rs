//! The solver `auto` for many parameters, or for a total, a penalty or a projection: limited-memory
//! BFGS on the parameters that are free, in the metric that the matrix gives for nothing.
//!
//! Every point has probes of its own, and only as many as its step needs. A file uses only those above it.

// In which coordinates is the Hessian nearly diagonal, and what is that diagonal?
mod curvature;
mod shear;
// What is known at a point?
mod margin;
mod point;
// How is one had?
mod objective;
// Where next: within the constraints that we know, or within the user's?
mod face;
mod memory;
mod projected;
// How much is left to gain?
mod duality;
mod progress;
mod saddle;
// How accurate a gradient, and when to stop?
mod accuracy;
mod ending;
// The step.
mod rule;

pub(super) use rule::Proximal;
