"""The one definition of a study's winner. Every choice here is made on validation scores."""

import math
from dataclasses import dataclass
from typing import Any

import polars as pl

from .labels import SETTINGS, labels

_STATUS = pl.col("status")
_WORST_FIRST = ("diverged", "failed", "pruned", "running", "pending", "finished")
_COUNTED = ("finished", "diverged", "pruned", "failed")


@dataclass(frozen=True)
class Winner:
    """The best seed of the settings with the best mean validation score."""

    trial_id: str
    settings_id: str
    label: str
    method: str
    discretisation: str
    metric: str
    seed: int
    seeds: int
    most_seeds: int
    """The most that any finished settings have. A mean over fewer may have won by luck."""
    val_score: float
    test_score: float
    """This seed's. Infinite if a test roll-out has no finite RMSE."""
    mean_val_score: float
    mean_test_score: float
    """The mean over seeds."""
    baseline_trial_id: str | None
    """The baseline on the same discretisation. None, as are its scores, until it has ended."""
    baseline_val_score: float | None
    baseline_test_score: float | None

    @property
    def beats_baseline(self) -> bool | None:
        """By the mean test score over seeds: something to report, never to choose by."""
        if self.baseline_test_score is None:
            return None
        if self.metric == "vpt":
            return self.mean_test_score > self.baseline_test_score
        return self.mean_test_score < self.baseline_test_score

    @property
    def seed_warning(self) -> str | None:
        if self.seeds == self.most_seeds:
            return None
        return (
            f"The winner has {self.seeds} of the {self.most_seeds} seeds that other settings have, "
            "so it may have won by luck. Run its settings with all the seeds."
        )


def leaderboard(results: pl.DataFrame) -> pl.DataFrame:
    """A row per `settings_id`, by validation score, with those whose seeds all finished first.

    `val_score` and `test_score` are means over the seeds that have finished or diverged. A diverged
    seed counts with the worst score there is: a VPT of 0 or an infinite RMSE. `status` is the worst
    of the seeds', and `finished`, `diverged`, `pruned` and `failed` count them. `trial_id` and
    `seed` are the best seed's, and `train_seconds` is the mean over the seeds that have started.

        >>> analysis.leaderboard(report.results).select("label", "val_score")
    """
    # A table from before a setting existed has no column for it.
    later = [pl.lit(None, pl.String).alias(key) for key in SETTINGS if key not in results]
    board = (
        scored_trials(results.with_columns(later))
        .sort(_loss("val_score"), "seed", nulls_last=True)
        .group_by("settings_id")
        .agg(
            pl.col("method", *SETTINGS, "parameters", "metric", "trial_id", "seed").first(),
            pl.col("val_score", "test_score").mean(),
            pl.col("train_seconds").filter(_STATUS != "pending").mean(),
            pl.col("searched").any(),
            _STATUS.cast(pl.Enum(_WORST_FIRST)).min().cast(pl.String),
            pl.len().alias("seeds"),
            *(_STATUS.eq(status).sum().alias(status) for status in _COUNTED),
        )
        .with_columns(eligible=(_STATUS == "finished") & (pl.col("method") != "none"))
        .sort(_STATUS != "finished", _loss("val_score"), "settings_id", nulls_last=True)
    )
    board = board.with_columns(label=pl.Series(labels(board.to_dicts()), dtype=pl.String))
    first = ["label", "status", "seeds", "val_score", "test_score", "train_seconds"]
    return board.select(*first, pl.exclude(first))


def winner(results: pl.DataFrame, method: str | None = None) -> Winner | None:
    """The study's winner, or one method's. None until some settings have all seeds finished.

    `results` has a row per trial, as `Report.results` does.

        >>> analysis.winner(report.results, "opt-disc").test_score
    """
    board = leaderboard(results)
    candidates = board.filter("eligible", pl.col("method") == method if method else True)
    if candidates.is_empty():
        return None
    best = candidates.row(0, named=True)
    trial = scored_trials(results).row(
        by_predicate=pl.col("trial_id") == best["trial_id"], named=True
    )
    baseline = baseline_of(board, best) or {}
    shared = ("trial_id", "settings_id", "label", "method", "discretisation", "metric", "seed")
    return Winner(
        **{key: best[key] for key in shared},
        seeds=best["seeds"],
        most_seeds=max(candidates["seeds"]),
        val_score=trial["val_score"],
        test_score=trial["test_score"],
        mean_val_score=best["val_score"],
        mean_test_score=best["test_score"],
        baseline_trial_id=baseline.get("trial_id"),
        baseline_val_score=baseline.get("val_score"),
        baseline_test_score=baseline.get("test_score"),
    )


def featured(board: pl.DataFrame) -> pl.DataFrame:
    """The leaderboard rows of each method's winner, best first, and then of their baselines."""
    winners = board.filter("eligible").unique("method", keep="first", maintain_order=True)
    baselines = board.filter(method="none", status="finished")
    if winners.height:
        own = [(baseline_of(board, row) or {}).get("trial_id") for row in winners.to_dicts()]
        baselines = baselines.filter(pl.col("trial_id").is_in([trial for trial in own if trial]))
    return pl.concat([winners, baselines])


def baseline_of(board: pl.DataFrame, row: dict[str, Any]) -> dict[str, Any] | None:
    """The baseline on a leaderboard row's discretisation.

    Of several, it is the one that takes as many steps, or else the best on validation data.
    """
    baselines = board.filter(
        _STATUS.is_in(["finished", "diverged"]), method="none", discretisation=row["discretisation"]
    ).sort(pl.col("substeps") != row["substeps"], maintain_order=True)
    return baselines.row(0, named=True) if baselines.height else None


def scored_trials(results: pl.DataFrame) -> pl.DataFrame:
    """Results whose scores are final or null, and the worst possible where a model blew up."""
    worst = pl.when(pl.col("metric") == "vpt").then(0.0).otherwise(math.inf)
    return results.with_columns(
        pl.when(_STATUS == "finished")
        .then(pl.col(score).fill_nan(None).fill_null(worst))
        .when(_STATUS == "diverged")
        .then(worst)
        .alias(score)
        for score in ("val_score", "test_score")
    )


def _loss(score: str) -> pl.Expr:
    return pl.when(pl.col("metric") == "vpt").then(-pl.col(score)).otherwise(pl.col(score))
