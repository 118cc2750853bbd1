"""Names go with their values: in matrices, vectors, tables and ratings."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matrices import function_of, true_logdet, with_spectrum

import chebgrad
from chebgrad import ChebgradWarning, GaussianProcessRegressor, MatrixCompleter

random = np.random.default_rng(0)
M = with_spectrum([1.0, 2.0, 3.0, 5.0])
NODES = ["north", "east", "south", "west"]
FRAME = pd.DataFrame(M, NODES, NODES)
V = pd.Series([1.0, 2.0, 3.0, 4.0], NODES)
ROTATED = [1, 2, 3, 0]

FULL = random.standard_normal((60, 2)) @ random.standard_normal((2, 8))
HOLES = random.uniform(size=FULL.shape) < 0.2
PIVOT = pd.DataFrame(np.where(HOLES, np.nan, FULL), range(160, 100, -1), range(501, 509))


@pytest.mark.parametrize(
    "frame",
    [
        FRAME.iloc[:, ROTATED],
        # As read_csv gives it: numbers down the side, and text along the top.
        pd.DataFrame(M, [5, 6, 7, 8], ["5", "6", "7", "8"]).iloc[:, ROTATED],
    ],
)
def test_columns_are_put_in_the_order_of_the_rows(frame):
    estimate = chebgrad.logdet(frame, gradient=True)
    assert estimate.value == pytest.approx(true_logdet(M))
    np.testing.assert_allclose(estimate.gradient, np.linalg.inv(M)[:, ROTATED], atol=1e-12)
    diagonal = chebgrad.diag(frame, "sqrt")
    assert diagonal.index.equals(frame.index)
    np.testing.assert_allclose(diagonal.values, function_of(M, np.sqrt).diagonal())


def test_a_symmetric_array_is_not_taken_for_the_frame_that_holds_it():
    # By its labels this is the matrix [[2, 1], [1, 2]].
    frame = pd.DataFrame([[1.0, 2.0], [2.0, 1.0]], ["a", "b"], ["b", "a"])
    assert chebgrad.spectral_sum(frame, "power:1").value == pytest.approx(4)
    with pytest.warns(ChebgradWarning, match="cannot be matched"):
        chebgrad.spectral_sum(frame.rename(columns={"a": "c"}), "power:1")


@pytest.mark.parametrize("frame", [FRAME, FRAME.reset_index(drop=True)])
def test_a_vector_is_matched_by_label(frame):
    product = chebgrad.apply(frame, "inverse", V.iloc[ROTATED])
    assert list(product.index) == NODES
    np.testing.assert_allclose(product.values, np.linalg.solve(M, V), rtol=1e-3)


def test_gram_has_the_labels_of_the_smaller_side():
    tall = FRAME.iloc[:, :3]
    product = chebgrad.apply(tall, "power:1", V[["south", "north", "east"]], gram=True)
    np.testing.assert_allclose(product.values, tall.T @ tall @ V[:3])
    assert list(product.index) == NODES[:3]


def test_position_serves_where_labels_cannot():
    expected = np.linalg.solve(M, V)
    for matrix, vector in [(M, V), (FRAME, V.to_numpy()), (FRAME, V.reset_index(drop=True))]:
        product = chebgrad.apply(matrix, "inverse", vector)
        np.testing.assert_allclose(product.values, expected, rtol=1e-3)
        assert list(product.index) == NODES
    for matrix, labels in [(FRAME, [*NODES[:3], "up"]), (pd.DataFrame(M), ROTATED)]:
        with pytest.warns(ChebgradWarning, match="paired by position"):
            chebgrad.apply(matrix, "inverse", V.set_axis(labels))


@pytest.mark.filterwarnings("ignore:after .* steps the objective is still on a slope")
def test_minimize_matches_its_terms_and_its_parameters():
    other = pd.DataFrame(np.diag([1.0, 2, 3, 4]), NODES, NODES)
    work = {"weight": -1.0, "solver": "gd", "iterations": 20}
    price, low = np.array([8.0, 3.0]), np.array([0.9, 0.1])
    plain = chebgrad.minimize(
        [M, other.to_numpy()], [1, 1], smooth=lambda t: (t @ price, price), limits=(low, 9), **work
    )
    labelled = chebgrad.minimize(
        [FRAME, other.iloc[ROTATED, ::-1]],
        pd.Series({"a": 1.0, "b": 1.0}),
        smooth=lambda t: (t @ price, pd.Series(price, ["a", "b"])[::-1]),
        limits=(pd.Series(low, ["a", "b"])[::-1], 9),
        **work,
    )
    np.testing.assert_array_equal(labelled.theta, plain.theta)


def test_a_regressor_matches_rows_and_columns():
    X = pd.DataFrame(random.uniform(0, 5, (80, 2)), range(100, 180), [7, 3])
    y = np.sin(X[7]) + 0.1 * random.standard_normal(80)
    expected = GaussianProcessRegressor().fit(X.to_numpy(), y.to_numpy()).predict(X.to_numpy())
    regressor = GaussianProcessRegressor().fit(X, y.sort_values())
    np.testing.assert_array_equal(regressor.predict(X[[3, 7]]), expected)
    assert regressor.score(X, y.sort_values()) == regressor.score(X, y) > 0.9
    with pytest.warns(ChebgradWarning, match="another order"):
        regressor.score(X.reset_index(drop=True), y.reset_index(drop=True).sort_values())


def test_a_pivot_keeps_its_ids(tmp_path):
    completer = MatrixCompleter().set_output(transform="pandas").fit(PIVOT)
    completer.save(tmp_path / "model")
    rows, columns = np.nonzero(HOLES)
    copies = pickle.loads(pickle.dumps(completer)), MatrixCompleter.load(tmp_path / "model")
    for model in (completer, *copies):
        predicted = model.predict_ratings(PIVOT.index[rows], PIVOT.columns[columns])
        assert np.sqrt(np.mean((predicted - FULL[HOLES]) ** 2)) < 0.2 * FULL.std()
        np.testing.assert_array_equal(model.transform(PIVOT), completer.transform(PIVOT))
        with pytest.raises(ValueError, match="columns of the fit"):
            model.transform(PIVOT.iloc[:, ::-1])
    filled = completer.transform(PIVOT)
    assert filled.index.equals(PIVOT.index)
    assert list(filled.columns) == list(PIVOT.columns)
    unrated = set(PIVOT.columns[HOLES[rows[0]]])
    user = PIVOT.index[rows[0]]
    assert {item for item, _ in completer.recommend(user, as_given=True)} == unrated
    assert {item for item, _ in completer.recommend(user)} == set(map(str, unrated))


def test_positions_still_serve_as_ids():
    expected = MatrixCompleter().fit(PIVOT.to_numpy()).predict_ratings([6], ["column 2"])
    named = MatrixCompleter().fit(PIVOT.rename(index="user {}".format))
    assert named.predict_ratings([6, "user 155"], ["column 2", 502]).tolist() == [*expected] * 2
    for frame in (PIVOT.reset_index(drop=True), PIVOT.set_axis([9] * 60)):
        numbered = MatrixCompleter().fit(frame)
        assert numbered.predict_ratings(["6"], [502]) == expected
        with pytest.warns(ChebgradWarning, match="user 1 is its first row"):
            numbered.predict_ratings([6], [502])


def test_ratings_are_matched_and_every_pair_gets_an_answer():
    ratings = PIVOT.stack().dropna().rename_axis(["user", "item"]).reset_index(name="value")
    ratings.index += 1
    expected = MatrixCompleter().fit_ratings(ratings.user, ratings["item"], ratings.value)
    completer = MatrixCompleter().fit_ratings(
        ratings.user, ratings["item"].sort_values(), ratings.value[::-1]
    )
    users, items = [160, 7, 160], [501, 501, 501]
    with pytest.warns(ChebgradWarning, match="1 of 3 pairs .* user '7'"):
        values = completer.predict_ratings(users, items)
    np.testing.assert_array_equal(values, expected.predict_ratings(users, items, True)[0])
    assert completer.predict_ratings([], []).shape == (0,)


def test_ids_come_out_as_they_went_in():
    items = ["007", 2**60 + 1, 2**60 + 2, pd.Timestamp("2020-01-31"), 2.5]
    completer = MatrixCompleter(lam=1.0).fit_ratings([1] * 5 + [2], [*items, "7"], range(6))
    assert {item for item, _ in completer.recommend(2, as_given=True)} == set(items)
    assert {item for item, _ in completer.recommend(2)} == set(map(str, items))
    with pytest.warns(ChebgradWarning, match="every digit"):
        completer.predict_ratings([1], np.float32([2**24 + 1]), return_known=True)
