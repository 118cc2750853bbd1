"""Fits a sparse precision matrix to draws of a Gaussian field: the graphical lasso on a pattern.

The field lives on a grid, where each point depends on its four neighbours. The fit may also link
points two steps apart, and the penalty sets most of those entries to exactly 0.
"""

import numpy as np
import scipy.sparse as sp

import chebgrad

side, count = 40, 4000
truth = chebgrad.gallery.laplacian(2, side) + sp.eye_array(side**2)
draws = chebgrad.prepare(truth).sample(count, seed=0)

family = chebgrad.Entries(truth @ truth)
# Only the covariances on the pattern are needed, so no dense matrix is formed.
covariances = np.mean(draws[:, family.rows] * draws[:, family.columns], axis=0)
S = family(covariances)

# −log det A + tr(SA) + λ Σ |A_ij| over i ≠ j, from the identity.
solution = chebgrad.minimize(family, 1.0, weight=-1, linear=S, l1=0.008, tolerance=0.01)
precision = family(solution.theta)

is_kept, is_true = solution.theta != 0, family.theta(truth) != 0
print(
    f"{family.parameters} entries in {solution.iterations} steps, {solution.gap:.2g} left to gain"
)
print(f"true entries kept: {np.mean(is_kept[is_true]):.1%}")
print(f"others kept: {np.mean(is_kept[~is_true]):.1%}")
print(f"mean of the diagonal: {precision.diagonal().mean():.2f}, and truly 5")
