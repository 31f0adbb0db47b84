"""Where a study stands. This is quick: it needs no Ray, JAX or MLflow."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Literal

from ...trainables.results.record import NUMERICS_VERSION
from ..storage.folder import StudyFolder, command
from ..storage.lock import lock_owner
from .text import table

if TYPE_CHECKING:
    import polars as pl

    from ...analysis.ranking import Winner

_MOST_SETTINGS = 20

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

    from ...analysis.ranking import leaderboard, winner

    manifest, owner = folder.manifest(), lock_owner(folder.path)
    results = _results(folder)
    if owner is None:  # A killed driver could not say so.
        results = results.with_columns(pl.col("status").replace("running", "pending"))
    ended = results.filter(pl.col("status").is_in(["finished", "diverged", "pruned"]))
    state: State = "running" if owner else manifest.outcome or "interrupted"
    return StudyStatus(
        name=folder.name,
        path=str(folder.path),
        state=state,
        holder=str(owner) if owner else None,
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

    from ...trainables.results.tables import results_table

    return pl.DataFrame(results_table(folder.problem(), folder.records()))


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


def next_steps(folder: StudyFolder, status: StudyStatus) -> str:
    rows = []
    if status.state in ("interrupted", "failed"):
        rows.append(("Resume:", folder.command("resume")))
    if (page := folder.path / "report" / "index.html").is_file():
        rows.append(("Report:", str(page)))
    rows.append(("Rebuild it:" if page.is_file() else "Report:", folder.command("report")))
    rows.append(("MLflow:", command(folder.storage, "ui")))
    if status.winner:
        rows.append(("Model:", folder.command("pull", "--out", f"{folder.name}-model")))
    return table(rows)
