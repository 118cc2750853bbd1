"""Covariates with an effect for each level, in every kind of table."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.model_selection import cross_val_score

from chebgrad import ChebgradWarning, GaussianProcessRegressor

random = np.random.default_rng(0)
X, CODES = random.uniform(0, 10, 200), random.integers(0, 3, 200)
SOIL = np.array(["clay", "loam", "sand"])[CODES].tolist()
TRUTH = np.sin(X) + np.array([0, 2, -1])[CODES]
Y = TRUTH + 0.1 * random.standard_normal(200)
FRAME = pd.DataFrame({"x": X, "soil": SOIL})


def assert_fits(gp, table):
    assert [found["value"] for found in gp.coefficients_[1:]] == pytest.approx([2, -1], abs=0.06)
    assert np.std(gp.predict(table) - TRUTH) < 0.04


@pytest.mark.parametrize(
    "table",
    [
        FRAME,
        FRAME.astype({"soil": object}),
        FRAME.assign(soil=pd.Categorical(CODES + 9)),
        FRAME.assign(soil=pd.Categorical(-CODES, [7, 0, -1, -2], ordered=True)),
        FRAME.assign(soil=pd.cut(CODES, 3)),
        FRAME.assign(soil=pd.Categorical(pd.Timestamp("2020") + pd.to_timedelta(CODES, "D"))),
        pl.DataFrame({"x": X, "soil": SOIL}),
        pl.DataFrame({"x": X, "soil": pl.Series(SOIL, dtype=pl.Categorical)}),
        pl.DataFrame(
            {"x": X, "soil": pl.Series(["zyx"[c] for c in CODES], dtype=pl.Enum([*"zyx"]))}
        ),
        pa.table({"x": X, "soil": SOIL}),
        pa.table({"x": X, "soil": pa.array(CODES).dictionary_encode()}),
        pa.table({"x": X, "soil": pa.DictionaryArray.from_arrays(CODES, [*"zyx"], ordered=True)}),
        FRAME.to_numpy(),
        FRAME.to_numpy().astype(str),
        FRAME.to_numpy().tolist(),
    ],
)
def test_categories_and_text_get_an_effect_for_each_level(table):
    assert_fits(GaussianProcessRegressor(covariates=1).fit(table, Y), table)


def test_numbers_are_levels_if_the_keyword_or_their_type_says_so():
    table = np.c_[X, CODES]
    assert_fits(GaussianProcessRegressor(categories=[-1]).fit(table, Y), table)
    frame = FRAME.assign(soil=pd.Categorical(CODES))
    with pytest.warns(ChebgradWarning, match="soil holds categories"):
        assert_fits(GaussianProcessRegressor().fit(frame, Y), FRAME.assign(soil=1.0 * CODES))
    frame = FRAME.assign(soil=CODES.astype(str))
    with pytest.warns(ChebgradWarning, match="soil holds numbers as text"):
        assert_fits(GaussianProcessRegressor(covariates="soil").fit(frame, Y), frame)
    for scale in (
        FRAME.assign(soil=pd.Categorical(CODES, ordered=True)),
        frame[["soil"]].astype("category"),
    ):
        with pytest.warns(ChebgradWarning, match="takes them as such"):
            assert not GaussianProcessRegressor(iterations=0).fit(scale, Y).coefficients_
    with pytest.warns(ChebgradWarning, match="takes them as such"):
        GaussianProcessRegressor(lengthscale=[1, 2], iterations=0).fit(
            frame.astype({"soil": "category"}), Y
        )


def test_levels_go_by_their_names_in_pickles_and_files(tmp_path, command):
    gp = GaussianProcessRegressor(covariates="soil").fit(FRAME, Y)
    assert [gp.coefficients_[1][key] for key in ("name", "baseline")] == ["soil=loam", "clay"]
    gp.save(tmp_path / "model")
    loaded = GaussianProcessRegressor.load(tmp_path / "model")
    assert (loaded.mean, loaded.categories) == ("constant", [1])
    query = pd.DataFrame({"x": 1.0, "soil": pd.Categorical(["sand", "peat"], ["sand", "peat"])})
    query.to_csv(tmp_path / "q.csv", index=False)
    command("gp", "predict", tmp_path / "model", tmp_path / "q.csv", "--output", tmp_path / "o.csv")
    written = pd.read_csv(tmp_path / "o.csv")
    for model in (loaded, pickle.loads(pickle.dumps(gp))):
        with pytest.warns(ChebgradWarning, match='"peat" in soil'):
            mean, sd = model.predict(query, return_std=True)
        assert mean == pytest.approx(np.sin(1) + np.array([-1, 1 / 3]), abs=0.08)
        assert sd[0] < 0.05 and 1.5 < sd[1] < 2
        np.testing.assert_allclose(written[["mean", "sd"]].T, [mean, sd])


def test_a_fold_may_lack_a_level():
    frame = FRAME.assign(soil=pd.Categorical(["rare", *SOIL[1:]]))
    with pytest.warns(ChebgradWarning, match="rare"):
        scores = cross_val_score(GaussianProcessRegressor(covariates="soil"), frame, Y, cv=2)
    assert scores.min() > 0.9


@pytest.mark.parametrize(
    ("soil", "covariates", "words"),
    [
        (SOIL, None, "'clay' in soil"),
        ([None, *SOIL[1:]], "soil", "soil has missing values"),
        (["oops", *X[1:].astype(str)], "soil", "'oops' in soil"),
        ([f"plot {row}" for row in range(200)], "soil", r"\(soil\) has 200 levels"),
    ],
)
@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_column_that_cannot_serve_is_named(soil, covariates, words, make):
    with pytest.raises(ValueError, match=words):
        GaussianProcessRegressor(covariates=covariates).fit(make({"x": X, "soil": soil}), Y)
