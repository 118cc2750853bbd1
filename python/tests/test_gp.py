"""What the Gaussian process shares with scikit-learn's, and what it adds for maps."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor as DenseRegressor
from sklearn.gaussian_process.kernels import Matern, WhiteKernel

from chebgrad import ChebgradWarning, GaussianProcessRegressor

random = np.random.default_rng(0)
X = random.uniform(0, 6, (250, 2))
SD = np.where(np.arange(250) % 3, 0.05, 0.8)
Y = np.sin(X[:, 0]) * np.cos(X[:, 1]) + np.hypot(SD, 0.1) * random.standard_normal(250)
NEW = random.uniform(-1, 7, (12, 2))


@pytest.mark.parametrize(("neighbors", "tolerance"), [(None, 1e-6), (30, 2e-3)])
def test_known_noise_and_the_covariance_are_as_in_scikit_learn(neighbors, tolerance):
    gp = GaussianProcessRegressor("matern52", neighbors=neighbors).fit(X, Y, noise=SD)
    assert gp.likelihood_ == ("vecchia" if neighbors else "exact")
    kernel = gp.signal_sd_**2 * Matern(gp.lengthscale_, nu=2.5)
    dense = DenseRegressor(kernel, alpha=SD**2 + gp.noise_sd_**2, optimizer=None)
    mean, covariance = dense.fit(X, Y - Y.mean()).predict(NEW, return_cov=True)
    found = gp.predict(NEW, return_cov=True)
    np.testing.assert_allclose(found[0], mean + Y.mean(), atol=30 * tolerance)
    np.testing.assert_allclose(found[1], covariance, atol=3 * tolerance)
    np.testing.assert_allclose(np.diag(found[1]), gp.predict(NEW, return_std=True)[1] ** 2)
    same = clone(gp).set_params(noise=SD).fit(X, Y)
    assert same.noise_sd_ == gp.noise_sd_


def test_fixed_parameters_leave_the_optimum_of_scikit_learn():
    gp = GaussianProcessRegressor("matern52", fixed={"lengthscale": 1.5}).fit(X, Y)
    kernel = 1.0 * Matern(1.5, "fixed", nu=2.5) + WhiteKernel()
    dense = DenseRegressor(kernel).fit(X, Y - Y.mean())
    found = dense.log_marginal_likelihood(2 * np.log([gp.signal_sd_, gp.noise_sd_]))
    assert gp.lengthscale_ == pytest.approx([1.5, 1.5])
    # A fit ends within 1e-3 nats.
    assert found == pytest.approx(dense.log_marginal_likelihood_value_, abs=1e-3)


def test_samples_have_the_posterior_mean_and_covariance():
    gp, places = GaussianProcessRegressor().fit(X, Y), NEW[[0, 0, 1, 2]]
    mean, covariance = gp.predict(places, return_cov=True)
    draws, sd = gp.sample_y(places, 20_000), np.sqrt(np.diag(covariance))
    assert draws.shape == (4, 20_000)
    assert np.all(abs(draws.mean(1) - mean) < 4 * sd / 20_000**0.5)
    assert np.all(abs(np.cov(draws) - covariance) < 0.04 * np.outer(sd, sd))
    assert np.array_equal(gp.sample_y(places, 3, 5), gp.sample_y(places, 3, 5))


def test_several_targets_are_fitted_each_alone(tmp_path):
    targets = np.c_[Y, 100 * np.cos(X[:, 0]) + random.standard_normal(250)]
    gp = pickle.loads(pickle.dumps(GaussianProcessRegressor().fit(X, targets)))
    alone = GaussianProcessRegressor().fit(X, targets[:, 1])
    mean, covariance = gp.predict(NEW, return_cov=True)
    assert (covariance.shape, gp.sample_y(NEW, 5).shape) == ((12, 12, 2), (12, 2, 5))
    assert np.array_equal(mean[:, 1], alone.predict(NEW))
    assert gp.noise_sd_[1] == alone.noise_sd_
    with pytest.raises(ValueError, match="one target"):
        gp.save(tmp_path / "model")
    assert gp.fit(X, Y).predict(NEW).shape == (12,)


def test_covariates_go_by_name_and_survive_a_file(tmp_path):
    frame = pd.DataFrame({"lon": X[:, 0], "height": random.normal(size=250), "lat": X[:, 1]})
    gp = GaussianProcessRegressor("auto", covariates=["height"], lonlat=True)
    gp.fit(frame, Y + 3 * frame["height"], noise=pd.Series(SD))
    [_, slope] = gp.coefficients_
    assert slope["name"] == "height"
    assert abs(slope["value"] - 3) < 4 * slope["standard_error"] < 0.05
    gp.save(tmp_path / "model")
    loaded = GaussianProcessRegressor.load(tmp_path / "model")
    assert (loaded.kernel, loaded.covariates, loaded.lonlat) == (gp.kernel_, [1], True)
    assert np.array_equal(loaded.predict(frame, True), gp.predict(frame, True))


def test_longitude_and_latitude_go_by_their_names():
    right = GaussianProcessRegressor(lonlat=True).fit(X + 60, Y)
    frame = pd.DataFrame({"Latitude": X[:, 1] + 60, "Longitude": X[:, 0] + 60})
    with pytest.warns(ChebgradWarning, match=r"\(Longitude\) is the longitude"):
        gp = GaussianProcessRegressor(lonlat=True).fit(frame, Y)
    expected = right.predict(X + 60)
    assert np.array_equal(gp.predict(frame), expected)
    assert np.array_equal(gp.predict(frame.iloc[:, ::-1]), expected)
    with pytest.warns(UserWarning, match="fitted without feature names"):
        assert np.array_equal(right.predict(frame), expected)


def test_the_default_kernel_warns_of_a_likelier_one():
    walk = np.cumsum(np.random.default_rng(1).standard_normal(1500))
    with pytest.warns(ChebgradWarning, match="matern12 is more likely than rbf"):
        GaussianProcessRegressor().fit(np.arange(1500.0)[:, None], walk)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"covariates": "depth"}, "no column"),
        ({"noise": [1.0, 2.0]}, "2 values of the noise"),
        ({"noise": "sd"}, "not a name"),
        ({"fixed": ["noise_sd"]}, "names and values"),
        ({"fixed": {"lengthscale": [1, 2]}}, "name each input"),
        ({"fixed": {"period": 1}}, "cannot fix period"),
        ({"mean": "cubic"}, "unknown mean"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        GaussianProcessRegressor(**options).fit(X, Y)


def test_sgd_settles_on_a_curved_ridge_with_tied_lengths():
    # A smooth field on the sphere tells little but the ratio of the signal to the length scale.
    random = np.random.default_rng(5)
    places = np.c_[random.uniform(-180, 180, 1200), random.uniform(-70, 70, 1200)]
    lon, lat = np.radians(places).T
    y = np.sin(2 * lon) * np.cos(lat) + 0.1 * random.standard_normal(len(places))
    settings = {"kernel": "matern32", "lonlat": True}
    exact = GaussianProcessRegressor(solver="exact", **settings).fit(places, y)
    for seed in range(4):
        fit = GaussianProcessRegressor(solver="sgd", seed=seed, **settings).fit(places, y)
        assert fit.converged_ and fit.n_iter_ < 30
        assert fit.nll_per_point_ < exact.nll_per_point_ + 1e-3
