"""`Weighted` and `Entries` as matrices, and what `minimize` makes of its arguments for them."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import chebgrad
from chebgrad import Entries, Weighted

RNG = np.random.default_rng(0)
B = RNG.integers(-2, 3, (9, 4))
BASE = np.eye(4) + 0.25
MATRIX = np.array([[2.0, -1, 0, 0.5], [-1, 3, 0, 0], [0, 0, 1, -0.5], [0.5, 0, -0.5, 4]])
THETA = [2, -1, 0.5, 3, 1, -0.5, 4]
FORMS = [np.asarray, np.ndarray.tolist, pd.DataFrame, np.float32]
FORMS += [sp.csr_matrix, sp.csc_array, sp.coo_array, sp.lil_array, sp.dok_array, sp.dia_array]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("base", [BASE, sp.coo_matrix(BASE), None])
def test_weighted_gives_its_matrix(form, base):
    family, theta = pickle.loads(pickle.dumps(Weighted(form(B), base))), np.arange(9.0)
    matrix = family(theta)
    assert type(matrix) is (sp.csr_array if sp.issparse(form(B)) else np.ndarray)
    expected = B.T @ np.diag(theta) @ B + (0 if base is None else BASE)
    np.testing.assert_allclose(sp.csr_array(matrix).toarray(), expected)
    assert abs(family(2) - family(np.full(9, 2))).max() == 0


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("pattern", [MATRIX, MATRIX != 0, np.tril(MATRIX), np.triu(MATRIX)])
def test_entries_gives_its_matrix_and_back(form, pattern):
    family = pickle.loads(pickle.dumps(Entries(form(pattern))))
    assert np.array_equal(family.theta(form(MATRIX)), THETA)
    assert np.array_equal(MATRIX[family.rows, family.columns], THETA)
    assert np.array_equal(family(THETA).toarray(), MATRIX)
    assert np.array_equal(family(3).toarray(), 3 * np.eye(4))
    assert Entries(family(3)).parameters == 7


def test_a_family_keeps_a_copy():
    rows = sp.csr_array(B.astype(float))
    family = Weighted(rows)
    rows.data[:] = 0
    assert np.array_equal(family(1).toarray(), B.T @ B)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: Weighted(B[0]), ValueError, "two dimensions"),
        (lambda: Weighted(B[:0]), ValueError, "a row for each weight"),
        (lambda: Weighted(B * 1j), TypeError, "real numbers"),
        (lambda: Weighted(aslinearoperator(B)), TypeError, "array or a sparse matrix"),
        (lambda: Weighted(B * np.nan), chebgrad.NotFiniteError, "B holds"),
        (lambda: Weighted(B, 0.1), TypeError, "base must be an array"),
        (lambda: Weighted(B, np.eye(9)), ValueError, r"base must have the shape \(4, 4\)"),
        (lambda: Weighted(B)([1, 2]), ValueError, "9 parameters"),
        (lambda: Entries(B), ValueError, "pattern must have the shape"),
        (lambda: Entries(np.zeros((3, 3))), ValueError, "no entries"),
        (lambda: Entries(MATRIX).theta(np.eye(3)), ValueError, "shape"),
        (lambda: fit(Weighted(B, np.triu(BASE))), chebgrad.NotSymmetricError, "symmetric"),
        (lambda: fit(Weighted(B), pullback=print), TypeError, "neither"),
        (lambda: fit(Weighted(B), linear=[1, 2]), ValueError, "linear has shape"),
        (lambda: fit(Weighted(B), linear=np.nan), ValueError, "linear holds"),
        (lambda: fit(Weighted(B), l1=-1), ValueError, "l1 must not"),
        (lambda: fit(Weighted(B), total=0), ValueError, "total must"),
        (lambda: fit(Weighted(B), limits=(0, 1, 2)), ValueError, "pair"),
        (lambda: fit(Weighted(B), method="quick"), ValueError, "method"),
        (lambda: fit(Entries(MATRIX), linear=np.eye(3)), ValueError, "linear must have the shape"),
        (lambda: fit([BASE + 0j], pseudo=True), ValueError, "complex"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


def fit(A, theta=1.0, **options):
    return chebgrad.minimize(A, theta, weight=-1, **options)


@pytest.mark.parametrize("A", [Weighted(B, BASE), Entries(MATRIX), [MATRIX]])
@pytest.mark.filterwarnings("ignore:after .* steps the objective is still on a slope")
def test_steps_do_not_call_python(A):
    def calls(iterations):
        events = []
        sys.setprofile(lambda *_: events.append(None))
        try:
            solution = fit(A, solver="gd", step=1e-3, iterations=iterations, bounds=(0.1, 99))
        finally:
            sys.setprofile(None)
        assert solution.iterations == iterations
        return len(events)

    calls(20)
    assert calls(40) == calls(20)
