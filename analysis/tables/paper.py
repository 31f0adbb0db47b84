"""Tables in the form of the paper's, with its figures beside ours if the problem is its own."""

import polars as pl

from .. import published
from ..estimates import PAPER_TRAJECTORIES, Estimates
from ..labels import METHODS, label, phrases, sentence_case
from ..metrics import metric_of, score_name
from . import columns
from .columns import count_column, score_column
from .scores import IDENTITY
from .table import Column, Row, Table

SEARCHED_ROWS = 5
"""For each method."""

_KEYS = ["method", "n_t", "c"]
_MODEL = ["closure", "form", "refine"]
_KINDS = [*_KEYS, "discretisation", "optimiser", "parameters", "physics", "stages", *_MODEL]
_SPREAD = ["min", "avg", "max"]
_KEPT = [*IDENTITY, *_MODEL, "discretisation", "n_t", "c", "parameters", "mean", "low", "high"]
_METHOD_ORDER = pl.col("method").cast(pl.Enum(METHODS))
_PAPERS_CLOSURE = (pl.col("closure") == "cnn") & (pl.col("form") == "flux")


def by_method(estimates: Estimates) -> Table | None:
    """The paper's Burgers table for an error, and its KS table for a time."""
    problem = estimates.records.problem
    scored = estimates.board.drop_nulls("mean")
    if scored.is_empty():
        return None
    best = scored.unique(_KINDS, keep="first", maintain_order=True)
    place = pl.int_range(pl.len()).over("method", "searched")
    best = best.filter(~pl.col("searched") | (place < SEARCHED_ROWS))
    spread = _SPREAD * metric_of(problem).is_time
    frame = best.select(*_KEPT, "epochs", "train_seconds", *spread)
    caption = f"Test {score_name(problem)} by method."
    if best.height < scored.height:
        caption += (
            " Of settings with the same Nₜ and c, and of a search's, only the best on validation "
            "data are listed."
        )
    shown = [columns.SETTINGS, columns.SEEDS, *columns.COST, *columns.rollout_cost(frame)]
    shown += _our_columns(estimates)
    if name := published.paper_problem(problem):
        frame = _beside_the_paper(frame, name)
        shown += [*_paper_columns(estimates), count_column("Epochs", "paper_epochs", "Paper")]
        shown += _paper_form(frame)
    return Table(
        f"{problem.metric}-by-method",
        caption + _explanation(estimates, frame),
        frame.sort(_METHOD_ORDER, "n_t", "c", "discretisation", maintain_order=True),
        shown,
        rule_by="method",
    )


def by_epoch(estimates: Estimates) -> Table | None:
    """The numbers behind the paper's N_t figure, for the epochs that `score_at` names."""
    problem = estimates.records.problem
    if estimates.at_epochs.is_empty():
        return None
    frame = estimates.at_epochs.select(*_KEPT, "epoch", *_SPREAD * metric_of(problem).is_time)
    shown = [columns.SETTINGS, columns.SEEDS, count_column("Epoch", "epoch")]
    shown += columns.rollout_cost(frame) + _our_columns(estimates)
    if published.paper_problem(problem) == "ks":
        keys = [*_KEYS, "epoch", "closure", "form"]
        papers = published.KS_BY_EPOCH.with_columns(
            epoch="paper_epochs", closure=pl.lit("cnn"), form=pl.lit("flux")
        )
        joined = frame.join(papers, on=keys, how="left", maintain_order="left")
        if joined["paper_avg"].count():
            frame, shown = joined, shown + _paper_columns(estimates) + _paper_form(joined)
    return Table(
        f"{problem.metric}-by-epoch",
        f"Test {score_name(problem)} at chosen epochs.{_explanation(estimates, frame)}",
        frame.sort("epoch", _METHOD_ORDER, "n_t", "c", "label"),
        shown,
        rule_by="epoch",
    )


def _beside_the_paper(ours: pl.DataFrame, name: str) -> pl.DataFrame:
    """Adds the paper's figures to our rows, and the rows of its table that we lack."""
    table = published.BURGERS if name == "burgers" else published.KS
    known = table if name == "burgers" else pl.concat([table, published.KS_BY_EPOCH.reverse()])
    known = known.unique(_KEYS, keep="first", maintain_order=True)
    # A baseline is nothing but its discretisation, so it matches only on the same one.
    papers_baseline = (pl.col("discretisation") == "finite-volume") & pl.col("refine").is_null()
    apart = ~pl.when(pl.col("method") == "none").then(papers_baseline).otherwise(_PAPERS_CLOSURE)
    matched = ours.filter(~apart).join(known, on=_KEYS, how="left", nulls_equal=True)
    lacking = table.join(matched, on=_KEYS, how="anti", nulls_equal=True)
    rows = pl.concat([matched, ours.filter(apart), lacking], how="diagonal")
    return rows.with_columns(label=pl.Series(map(_matching_label, rows.to_dicts())))


def _matching_label(row: Row) -> str:
    """Names the N_t and c that rows are matched by, even if they do not vary in our study."""
    keys = ["n_t", "c"] if row["c"] else ["n_t"]
    if row["label"] is None:
        form = " finite-volume" if row["method"] == "none" else ""
        return f"{label({**row, 'stages': None}, keys)}{form} (paper only)"
    own, after, stages = row["label"].partition(", after ")
    unnamed = [key for key in keys if f" {key}=" not in own]
    return " ".join([own, *phrases(row, unnamed)]) + after + stages


def _our_columns(estimates: Estimates) -> list[Column]:
    problem = estimates.records.problem
    metric = metric_of(problem)
    if not metric.is_time:
        return columns.mean_columns(problem, f"Test {metric.name}")
    count, name = problem.test.trajectories, sentence_case(metric.name)
    first = f"{name}, first {min(count, PAPER_TRAJECTORIES)}"
    spread = [score_column(problem, key.title(), key, first) for key in _SPREAD]
    return spread + columns.mean_columns(problem, f"{name}, all {count}")


def _paper_columns(estimates: Estimates) -> list[Column]:
    problem = estimates.records.problem
    if not metric_of(problem).is_time:
        return [score_column(problem, "RMSE", "paper_rmse", "Paper")]
    return [score_column(problem, key.title(), f"paper_{key}", "Paper") for key in _SPREAD]


def _paper_form(frame: pl.DataFrame) -> list[Column]:
    """The paper's discretisation, wherever that is not ours."""

    def form(row: Row) -> str:
        papers = row["paper_discretisation"] or ""
        return "" if papers == row["discretisation"] else papers

    ours = frame.drop_nulls("discretisation").to_dicts()
    return [Column("Form", form, "Paper", False)] if any(map(form, ours)) else []


def _explanation(estimates: Estimates, frame: pl.DataFrame) -> str:
    problem, text = estimates.records.problem, ""
    if metric_of(problem).is_time:
        first = min(problem.test.trajectories, PAPER_TRAJECTORIES)
        text += (
            f" Min, avg and max are over the first {first} test trajectories, and averaged over "
            "seeds."
        )
    text += f" {estimates.interval_note}"
    if "paper_epochs" in frame:
        text += (
            f" The paper ({published.CREDIT}) ran one seed and tested on other trajectories; it "
            f"trained on {published.TRAINING_TRAJECTORIES[problem.equation.name]} trajectories, "
            "and we on "
            f"{problem.train.trajectories}."
        )
    return text + columns.notes(problem, frame)
