"""What running a study would do. This is quick: it needs no Ray, JAX or MLflow."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ...analysis.labels import Labels, with_seed
from ...closures.problems.problem import Problem
from ...search_spaces.plan import Plan
from ...search_spaces.space import Axis
from ...trainables.results.record import TrialRecord
from ..storage.folder import StudyFolder
from .text import table

_MOST_TRIALS = 200
_WEIGHTS: Any = {"start_from": {"weights"}, "stages": {"__all__": {"start_from"}}}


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
        return plan_text(self._plan, self.trials)


def plan_on(folder: StudyFolder, plan: Plan) -> StudyPlan:
    folder.check_same_problem(plan.problem)
    exists = folder.exists()
    trials = [
        (TrialRecord.read(folder.trial(spec.trial_id)) if exists else None)
        or TrialRecord.pending(spec)
        for spec in plan.trials
    ]
    return StudyPlan(plan.name, plan.trial_count, trials, plan)


def problem_text(problem: Problem) -> str:
    sizes = "/".join(str(s.trajectories) for s in (problem.train, problem.validation, problem.test))
    return (
        f"{problem.equation.name} on {problem.cells} cells, length {problem.equation.length:g}, "
        f"{sizes} trajectories (train/validation/test), scored by {problem.metric.upper()}"
    )


def trial_namer(plan: Plan) -> Callable[[TrialRecord], str]:
    """Names a trial by what the plan varies, before there are results to name it by."""
    axes = (item for block in plan.blocks for item in block.axes.items())
    names = (re.sub(r"^stages\.\d+\.", "", name) for name, axis in axes if not axis.is_fixed)
    searched = {name.partition(".")[0] for name in names}
    labels = Labels([settings.flat() for settings in plan.settings], {"n_t", *searched})
    return lambda trial: with_seed(labels.of(trial.settings.flat()), trial.seed)


def plan_text(plan: Plan, trials: list[TrialRecord]) -> str:
    name, shown = trial_namer(plan), trials[:_MOST_TRIALS]
    rows = [(t.trial_id, name(t), t.settings.total_epochs or "", t.status) for t in shown]
    parts = [f"{plan.name}: {problem_text(plan.problem)}"]
    parts.append(table([("trial", "settings", "epochs", "status"), *rows]))
    if more := len(trials) - len(rows):
        parts[-1] += f"\n... and {more:,} more; --json lists all."
    if not plan.search.is_grid:
        return "\n\n".join([*parts, _search_text(plan), f"{plan.trial_count:,} trials."])
    left = sum(trial.status not in ("finished", "diverged") for trial in trials)
    return "\n\n".join([*parts, f"{plan.trial_count:,} trials, {left:,} to run."])


def _search_text(plan: Plan) -> str:
    search = plan.search
    heading = f"A {search.algorithm} search draws {search.trials} settings"
    heading += f" for seeds {', '.join(map(str, plan.seeds))}"
    heading += ", stopped early by ASHA" if search.early_stopping else ""
    heading += f", within {search.time_budget:g} s" if search.time_budget else ""
    lines = [f"{heading}, from:"]
    for block in plan.blocks:
        axes = sorted(block.axes.items(), key=lambda item: item[0] != "method")
        lines += [f"{' ' if n else '-'} {k}: {_axis_text(a)}" for n, (k, a) in enumerate(axes)]
    return "\n".join(lines)


def _axis_text(axis: Axis) -> str:
    spans = [f"{s.min:g} to {s.max:g}{' (log)' if s.log else ''}" for s in axis.ranges]
    return " or ".join([*("none" if v is None else str(v) for v in axis.values), *spans])
