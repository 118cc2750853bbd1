//! Spectral sums.
