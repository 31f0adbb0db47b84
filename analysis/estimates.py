"""Test scores of each settings, with intervals and paired differences."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..closures.problems.problem import Problem
from . import intervals
from .intervals import Estimate, Matrix
from .metrics import metric_of
from .ranking import baseline_of, frontier
from .records import Records

PAPER_TRAJECTORIES = 10
"""The paper's min, avg and max are over this many test trajectories."""

_BOUNDS = {"low": pl.Float64, "high": pl.Float64}
_STATISTICS = pl.Schema(
    {"settings_id": pl.String, "epoch": pl.Int64, "mean": pl.Float64, **_BOUNDS}
    | {"min": pl.Float64, "avg": pl.Float64, "max": pl.Float64}
    | {"rollouts": pl.Int64, "censored": pl.Int64, "blown_up": pl.Int64}
)


@dataclass(frozen=True)
class Sample:
    """One settings' test scores. A diverged seed has the worst score on every roll-out."""

    problem: Problem
    scores: NDArray[np.float64]  # (seed, roll-out)
    trajectory: NDArray[np.integer]  # (roll-out,), ascending
    start: NDArray[np.integer]  # (roll-out,)
    rollouts: int
    """Those that were run, as a diverged seed's were not."""
    censored: int
    blown_up: int

    @cached_property
    def matrix(self) -> Matrix:
        return intervals.score_matrix(self.problem, self.scores, self.trajectory, self.start)

    def statistics(self) -> dict[str, Any]:
        first = np.isin(self.trajectory, np.unique(self.trajectory)[:PAPER_TRAJECTORIES])
        scores = self.scores[:, first]
        return asdict(intervals.mean_interval(self.matrix)) | {
            "min": scores.min(axis=1).mean(),
            "avg": scores.mean(),
            "max": scores.max(axis=1).mean(),
            "rollouts": self.rollouts,
            "censored": self.censored,
            "blown_up": self.blown_up,
        }


class Estimates:
    def __init__(self, records: Records) -> None:
        self.records = records
        self.samples = _samples(records)
        statistics = pl.DataFrame(
            [
                {"settings_id": settings_id, "epoch": epoch} | sample.statistics()
                for (settings_id, epoch), sample in self.samples.items()
            ],
            _STATISTICS,
        )
        final = statistics.filter(pl.col("epoch").is_null()).drop("epoch")
        censored = pl.col("censored").fill_null(0) > 0
        self.board = records.board.join(
            final, on="settings_id", how="left", maintain_order="left"
        ).with_columns(
            pl.coalesce("mean", "test_score"),
            # Scores that are all cut off at the ceiling do not scatter, which is no certainty.
            pl.when(~pl.col("test_at_ceiling")).then(pl.col("low", "high")).name.keep(),
            lower_bound=censored | pl.col("test_at_ceiling"),
        )
        """The leaderboard, with the statistics of each row's test scores."""
        self.at_epochs = records.board.join(
            statistics.drop_nulls("epoch"), on="settings_id", maintain_order="left"
        ).with_columns(lower_bound=censored)
        """Likewise, with a row for each `score_at` epoch."""

    def row(self, settings_id: str) -> dict[str, Any]:
        return self.board.row(by_predicate=pl.col("settings_id") == settings_id, named=True)

    def gain(self, settings_id: str, over: str | None) -> Estimate | None:
        """By how much the first settings are better: a longer time, or a lower error."""
        first, second = (self.samples.get((key or "", None)) for key in (settings_id, over))
        if first is None or second is None or settings_id == over:
            return None
        if not self.records.problem.higher_is_better:
            first, second = second, first
        return intervals.paired_interval(first.matrix, second.matrix)

    @cached_property
    def differences(self) -> pl.DataFrame:
        """Each scored settings' gain over its own baseline and over the winner."""
        winner, baselines = self.records.winner, self.board.filter(method="none")
        scored = self.board.filter(pl.col("method") != "none", pl.col("rollouts") > 0)
        best, rows = winner.settings_id if winner else None, []
        for row in scored.to_dicts():
            own = baseline_of(baselines, row) or {}
            others = {"baseline": own.get("settings_id"), "winner": best}
            for name, other in others.items():
                gain = self.gain(row["settings_id"], other)
                values = (gain.mean, gain.low, gain.high) if gain else (None,) * 3
                row |= dict(zip(_gain_columns(name), values, strict=True))
            rows.append(row)
        gains = dict.fromkeys(_gain_columns("baseline") + _gain_columns("winner"), pl.Float64)
        return pl.DataFrame(rows, {**self.board.schema, **gains}).with_columns(
            like_winner=(pl.col("over_winner_low") <= 0) & (pl.col("over_winner_high") >= 0)
        )

    @cached_property
    def named_by_cost(self) -> pl.DataFrame:
        """The frontier, the baselines and the featured settings, numbered from the cheapest."""
        key = pl.col("settings_id")
        featured = key.is_in(self.records.featured["settings_id"].to_list())
        return (
            self.board.filter(pl.col("rollout_seconds") > 0, status="finished")
            .with_columns(on_frontier=key.is_in(frontier(self.board)["settings_id"].to_list()))
            .filter(pl.col("on_frontier") | featured | (pl.col("method") == "none"))
            .sort("rollout_seconds", maintain_order=True)
            .with_row_index("number", 1)
        )

    @property
    def interval_note(self) -> str:
        """What the intervals are over, which depends on the test data."""
        sample = next(iter(self.samples.values()), None)
        if sample is None:
            return "Per-trajectory scores are not there yet, so there are no intervals."
        units, trajectories = sample.matrix.shape[1], np.unique(sample.trajectory).size
        if units < 2:
            return (
                "There are no intervals: the test data are a single trajectory, too short to cut "
                "into independent blocks."
            )
        over = f"{units} blocks of time" if trajectories == 1 else f"{units} test trajectories"
        if max(len(other.scores) for other in self.samples.values()) == 1:
            note = f"With one seed, the 95% intervals are over {over} only."
        else:
            note = f"The 95% intervals are over seeds and {over} (with one seed, the latter only)."
        if trajectories == 1:
            return (
                f"The {sample.start.size} test roll-outs come from one trajectory and are not "
                f"independent. {note} They are approximate, and hold for that trajectory alone."
            )
        if sample.start.size > trajectories:
            return f"{note} All roll-outs from one trajectory count as one observation."
        return note


def _gain_columns(name: str) -> list[str]:
    return [f"over_{name}", f"over_{name}_low", f"over_{name}_high"]


def _samples(records: Records) -> dict[tuple[str, int | None], Sample]:
    """By `settings_id` and `score_at` epoch, which is None for the trials' own models."""
    scores = records.scores
    if scores is None:
        return {}
    finished = records.results.filter(status="finished").select("trial_id", "settings_id")
    scores = scores.filter(split="test").join(finished, on="trial_id")
    scores = scores.sort("epoch", "trial_id", "trajectory", "start")
    seeds = {row["settings_id"]: row for row in records.board.to_dicts()}
    samples = {}
    for (settings_id, epoch), rows in scores.group_by("settings_id", "epoch", maintain_order=True):
        counts = seeds[settings_id]
        # A running study writes its tables one by one, so a seed's scores may still be missing.
        if rows["trial_id"].n_unique() == counts["finished"]:
            samples[settings_id, epoch] = _sample(records.problem, rows, counts)
    return samples


def _sample(problem: Problem, rows: pl.DataFrame, counts: dict[str, Any]) -> Sample:
    worst = metric_of(problem).worst
    scores = rows["score"].to_numpy().reshape(counts["finished"], -1)
    finite, each = np.isfinite(scores), scores.shape[1]
    diverged = np.full((counts["diverged"], each), worst)
    return Sample(
        problem,
        scores=np.concatenate([np.where(finite, scores, worst), diverged]),
        trajectory=rows["trajectory"].to_numpy()[:each],
        start=rows["start"].to_numpy()[:each],
        rollouts=rows.height,
        censored=int(rows["censored"].sum()),
        blown_up=int((~finite).sum()),
    )
