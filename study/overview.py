"""Where a study stands, and what a plan would add to it. Both are quick: no Ray, JAX or MLflow."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Literal

from ..search_spaces.plan import Plan
from ..trainables.record import NUMERICS_VERSION, TrialRecord
from .folder import StudyFolder
from .hold import holder

if TYPE_CHECKING:
    import polars as pl

    from ..analysis.ranking import Winner

State = Literal["running", "interrupted", "failed", "finished"]


@dataclass(frozen=True, repr=False)
class StudyStatus:
    """A study at one moment."""

    name: str
    path: str
    state: State
    holder: str | None
    """The driver that is running it."""
    counts: dict[str, int]
    """Trials by status. Those that a search has yet to draw are not among them."""
    stale: int
    """Trials whose results are from before a correction to the numerics."""
    results: pl.DataFrame
    """A row per trial."""
    leaderboard: pl.DataFrame
    """A row per settings, best first."""
    winner: Winner | None

    def to_json(self) -> dict[str, Any]:
        best = self.winner and asdict(self.winner) | {"beats_baseline": self.winner.beats_baseline}
        plain = ("name", "path", "state", "holder", "counts", "stale")
        content = {key: getattr(self, key) for key in plain}
        return dict(finite(content | {"winner": best, "leaderboard": self.leaderboard.to_dicts()}))

    def __repr__(self) -> str:
        from .summaries import status_text

        return status_text(self)


def finite(value: Any) -> Any:
    """JSON has no infinity, so a score that is not finite becomes null."""
    if isinstance(value, dict):
        return {key: finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def status_of(folder: StudyFolder) -> StudyStatus:
    import polars as pl

    from ..analysis.ranking import leaderboard, winner

    manifest, claim = folder.manifest(), holder(folder.path)
    results = _results(folder)
    if claim is None:  # A killed driver could not say so.
        results = results.with_columns(pl.col("status").replace("running", "pending"))
    ended = results.filter(pl.col("status").is_in(["finished", "diverged", "pruned"]))
    state: State = "running" if claim else manifest.outcome or "interrupted"
    return StudyStatus(
        name=folder.name,
        path=str(folder.path),
        state=state,
        holder=str(claim) if claim else None,
        counts=dict(Counter(results["status"].to_list())),
        stale=ended.filter(pl.col("numerics") < NUMERICS_VERSION).height,
        results=results,
        leaderboard=leaderboard(results),
        winner=winner(results),
    )


def _results(folder: StudyFolder) -> pl.DataFrame:
    if (folder.path / "results.parquet").is_file():
        return folder.results()
    import polars as pl

    from ..trainables.tables import results_table

    return pl.DataFrame(results_table(folder.problem(), folder.records()))


@dataclass(frozen=True, repr=False)
class StudyPlan:
    """What running a study would do."""

    name: str
    trial_count: int
    """With the baselines, and with the trials that a search will draw."""
    trials: list[TrialRecord]
    """Those that are known beforehand, each as far as it has come on this storage."""
    _plan: Plan

    def to_json(self) -> dict[str, Any]:
        plan = self._plan
        trials = [
            trial.model_dump(include={"trial_id", "settings_id", "seed", "status", "epoch"})
            | trial.settings.model_dump(mode="json", exclude=_WEIGHTS)
            for trial in self.trials
        ]
        space = [
            {name: [*axis.values, *map(dict, axis.ranges)] for name, axis in block.axes.items()}
            for block in plan.blocks
        ]
        shared = plan.model_dump(mode="json", include={"problem", "seeds", "search", "resources"})
        return {"name": self.name, "trial_count": self.trial_count, **shared} | {
            "space": space,
            "trials": trials,
        }

    def __repr__(self) -> str:
        from .summaries import plan_text

        return plan_text(self._plan, self.trials)


_WEIGHTS: Any = {"start_from": {"weights"}, "stages": {"__all__": {"start_from"}}}


def plan_on(folder: StudyFolder, plan: Plan) -> StudyPlan:
    folder.check_same_problem(plan.problem)
    exists = folder.exists()
    trials = [
        (TrialRecord.read(folder.trial(spec.trial_id)) if exists else None)
        or TrialRecord.pending(spec)
        for spec in plan.trials
    ]
    return StudyPlan(plan.name, plan.trial_count, trials, plan)
