"""Learns a graph from signals that are smooth on it.

Each signal is a draw from N(0, A⁻¹), where A is the graph's Laplacian plus 0.1 I. The likeliest
weights are found among all pairs of near neighbours, and most of the false ones end at exactly 0.
"""

import numpy as np
import scipy.sparse as sp
from scipy.spatial import KDTree

import chebgrad

rng, n, count = np.random.default_rng(0), 2000, 500
pairs = KDTree(rng.uniform(size=(n, 2))).query_pairs(0.04, output_type="ndarray")
# B has a row of 1 and −1 for each pair.
identity = sp.eye_array(n, format="csr")
B = identity[pairs[:, 0]] - identity[pairs[:, 1]]
family = chebgrad.Weighted(B, base=0.1 * identity)

truth = rng.uniform(0.5, 2, len(pairs)) * (rng.random(len(pairs)) < 0.5)
signals = chebgrad.prepare(family(truth)).sample(count, seed=0)

# Twice the negative log likelihood of a signal is −log det A + Σ θ_e (x_i − x_j)², plus a constant.
squares = np.mean((B @ signals.T) ** 2, axis=1)
solution = chebgrad.minimize(
    family, 1.0, weight=-1, linear=squares, limits=(0, np.inf), tolerance=0.1
)

weights, is_edge = solution.theta, truth > 0
print(f"{len(pairs)} weights in {solution.iterations} steps, with {solution.gap:.2g} left to gain")
print(f"true edges found: {np.mean(weights[is_edge] > 0):.1%}")
print(f"other pairs at exactly 0: {np.mean(weights[~is_edge] == 0):.1%}")
print(f"relative error: {np.linalg.norm(weights - truth) / np.linalg.norm(truth):.1%}")
