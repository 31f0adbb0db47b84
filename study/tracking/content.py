"""What a trial's run shows: its name, parameters, tags, curves and figure."""

import json
import math
from pathlib import Path

import polars as pl
from mlflow.entities import Dataset, DatasetInput, InputTag

from ...analysis.labels import labels, varying, with_seed
from ...analysis.metrics import METRICS, metric_of
from ...closures.common.files import Location
from ...closures.problems.problem import SPLITS, Problem
from ...trainables.results.record import TrialRecord

CURVE_POINTS = 250
CURVES = {"loss": "loss", "val_score_by_epoch": "val_score"}
"""Metric names, with their columns in a history. `val_score` is kept for the model's own score."""
SCORES = (
    "val_score",
    "test_score",
    "rollout_seconds",
    "stable_share",
    "val_error",
    "train_seconds",
)
SOURCE = {"mlflow.source.name": "closure-study", "mlflow.source.type": "LOCAL"}

Point = tuple[str, int, float]
"""A metric's name, epoch and value."""


def run_names(results: pl.DataFrame) -> dict[str, str]:
    """Such as `disc-opt n_t=30 seed=1`, by trial."""
    rows = results.unique("settings_id", maintain_order=True).to_dicts()
    label = dict(zip((row["settings_id"] for row in rows), labels(rows, ["n_t"]), strict=True))
    return {
        trial_id: with_seed(label[settings_id][:220], seed)  # MLflow's limit is 250.
        for trial_id, settings_id, seed in results.select("trial_id", "settings_id", "seed").rows()
    }


def trial_parameters(record: TrialRecord) -> dict[str, str]:
    """Only what the trial's identity fixes, because MLflow refuses to change a parameter."""
    values = record.settings.flat() | {"seed": record.seed}
    values["start_from"] = record.settings.identity().get("start_from")
    return {key: str(value) for key, value in values.items() if value is not None}


def problem_parameters(problem: Problem) -> dict[str, str]:
    equation = problem.equation
    values = {"equation": equation.name, "length": equation.length}
    values |= problem.model_dump(include={"cells", "dt", "metric", "horizon"})
    coefficients = enumerate(sorted(equation.coefficients.items()))
    values |= {f"coefficient.{k if k.isidentifier() else i}": v for i, (k, v) in coefficients}
    return {key: str(value) for key, value in values.items() if value is not None}


def dataset_input(problem: Problem, storage: Location) -> DatasetInput:
    path, kind = problem.data_path(storage), "local" if isinstance(storage, Path) else "s3"
    sizes = {split: problem.size(split).model_dump() for split in SPLITS}
    source, profile = json.dumps({"uri": str(path)}), json.dumps(sizes | {"cells": problem.cells})
    dataset = Dataset(problem.equation.name, problem.fingerprint, kind, source, profile=profile)
    return DatasetInput(dataset, [InputTag("mlflow.data.context", "training")])


def trials_view(results: pl.DataFrame, problem: Problem, runs: str) -> str:
    """The state of MLflow's table that lists `runs` by score, with the swept settings."""
    rows = results.unique("settings_id").to_dicts()
    kinds = results.unique(["method", "closure", "optimiser"]).to_dicts()
    swept = {key for row in kinds for key in varying(rows, row)}
    swept |= {"refine"} if results["refine"].count() else set()
    columns = [f"metrics.`{name}`" for name in SCORES[:4]]
    columns += [f"params.`{name}`" for name in ("method", *sorted(swept), "seed")]
    order = {"orderByKey": "metrics.`val_score`", "orderByAsc": not problem.higher_is_better}
    return json.dumps({"searchFilter": runs, **order, "selectedColumns": columns})


def trial_tags(record: TrialRecord, problem: Problem) -> dict[str, str]:
    shown = {"settings_id", "status", "backend", "numerics", "processor", "device", "warning"}
    tags = record.model_dump(include=shown)
    if problem.is_at_ceiling(record.val_score) or problem.is_at_ceiling(record.test_score):
        bounded = f"the {metric_of(problem).name} is a lower bound"
        tags["censored"] = f"Every roll-out lasted, so {bounded}. Raise the horizon."
    tags |= version_tags(record)
    tags["model_epoch"] = record.model_epoch
    tags["n_t_chosen"] = record.n_t_chosen
    tags["start_from"] = record.settings.flat()["start_from"]
    # Always there, so that a trial which is run again loses its former reason.
    tags["reason"] = (record.reason or "")[:2000]
    return {key: str(value) for key, value in tags.items() if value is not None}


def version_tags(record: TrialRecord) -> dict[str, str]:
    return {f"version.{name}": version for name, version in record.versions.items()}


def read_history(folder: Location, record: TrialRecord) -> pl.DataFrame | None:
    try:
        history = pl.read_parquet((folder / "history.parquet").read_bytes())
    except FileNotFoundError:
        return None
    return history.filter(pl.col("epoch") <= record.epoch)


def curves(history: pl.DataFrame, record: TrialRecord) -> list[Point]:
    """The first value in each of `CURVE_POINTS` spans of the budget, and the trial's last.

    The spans are fixed in advance, so the points do not depend on when they are asked for.
    """
    epoch, budget = pl.col("epoch"), record.settings.total_epochs
    span = max(1, math.ceil(budget / CURVE_POINTS))
    last = record.epoch if record.status in ("pruned", "diverged") else budget
    return [
        (name, step, value)
        for name, column in CURVES.items()
        for step, value in history.select("epoch", column)
        .drop_nulls()
        .filter((epoch // span).is_first_distinct() | (epoch == last))
        .iter_rows()
    ]


def final_scores(record: TrialRecord) -> list[Point]:
    """As in `results.parquet`. At step 0, because MLflow then draws them as bars."""
    if record.status != "finished":
        return []
    values = record.model_dump(include=set(SCORES))
    return [(name, 0, value) for name, value in values.items() if value is not None]


def draw_trial(folder: Location, history: pl.DataFrame | None, metric: str, out: Path) -> None:
    """The loss, the validation score and the test error against time."""
    from matplotlib.figure import Figure

    panels = []
    if history is not None and history.height:
        panels.append((history, "epoch", "loss", "training loss"))
        panels.append((history, "epoch", "val_score", f"validation {METRICS[metric].name}"))
    if (folder / "errors.parquet").exists():
        errors = pl.read_parquet((folder / "errors.parquet").read_bytes())
        panels.append((errors, "t", "rmse", "test RMSE"))
    if not panels:
        return
    figure = Figure(figsize=(4 * len(panels), 3))
    figure.subplots_adjust(left=0.24 / len(panels), right=0.97, bottom=0.17, top=0.88, wspace=0.35)
    for index, (table, x, y, title) in enumerate(panels, start=1):
        points = table.filter(pl.col(y).is_finite())
        axes = figure.add_subplot(1, len(panels), index, xlabel=x, title=title)
        axes.plot(points[x], points[y], marker="." if points.height < 30 else "")
        values = points[y].to_numpy()
        if y == "loss" and values.size and values.max() > 10 * values.min() > 0:
            axes.set_yscale("log")
    figure.savefig(out, dpi=100)
