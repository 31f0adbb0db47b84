"""Where a study stands. This is quick: it needs no Ray, JAX or MLflow."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Literal

from ...analysis.ceiling import REMEDY, ceiling_warning
from ...analysis.labels import listed
from ...analysis.metrics import METRICS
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
    """A row per settings, best first. `censored` counts test roll-outs that reached the horizon."""
    winner: Winner | None

    @property
    def warnings(self) -> list[str]:
        """What a reader of the scores must know."""
        return _warnings(self)

    def to_json(self) -> dict[str, Any]:
        best = self.winner and asdict(self.winner) | {"beats_baseline": self.winner.beats_baseline}
        plain = ("name", "path", "state", "holder", "counts", "stale", "warnings")
        content = {key: getattr(self, key) for key in plain}
        return dict(finite(content | {"winner": best, "leaderboard": self.leaderboard.to_dicts()}))

    def __repr__(self) -> str:
        return status_text(self)


def finite(value: Any) -> Any:
    """JSON has no infinity, so a score that is not finite becomes null."""
    if isinstance(value, dict):
        return {key: finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def status_of(folder: StudyFolder) -> StudyStatus:
    import polars as pl

    from ...analysis.ranking import leaderboard, winner
    from ...analysis.results import completed

    manifest, owner = folder.manifest(), lock_owner(folder.path)
    results = completed(_results(folder), manifest.plan.problem)
    if owner is None:  # A killed driver could not say so.
        results = results.with_columns(pl.col("status").replace("running", "pending"))
    state: State = "running" if owner else manifest.outcome or "interrupted"
    return StudyStatus(
        name=folder.name,
        path=str(folder.path),
        state=state,
        holder=str(owner) if owner else None,
        counts=dict(Counter(results["status"].to_list())),
        stale=results.filter("stale").height,
        results=results,
        leaderboard=_with_censored(leaderboard(results), results, folder),
        winner=winner(results),
    )


def _results(folder: StudyFolder) -> pl.DataFrame:
    if (folder.path / "results.parquet").is_file():
        return folder.results()
    import polars as pl

    from ...trainables.results.tables import results_table

    return pl.DataFrame(results_table(folder.problem(), folder.records()))


def _with_censored(board: pl.DataFrame, results: pl.DataFrame, folder: StudyFolder) -> pl.DataFrame:
    import polars as pl

    try:
        scores = pl.read_parquet((folder.path / "scores.parquet").read_bytes())
    except (FileNotFoundError, pl.exceptions.PolarsError):  # The next run writes it.
        return board.with_columns(censored=pl.lit(None, pl.UInt32))
    own = scores.filter(pl.col("epoch").is_null(), split="test").join(results, on="trial_id")
    counts = own.group_by("settings_id").agg(pl.sum("censored"))
    return board.join(counts, on="settings_id", how="left", maintain_order="left")


def counts_text(status: StudyStatus) -> str:
    return ", ".join(f"{count} {name}" for name, count in sorted(status.counts.items()))


def status_text(status: StudyStatus) -> str:
    state = f"running in {status.holder}" if status.holder else status.state
    metric = _metric_name(status)
    rows = [
        (
            row["label"],
            row["status"] + ", unstable" * row["unstable"],
            f"{row['finished']}/{row['seeds']}",
            ">=" * row["val_at_ceiling"] + _number(row["val_score"]),
            ">=" * _is_lower_bound(row) + _number(row["test_score"]),
            _milliseconds(row["rollout_seconds"]),
            _number(row["train_seconds"]),
        )
        for row in _shown(status)
    ]
    header: tuple[str, ...] = (
        "settings",
        "status",
        "seeds",
        f"validation {metric}",
        f"test {metric}",
    )
    header += ("roll-out ms", "training s")
    parts = [f"{status.name}: {state}. Trials: {counts_text(status)}.", table([header, *rows])]
    if more := status.leaderboard.height - len(rows):
        parts[-1] += f"\n... and {more:,} more settings; --json lists all."
    warnings = [f"Warning: {warning}" for warning in status.warnings]
    return "\n\n".join([*parts, *_verdict(status, metric), *warnings])


def _metric_name(status: StudyStatus) -> str:
    return METRICS[status.results["metric"][0]].name


def _shown(status: StudyStatus) -> list[dict]:
    rows = status.leaderboard.to_dicts()
    return [row for n, row in enumerate(rows) if n < _MOST_SETTINGS or row["method"] == "none"]


def _is_lower_bound(row: dict) -> bool:
    return bool(row["censored"] or row["test_at_ceiling"])


def _row(status: StudyStatus, best: Winner) -> dict:
    return status.leaderboard.filter(settings_id=best.settings_id).row(0, named=True)


def _verdict(status: StudyStatus, metric: str) -> list[str]:
    from ...analysis.ranking import baselines

    best = status.winner
    if best is None:
        ended = status.state in ("finished", "failed")
        return ["There is no winner: no trained settings finished with all their seeds."] * ended

    def against(name: str, score: float | None) -> str:
        verbs = {True: "beats", False: "does NOT beat", None: "ties at the ceiling with"}
        return f"{verbs[best.beats(score)]} {name}, which scores {_number(score)}"

    title = "Winner" if status.state == "finished" else "Best so far"
    line = f"{title}: {best.label}, seed {best.seed} (trial {best.trial_id}), "
    line += f"with test {metric} {_number(best.test_score)}."
    mean = f"The mean of its {best.seeds} seeds, {_number(best.mean_test_score)},"
    subject = mean if best.seeds > 1 else "It"
    if best.baseline_test_score is not None:
        line += f" {subject} {against('no closure', best.baseline_test_score)}."
        subject = "That mean" if best.seeds > 1 else "It"
    for row in baselines(status.leaderboard, best.settings_id).head(1).to_dicts():
        if row["trial_id"] != best.baseline_trial_id:
            name = f"the best baseline ({row['label']})"
            line += f" {subject} {against(name, row['test_score'])}."
    if best.baseline_test_score is not None:
        line += " The report says whether a margin is more than chance."
    return [line]


def _warnings(status: StudyStatus) -> list[str]:
    from ...analysis.ranking import baselines_warning

    found, ceiling = [baselines_warning(status.leaderboard)], None
    if best := status.winner:
        censored = _row(status, best)["censored"]
        ceiling = ceiling_warning(best.metric, best.val_at_ceiling, best.test_at_ceiling, censored)
        found += [best.stability_warning, best.seed_warning]
        if best.not_beaten:
            found += [f"On the test data, the winner does NOT beat: {listed(best.not_beaten)}."]
        if own := status.results.filter(trial_id=best.trial_id)["warning"][0]:
            found += [f"In the winner's training, {own}"]
    if not ceiling and any(row["val_at_ceiling"] or _is_lower_bound(row) for row in _shown(status)):
        name = _metric_name(status)
        ceiling = f"A {name} marked >= is a lower bound: roll-outs lasted to the horizon. {REMEDY}"
    found += [ceiling]
    if status.stale:
        found += [
            f"{status.stale} of the trials ran before a correction to the numerics (see "
            "`numerics` in results.parquet). Run the study under a new name to repeat them."
        ]
    return list(filter(None, found))


def _milliseconds(seconds: float | None) -> str:
    """Three digits: a timing holds no more."""
    return _number(seconds and float(f"{1000 * seconds:.3g}"))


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
