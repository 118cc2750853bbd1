"""Gaussian processes: the distance from the exact optimum, and time beside GPyTorch.

GPyTorch trains for CHEBGRAD_PEER_SECONDS (default 35) on each data set, or for as long as
chebgrad took if that is longer.
"""

from __future__ import annotations

import contextlib
import functools
import os
import signal
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import common  # isort: skip

import numpy as np
import pandas as pd
import scipy.linalg
import scipy.optimize
from numpy.typing import NDArray

Array = NDArray[np.float64]

PEER_SECONDS = float(os.environ.get("CHEBGRAD_PEER_SECONDS", "3" if common.QUICK else "35"))
SEEDS = range(2 if common.QUICK else 10)
#: The distance from the optimum, in nats per point, at which the race with GPyTorch ends.
FINISH = 1e-2
PARAMETERS = ["lengthscale", "signal_sd", "noise_sd"]


@dataclass(frozen=True)
class Series:
    """A data set with one input."""

    name: str
    x: str
    y: str
    train: Path
    test: Path

    @property
    def arguments(self) -> list[object]:
        return [self.train, "--x", self.x, "--y", self.y]

    @functools.cached_property
    def data(self) -> tuple[Array, Array]:
        frame = pd.read_csv(self.train).sort_values(self.x)
        return frame[self.x].to_numpy(float), frame[self.y].to_numpy(float)

    def nll(self, parameters: Sequence[float]) -> float:
        """The exact negative log likelihood per point, by SciPy's banded Cholesky."""
        (x, y), (length, signal_sd, noise_sd) = self.data, parameters
        n = len(x)
        width = int((np.searchsorted(x, x + 8 * length) - np.arange(n)).max())
        band = np.zeros((width, n))
        for lag in range(width):
            band[lag, : n - lag] = np.exp(-0.5 * ((x[lag:] - x[: n - lag]) / length) ** 2)
        band *= signal_sd**2
        band[0] += noise_sd**2
        factor = scipy.linalg.cholesky_banded(band, lower=True, check_finite=False)
        centred = y - y.mean()
        quadratic = centred @ scipy.linalg.cho_solve_banded((factor, True), centred)
        return float((quadratic / 2 + np.log(factor[0]).sum()) / n + np.log(2 * np.pi) / 2)

    @functools.cached_property
    def optimum(self) -> float:
        """The least `nll` that SciPy finds, starting from our exact solver's answer."""
        start = np.log(fitted(common.chebgrad("gp", "fit", *self.arguments, "--solver", "exact")))
        settings = {"initial_simplex": start + 0.005 * np.eye(4, 3, -1), "maxfev": 20}
        found = scipy.optimize.minimize(
            lambda theta: self.nll(np.exp(theta)), start, method="Nelder-Mead", options=settings
        )
        return float(found.fun)

    def finish(self, history: pd.DataFrame) -> tuple[float | None, float]:
        """When the iterates came within FINISH for good (None if never), and their last distance.

        The search is by bisection, because each exact likelihood takes a while.
        """
        gap = functools.cache(
            lambda step: self.nll(history[PARAMETERS].iloc[step].tolist()) - self.optimum
        )
        early, late = -1, len(history) - 1
        if gap(late) > FINISH:
            return None, gap(late)
        while late - early > 1:
            middle = (early + late) // 2
            early, late = (early, middle) if gap(middle) <= FINISH else (middle, late)
        return float(history["seconds"].iloc[late]), gap(len(history) - 1)


def fitted(run: common.Run) -> list[float]:
    return [run["lengthscale"][0], run["signal_sd"], run["noise_sd"]]


@functools.cache
def all_series() -> list[Series]:
    found = []
    for name, x, y in [("sound", "sample", "amplitude"), ("humidity", "hour", "humidity")]:
        train, test = common.data(f"gp/{name}-train.csv"), common.data(f"gp/{name}-test.csv")
        if train and test:
            found.append(Series(name, x, y, train, test))
    return found


@contextlib.contextmanager
def deadline(seconds: float) -> Iterator[None]:
    """Abandons the block after `seconds`. One step of the peer can take minutes."""

    def expire(*_: object) -> None:
        raise TimeoutError

    signal.signal(signal.SIGALRM, expire)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        with contextlib.suppress(TimeoutError):
            yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


class Peer:
    """A GPyTorch regression as in its tutorials: float32, standardised targets, Adam at 0.1."""

    def __init__(self, x: Array, y: Array, make_kernel: Callable[[Any, Any, Any], Any]) -> None:
        import gpytorch
        import torch

        warnings.simplefilter("ignore")
        torch.manual_seed(0)
        torch.set_num_threads(common.THREADS)
        self.mean, self.sd = float(y.mean()), float(y.std())
        self.x, self.y = torch.tensor(x).float(), torch.tensor((y - self.mean) / self.sd).float()
        self.rbf = gpytorch.kernels.RBFKernel(ard_num_dims=x.shape[1])
        self.scaled = gpytorch.kernels.ScaleKernel(self.rbf)
        self.likelihood = gpytorch.likelihoods.GaussianLikelihood()

        class Model(gpytorch.models.ExactGP):
            def forward(self, x: Any) -> Any:
                return gpytorch.distributions.MultivariateNormal(x[:, 0] * 0, self.kernel(x))

        self.model = Model(self.x, self.y, self.likelihood)
        self.model.kernel = make_kernel(gpytorch.kernels, self.scaled, self.likelihood)

    def settings(self) -> contextlib.ExitStack:
        """The defaults, except that with them one step on a 3-D grid takes minutes."""
        import gpytorch

        stack = contextlib.ExitStack()
        if self.x.shape[1] > 1:
            stack.enter_context(gpytorch.settings.use_toeplitz(False))
            stack.enter_context(gpytorch.settings.max_preconditioner_size(0))
        return stack

    def parameters(self) -> list[float]:
        """The first length scale, and the signal and noise in the data's units."""
        variances = [self.scaled.outputscale.item(), self.likelihood.noise.item()]
        return [self.rbf.lengthscale[0, 0].item(), *(self.sd * v**0.5 for v in variances)]

    def train(self, seconds: float) -> Iterator[float]:
        """Takes steps for `seconds`, and yields the time after each."""
        import gpytorch
        import torch

        optimiser = torch.optim.Adam(self.model.parameters(), lr=0.1)
        objective = gpytorch.mlls.ExactMarginalLogLikelihood(self.likelihood, self.model)
        start = time.perf_counter()
        with deadline(1.2 * seconds):
            while time.perf_counter() - start < seconds:
                optimiser.zero_grad()
                with self.settings():
                    (-objective(self.model(self.x), self.y)).backward()
                optimiser.step()
                yield time.perf_counter() - start

    def predict_mean(self, x: Array) -> Array:
        import gpytorch
        import torch

        self.model.eval()
        with torch.no_grad(), self.settings(), gpytorch.settings.skip_posterior_variances():
            return self.mean + self.sd * self.model(torch.tensor(x).float()).mean.double().numpy()


def kiss(sizes: list[int]) -> Callable[[Any, Any, Any], Any]:
    return lambda kernels, base, _: kernels.GridInterpolationKernel(base, sizes, len(sizes))


def accuracy() -> None:
    rows = []
    for series in all_series():
        for solver in ["sgd", "auto"]:
            arguments = [*series.arguments, "--test", series.test, "--solver", solver]
            runs = [common.chebgrad("gp", "fit", *arguments, "--seed", seed) for seed in SEEDS]
            worst = max(series.nll(fitted(run)) - series.optimum for run in runs)
            rmse = max(run["test_rmse"] for run in runs)
            coverage, seconds = (
                float(np.median([run[name] for run in runs]))
                for name in ["test_coverage", "seconds"]
            )
            rows.append(
                [series.name, solver, f"{series.optimum:.6f}", worst, rmse, coverage, seconds]
            )
    header = [
        "data",
        "solver",
        "optimum",
        "worst gap",
        "worst test RMSE",
        "95% coverage",
        "seconds",
    ]
    common.table(f"Exact -log likelihood per point over {len(SEEDS)} seeds", header, rows)


def race() -> None:
    rows = []
    for series in all_series():
        x, y = series.data
        length = fitted(common.chebgrad("gp", "fit", *series.arguments))[0]
        # GPyTorch chooses neither a grid nor a unit, so it is told the answer's length scale:
        # three nodes to it, and a unit in which its default start is within a factor of two.
        nodes, unit = int(3 * np.ptp(x) / length), 2 * length
        peer = Peer((x[:, None] - x.mean()) / unit, y, kiss([nodes]))
        start = np.multiply(peer.parameters(), [unit, 1, 1])
        steps = [[0.0, *start]]
        for seconds in peer.train(PEER_SECONDS):
            steps.append([seconds, *np.multiply(peer.parameters(), [unit, 1, 1])])
        theirs, gap = series.finish(pd.DataFrame(steps, columns=["seconds", *PARAMETERS]))
        bound = "" if theirs else "over "
        theirs = theirs or PEER_SECONDS
        rows.append([series.name, f"GPyTorch, {nodes} nodes", f"{bound}{theirs:.3g}", gap, None])
        flags = [
            f"--{name.replace('_', '-')}={v}" for name, v in zip(PARAMETERS, start, strict=True)
        ]
        for label, extra in [("sgd", []), ("sgd from GPyTorch's start", flags)]:
            with tempfile.NamedTemporaryFile(suffix=".csv") as history:
                arguments = [*series.arguments, "--solver", "sgd", "--history", history.name]
                common.chebgrad("gp", "fit", *arguments, *extra)
                ours, gap = series.finish(pd.read_csv(history.name))
            rows.append([series.name, label, ours, gap, ours and f"{bound}{theirs / ours:.0f}"])
    title = f"Time to within {FINISH} per point; KISS-GP is stopped after {PEER_SECONDS:g} s"
    common.table(title, ["data", "solver", "seconds", "final gap", "times sooner"], rows)


def paper() -> None:
    rows = []
    for series in all_series():
        with tempfile.TemporaryDirectory() as folder:
            arguments = [*series.arguments, "--test", series.test, "--output", folder]
            run = common.chebgrad("paper", "gp", *arguments)
        baseline = next(c for c in run["solvers"] if c["solver"] == "lanczos")["seconds_to_target"]
        for curve in run["solvers"]:
            seconds = curve["seconds_to_target"]
            ends = [curve["test_rmse"], curve["nll_per_point"]]
            ratio = seconds and baseline / seconds
            rows.append([series.name, curve["solver"], run["target_rmse"], seconds, ratio, *ends])
    header = ["data", "solver", "target RMSE", "seconds to it", "times sooner than Lanczos"]
    title = "The paper's settings: degree 15, 30 probes, 3,000 nodes"
    common.table(title, [*header, "final RMSE", "final -log likelihood"], rows)


def scale() -> None:
    rows = []
    for density in [3, 300]:
        for n in [10_000, 30_000] if common.QUICK else [100_000, 1_000_000]:
            random = np.random.default_rng(0)
            x = random.uniform(0, n / density, n)
            rates, phases = random.normal(size=60), random.uniform(0, 2 * np.pi, 60)
            latent = sum(np.cos(r * x + p) for r, p in zip(rates, phases, strict=True)) / 30**0.5
            with tempfile.NamedTemporaryFile(suffix=".csv") as file:
                frame = pd.DataFrame({"x": x, "y": latent + 0.2 * random.normal(size=n)})
                frame.to_csv(file.name, index=False)
                run = common.chebgrad("gp", "fit", file.name)
            cost = [run["seconds"], 1e6 * run["seconds"] / n, round(run.peak_megabytes)]
            rows.append([n, density, run["solver"], run["iterations"], run["noise_sd"], *cost])
    header = ["points", "per length scale", "solver", "steps", "noise sd (0.2)"]
    common.table("Irregular points on a line", [*header, "seconds", "µs per point", "MB"], rows)


def beside_peer(
    title: str, train: pd.DataFrame, test: pd.DataFrame, make_peer: Callable[[Array, Array], Peer]
) -> None:
    """Both sides fit and then predict. The last column is the target."""
    with tempfile.TemporaryDirectory() as folder:
        train.to_csv(f"{folder}/train.csv", index=False)
        test.to_csv(f"{folder}/test.csv", index=False)
        run = common.chebgrad("gp", "fit", f"{folder}/train.csv", "--test", f"{folder}/test.csv")
    x, y = train.to_numpy(float)[:, :-1], train.to_numpy(float)[:, -1]
    peer = make_peer((x - x.mean(0)) / x.std(0), y)
    allowed = max(PEER_SECONDS, run.wall_seconds)
    training, times = common.timed(lambda: list(peer.train(allowed)))
    places = (test.to_numpy(float)[:, :-1] - x.mean(0)) / x.std(0)
    rmse, start = None, time.perf_counter()
    with deadline(allowed):
        errors = peer.predict_mean(places) - test.iloc[:, -1].to_numpy()
        rmse = float(np.sqrt(np.mean(errors**2)))
    predicting = time.perf_counter() - start
    ours = [run["iterations"], run["seconds"], run.wall_seconds, run["test_rmse"]]
    rows = [
        [f"chebgrad ({run['solver']}), with sd", *ours],
        ["GPyTorch, mean only", len(times), training, training + predicting, rmse],
    ]
    header = ["", "steps", "seconds to fit", "with predictions", "test RMSE"]
    common.table(f"{title}; GPyTorch is stopped after {allowed:.0f} s", header, rows)


def precipitation() -> None:
    if path := common.data("gp/precipitation-2010-01.csv.gz"):
        frame = pd.read_csv(path)[["latitude", "longitude", "day", "precipitation"]]
        frame = frame.sample(3000 if common.QUICK else len(frame), random_state=0)
        cut = len(frame) // 10

        def make_peer(x: Array, y: Array) -> Peer:
            peer = Peer(x, y, kiss([16, 16, 16] if common.QUICK else [52, 40, 40]))
            # From its default of 0.69 it would spend all its time shrinking the length scales.
            peer.rbf.lengthscale = 0.15
            return peer

        beside_peer("Precipitation, 3 inputs, against KISS-GP", frame[cut:], frame[:cut], make_peer)


def elevators() -> None:
    train, test = (common.data(f"gp/elevators-{part}.csv.gz") for part in ["train", "test"])
    if train and test:

        def make_peer(x: Array, y: Array) -> Peer:
            import torch

            # In this time SGPR takes ten times the steps of GPyTorch's exact model.
            inducing = torch.tensor(x[:512]).float()
            peer = Peer(x, y, lambda k, base, noise: k.InducingPointKernel(base, inducing, noise))
            peer.rbf.lengthscale = x.shape[1] ** 0.5
            return peer

        frame = pd.read_csv(train, nrows=1500 if common.QUICK else None)
        beside_peer("Elevators, 18 inputs, against SGPR", frame, pd.read_csv(test), make_peer)


def co2() -> None:
    if path := common.data("gp/co2.csv"):
        rows = []
        for kernel in ["rbf", "rbf+rbf*periodic"]:
            run = common.chebgrad("gp", "fit", path, "--kernel", kernel)
            period = run["terms"][-1]["factors"][-1].get("period")
            days = period and f"{period[0] / 86400:.2f}"
            rows.append([kernel, run["nll_per_point"], run["noise_sd"], days, run["seconds"]])
        header = ["kernel", "-log likelihood", "noise sd", "period in days", "seconds"]
        common.table("Mauna Loa CO2", header, rows)


if __name__ == "__main__":
    parts = [accuracy, race, paper, scale, precipitation, elevators, co2]
    common.main({part.__name__: part for part in parts})
