"""Which settings of a search matter, by Optuna's PED-ANOVA.

It asks how differently a setting is distributed among the best settings than among all. So it needs
no score for those that diverged or were pruned, only that they are not among the best, and it takes
settings that apply to some trials only.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .labels import SETTINGS, snapshots_follow_n_t

FEWEST, FEWEST_BEST, BEST_SHARE = 20, 5, 0.25
SHUFFLES = 39
"""An importance passes the second largest of so many by chance 1 time in 20."""

_PARENTS = ("method", "closure", "optimiser")
"""These decide which other settings apply, and their defaults."""


@dataclass(frozen=True)
class Importance:
    points: pl.DataFrame
    """The leaderboard's rows on the draws that have ended, and whether each is among the `best`."""
    ranking: pl.DataFrame | None = None
    """By `setting`: its `share`, what `chance` gives, and the points that it is `over`."""
    obstacle: str | None = None
    """Why there is no ranking."""
    left_out: tuple[str, ...] = ()
    """Settings whose values have no order and seldom repeat."""


def importance(board: pl.DataFrame) -> Importance | None:
    """From a leaderboard's validation scores. None if it holds no search."""
    if not board["searched"].any():
        return None
    points = _with_best(
        board.filter("searched", pl.col("status").is_in(["finished", "pruned", "diverged"]))
    )
    if obstacle := _obstacle(points):
        return Importance(points, obstacle=obstacle)
    codes = _codes(points)
    left_out = tuple(
        key
        for key, own in codes.items()
        if not points[key].dtype.is_numeric() and 2 * own.drop_nulls().n_unique() > own.count()
    )
    codes = {key: own for key, own in codes.items() if key not in left_out}
    if len(codes) < 2:
        return Importance(points, obstacle="fewer than two can be compared", left_out=left_out)
    evaluate, best = _evaluator(points, codes), points["best"].to_numpy()
    rng = np.random.default_rng(0)
    found, *shuffled = map(evaluate, [best, *(rng.permutation(best) for _ in range(SHUFFLES))])
    total = found.sum() or 1.0
    ranking = pl.DataFrame(
        {"setting": list(codes), "share": found / total}
        | {"chance": np.sort(shuffled, axis=0)[-2] / total}
        | {"over": [own.count() for own in codes.values()]}
    ).with_columns(beyond_chance=pl.col("share") > pl.col("chance") * (1 + 1e-9))
    return Importance(
        points, ranking.sort("share", descending=True, maintain_order=True), left_out=left_out
    )


def _with_best(points: pl.DataFrame) -> pl.DataFrame:
    """The leaderboard's first quarter, as far as it finished, and what ties with its last."""
    place = pl.struct("val_score", "val_error", "unstable").rle_id()
    last = place.head(math.ceil(BEST_SHARE * points.height)).max()
    best = (place <= last) & (pl.col("status") == "finished") & pl.col("val_score").is_finite()
    return points.with_columns(best=best.fill_null(False))


def _obstacle(points: pl.DataFrame) -> str | None:
    best = points["best"].sum()
    if points.height < FEWEST:
        return f"that takes {FEWEST} draws that have ended, and the search has {points.height}"
    if best < FEWEST_BEST:
        return f"that takes {FEWEST_BEST} draws that finished with a score, and {best} did"
    return "most draws tie for the best score" if 2 * best > points.height else None


def _codes(points: pl.DataFrame) -> dict[str, pl.Series]:
    """The settings that were drawn, as the ranks of their values, and null where they were not.

    Ranks are the same on any scale. Among trials that take a setting, its null means that it is
    off, as with an endless clip radius, and ranks last.
    """
    codes: dict[str, pl.Series] = {}
    for key in dict.fromkeys([*_PARENTS, *SETTINGS]):
        parents = _PARENTS[: _PARENTS.index(key)] if key in _PARENTS else _PARENTS
        values = pl.col(key).n_unique()
        drawn = (values.over(parents) if parents else values) > 1
        rank = pl.when(drawn).then(key).rank("dense").cast(pl.Int64) - 1
        own = points.select(pl.when(drawn).then(rank.fill_null(rank.max() + 1))).to_series()
        follows = key == "snapshots" and snapshots_follow_n_t(points.to_dicts())
        if own.count() and not follows and not any(_decides(each, own) for each in codes.values()):
            codes[key] = own
    return codes


def _decides(first: pl.Series, second: pl.Series) -> bool:
    """Whether `second` only follows `first`, whose values repeat too often for that to be luck."""
    pairs = pl.DataFrame({"first": first, "second": second}).drop_nulls("second")
    values = pairs["first"].n_unique()
    return values == pairs.n_unique() and pairs.height - values >= FEWEST / 2


def _evaluator(
    points: pl.DataFrame, codes: dict[str, pl.Series]
) -> Callable[[NDArray[np.bool_]], NDArray[np.float64]]:
    """From which points are the best to the importance of each setting."""
    import optuna
    from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution

    ranges: dict[str, BaseDistribution] = {}
    for key, own in codes.items():
        count, ordered = own.drop_nulls().n_unique(), points[key].dtype.is_numeric()
        ranges[key] = (
            IntDistribution(0, count - 1) if ordered else CategoricalDistribution(range(count))
        )
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)  # It announces each new study.
    study = optuna.create_study()
    optuna.logging.set_verbosity(verbosity)
    for row in pl.DataFrame(codes).to_dicts():
        given = {key: code for key, code in row.items() if code is not None}
        theirs = {key: ranges[key] for key in given}
        study.add_trial(optuna.trial.create_trial(params=given, distributions=theirs, value=0.0))

    def evaluate(best: NDArray[np.bool_]) -> NDArray[np.float64]:
        quantile = (best.sum() - 0.5) / best.size
        evaluator = optuna.importance.PedAnovaImportanceEvaluator(target_quantile=quantile)
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # Of any `target`.
            found = evaluator.evaluate(study, target=lambda trial: -float(best[trial.number]))
        return np.array([found[key] for key in codes])

    return evaluate
