"""The columns and notes that the tables of scores share."""

import polars as pl

from ...closures.problems.problem import Problem
from ..labels import typeset
from .table import MISSING, Column, Row, duration, number, whole

SEED_COUNTS = ["status", "seeds", "finished", "diverged", "pruned", "failed"]
"""The leaderboard's columns that `SETTINGS` and `SEEDS` read, beside `label`."""


def score_name(problem: Problem) -> str:
    """The metric, with its unit."""
    return "VPT (Lyapunov times)" if problem.metric == "vpt" else "RMSE"


def score_text(problem: Problem, value: float | None, sign: str = "") -> str:
    return number(value, 2 if problem.metric == "vpt" else None, sign)


def interval_text(problem: Problem, low: float | None, high: float | None, sign: str = "") -> str:
    if low is None:
        return MISSING
    return f"[{score_text(problem, low, sign)}, {score_text(problem, high, sign)}]"


def score_column(problem: Problem, header: str, key: str, group: str = "") -> Column:
    return Column(header, lambda row: score_text(problem, row[key]), group)


def count_column(header: str, key: str, group: str = "") -> Column:
    return Column(header, lambda row: whole(row[key]), group)


def mean_columns(problem: Problem, group: str) -> list[Column]:
    return [
        score_column(problem, "Mean", "mean", group),
        Column("95% interval", lambda row: interval_text(problem, row["low"], row["high"]), group),
    ]


def marked_label(row: Row) -> str:
    return typeset(row["label"]) + "†" * bool(row["diverged"]) + "‡" * bool(row["stale"])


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
COST = [
    count_column("Parameters", "parameters"),
    count_column("Epochs", "epochs"),
    Column("Training", lambda row: duration(row["train_seconds"])),
]


def notes(problem: Problem, rows: pl.DataFrame, marked: bool = True) -> str:
    """What a reader of these rows must know, as sentences that follow a caption.

    They start with the marks of `marked_label`, unless those are not shown.
    """
    worst = "a VPT of 0" if problem.metric == "vpt" else "an infinite RMSE"
    staged = rows["label"].str.contains(", after ", literal=True).any()
    ended = rows["finished"] + rows["diverged"]
    partial = ((ended > 0) & (ended < rows["seeds"])).any()
    sentences = [
        (rows["diverged"].sum(), f"† A seed that diverged counts in the mean with {worst}."),
        (partial, "Where only some seeds have ended, the mean is over those."),
        (rows["stale"].any(), "‡ Some results are from before a correction to the numerics."),
        (staged and "epochs" in rows, "A staged trial's epochs and time cover all its stages."),
        (problem.derivatives_estimated, "The data's time derivatives are estimated."),
    ]
    text = "".join(f" {sentence}" for applies, sentence in sentences if applies)
    return text if marked else text.replace("† ", "").replace("‡ ", "")
