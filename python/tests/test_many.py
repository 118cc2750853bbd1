"""`minimize` with many parameters, on problems whose optimum is known."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn.covariance import graphical_lasso

import chebgrad
from chebgrad import Entries, Term, Weighted

N, RNG = 100, np.random.default_rng(0)
IDENTITY = sp.identity(N, format="csr")
FIRST, SECOND = sp.triu(chebgrad.gallery.laplacian(2, 10), 1).nonzero()
B = IDENTITY[FIRST] - IDENTITY[SECOND]
GRAPH = Weighted(B, 0.1 * IDENTITY)
# No edge between two rows is left out, so the graph stays connected.
BEST = np.exp(0.5 * RNG.standard_normal(180)) * ((SECOND > FIRST + 1) | (FIRST % 7 > 0))


def resistances(matrix):
    return np.sum(B @ np.linalg.pinv(matrix.toarray()) * B.toarray(), axis=1)


def costs(family):
    """With these, BEST is the optimum, and its zeros are strictly so."""
    return resistances(family(BEST)) * np.where(BEST > 0, 1, 1.2)


def fit(A, theta=1.0, **options):
    solution = chebgrad.minimize(A, theta, **{"weight": -1, "tolerance": 1e-7, **options})
    assert solution.converged and 0 <= solution.gap <= 1e-7
    return solution


def pullback(theta, u, w):
    return np.sum((B @ u) * (B @ w), axis=1)


@pytest.mark.parametrize("pseudo", [False, True])
@pytest.mark.parametrize("form", ["sparse", "dense", "float32", "list", "pullback", "stored dense"])
def test_every_form_of_a_graph_has_the_same_optimum(form, pseudo):
    base = None if pseudo else GRAPH.base
    family = Weighted(B, base)
    edges = [B[[edge]].T @ B[[edge]] for edge in range(180)] if form == "list" else []
    A, more = {
        "sparse": (family, {}),
        "dense": (Weighted(B.toarray(), base), {}),
        "float32": (Weighted(sp.coo_array(B, dtype=np.float32), base), {}),
        "list": (edges, {"pseudo": True}),
        "pullback": (lambda theta: family(theta), {"pullback": pullback}),
        "stored dense": (lambda theta: family(theta).toarray(), {"pullback": pullback}),
    }[form]
    linear = costs(Weighted(B) if edges else family)
    solution = fit(A, np.ones(180), **{"pseudo": pseudo, **more}, linear=linear, limits=(0, None))
    np.testing.assert_allclose(solution.theta, BEST, atol=5e-3)
    assert np.array_equal(solution.theta == 0, BEST == 0)


@pytest.mark.parametrize("left_out", [{"pseudo": True}, {"null_space": np.ones(N)}])
def test_a_term_may_be_a_family_with_a_null_space(left_out):
    laplacian = Weighted(B)
    terms, linear = [Term(laplacian, weight=-2, **left_out)], costs(GRAPH) + 2 * costs(laplacian)
    solution = fit(GRAPH, terms=terms, linear=linear, limits=(0, None))
    np.testing.assert_allclose(solution.theta, BEST, atol=5e-3)


def test_a_design_meets_the_equivalence_theorem():
    X = np.random.default_rng(1).standard_normal((300, 6))
    family = Weighted(X)
    solution = fit(family, total=1)
    variances = np.sum(X @ np.linalg.inv(family(solution.theta)) * X, axis=1)
    assert solution.theta.sum() == pytest.approx(1, 1e-12) and variances.max() < 6.01
    assert np.all(solution.theta[variances < 5.9] == 0)
    assert solution.gap_bound >= 0


@pytest.mark.parametrize("penalty", ["number", "matrix", "vector"])
@pytest.mark.parametrize("form", [np.asarray, sp.coo_array])
def test_l1_on_entries_is_the_graphical_lasso(form, penalty):
    S, family = (
        np.cov(np.random.default_rng(2).standard_normal((16, 40))),
        Entries(np.ones((16, 16))),
    )
    l1 = {
        "number": 0.1,
        "matrix": form(0.1 - 0.1 * np.eye(16)),
        "vector": 0.2 * (family.rows != family.columns),
    }[penalty]
    found = family(fit(family, form(np.eye(16)), linear=form(S), l1=l1).theta).toarray()
    expected = graphical_lasso(S, 0.1, tol=1e-9, enet_tol=1e-10)[1]
    np.testing.assert_allclose(found, expected, atol=1e-3)
    assert np.array_equal(found == 0, expected == 0)


def test_labels_are_matched():
    edges, nodes = [f"e{k}" for k in range(180)], [f"n{k}" for k in range(N)]
    base = pd.DataFrame(np.diag(np.linspace(0.1, 1, N)), nodes, nodes)
    family = Weighted(pd.DataFrame(B.toarray(), edges, nodes), base.iloc[::-1, ::-1])
    linear = pd.Series(costs(Weighted(B, base.to_numpy())), edges)
    solution = fit(family, linear=linear.iloc[::-1], limits=(0, None))
    np.testing.assert_allclose(solution.theta, BEST, atol=5e-3)


@pytest.mark.parametrize("function", ["log", "inverse"])
def test_an_objective_with_no_minimum_is_not_converged(function):
    X = np.random.default_rng(0).standard_normal((200, 5))
    with pytest.warns(chebgrad.ConvergenceWarning, match="has a minimum"):
        solution = chebgrad.minimize(
            Weighted(X), 1.0, function, weight=-1 if function == "log" else 1, limits=(0, None)
        )
    assert not solution.converged


def test_the_lasso_does_not_depend_on_the_units():
    X = np.random.default_rng(0).standard_normal((100, 20))
    S, family = np.cov((X + X[:, :1]).T), Entries(np.ones((20, 20)))
    plain, large = (fit(family, linear=k * S, l1=0.1 * k).theta * k for k in (1, 1e4))
    np.testing.assert_allclose(large, plain, atol=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_choosing_some_experiments_ends_on_the_limits(seed):
    X = np.random.default_rng(seed).standard_normal((400, 3))
    X[:10] = 0
    theta = fit(Weighted(X), total=100, limits=(0, 1)).theta
    between = theta[(theta > 0) & (theta < 1)]
    assert not theta[:10].any() and len(between) <= 7 and np.all(between * (1 - between) > 1e-9)


def test_newton_lets_a_parameter_off_its_limit():
    X = np.vander(np.linspace(-1, 1, 40), 6)
    settings = {"weight": -1, "linear": 1.0, "limits": (0, 0.5)}
    least = fit(Weighted(X), 0.25, **settings).value
    solution = chebgrad.minimize([np.outer(x, x) for x in X], np.full(40, 0.25), **settings)
    assert solution.converged and solution.value - least < 0.01


@pytest.mark.parametrize("steepest", [1, 100])
def test_a_saddle_of_the_smooth_part_is_left(steepest):
    # The part is 0 at the start, and a steeper way down is barred by the limits.
    H = sp.diags_array(np.geomspace(1, steepest, 300)).tolil()
    H[0, 1] = H[1, 0] = -3
    H[2, 3] = H[3, 2] = 8
    H, identity = H.tocsr(), sp.identity(300)

    def smooth(theta):
        return theta @ H @ theta, 2 * H @ theta

    solution = fit(Weighted(identity, identity), 0.0, linear=1, smooth=smooth, limits=(0, 1))
    assert np.array_equal(np.flatnonzero(solution.theta > 1e-3), [0, 1])
    assert solution.gap_bound is None


def test_a_matrix_of_limits_keeps_an_m_matrix():
    S, family = np.array([[1, 0.5, -0.2], [0.5, 1, 0], [-0.2, 0, 1]]), Entries(np.ones((3, 3)))
    upper = np.where(np.eye(3), np.inf, 0)
    precision = family(fit(family, linear=S, limits=(None, upper)).theta).toarray()
    expected = sp.block_diag([np.linalg.inv(S[:2, :2]), [[1]]]).toarray()
    np.testing.assert_allclose(precision, expected, atol=1e-3)
    with pytest.warns(chebgrad.ChebgradWarning, match="one triangle"):
        fit(family, linear=np.triu(S))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"theta": 0.0, "pseudo": True}, "positive weight on every edge"),
        ({"project": lambda t: np.minimum(t, 0.5), "limits": (1, 2)}, "no point in common"),
    ],
)
def test_a_problem_that_cannot_start(options, message):
    with pytest.raises(ValueError, match=message):
        fit(Weighted(B), linear=1.0, **options)


@pytest.mark.parametrize("settings", [{"tolerance": 1000}, {"iterations": 2}])
@pytest.mark.filterwarnings("ignore:it has not converged in 2 steps")
def test_long_steps_reuse_draws_but_the_last_point_has_its_own(settings):
    first, second = sp.triu(chebgrad.gallery.laplacian(3, 20), 1).nonzero()
    identity, steps = sp.identity(8000, format="csr"), []
    family = Weighted(identity[first] - identity[second], 0.01 * identity)
    prices = np.random.default_rng(0).uniform(0.15, 0.6, family.parameters)
    settings = {"method": "chebyshev", "limits": (0, None), "callback": steps.append, **settings}
    solution = chebgrad.minimize(family, 1.0, weight=-1, linear=prices, **settings)

    def value(theta):
        return prices @ theta - chebgrad.logdet(family(theta), method="exact").value

    assert steps[0].degree == 0
    assert abs(steps[0].value - value(steps[0].theta)) < 0.2 * (
        value(1 + 0 * prices) - steps[0].value
    )
    assert abs(solution.value - value(solution.theta)) < 2 * solution.value_error < 200
