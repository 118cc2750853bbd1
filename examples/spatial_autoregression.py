"""Finds the ρ of y = ρWy + noise by maximum likelihood, with all log-determinants from one pass."""

import numpy as np
import scipy.sparse as sp

import chebgrad

# W averages the four neighbours on a 200 × 200 grid. Row-standardised weights D⁻¹C are not
# symmetric, but they have the determinants of D^(-1/2) C D^(-1/2), which is.
L = chebgrad.gallery.laplacian(2, 200)
n = L.shape[0]
W = sp.identity(n) - L / 4

noise = np.random.default_rng(0).standard_normal(n)
y = chebgrad.apply(sp.identity(n) - 0.6 * W, "inverse", noise, rtol=1e-6).values

# log det(I − ρW) = n log ρ + log det(−W + I/ρ), so each ρ is a shift of one matrix.
rhos = np.linspace(0.01, 0.99, 99)
estimates = chebgrad.logdet(-W, shift=1 / rhos, rtol=0, atol=5.0)
logdets = n * np.log(rhos) + np.array([estimate.value for estimate in estimates])

variances = np.array([np.mean((y - rho * (W @ y)) ** 2) for rho in rhos])
best = rhos[np.argmax(logdets - n / 2 * np.log(variances))]
print(f"ρ = {best:.2f} (true 0.60), from {estimates[0].matvecs} products for {len(rhos)} values")
assert abs(best - 0.6) < 0.025
