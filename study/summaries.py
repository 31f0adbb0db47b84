"""Plans and leaderboards as plain text."""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..closures.problem import Problem
from ..search_spaces.plan import Plan
from ..search_spaces.space import Axis
from ..trainables.record import TrialRecord
from .folder import StudyFolder, locate_storage
from .naming import Naming

if TYPE_CHECKING:
    from .overview import StudyStatus

_MOST_SETTINGS, _MOST_TRIALS = 20, 200


def table(rows: Sequence[Sequence[object]]) -> str:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    lines = ("  ".join(str(c).ljust(w) for c, w in zip(row, widths, strict=True)) for row in rows)
    return "\n".join(line.rstrip() for line in lines)


def problem_text(problem: Problem) -> str:
    sizes = "/".join(str(s.trajectories) for s in (problem.train, problem.validation, problem.test))
    return (
        f"{problem.equation.name} on {problem.cells} cells, length {problem.equation.length:g}, "
        f"{sizes} trajectories (train/validation/test), scored by {problem.metric.upper()}"
    )


def plan_text(plan: Plan, trials: list[TrialRecord]) -> str:
    naming = Naming.of(plan)
    rows = [
        (t.trial_id, naming.trial(t.settings, t.seed), t.settings.total_epochs or "", t.status)
        for t in trials[:_MOST_TRIALS]
    ]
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


def counts_text(status: StudyStatus) -> str:
    return ", ".join(f"{count} {name}" for name, count in sorted(status.counts.items()))


def status_text(status: StudyStatus) -> str:
    state = f"running in {status.holder}" if status.holder else status.state
    metric = status.results["metric"][0].upper()
    rows = [
        (
            row["label"],
            row["status"],
            f"{row['finished']}/{row['seeds']}",
            *(_number(row[key]) for key in ("val_score", "test_score", "train_seconds")),
        )
        for row in _shown(status)
    ]
    header = ("settings", "status", "seeds", f"validation {metric}", f"test {metric}", "seconds")
    parts = [f"{status.name}: {state}. Trials: {counts_text(status)}.", table([header, *rows])]
    if more := status.leaderboard.height - len(rows):
        parts[-1] += f"\n... and {more:,} more settings; --json lists all."
    return "\n\n".join([*parts, *_verdict(status, metric)])


def _shown(status: StudyStatus) -> list[dict]:
    rows = status.leaderboard.to_dicts()
    return [row for n, row in enumerate(rows) if n < _MOST_SETTINGS or row["method"] == "none"]


def _verdict(status: StudyStatus, metric: str) -> list[str]:
    lines, best = [], status.winner
    if best:
        title = "Winner" if status.state == "finished" else "Best so far"
        line = f"{title}: {best.label}, seed {best.seed} (trial {best.trial_id}), "
        line += f"with test {metric} {_number(best.test_score)}."
        if best.beats_baseline is not None:
            mean = f"The mean of its {best.seeds} seeds, {_number(best.mean_test_score)},"
            verb = "beats" if best.beats_baseline else "does NOT beat"
            line += f" {mean if best.seeds > 1 else 'It'} {verb} no closure, "
            line += f"which scores {_number(best.baseline_test_score)}."
        lines.append(line)
        if best.seed_warning:
            lines.append(f"Warning: {best.seed_warning}")
    elif status.state in ("finished", "failed"):
        lines.append("There is no winner: no trained settings finished with all their seeds.")
    if status.stale:
        lines.append(
            f"Warning: {status.stale} of the trials ran before a correction to the numerics (see "
            "`numerics` in results.parquet). Run the study under a new name to repeat them."
        )
    return lines


def _number(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:.0f}" if value >= 1000 and value < 1e6 else f"{value:.4g}"


def command(folder: StudyFolder, words: str) -> str:
    """A command to paste, which names the storage unless that is the default."""
    default = str(folder.storage) == str(locate_storage(None))
    storage = "" if default else f" --storage {shlex.quote(str(folder.storage))}"
    return f"closure-study {words}{storage}"


def next_steps(folder: StudyFolder, status: StudyStatus) -> str:
    rows = []
    if status.state in ("interrupted", "failed"):
        rows.append(("Resume:", command(folder, f"resume {folder.name}")))
    if (page := folder.path / "report" / "index.html").is_file():
        rows.append(("Report:", str(page)))
    rows.append(
        ("Rebuild it:" if page.is_file() else "Report:", command(folder, f"report {folder.name}"))
    )
    rows.append(("MLflow:", command(folder, "ui")))
    if status.winner:
        rows.append(("Model:", command(folder, f"pull {folder.name} --out {folder.name}-model")))
    return table(rows)
