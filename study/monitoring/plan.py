"""What running a study would do. This is quick: it needs no Ray, JAX or MLflow."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ...analysis.labels import Labels, with_seed
from ...closures.physics.domain import Domain, axes_text
from ...closures.physics.walls import Wall, Walls
from ...closures.problems.problem import Problem
from ...search_spaces.plan import Plan
from ...search_spaces.space import Axis
from ...trainables.results.record import TrialRecord
from ..storage.folder import StudyFolder
from .cost import Cost
from .footprint import Footprint, size_text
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
    footprint: Footprint
    """About how much the data take, and the work that is left."""
    _plan: Plan
    estimate: Cost | None = None
    """The time and the memory that it would take, if they were asked for."""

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
            "data_bytes": self.footprint.data,
            "memory_bytes": self.footprint.memory,
            "estimate": self.estimate.model_dump(mode="json") if self.estimate else None,
            "trials": trials,
        }

    def __repr__(self) -> str:
        text = plan_text(self._plan, self.trials, self.footprint)
        return f"{text}\n\n{self.estimate}" if self.estimate else text


def plan_on(folder: StudyFolder, plan: Plan) -> StudyPlan:
    folder.check_same_problem(plan.problem)
    exists = folder.exists()
    trials = [
        (TrialRecord.read(folder.trial(spec.trial_id)) if exists else None)
        or TrialRecord.pending(spec)
        for spec in plan.trials
    ]
    left = {trial.settings_id: trial.settings for trial in trials if not _has_result(trial)}
    footprint = Footprint.of(plan, list(left.values()), plan.problem.data_path(folder.storage))
    return StudyPlan(plan.name, plan.trial_count, trials, footprint, plan)


def _has_result(trial: TrialRecord) -> bool:
    return trial.status in ("finished", "diverged")


def problem_text(problem: Problem) -> str:
    sizes = "/".join(str(s.trajectories) for s in (problem.train, problem.validation, problem.test))
    metric = "correlation time" if problem.metric == "correlation" else problem.metric.upper()
    return (
        f"{problem.equation.name} {_domain_text(problem.domain)}, "
        f"{sizes} trajectories (train/validation/test), scored by {metric}"
    )


def _domain_text(domain: Domain) -> str:
    fields = "" if domain.is_periodic_scalar else f"for {', '.join(domain.fields)} "
    if not domain.dimensions:
        return f"{fields}(ODEs)"
    if not domain.has_grid:
        return f"{fields}on a ring of {domain.cells} (ODEs)"
    return f"{fields}on {axes_text(domain.sizes)} cells, length {axes_text(domain.lengths)}"


def _details(problem: Problem, footprint: Footprint) -> list[str]:
    domain, declared = problem.domain, problem.equation.declarations
    lines = [f"A state has shape {domain.shape}, and snapshots are {problem.dt:g} apart."]
    if domain.walls:
        walls = map(_walls_text, domain.fields, domain.walls)
        lines.append(f"Walls: {'; '.join(walls)}.")
    if problem.recipe:
        truth = "fine_model" if declared.has_fine_model else "the equation"
        if declared.has_own_filter:
            truth += ", through fine_to_coarse"
        elif declared.has_grid:
            fine = problem.equation.domain(problem.recipe.fine_cells, "fine_cells")
            truth += f" on {axes_text(fine.sizes)} cells, through the {problem.filter} filter"
        lines.append(f"The truth is {truth}.")
    lines.append(f"The data take {size_text(footprint.data)}.")
    if footprint.memory:
        lines[-1] += f" A worker's arrays take up to about {size_text(footprint.memory)} of memory."
    if problem.equation.source is not None:
        lines.append(f"{problem.equation.code.file} was only read; `run` tries it first.")
    return lines


def _walls_text(field: str, walls: Walls) -> str:
    def condition(wall: Wall) -> str:
        return f"{field}{'_x' * (wall.kind == 'neumann')} = {wall.value:g}"

    left, right = condition(walls.left), condition(walls.right)
    return f"{left} at both ends" if left == right else f"{left} on the left, {right} on the right"


def trial_namer(plan: Plan) -> Callable[[TrialRecord], str]:
    """Names a trial by what the plan varies, before there are results to name it by."""
    axes = (item for block in plan.blocks for item in block.axes.items())
    names = (re.sub(r"^stages\.\d+\.", "", name) for name, axis in axes if not axis.is_fixed)
    searched = {name.partition(".")[0] for name in names}
    labels = Labels([settings.flat() for settings in plan.settings], {"n_t", *searched})
    return lambda trial: with_seed(labels.of(trial.settings.flat()), trial.seed)


def plan_text(plan: Plan, trials: list[TrialRecord], footprint: Footprint) -> str:
    name, shown = trial_namer(plan), trials[:_MOST_TRIALS]
    rows = [(t.trial_id, name(t), t.settings.total_epochs or "", t.status) for t in shown]
    heading = f"{plan.name}: {problem_text(plan.problem)}"
    parts = ["\n".join([heading, *_details(plan.problem, footprint)])]
    parts.append(table([("trial", "settings", "epochs", "status"), *rows]))
    if more := len(trials) - len(rows):
        parts[-1] += f"\n... and {more:,} more; --json lists all."
    if not plan.search.is_grid:
        return "\n\n".join([*parts, _search_text(plan), f"{plan.trial_count:,} trials."])
    left = sum(not _has_result(trial) for trial in trials)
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
