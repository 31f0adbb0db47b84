"""Solutions in space and time, and in time alone where there is no space."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from ...closures.problems.problem import Problem
from ..metrics import metric_of, time_axis
from ..records import TRUTH, Records
from ..tables.columns import score_text
from .style import (
    Chart,
    colour_range,
    fields_note,
    legend_below,
    model_style,
    panels,
    part_name,
    plain,
    verbatim,
)

Field = NDArray[np.floating]
"""(snapshot, *cells)"""
Look = dict[str, Any]

_WHAT = "The first test roll-out, by each method's and closure's best model and the baselines."


def rollouts(records: Records) -> Iterator[Chart]:
    """A chart for each field of a 1-D problem."""
    if records.problem.domain.dimensions == 1:
        for field, rows in records.per_field("rollouts").items():
            yield _rollout(records, field, rows)


def _rollout(records: Records, name: str, rows: pl.DataFrame) -> Chart:
    problem, metric = records.problem, metric_of(records.problem)
    truth = rows.filter(TRUTH)["u"].to_numpy()
    models = records.featured.join(rows, on="trial_id", how="semi", maintain_order="left")
    figure, axes = panels(models.height + 1, 2, 0.9 + 1.05 * (models.height + 1), sharey=True)
    limits = colour_range(truth)
    fields = [rows.filter(trial_id=trial)["u"].to_numpy() for trial in models["trial_id"]]
    largest = _error_limit([field - truth for field in fields], limits[1] - limits[0])
    state = draw_field(axes[0, 0], problem, truth, limits, "truth")
    axes[0, 1].remove()
    for (left, right), row, field in zip(axes[1:], models.to_dicts(), fields, strict=True):
        draw_field(left, problem, field, limits, plain(row["label"]))
        valid = _valid_time(records, row["trial_id"], rows["trajectory"][0])
        title = "error" if valid is None else f"error; {metric.name} {score_text(problem, valid)}"
        title += ", its ceiling" * problem.is_at_ceiling(valid)
        error = draw_field(right, problem, field - truth, (-largest, largest), title)
        for panel in (left, right) if valid is not None else ():
            panel.axvline(valid, color="black", linewidth=1.2)
    label_edges(axes, problem)
    options: Look = {"location": "bottom", "aspect": 40, "pad": 0.02, "extend": "both"}
    for image, column, label in (
        (state, axes[:, 0], name),
        (error, axes[1:, 1], f"{name} − truth"),
    ):
        figure.colorbar(image, ax=column, label=verbatim(label), ticks=MaxNLocator(4), **options)
    caption = _WHAT + f" The black line marks the {metric.name}." * metric.is_time
    if not all(np.isfinite(field).all() for field in fields):
        caption += " Grey is where a roll-out has blown up."
    return Chart(part_name("rollouts", problem, name), caption + fields_note(problem), figure)


def series(records: Records) -> Chart | None:
    """The roll-outs of a system that has no cells."""
    problem = records.problem
    if problem.domain.dimensions or not (fields := records.per_field("rollouts")):
        return None
    looks = {None: {"color": "black", "linewidth": 2.4, "label": "truth"}}
    looks |= {row["trial_id"]: model_style(row) for row in records.featured.to_dicts()}
    lines = {
        name: [
            (own["u"].to_numpy(), look)
            for trial, look in looks.items()
            if (own := rows.filter(pl.col("trial_id").eq_missing(trial))).height
        ]
        for name, rows in fields.items()
    }
    caption = f"{_WHAT} A line ends where it blows up.{fields_note(problem)}"
    return Chart("rollouts", caption, in_time(problem, lines))


def in_time(problem: Problem, lines: Mapping[str, list[tuple[Field, Look]]]) -> Figure:
    """A panel for each field, whose range is set by its first line."""
    figure, axes = panels(len(lines), height=0.7 + 1.2 * len(lines), sharex=True)
    for panel, (name, own) in zip(axes[:, 0], lines.items(), strict=True):
        for u, look in own:
            panel.plot(np.arange(len(u)) * problem.dt / problem.time_unit, u, **look)
        keep_near(panel, own[0][0], 1)
        panel.set_ylabel(verbatim(name))
        panel.margins(x=0)
    panel.set_xlabel(time_axis(problem))
    legend_below(figure)
    return figure


def keep_near(axes: Axes, truth: Field, margin: float) -> None:
    """Cuts off a line that is on its way to infinity, so many of the truth's ranges out."""
    low, high = colour_range(truth)
    margin *= high - low
    axes.set_ylim(*np.clip(axes.get_ylim(), low - margin, high + margin))


def _error_limit(errors: list[Field], state_range: float) -> float:
    """Large enough for the best model's errors; a poor model saturates the scale."""
    sizes = [np.quantile(np.abs(error[np.isfinite(error)]), 0.995) for error in errors]
    return float(min(state_range, 2 * min(sizes), max(sizes))) or 1.0


def _valid_time(records: Records, trial_id: str, trajectory: int) -> float | None:
    scores = records.scores
    if not metric_of(records.problem).is_time or scores is None:
        return None
    own = scores.filter(pl.col("epoch").is_null(), trial_id=trial_id, split="test")
    first = own.filter(trajectory=trajectory).sort("start")
    return first["score"][0] if first.height else None


def draw_field(
    axes: Axes, problem: Problem, u: Field, limits: tuple[float, float], title: str
) -> AxesImage:
    (low, high), step = limits, problem.dt / problem.time_unit
    extent = (-step / 2, (len(u) - 0.5) * step, *space_range(problem))
    colours = sns.color_palette("vlag" if low == -high else "crest", as_cmap=True)
    axes.grid(False)
    axes.set_title(title, loc="left", pad=3)
    margin = (high - low) / 2
    shown = np.where(np.isfinite(u), np.clip(u, low - margin, high + margin), np.nan)
    # Smoothing the colours, not the values, would mix red and blue into purple.
    look: Look = {"origin": "lower", "aspect": "auto", "interpolation_stage": "data"}
    look |= {"vmin": low, "vmax": high, "extent": extent}
    return axes.imshow(shown.T, colours.with_extremes(bad="0.6"), **look)


def space_range(problem: Problem) -> tuple[float, float]:
    """The variables on a ring are numbered from 1."""
    domain = problem.domain
    return (0.0, domain.length) if domain.has_grid else (0.5, domain.cells + 0.5)


def space_axis(problem: Problem) -> str:
    return "x" if problem.domain.has_grid else "variable"


def label_edges(axes: Any, problem: Problem) -> None:
    for panel in axes[:, 0]:
        panel.set_ylabel(space_axis(problem))
        if not problem.domain.has_grid:
            panel.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    for panel in axes[:-1].flat:
        panel.tick_params(labelbottom=False)
    for panel in axes[-1]:
        panel.set_xlabel(time_axis(problem))
