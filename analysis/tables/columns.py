"""The columns and notes that the tables of scores share."""

import re

import polars as pl

from ...closures.problems.problem import Problem
from ..ceiling import REMEDY
from ..labels import typeset
from ..metrics import metric_of, score_decimals
from .table import MISSING, Column, Row, duration, milliseconds, number, whole

SEED_COUNTS = ["status", "seeds", "finished", "diverged", "pruned", "failed"]
"""The leaderboard's columns that `SETTINGS` and `SEEDS` read, beside `label`."""


def score_text(problem: Problem, value: float | None, sign: str = "") -> str:
    return number(value, score_decimals(problem), sign)


def interval_text(problem: Problem, low: float | None, high: float | None, sign: str = "") -> str:
    if low is None:
        return MISSING
    return f"[{score_text(problem, low, sign)}, {score_text(problem, high, sign)}]"


def score_column(problem: Problem, header: str, key: str, group: str = "") -> Column:
    return Column(header, lambda row: score_text(problem, row[key]), group)


def bounded_text(problem: Problem, value: float | None, lower_bound: bool | None) -> str:
    return "≥ " * bool(lower_bound) + score_text(problem, value)


def validation_column(problem: Problem) -> Column:
    return Column(
        "Validation", lambda row: bounded_text(problem, row["val_score"], row["val_at_ceiling"])
    )


def count_column(header: str, key: str, group: str = "") -> Column:
    return Column(header, lambda row: whole(row[key]), group)


def mean_columns(problem: Problem, group: str) -> list[Column]:
    return [
        Column("Mean", lambda row: bounded_text(problem, row["mean"], row["lower_bound"]), group),
        Column("95% interval", lambda row: interval_text(problem, row["low"], row["high"]), group),
    ]


def marked_label(row: Row) -> str:
    marks = {"†": "diverged", "‡": "stale", "§": "unstable"}
    return typeset(row["label"]) + "".join(mark for mark, key in marks.items() if row[key])


def _seeds(row: Row) -> str:
    if row["seeds"] is None or row["method"] == "none":
        return MISSING if row["status"] in (None, "finished") else str(row["status"])
    ended = row["finished"] + row["diverged"]
    if ended == row["seeds"]:
        return str(ended)
    status = "pruned" if row["pruned"] else "failed" if row["failed"] else "so far"
    return f"{ended} of {row['seeds']} ({status})"


SETTINGS = Column("Settings", marked_label, numeric=False)
SEEDS = Column("Seeds", _seeds)
TRAINING = Column("Training", lambda row: duration(row["train_seconds"]))
COST = [count_column("Parameters", "parameters"), count_column("Epochs", "epochs"), TRAINING]


def rollout_cost(rows: pl.DataFrame) -> list[Column]:
    """No column for a study from before the cost was measured."""
    column = Column("Roll-out", lambda row: milliseconds(row["rollout_seconds"]))
    return [column] if rows["rollout_seconds"].count() else []


def ceiling_note(problem: Problem, bounded: object) -> str:
    """A sentence to follow a caption, if some of the times shown are `bounded`."""
    if not bounded:
        return ""
    return (
        f" Some {metric_of(problem).name}s are lower bounds: roll-outs were still valid at the "
        f"horizon, which sets a ceiling of {score_text(problem, problem.ceiling)}. "
        + REMEDY.replace("`", "")
    )


def notes(problem: Problem, rows: pl.DataFrame, marked: bool = True) -> str:
    """What a reader of these rows must know, as sentences that follow a caption.

    They start with the marks of `marked_label`, unless those are not shown.
    """
    worst = metric_of(problem).worst_text
    staged = rows["label"].str.contains(", after ", literal=True).any()
    ended = rows["finished"] + rows["diverged"]
    partial = ((ended > 0) & (ended < rows["seeds"])).any()
    sentences = [
        (rows["diverged"].sum(), f"† A seed that diverged counts in the mean with {worst}."),
        (partial, "Where only some seeds have ended, the mean is over those."),
        (rows["stale"].any(), "‡ Some results are from before a correction to the numerics."),
        (rows["unstable"].any(), "§ A long run blew up, so any stable settings rank higher."),
        (staged and "epochs" in rows, "A staged trial's epochs and time cover all its stages."),
        (problem.derivatives_estimated, "The data's time derivatives are estimated."),
    ]
    text = "".join(f" {sentence}" for applies, sentence in sentences if applies)
    text += ceiling_note(problem, (rows["lower_bound"] | rows["val_at_ceiling"]).any())
    return text if marked else re.sub("[†‡§] ", "", text)
