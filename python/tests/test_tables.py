"""The estimators' tables: their libraries, masks, times and codes for missing values."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from chebgrad import ChebgradWarning, GaussianProcessRegressor, MatrixCompleter

random = np.random.default_rng(0)
DAYS = np.arange(80.0)[:, None]
Y = np.sin(DAYS[:, 0] / 6) + 0.05 * random.standard_normal(80)
DATES = pd.date_range("2020-01-01", periods=80)
ELAPSED = pd.DataFrame({"t": (DATES - DATES[0]).as_unit("us")})
AT_DAY_40 = pytest.approx([np.sin(40 / 6)], abs=0.05)
FULL = random.standard_normal((60, 2)) @ random.standard_normal((2, 8))
HOLES = random.uniform(size=FULL.shape) < 0.2
CODED = np.where(HOLES, -9999, FULL)


def test_masked_cells_are_holes():
    expected = MatrixCompleter().fit_transform(np.where(HOLES, np.nan, FULL))
    masked = np.ma.masked_equal(CODED, -9999)
    for table in (masked, list(masked)):
        np.testing.assert_array_equal(MatrixCompleter().fit_transform(table), expected)


def test_a_mask_is_refused_where_nan_is():
    regressor, masked = GaussianProcessRegressor().fit(DAYS, Y), np.ma.masked_greater
    for call in (
        lambda: GaussianProcessRegressor().fit(masked(DAYS, 70), Y),
        lambda: GaussianProcessRegressor().fit(DAYS, masked(Y, 0.9)),
        lambda: regressor.predict(masked(DAYS, 70)),
        lambda: regressor.score(DAYS, masked(Y, 0.9)),
        lambda: MatrixCompleter().fit_ratings(masked([1, 2], 1), [1, 2], [3.0, 4.0]),
        lambda: MatrixCompleter().fit_ratings([1, 2], [1, 2], masked([3.0, 4.0], 3)),
    ):
        with pytest.raises(ValueError, match="masked"):
            call()


@pytest.mark.parametrize(
    "query",
    [
        [[np.datetime64("2020-02-10")]],
        [np.array(["2020-02-10"], "M8[ns]")],
        [[datetime.date(2020, 2, 10)]],
        [[datetime.datetime.fromisoformat("2020-02-10T14:00+14:00")]],
        np.array([[np.datetime64("2020-02-10", "ns")]], object),
        pd.DataFrame([pd.Timestamp("2020-02-09T19:00-05:00")]),
        pd.DataFrame([pd.Period("2020-02-10", "D")]),
        pd.DataFrame([pd.Timestamp("2020-02-10")]).astype("category"),
    ],
)
def test_a_date_is_the_same_in_every_form(query):
    regressor = GaussianProcessRegressor().fit(DATES.to_numpy()[:, None], Y)
    assert regressor.predict(query) == regressor.predict(DATES.to_numpy()[40:41, None]) == AT_DAY_40


def test_a_duration_is_the_same_in_every_unit(tmp_path):
    regressor = GaussianProcessRegressor().fit(ELAPSED, Y)
    in_days = GaussianProcessRegressor().fit(DAYS, Y)
    assert regressor.lengthscale_ == pytest.approx(in_days.lengthscale_ * 86400, rel=1e-3)
    regressor.save(tmp_path / "model")
    for model in (regressor, GaussianProcessRegressor.load(tmp_path / "model")):
        for kind in ("m8[s]", "m8[ns]", object):
            assert model.predict(ELAPSED[40:41].astype(kind)) == AT_DAY_40


def test_times_beside_numbers():
    X = pd.DataFrame(dict(enumerate([ELAPSED.t, random.integers(0, 3, 80)])))
    regressor = GaussianProcessRegressor().fit(X, Y)
    assert regressor.predict([[np.timedelta64(40, "D"), 1]]) == AT_DAY_40


def test_starting_values_may_be_durations():
    start = {"lengthscale": pd.Timedelta("9D"), "period": np.timedelta64(38 * 86400 * 10**9, "ns")}
    regressor = GaussianProcessRegressor("periodic", iterations=0, **start).fit(ELAPSED, Y)
    assert regressor.lengthscale_ == pytest.approx([9 * 86400])
    assert regressor.terms_[0]["factors"][0]["period"] == pytest.approx([38 * 86400])


def test_a_fixed_value_may_be_a_duration():
    fixed = {"lengthscale:t": pd.Timedelta("9D")}
    regressor = GaussianProcessRegressor(fixed=fixed).fit(ELAPSED, Y)
    assert regressor.lengthscale_ == pytest.approx([9 * 86400])
    assert regressor.noise_sd_ == pytest.approx(0.05, rel=0.2)


def test_one_kind_of_time_is_not_taken_for_another():
    regressor = GaussianProcessRegressor().fit(ELAPSED, Y)
    with pytest.raises(TypeError, match="holds dates, but was fitted as durations"):
        regressor.predict(pd.DataFrame({"t": DATES}))
    with pytest.raises(ValueError, match="NaN"):
        regressor.predict(ELAPSED.shift())
    with pytest.warns(ChebgradWarning, match="taken as seconds"):
        assert regressor.predict(pd.DataFrame({"t": [40 * 86400]})) == AT_DAY_40
    with pytest.warns(ChebgradWarning, match=r"counts of timedelta64\[D\]"):
        assert (
            GaussianProcessRegressor().fit(DAYS, Y).predict([[np.timedelta64(40, "D")]])
            == AT_DAY_40
        )
    with pytest.raises(TypeError, match="real numbers"):
        GaussianProcessRegressor().fit(DAYS, ELAPSED.t)


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.parametrize("make", [pl.DataFrame, pa.table, pa.record_batch])
def test_polars_and_arrow_tables_are_as_those_of_pandas(make):
    lat, lon, height = np.random.default_rng(1).uniform(50, 60, (3, 80))
    when = DATES.tz_localize("Asia/Tokyo")
    X = {"height": height, "lat": lat, "lon": lon, "when": when.to_pydatetime().tolist()}
    y = {"warm": Y + 2 * height, "cold": Y - height}
    lengths = pd.Series({"when": 5e5, "lon": 900.0, "lat": 900.0})
    settings = {"covariates": ["height"], "lonlat": True, "lengthscale": lengths, "iterations": 0}
    with pytest.warns(ChebgradWarning, match=r"\(lon\) is the longitude"):
        found, expected = (
            GaussianProcessRegressor(**settings).fit(kind(X), kind(y))
            for kind in (make, pd.DataFrame)
        )
    assert found.coefficients_ == expected.coefficients_
    assert found.coefficients_[0][1]["value"] == pytest.approx(2, abs=0.05)
    backwards = make(dict(reversed(X.items())))
    for fit in (found, expected):
        assert np.array_equal(fit.predict(backwards), expected.predict(pd.DataFrame(X)))


@pytest.mark.parametrize("convert", [lambda table: table, pl.from_arrow])
def test_an_index_that_pandas_stored_is_no_data(convert):
    def stored(frame):
        shuffled = np.random.default_rng(0).permutation(len(frame))
        return convert(pa.Table.from_pandas(frame.set_index(shuffled)))

    X = pd.DataFrame({"a": DAYS[:, 0]})
    expected = GaussianProcessRegressor().fit(X, Y).predict(X)
    found = GaussianProcessRegressor().fit(stored(X), stored(pd.DataFrame({"y": Y})))
    assert np.array_equal(found.predict(stored(X)), expected)
    table = pd.DataFrame(FULL).add_prefix("c")
    assert MatrixCompleter(lam=1.0).fit(stored(table)).n_features_in_ == FULL.shape[1]


def test_a_null_and_a_lazy_table_are_refused():
    for make in (pl.DataFrame, pa.table):
        with pytest.raises(ValueError, match="NaN"):
            GaussianProcessRegressor().fit(make({"a": [1, None, 3]}), Y[:3])
    with pytest.raises(TypeError, match="collect"):
        GaussianProcessRegressor().fit(pl.LazyFrame({"a": DAYS[:, 0]}), Y)


def test_nat_is_a_hole():
    seconds = np.where(HOLES, np.nan, np.round(100 * FULL))
    with pytest.warns(ChebgradWarning, match="in seconds"):
        filled = MatrixCompleter().fit_transform((1000 * seconds).astype("m8[ms]"))
    np.testing.assert_array_equal(filled, MatrixCompleter().fit_transform(seconds))


@pytest.mark.filterwarnings("ignore::chebgrad.ChebgradWarning")
@pytest.mark.parametrize("code", [-999, 99, -99.99, 9999999, -32768, np.float32(-999.9), 1e20])
def test_a_likely_code_is_named(code):
    y = np.where(HOLES[:, 0], code, FULL[:, 0])
    table = np.c_[FULL[:, 1:], y]
    for call in (
        lambda: GaussianProcessRegressor(iterations=0).fit(DAYS[:60], y),
        lambda: GaussianProcessRegressor(iterations=0).fit(y[:, None], Y[:60]),
        lambda: MatrixCompleter(lam=1.0).fit(table),
        lambda: MatrixCompleter(lam=1.0).fit(FULL).transform(table[HOLES[:, 0]][:1]),
        lambda: MatrixCompleter().fit_ratings(range(60), [1] * 60, y),
    ):
        with pytest.warns(ChebgradWarning, match="means a missing value"):
            call()


def test_nines_among_their_like_are_no_code():
    prices = np.c_[np.linspace(5, 999, 60), np.linspace(-99, 0, 60), np.arange(60) % 2 * 99]
    assert MatrixCompleter(lam=1.0).fit(prices).n_features_in_ == 3
