"""Matrix completion: accuracy and speed beside cmfrec and Surprise, scale, and the dense solvers.

Every tenth rating of a file is its test set. Times leave out reading the file, for all tools.
MovieLens 1M is used too if it is at ratings/ml-1m/ratings.dat under CHEBGRAD_DATA.
"""

from __future__ import annotations

import os
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import common

import cmfrec
import numpy as np
import pandas as pd
import surprise
from numpy.typing import ArrayLike
from scipy.sparse import coo_matrix

from chebgrad import MatrixCompleter

COLUMNS = ["UserId", "ItemId", "Rating"]
SCRATCH = tempfile.TemporaryDirectory()
SHRINK = 12 if common.QUICK else 1
#: Users, items and ratings.
SHAPE_1M = (6_040 // SHRINK, 3_706 // SHRINK, 1_000_209 // SHRINK**2)
SHAPE_10M = (71_567 // SHRINK, 10_677 // SHRINK, 10_000_054 // SHRINK**2)
STOCHASTIC = ("sgd", "sgd-det", "svrg")


@dataclass(frozen=True)
class Split:
    """Training and test ratings, in memory for the peers and on disk for chebgrad."""

    name: str
    train: pd.DataFrame
    test: pd.DataFrame
    folder: Path

    @classmethod
    def of(cls, name: str, ratings: pd.DataFrame) -> Split:
        held_out = np.arange(1, len(ratings) + 1) % 10 == 0
        folder = Path(tempfile.mkdtemp(dir=SCRATCH.name))
        split = cls(name, ratings[~held_out], ratings[held_out], folder)
        split.train.to_csv(folder / "train.csv", index=False)
        split.test.to_csv(folder / "test.csv", index=False)
        return split

    def fit(self, *flags: object) -> common.Run:
        train, test = self.folder / "train.csv", self.folder / "test.csv"
        return common.chebgrad("complete", "fit", train, "--test", test, *flags)

    def traced(self, *flags: object) -> tuple[common.Run, pd.DataFrame]:
        """A fit and its checkpoints, whose times include what the fit did after the last one."""
        path = self.folder / "history.csv"
        run = self.fit("--history", path, *flags)
        history = pd.read_csv(path)
        history["seconds"] += run["seconds"] - history["seconds"].iloc[-1]
        return run, history

    def rmse(self, predictions: ArrayLike) -> float:
        """The peers' predictions are clipped to the range of the ratings, as chebgrad's are."""
        clipped = np.clip(predictions, self.train.Rating.min(), self.train.Rating.max())
        return float(np.sqrt(np.mean((clipped - self.test.Rating.to_numpy()) ** 2)))


@cache
def real(name: str, file: str) -> Split | None:
    path = common.data(f"ratings/{name}/{file}")
    if path is None:
        return None
    if path.suffix == ".csv":
        ratings = pd.read_csv(path, usecols=[0, 1, 2])
    else:
        ratings = pd.read_csv(path, sep=":", header=None, usecols=[0, 2, 4])
    return Split.of(name, ratings.set_axis(COLUMNS, axis=1).astype({"Rating": float}))


def real_splits() -> Iterator[Split]:
    files = {"ml-latest-small": "ratings.csv", "movietweetings": "ratings.dat"}
    root = common.data("ratings")
    if root is not None and (root / "ml-1m").exists():
        files["ml-1m"] = "ratings.dat"
    return filter(None, (real(name, file) for name, file in files.items()))


@cache
def generated(users: int, items: int, count: int) -> Split:
    """Whole stars from offsets, 40 fading factors and noise, with log-normal activity."""
    random = np.random.default_rng(0)

    def draw(rows: int, spread: float, size: int) -> np.ndarray:
        weights = np.random.default_rng(rows).lognormal(sigma=spread, size=rows)
        return random.choice(rows, size=size, p=weights / weights.sum())

    # Every id gets a rating, so that the shape is exact.
    everyone = np.arange(max(users, items))
    pairs = pd.unique((everyone % users) * items + everyone % items)
    while len(pairs) < count:
        size = 2 * (count - len(pairs))
        pairs = pd.unique(np.r_[pairs, draw(users, 1.0, size) * items + draw(items, 1.4, size)])
    user, item = np.divmod(np.sort(pairs[:count]), items)

    liking = 3.6 + random.normal(0, 0.4, users)[user] + random.normal(0, 0.45, items)[item]
    for k in range(1, 41):
        strength = 0.3 / k**0.75
        liking += random.normal(0, strength, users)[user] * random.normal(0, 1, items)[item]
    stars = np.clip(np.rint(liking + random.normal(0, 0.8, count)), 1, 5).astype(np.int8)
    ratings = pd.DataFrame(dict(zip(COLUMNS, (user, item, stars), strict=True)))
    return Split.of(f"generated {users} x {items}", ratings)


def fit_cmfrec(split: Split, repeats: int = 1) -> tuple[float, float]:
    """RMSE and time with its defaults. The time is for a ready sparse matrix, its fastest input."""

    def model() -> cmfrec.CMF:
        return cmfrec.CMF(nthreads=common.THREADS)

    predictions = model().fit(split.train).predict(split.test.UserId, split.test.ItemId)
    codes = tuple(pd.factorize(split.train[column])[0] for column in COLUMNS[:2])
    matrix = coo_matrix((split.train.Rating.to_numpy(np.float32), codes))
    return split.rmse(predictions), common.timed(lambda: model().fit(matrix), repeats)[0]


def fit_surprise(split: Split) -> tuple[float, float]:
    scale = (split.train.Rating.min(), split.train.Rating.max())
    data = surprise.Dataset.load_from_df(split.train, surprise.Reader(rating_scale=scale))
    trainset = data.build_full_trainset()
    seconds, model = common.timed(lambda: surprise.SVD(random_state=0).fit(trainset))
    pairs = zip(split.test.UserId, split.test.ItemId, strict=True)
    return split.rmse([model.predict(user, item).est for user, item in pairs]), seconds


def first_time(history: pd.DataFrame, column: str, target: float) -> float | None:
    reached = history.seconds[history[column] <= target]
    return float(reached.iloc[0]) if len(reached) else None


def ratio(top: float | None, bottom: float | None) -> float | None:
    return None if top is None or bottom is None else top / bottom


def accuracy() -> None:
    for split in real_splits():
        rows: list[list[object]] = []
        dense = split.name == "ml-latest-small"
        for solver in ("auto", "gd", "svrg", "sgd") if dense else ("auto",):
            run = split.fit("--solver", solver, *(["--iterations", 3] if common.QUICK else []))
            figures = [run[key] for key in ("test_rmse", "seconds", "lambda", "weighting", "rank")]
            rows.append([f"chebgrad, {solver}", *figures])
        mean = np.full(len(split.test), split.train.Rating.mean())
        for name, figures_of_peer in [
            ("cmfrec CMF", fit_cmfrec(split)),
            ("Surprise SVD", fit_surprise(split)),
            ("the mean", (split.rmse(mean), None)),
        ]:
            rows.append([name, *figures_of_peer, None, None, None])
        header = ["tool", "test RMSE", "seconds", "lambda", "weighting", "rank"]
        common.table(f"{split.name}: every tool with its defaults", header, rows)


def speed() -> None:
    rows = []
    for split in [*real_splits(), generated(*SHAPE_1M)]:
        repeats = 5 if len(split.train) < 500_000 else 1
        target, peer_seconds = fit_cmfrec(split, repeats)
        chosen = split.fit("--weighting", 0)["lambda"]
        fits = [split.traced("--lambda", chosen) for _ in range(repeats)]
        run, history = min(fits, key=lambda fit: fit[0]["seconds"])
        seconds = first_time(history, "test_rmse", target)
        ours = [seconds, ratio(peer_seconds, seconds), run["test_rmse"], run["seconds"]]
        rows.append([split.name, target, peer_seconds, *ours])
    header = ["data", "cmfrec RMSE", "its seconds", "ours to reach it", "times faster"]
    common.table("With lambda given", [*header, "our final RMSE", "our seconds"], rows)


def scale() -> None:
    rows = []
    for shape in (SHAPE_1M, SHAPE_10M):
        split = generated(*shape)
        run = split.fit()
        figures = [run[key] for key in ("ratings", "test_rmse", "rank", "weighting", "seconds")]
        rows.append([split.name, *figures, run.wall_seconds, round(run.peak_megabytes)])
    header = ["data", "ratings", "test RMSE", "rank", "weighting", "seconds", "with reading"]
    common.table("The default fit, search included", [*header, "peak MB"], rows)


def new_users() -> None:
    """Each fifth of the users in turn is left out of the fit, and then gives a few ratings."""
    split = real("ml-latest-small", "ratings.csv")
    if split is None:
        return
    ratings = pd.concat([split.train, split.test]).sort_index().sample(frac=1, random_state=0)
    turn = ratings.groupby("UserId").cumcount()
    counts = (1, 3, 5, 10)
    errors: defaultdict[tuple[int, str], list[float]] = defaultdict(list)

    def fitted(rows: pd.DataFrame) -> MatrixCompleter:
        return MatrixCompleter().fit_ratings(rows.UserId, rows.ItemId, rows.Rating)

    for fifth in range(1 if common.QUICK else 5):
        is_new = ratings.UserId % 5 == fifth
        others = ratings[~is_new]
        model, means = fitted(others), others.groupby("ItemId").Rating.mean()
        test = ratings[is_new & (turn >= max(counts)) & ratings.ItemId.isin(means.index)]
        test = test.sort_values("UserId")
        strangers = model.predict_ratings(test.UserId, test.ItemId, return_known=True)[0]
        for count in counts:
            given = ratings[is_new & (turn < count)]
            folded = []
            for user, items in test.groupby("UserId").ItemId:
                own = given[(given.UserId == user) & given.ItemId.isin(means.index)]
                with warnings.catch_warnings(action="ignore"):
                    best = model.recommend_new(own.set_index("ItemId").Rating, len(means))
                folded.extend(items.astype(str).map(dict(best)))
            refit = fitted(pd.concat([others, given]))
            for name, predicted in [
                ("without a fit", folded),
                ("a new fit", refit.predict_ratings(test.UserId, test.ItemId)),
                ("an unknown user", strangers),
                ("item means", means[test.ItemId]),
            ]:
                errors[count, name].extend(np.asarray(predicted) - test.Rating.to_numpy())
    names = [name for count, name in errors if count == counts[0]]
    rows = [
        [count, *(float(np.sqrt(np.mean(np.square(errors[count, name])))) for name in names)]
        for count in counts
    ]
    title = f"New users: RMSE on {len(errors[counts[0], names[0]])} of their other ratings"
    common.table(title, ["ratings given", *names], rows)


def race(split: Split, exact_steps: int, sampled_steps: int) -> None:
    """Gives all dense solvers one objective, and times gd to where each of the others ends."""
    chosen = split.fit("--weighting", 0)["lambda"]
    # The smoothing that the stochastic solvers take by default; gd would take less.
    problem = ("--lambda", chosen, "--epsilon", (0.35 / (2 * chosen)) ** 2)
    gd, history = split.traced(*problem, "--solver", "gd", "--iterations", exact_steps)
    runs = [split.fit(*problem, "--solver", s, "--iterations", sampled_steps) for s in STOCHASTIC]
    rows = []
    for run in [gd, *runs]:
        equal = None if run is gd else first_time(history, "objective", run["objective"])
        figures = [run["solver"], run["iterations"], f"{run['objective']:.1f}", run["test_rmse"]]
        times = [run["seconds"], equal, ratio(equal, run["seconds"])]
        rows.append([*figures, *times, round(run.peak_megabytes)])
    header = ["solver", "steps", "objective", "test RMSE", "seconds", "gd to that objective"]
    title = f"{split.name}: time to equal objective, final decomposition included"
    common.table(title, [*header, "times faster than gd", "peak MB"], rows)


def solvers() -> None:
    users, items, count = SHAPE_1M
    race(generated(users // 6, items // 6, count // 12), exact_steps=20, sampled_steps=40)


def solvers_1m() -> None:
    steps = int(os.environ.get("CHEBGRAD_DENSE_STEPS", "4"))
    print(
        f"At this shape the stochastic solvers are capped at {steps} steps for time, far short of "
        "convergence, which flatters them: gd is charged a whole step even where it overshoots "
        "their objective. CHEBGRAD_DENSE_STEPS raises the cap.\n"
    )
    race(generated(*SHAPE_1M), exact_steps=max(2, steps // 8), sampled_steps=steps)


if __name__ == "__main__":
    parts = (accuracy, speed, scale, new_users, solvers, solvers_1m)
    common.main({part.__name__.replace("_", "-"): part for part in parts})
