"""The one definition of a study's winner. Every choice here is made on validation scores."""

import math
from dataclasses import dataclass, replace
from typing import Any

import polars as pl

from .labels import SETTINGS, labels, listed
from .metrics import METRICS
from .results import completed

_STATUS = pl.col("status")
_BASELINE = pl.col("method") == "none"
CLASSICAL = (
    (pl.col("closure") == "eddy-viscosity")
    | (pl.col("closure") == "polynomial")
    & (pl.col("discretisation") == "ode")
    & (pl.col("width") == 1)
    & (pl.col("optimiser") == "least-squares")
).fill_null(False)
"""An eddy viscosity, or without a grid Wilks's closure: a polynomial fitted to the local values."""
_IS_TIME = pl.col("metric").is_in([key for key, metric in METRICS.items() if metric.is_time])
_WORST_FIRST = ("diverged", "failed", "pruned", "running", "pending", "finished")
_COUNTED = ("finished", "diverged", "pruned", "failed")


@dataclass(frozen=True)
class Winner:
    """The best seed of the stable settings with the best mean validation score."""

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
    """The unrefined baseline on the same discretisation. None, as are its scores, until it ends."""
    baseline_val_score: float | None
    baseline_test_score: float | None
    rollout_seconds: float | None = None
    stable_share: float | None = None
    """The lowest of its seeds'. Under 1 only if no finished settings are stable."""
    val_at_ceiling: bool = False
    test_at_ceiling: bool = False
    """Whether every roll-out of every seed lasted to the horizon: the time is a lower bound."""
    passed_over: tuple[str, ...] = ()
    """The labels of settings that score better, but whose long runs blow up."""
    not_beaten: tuple[str, ...] = ()
    """The labels of the other `baselines` that it does not beat."""

    @property
    def beats_baseline(self) -> bool | None:
        return self.beats(self.baseline_test_score)

    def beats(self, test_score: float | None) -> bool | None:
        """By the mean test score over seeds: something to report, never to choose by.

        None if that is not known, as when both scores are at the ceiling.
        """
        if test_score is None:
            return None
        if math.isclose(self.mean_test_score, test_score):
            return None if self.test_at_ceiling else False
        return (self.mean_test_score > test_score) == METRICS[self.metric].is_time

    @property
    def seed_warning(self) -> str | None:
        if self.seeds == self.most_seeds:
            return None
        return (
            f"The winner has {self.seeds} of the {self.most_seeds} seeds that other settings have, "
            "so it may have won by luck. Run its settings with all the seeds."
        )

    @property
    def stability_warning(self) -> str | None:
        if self.stable_share is not None and self.stable_share < 1:
            return (
                f"The winner is unstable: {1 - self.stable_share:.0%} of a seed's long runs blew "
                "up. It wins only because no trained settings are stable. Do not run it far past "
                "the horizon."
            )
        if self.passed_over:
            return (
                "Settings whose long runs blow up never win over stable ones, so these were passed "
                f"over despite a better validation score: {listed(self.passed_over)}."
            )
        return None


def leaderboard(results: pl.DataFrame) -> pl.DataFrame:
    """A row per `settings_id`, by validation score, with those whose seeds all finished first.

    Among those, the `unstable` come last: a long run of one of their seeds blew up. Ties go to the
    lower `val_error`.

    `val_score` and `test_score` are means over the seeds that have finished or diverged. A diverged
    seed counts with the worst score there is: a time of 0 or an infinite RMSE. `status` is the
    worst of the seeds', and `finished`, `diverged`, `pruned` and `failed` count them. `trial_id`
    and `seed` are the best seed's. `train_seconds` is the mean over the seeds that have started,
    and `n_t_chosen` their median.

        >>> analysis.leaderboard(report.results).select("label", "val_score")
    """
    trials = scored_trials(completed(results))
    best_seeds = _ranked(trials, ["settings_id"], "seed").unique("settings_id", keep="first")
    error, share = pl.col("val_error"), pl.col("stable_share")
    board = (
        # A mean's last bit depends on the order of its terms, and may decide a tie.
        trials.sort(_loss(), "seed", nulls_last=True)
        .group_by("settings_id")
        .agg(
            pl.col("method", *SETTINGS, "parameters", "metric").first(),
            pl.col("val_score", "test_score").mean(),
            pl.when(error.null_count() == 0).then(error.mean()).alias("val_error"),
            pl.col("train_seconds").filter(_STATUS != "pending").mean(),
            pl.col("rollout_seconds").median(),
            pl.col("n_t_chosen").quantile(0.5, "lower").cast(pl.Int64),
            pl.when((share.null_count() == 0) | (share.min() < 1)).then(share.min()),
            pl.col("searched", "stale").any(),
            pl.col("val_at_ceiling", "test_at_ceiling").fill_null(False).all(),
            _STATUS.cast(pl.Enum(_WORST_FIRST)).min().cast(pl.String),
            pl.len().alias("seeds"),
            *(_STATUS.eq(status).sum().alias(status) for status in _COUNTED),
        )
        .join(best_seeds.select("settings_id", "trial_id", "seed"), on="settings_id")
        .with_columns(
            eligible=(_STATUS == "finished") & ~_BASELINE,
            unstable=pl.col("stable_share").fill_null(1) < 1,
            unfinished=_STATUS != "finished",
        )
    )
    board = _ranked(board, ["unfinished", "unstable"], "settings_id").drop("unfinished")
    board = board.with_columns(label=pl.Series(labels(board.to_dicts()), dtype=pl.String))
    first = ["label", "status", "seeds", "val_score", "test_score", "train_seconds"]
    return board.select(*first, pl.exclude(first))


def _ranked(rows: pl.DataFrame, groups: list[str], last: str) -> pl.DataFrame:
    """By `groups`, and within each by validation score, `val_error` and `last`.

    `val_error` counts only where all the tied trained rows have one, so that a study from before
    it was recorded keeps its order. Means of equal scores can differ in their last bit.
    """
    error = pl.col("val_error")
    tied = pl.all_horizontal(
        _loss().is_close(_loss().shift()), *(pl.col(key) == pl.col(key).shift() for key in groups)
    )
    return (
        rows.sort(*groups, _loss(), last, nulls_last=True)
        .with_columns(tie=(~tied.fill_null(False)).cum_sum())
        .with_columns(by=pl.when((error.is_not_null() | _BASELINE).all().over("tie")).then(error))
        .sort("tie", "by", nulls_last=True, maintain_order=True)
        .drop("tie", "by")
    )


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
    measured = ("rollout_seconds", "stable_share", "val_at_ceiling", "test_at_ceiling")
    own = _loss().first()
    found = Winner(
        **{key: best[key] for key in shared + measured},
        seeds=best["seeds"],
        most_seeds=max(candidates["seeds"]),
        val_score=trial["val_score"],
        test_score=trial["test_score"],
        mean_val_score=best["val_score"],
        mean_test_score=best["test_score"],
        baseline_trial_id=baseline.get("trial_id"),
        baseline_val_score=baseline.get("val_score"),
        baseline_test_score=baseline.get("test_score"),
        passed_over=tuple(candidates.filter(_loss() < own, ~_loss().is_close(own))["label"]),
    )
    not_beaten = (
        row["label"]
        for row in baselines(board, best["settings_id"]).to_dicts()
        if row["trial_id"] != found.baseline_trial_id and found.beats(row["test_score"]) is False
    )
    return replace(found, not_beaten=tuple(not_beaten))


def featured(board: pl.DataFrame) -> pl.DataFrame:
    """The leaderboard rows of each method's, each closure's and the classical closures' best.

    Then come their own baselines, and the best solution without a closure.
    """
    firsts = pl.col("method").is_first_distinct() | pl.col("closure").is_first_distinct()
    firsts |= CLASSICAL & CLASSICAL.is_first_distinct()
    winners = board.filter("eligible").filter(firsts)
    plain = board.filter(_BASELINE, status="finished")
    if winners.height:
        own = [(baseline_of(board, row) or {}).get("trial_id") for row in winners.to_dicts()]
        if plain["refine"].count():
            own += [baselines(plain, None)["trial_id"][0]]
        plain = plain.filter(pl.col("trial_id").is_in([trial for trial in own if trial]))
    return pl.concat([winners, plain])


def baseline_of(board: pl.DataFrame, row: dict[str, Any]) -> dict[str, Any] | None:
    """The unrefined baseline on a leaderboard row's discretisation.

    Of several, it is the one that takes as many steps, or else the best on validation data.
    """
    found = board.filter(
        _BASELINE,
        _STATUS.is_in(["finished", "diverged"]),
        pl.col("refine").is_null(),
        discretisation=row["discretisation"],
    ).sort(pl.col("substeps") != row["substeps"], maintain_order=True)
    return found.row(0, named=True) if found.height else None


def baselines(board: pl.DataFrame, settings_id: str | None) -> pl.DataFrame:
    """What one would use instead of these settings: no closure, a finer grid or a classical one.

    The best on validation data is first, stable or not, so that no margin is overstated.
    """
    classical = CLASSICAL & ~(CLASSICAL & pl.col("settings_id").eq_missing(settings_id)).any()
    return _ranked(board.filter(_BASELINE | classical, status="finished"), [], "settings_id")


def baselines_warning(board: pl.DataFrame) -> str | None:
    names = board.filter(_BASELINE, status="diverged")["label"].to_list()
    if not names:
        return None
    return (
        f"These baselines blew up, so the winner is not compared with them: {listed(names)}. "
        "Give them more `substeps`."
    )


def frontier(board: pl.DataFrame) -> pl.DataFrame:
    """The stable settings that beat all cheaper ones on validation data, the cheapest first."""
    rows = board.filter(~pl.col("unstable"), pl.col("rollout_seconds") > 0, status="finished")
    record = _loss().cum_min().shift(fill_value=math.inf)
    return rows.sort("rollout_seconds", maintain_order=True).filter(
        _loss() < record, ~_loss().is_close(record)
    )


def scored_trials(results: pl.DataFrame) -> pl.DataFrame:
    """Results whose scores are final or null, and the worst possible where a model blew up."""
    worst = pl.when(_IS_TIME).then(0.0).otherwise(math.inf)
    return results.with_columns(
        pl.when(_STATUS == "finished")
        .then(pl.col(score).fill_nan(None).fill_null(worst))
        .when(_STATUS == "diverged")
        .then(worst)
        .alias(score)
        for score in ("val_score", "test_score")
    )


def _loss() -> pl.Expr:
    score = pl.col("val_score")
    return pl.when(_IS_TIME).then(-score).otherwise(score)
