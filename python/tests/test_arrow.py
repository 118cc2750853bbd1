"""Arrow and Polars tables given to a completer."""

import datetime

import numpy as np
import pandas as pd
import pytest

from chebgrad import MatrixCompleter

pa, pl = pytest.importorskip("pyarrow"), pytest.importorskip("polars")

random = np.random.default_rng(0)
FULL = np.round(random.standard_normal((40, 2)) @ random.standard_normal((2, 5)), 1)
FRAME = pd.DataFrame(FULL, columns=list("abcde")).mask(random.uniform(size=FULL.shape) < 0.2)


def encoded(values):
    return pa.chunked_array([pa.array(values, from_pandas=True).dictionary_encode()])


def dictionaries(frame):
    return pa.table({name: encoded(column) for name, column in frame.items()})


@pytest.mark.parametrize("convert", [pl.from_pandas, pa.table, pa.record_batch, dictionaries])
def test_a_table_is_filled_as_a_pandas_frame_is(convert):
    completer = MatrixCompleter().fit(convert(FRAME))
    expected = MatrixCompleter().fit_transform(FRAME)
    np.testing.assert_array_equal(completer.transform(convert(FRAME)), expected)
    assert list(completer.get_feature_names_out()) == list("abcde")
    with pytest.raises(ValueError, match="same order"):
        completer.transform(convert(FRAME[list("bacde")]))


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(random.permutation(40) * 10),
        pd.Index([f"u{row}" for row in range(40)], name="user"),
        pd.MultiIndex.from_product([["x", "y"], range(20)]),
    ],
)
def test_a_stored_index_names_the_users_and_is_no_item(index):
    frame = FRAME.set_axis(index)
    completer, expected = MatrixCompleter().fit(pa.table(frame)), MatrixCompleter().fit(frame)
    np.testing.assert_array_equal(completer.transform(pa.table(frame)), expected.transform(frame))
    user = frame.isna().any(axis=1).to_numpy().argmax()
    assert completer.recommend(index.tolist()[user]) == expected.recommend(index.tolist()[user])


def test_what_holds_no_numbers_is_refused():
    with pytest.raises(TypeError, match="collect"):
        MatrixCompleter().fit(pl.from_pandas(FRAME).lazy())
    with pytest.raises(TypeError, match="times of day"):
        MatrixCompleter().fit(pl.from_pandas(FRAME).with_columns(at=datetime.time(9)))


@pytest.mark.parametrize("column", [pl.Series, pa.array, encoded])
def test_columns_of_ratings(column):
    long = FRAME.melt(ignore_index=False).dropna().reset_index()
    lists = [values.tolist() for _, values in long.items()]
    users, items, ratings = map(column, lists)
    completer = MatrixCompleter().fit_ratings(users, items, ratings)
    expected = MatrixCompleter().fit_ratings(*lists)
    assert completer.recommend(users[0]) == expected.recommend(lists[0][0])
    best = completer.recommend_new({items[0]: ratings[0]})
    assert best == expected.recommend_new({lists[1][0]: lists[2][0]})
    for at in range(3):
        holed = [[None, *values[1:]] if k == at else values for k, values in enumerate(lists)]
        with pytest.raises(ValueError, match=r"missing|NaN"):
            MatrixCompleter().fit_ratings(*map(column, holed))
