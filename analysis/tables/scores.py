"""Tables of every settings' scores, of their differences, and of how the trials ended."""

import polars as pl

from ...closures.problems.problem import Problem
from ..estimates import Estimates
from ..labels import METHODS, SETTINGS, WINDOWED, method_name, sentence_case, setting_text, typeset
from ..metrics import metric_of, score_name
from . import columns
from .columns import SEED_COUNTS, count_column, interval_text, marked_label, score_text
from .table import MISSING, Column, Row, Table

IDENTITY = ["label", "settings_id", "method", *SEED_COUNTS, "stale", "unstable"]
IDENTITY += ["val_at_ceiling", "lower_bound", "rollout_seconds"]
_LISTED_VALUES = 4


def scores(estimates: Estimates) -> Table | None:
    problem, board = estimates.records.problem, estimates.board
    metric = metric_of(problem)
    lost = sentence_case(metric.lost.replace("_", " "))
    frame = board.sort(pl.col("method") != "none", maintain_order=True).select(
        *IDENTITY,
        *("val_score", "mean", "low", "high", _over(problem), "rollouts", metric.lost),
        *("parameters", "train_seconds", "val_error", "stable_share"),
        *("searched", "trial_id", *SETTINGS, "n_t_chosen"),
        baseline=pl.col("method") == "none",
    )
    meaning = (
        f"A censored roll-out was still valid at its end, so its {metric.name} is a lower bound."
        if metric.is_time
        else f"A roll-out that blew up makes the {metric.name} infinite."
    )
    return Table(
        "scores",
        f"{sentence_case(score_name(problem))} of all settings, the finished ones first and by "
        f"validation score, with the training time of one seed. {estimates.interval_note} {meaning}"
        + columns.notes(problem, frame),
        frame,
        [
            columns.SETTINGS,
            columns.SEEDS,
            count_column("Diverged", "diverged"),
            *[count_column("Median Nₜ chosen", "n_t_chosen")] * (frame["n_t_chosen"].count() > 0),
            *columns.COST,
            *columns.rollout_cost(frame),
            columns.validation_column(problem),
            *columns.mean_columns(problem, "Test"),
            Column(lost, lambda row: _share(row[metric.lost], row["rollouts"]), "Test"),
            *_stability(frame),
        ],
        rule_by="baseline",
    )


def _stability(rows: pl.DataFrame) -> list[Column]:
    def share(row: Row) -> str:
        return MISSING if row["stable_share"] is None else f"{row['stable_share']:.0%}"

    return [Column("Stable", share)] if rows["stable_share"].count() else []


def compared(estimates: Estimates) -> Table | None:
    """The settings that the figure of cost names, by the same numbers."""
    problem, named = estimates.records.problem, estimates.named_by_cost
    if named.height < 2:
        return None
    shown = ("val_score", "mean", "low", "high", "parameters", "stable_share", "on_frontier")
    frame = named.select("number", *IDENTITY, *shown)
    return Table(
        "cost",
        f"{sentence_case(score_name(problem))} and cost of the frontier, the baselines and each "
        "closure's and method's best, the cheapest first. Stable is the share of long runs that "
        f"did not blow up, for the worst seed.{columns.notes(problem, frame)}",
        frame,
        [
            Column("Settings", lambda row: f"{row['number']}. {marked_label(row)}", numeric=False),
            count_column("Parameters", "parameters"),
            *columns.rollout_cost(frame),
            Column("Frontier", lambda row: "yes" * row["on_frontier"]),
            columns.validation_column(problem),
            *columns.mean_columns(problem, "Test"),
            *_stability(frame),
        ],
    )


def _over(problem: Problem) -> pl.Expr:
    units = "trajectories" if problem.test.trajectories > 1 else "blocks of time"
    return (
        pl.when(pl.col("low").is_null())
        .then(None)
        .when(pl.col("finished") + pl.col("diverged") > 1)
        .then(pl.lit(f"seeds and {units}"))
        .otherwise(pl.lit(f"{units} only"))
        .alias("interval_over")
    )


def _share(count: int | None, total: int | None) -> str:
    return MISSING if count is None else f"{count} of {total}" if count else "0"


def differences(estimates: Estimates) -> Table | None:
    problem = estimates.records.problem
    frame = estimates.differences.select(*IDENTITY, "train_seconds", "^over_.*$", "like_winner")
    if frame.is_empty():
        return None

    def gain(key: str, group: str) -> list[Column]:
        def interval(row: Row) -> str:
            return interval_text(problem, row[f"{key}_low"], row[f"{key}_high"], "+")

        mean = Column("Gain", lambda row: score_text(problem, row[key], "+"), group)
        return [mean, Column("95% interval", interval, group)]

    verdicts = {True: "no", False: "yes", None: MISSING}
    against_winner = [
        *gain("over_winner", "Over the winner"),
        Column("Told apart", lambda row: verdicts[row["like_winner"]], "Over the winner"),
    ]
    return Table(
        "differences",
        f"Paired differences in test {score_name(problem)} on the same roll-outs; a positive gain "
        f"is better. {estimates.interval_note} They are not corrected for the number of "
        f"comparisons.{columns.notes(problem, frame)}",
        frame,
        [
            *(columns.SETTINGS, columns.SEEDS, columns.TRAINING, *columns.rollout_cost(frame)),
            *gain("over_baseline", "Over its own baseline"),
            *(against_winner if frame["over_winner"].count() else []),
        ],
    )


def settings(estimates: Estimates) -> Table | None:
    """What the labels leave out."""
    board = estimates.board
    methods = [method for method in METHODS if method in board["method"]]
    values = {
        method: [_values(board.filter(method=method)[key], method) for key in SETTINGS]
        for method in methods
    }
    frame = pl.DataFrame({"setting": SETTINGS} | values, dict.fromkeys(["setting", *methods], str))

    def column(key: str) -> Column:
        return Column(method_name(key), lambda row: row[key] or MISSING, numeric=False)

    return Table(
        "settings",
        "The values that each method's trials took. Labels name only the settings that vary.",
        frame.filter(pl.any_horizontal(pl.col(methods).is_not_null())) if methods else frame,
        [column("setting"), *map(column, methods)],
    )


def _values(values: pl.Series, method: str) -> str | None:
    distinct = [setting_text(value) for value in values.drop_nulls().unique().sort()]
    if len(distinct) > _LISTED_VALUES:
        extent = f" from {distinct[0]} to {distinct[-1]}" if values.dtype.is_numeric() else ""
        distinct = [f"{len(distinct)} values{extent}"]
    if values.name == "n_t" and method in WINDOWED and values.has_nulls():
        return "; ".join([*distinct, "auto"])
    return "; ".join(distinct + ["none"] * values.has_nulls()) if distinct else None


def importances(estimates: Estimates) -> Table | None:
    found = estimates.records.importance
    if found is None or found.ranking is None:
        return None
    return Table(
        "importance",
        "Importance of the search's settings, by PED-ANOVA on validation data. Chance is the share "
        "that shuffled outcomes give a setting 1 time in 20.",
        found.ranking,
        [
            Column("Setting", lambda row: row["setting"], numeric=False),
            Column("Share", lambda row: f"{row['share']:.0%}"),
            Column("Chance", lambda row: f"{row['chance']:.0%}"),
            count_column("Draws that vary it", "over"),
        ],
    )


def stopped(estimates: Estimates) -> Table | None:
    frame = (
        estimates.records.results.filter(pl.col("status").is_in(["diverged", "failed"]))
        .join(estimates.board.select("settings_id", "label"), on="settings_id")
        .select("label", "trial_id", "seed", "status", "epoch", "reason")
        .sort("status", "label", "seed")
    )
    if frame.is_empty():
        return None
    return Table(
        "stopped",
        "Trials that diverged or failed. Their settings cannot win.",
        frame,
        [
            Column("Settings", lambda row: typeset(row["label"]), numeric=False),
            count_column("Seed", "seed"),
            count_column("Epoch", "epoch"),
            Column("Status", lambda row: row["status"], numeric=False),
            Column("Reason", lambda row: _first_line(row["reason"]), numeric=False),
        ],
    )


def warned(estimates: Estimates) -> Table | None:
    frame = (
        estimates.board.select("settings_id", "label")
        .join(estimates.records.results.drop_nulls("warning"), "settings_id", maintain_order="left")
        .select("label", "trial_id", "seed", "warning")
    )
    if frame.is_empty():
        return None
    return Table(
        "warnings",
        "What trials warned of while they trained.",
        frame,
        [
            Column("Settings", lambda row: typeset(row["label"]), numeric=False),
            count_column("Seed", "seed"),
            Column("Warning", lambda row: _first_line(row["warning"], 160), numeric=False),
        ],
    )


def _first_line(reason: str | None, width: int = 90) -> str:
    line = (reason or MISSING).strip().partition("\n")[0]
    return line if len(line) <= width else f"{line[:width]}..."
