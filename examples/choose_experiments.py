"""Chooses where to measure, in order to fit a quadratic in three factors.

An experiment x adds x xᵀ to the information. Shares of a budget that maximise its determinant are
a D-optimal design, and those that minimise the trace of its inverse an A-optimal one.
"""

from itertools import combinations_with_replacement, product

import numpy as np

import chebgrad

settings = np.array(list(product(np.linspace(-1, 1, 11), repeat=3)))
factors = np.column_stack([np.ones(len(settings)), settings])
X = np.column_stack([a * b for a, b in combinations_with_replacement(factors.T, 2)])
family = chebgrad.Weighted(X)

for name, function, weight in [("D", "log", -1), ("A", "inverse", 1)]:
    solution = chebgrad.minimize(family, 1.0, function, weight=weight, total=1, tolerance=1e-6)
    chosen = np.flatnonzero(solution.theta)
    print(f"{name}-optimal: {len(chosen)} of {len(X)} settings, in {solution.iterations} steps")
    for index in chosen[np.argsort(-solution.theta[chosen])][:3]:
        print(f"  {solution.theta[index]:.1%} of the runs at {settings[index]}")
    # For a D-optimal design this equals the number of coefficients (Kiefer and Wolfowitz, 1960).
    variances = chebgrad.diag(family(solution.theta), "inverse", rows=X).values
    print(f"  the largest variance of a prediction is {variances.max():.2f}")
