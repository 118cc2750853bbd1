"""The scikit-learn estimators, and the model files that they share with the command line."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor as DenseRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import chebgrad
from chebgrad import GaussianProcessRegressor, MatrixCompleter

random = np.random.default_rng(0)
X = random.uniform(0, 20, (300, 1))
Y = np.sin(X[:, 0]) + 0.1 * random.standard_normal(300)
FULL = random.standard_normal((150, 3)) @ random.standard_normal((3, 20))
HOLES = random.uniform(size=FULL.shape) < 0.25
TABLE = np.where(HOLES, np.nan, FULL)


@pytest.mark.filterwarnings("ignore::chebgrad.ChebgradWarning")
@parametrize_with_checks([GaussianProcessRegressor(), MatrixCompleter()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_gp_matches_a_dense_one_at_its_hyperparameters():
    ours = GaussianProcessRegressor().fit(X, Y)
    assert ours.noise_sd_ == pytest.approx(0.1, rel=0.15)
    kernel = ours.signal_sd_**2 * RBF(ours.lengthscale_[0])
    theirs = DenseRegressor(kernel, alpha=ours.noise_sd_**2, optimizer=None).fit(X, Y - Y.mean())
    new = np.linspace(-2, 22, 50)[:, None]
    (mean, sd), (dense_mean, dense_sd) = (m.predict(new, return_std=True) for m in (ours, theirs))
    np.testing.assert_allclose(mean, dense_mean + Y.mean(), atol=5e-3)
    np.testing.assert_allclose(sd, dense_sd, atol=5e-3)
    likelihood = theirs.log_marginal_likelihood_value_
    assert ours.nll_per_point_ == pytest.approx(-likelihood / 300, abs=1e-3)


def test_gp_in_a_pipeline_and_a_grid_search():
    pipeline = make_pipeline(StandardScaler(), GaussianProcessRegressor())
    kernels = {"gaussianprocessregressor__kernel": ["matern12", "rbf"]}
    search = GridSearchCV(pipeline, kernels, cv=KFold(3), error_score="raise").fit(X, Y)
    assert search.best_estimator_[-1].kernel == "rbf"
    assert search.best_score_ > 0.95
    assert np.array_equal(pickle.loads(pickle.dumps(search)).predict(X), search.predict(X))


def test_gp_files_go_both_ways_with_dates(command, tmp_path):
    times = pd.Timestamp("2020-01-01", tz="Europe/Paris") + pd.to_timedelta(range(300), "h")
    frame = pd.DataFrame(
        {"when": times, "level": np.sin(np.arange(300) / 15) + Y - np.sin(X[:, 0])}
    )
    table, ours, theirs, out = (tmp_path / name for name in ("t.csv", "a", "b", "out.csv"))
    frame.to_csv(table, index=False)

    regressor = GaussianProcessRegressor().fit(frame[["when"]], frame["level"])
    mean, sd = regressor.predict(frame[["when"]], return_std=True)
    assert 3600 * 10 < regressor.lengthscale_[0] < 3600 * 100
    regressor.save(ours)
    command("gp", "predict", ours, table, "--output", out)
    np.testing.assert_allclose(pd.read_csv(out)[["mean", "sd"]], np.c_[mean, sd], atol=1e-9)

    command("gp", "fit", table, "--x", "when", "--y", "level", "--model", theirs)
    loaded = GaussianProcessRegressor.load(theirs)
    np.testing.assert_allclose(loaded.predict(frame[["when"]]), mean, atol=1e-9)
    assert list(loaded.feature_names_in_) == ["when"]


def test_dates_are_refused_where_numbers_were_fitted():
    with pytest.raises(TypeError, match="dates"):
        GaussianProcessRegressor().fit(X, Y).predict(np.array([["2020-01-01"]], "datetime64[D]"))


@pytest.mark.parametrize("kind", [GaussianProcessRegressor, MatrixCompleter])
def test_bad_files_and_options(kind, tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        kind.load(tmp_path / "absent")
    (tmp_path / "junk").write_text("not a model")
    with pytest.raises(ValueError, match="junk"):
        kind.load(tmp_path / "junk")
    with pytest.raises(ValueError, match="solver"):
        kind(solver="magic").fit(X, Y)


@pytest.mark.parametrize(("kind", "data"), [(GaussianProcessRegressor, X), (MatrixCompleter, FULL)])
def test_fits_report_progress(kind, data):
    reports = []
    kind(progress=reports.append).fit(data, Y)
    assert isinstance(reports[0], chebgrad.Progress)


def hole_rmse(filled, rows=slice(None)):
    return np.sqrt(np.mean((filled - FULL[rows])[HOLES[rows]] ** 2))


def test_completer_fills_only_the_holes_also_of_new_rows():
    baseline = hole_rmse(SimpleImputer().fit_transform(TABLE))
    filled = MatrixCompleter().fit_transform(TABLE)
    assert np.array_equal(filled[~HOLES], FULL[~HOLES])
    assert hole_rmse(filled) < 0.2 * baseline
    new = MatrixCompleter().fit(TABLE[:100]).transform(TABLE[100:])
    assert hole_rmse(new, slice(100, None)) < 0.2 * baseline
    assert np.isnan(TABLE).sum() == HOLES.sum()


def test_completer_with_pandas_in_a_grid_search():
    frame = pd.DataFrame(TABLE, columns=[f"c{j}" for j in range(20)], index=range(5, 155))
    filled = MatrixCompleter().set_output(transform="pandas").fit_transform(frame)
    assert filled.columns.equals(frame.columns)
    assert filled.index.equals(frame.index)
    pipeline, ranks = make_pipeline(MatrixCompleter(), Ridge()), {"matrixcompleter__rank": [1, 5]}
    search = GridSearchCV(pipeline, ranks, cv=2, error_score="raise").fit(frame, FULL[:, 0])
    assert search.best_params_ == {"matrixcompleter__rank": 5}


def test_ratings_files_go_both_ways(command, tmp_path):
    users, items = np.nonzero(~HOLES)
    ratings = pd.DataFrame({"user": users, "item": [f"i{j}" for j in items], "r": FULL[~HOLES]})
    table, ours, theirs, out = (tmp_path / name for name in ("r.csv", "a", "b", "out.csv"))
    ratings.to_csv(table, index=False)

    completer = MatrixCompleter().fit_ratings(ratings.user, ratings["item"], ratings.r)
    predicted = completer.predict_ratings(ratings.user, ratings["item"])
    completer.save(ours)
    command("complete", "predict", ours, table, "--output", out)
    np.testing.assert_allclose(pd.read_csv(out)["prediction"], predicted, atol=1e-9)

    command("complete", "fit", table, "--model", theirs)
    loaded = pickle.loads(pickle.dumps(MatrixCompleter.load(theirs)))
    assert loaded.recommend(7, top=2) == completer.recommend("7", top=2)
    assert {item for item, _ in loaded.recommend(7, 20)} == {f"i{j}" for j in np.where(HOLES[7])[0]}

    values, known = loaded.predict_ratings([7, "7", 7.0, "zed"], ["i1"] * 4, return_known=True)
    assert values[0] == values[1] == values[2]
    assert known.tolist() == [True, True, True, False]
    with pytest.warns(chebgrad.ChebgradWarning, match="zed"):
        loaded.recommend("zed")


def test_a_new_user_is_fitted_as_a_row_of_a_table_is():
    frame = pd.DataFrame(TABLE).rename(columns=lambda at: 10 * at + 5)
    completer, row = MatrixCompleter().fit(frame[1:]), frame.iloc[0]
    filled = pd.Series(completer.transform(frame[:1])[0], frame.columns)[row.isna()]
    best = completer.recommend_new(row, top=100, as_given=True)
    assert [item for item, _ in best] == list(filled.sort_values(ascending=False).index)
    np.testing.assert_allclose([rating for _, rating in best], sorted(filled, reverse=True))

    as_text = {str(item): rating for item, rating in row.dropna().items()}
    assert completer.recommend_new(as_text, top=1) == [(str(best[0][0]), best[0][1])]
    with pytest.warns(chebgrad.ChebgradWarning, match="zed"):
        completer.recommend_new({**as_text, "zed": 1})
    with pytest.raises(TypeError, match="dict"):
        completer.recommend_new([1.0, 2.0])
    with pytest.raises(ValueError, match="finite"):
        completer.recommend_new({5: np.inf})


def test_a_column_with_no_value_is_flagged():
    with pytest.warns(chebgrad.ChebgradWarning):
        filled = MatrixCompleter().fit_transform(np.c_[TABLE + 50, np.full(150, np.nan)])
    assert np.all(np.abs(filled[:, -1] - 50) < 10)


def test_bad_ratings():
    with pytest.raises(ValueError, match="one length"):
        MatrixCompleter().fit_ratings([1, 2], [1], [3.0, 4.0])
    with pytest.raises(ValueError, match="missing"):
        MatrixCompleter().fit_ratings([1, np.nan], [1, 2], [3.0, 4.0])
    with pytest.raises(ValueError):
        MatrixCompleter().fit_ratings([1, 2], [1, 2], [3.0, np.nan])
