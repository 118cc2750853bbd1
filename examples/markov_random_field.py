"""Fits a Gaussian Markov random field by SGD, with no factorisation of its precision matrix."""

import numpy as np
import scipy.sparse as sp

import chebgrad

# The precision is Q(θ) = θ₀·I + θ₁·L on a 100 × 100 grid.
L = chebgrad.gallery.laplacian(2, 100)
n = L.shape[0]
terms = [sp.identity(n), L]
truth = np.array([0.5, 2.0])

# One sample of the field is Q^(-1/2) times white noise.
noise = np.random.default_rng(0).standard_normal(n)
field = chebgrad.apply(truth[0] * terms[0] + truth[1] * L, "power:-0.5", noise, rtol=1e-6).values

# Twice the negative log likelihood is xᵀQx − log det Q, and its first term is linear in θ.
moments = np.array([field @ (term @ field) for term in terms])
solution = chebgrad.minimize(
    terms,
    [1.0, 1.0],
    "log",
    weight=-1.0,
    smooth=lambda theta: (theta @ moments, moments),
    limits=(0.01, np.inf),
    bounds=lambda theta: (theta[0], theta[0] + 8 * theta[1]),  # optional: it saves a search
    average_from=100,
)

print(f"true θ   {truth}")
print(f"fitted θ {solution.theta.round(2)} after {solution.iterations} steps")
assert np.allclose(solution.theta, truth, atol=0.25)
