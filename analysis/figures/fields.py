"""Solutions in space and time."""

from collections.abc import Mapping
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
from ..metrics import time_axis
from ..records import Records
from .style import (
    ALARM,
    BASELINE_DASHES,
    COLOURS,
    Chart,
    legend_below,
    panels,
    plain,
)

Field = NDArray[np.floating]
"""(snapshot, cell)"""

_TRUTH = pl.col("trial_id").is_null()


def rollouts(records: Records) -> Chart | None:
    rows, problem = records.per_model("rollouts"), records.problem
    if rows is None or not problem.domain.is_periodic_scalar:
        return None
    truth = rows.filter(_TRUTH)["u"].to_numpy()
    models = records.featured.join(rows, on="trial_id", how="semi", maintain_order="left")
    figure, axes = panels(models.height + 1, 2, 0.9 + 1.05 * (models.height + 1), sharey=True)
    limit = float(np.abs(truth).max())
    fields = [rows.filter(trial_id=trial)["u"].to_numpy() for trial in models["trial_id"]]
    error_limit = _error_limit([field - truth for field in fields], limit)
    state = _draw_field(axes[0, 0], problem, truth, limit, "truth")
    axes[0, 1].remove()
    for (left, right), row, field in zip(axes[1:], models.to_dicts(), fields, strict=True):
        _draw_field(left, problem, field, limit, plain(row["label"]))
        vpt = _first_vpt(records, row["trial_id"], rows["trajectory"][0])
        title = "error" if vpt is None else f"error; VPT {vpt:.2f}"
        title += ", its ceiling" * problem.is_at_ceiling(vpt)
        error = _draw_field(right, problem, field - truth, error_limit, title)
        for panel in (left, right) if vpt is not None else ():
            panel.axvline(vpt, color="black", linewidth=1.2)
    _label_edges(axes, problem)
    for image, column, name in ((state, axes[:, 0], "u"), (error, axes[1:, 1], "u − truth")):
        options: dict[str, Any] = {
            "location": "bottom",
            "aspect": 40,
            "pad": 0.02,
            "extend": "both",
        }
        figure.colorbar(image, ax=column, label=name, ticks=MaxNLocator(4), **options)
    marked = " The black line marks the VPT." if problem.metric == "vpt" else ""
    caption = (
        "The first test roll-out, by each method's and closure's best model and the baselines."
    )
    caption += marked
    if not all(np.isfinite(field).all() for field in fields):
        caption += " Grey is where a roll-out has blown up."
    return Chart("rollouts", caption, figure)


def _error_limit(errors: list[Field], largest_state: float) -> float:
    """Large enough for the best model's errors; a poor model saturates the scale."""
    sizes = [np.quantile(np.abs(error[np.isfinite(error)]), 0.995) for error in errors]
    return float(min(2 * largest_state, 2 * min(sizes), max(sizes))) or 1.0


def _first_vpt(records: Records, trial_id: str, trajectory: int) -> float | None:
    scores = records.scores
    if records.problem.metric != "vpt" or scores is None:
        return None
    own = scores.filter(pl.col("epoch").is_null(), trial_id=trial_id, split="test")
    first = own.filter(trajectory=trajectory).sort("start")
    return first["score"][0] if first.height else None


def _draw_field(axes: Axes, problem: Problem, u: Field, limit: float, title: str) -> AxesImage:
    step = problem.dt / problem.time_unit
    extent = (-step / 2, (len(u) - 0.5) * step, 0.0, problem.equation.length)
    colours = sns.color_palette("vlag", as_cmap=True).with_extremes(bad="0.6")
    axes.grid(False)
    axes.set_title(title, loc="left", pad=3)
    shown = np.where(np.isfinite(u), np.clip(u, -2 * limit, 2 * limit), np.nan)
    # Smoothing the colours, not the values, would mix red and blue into purple.
    look: dict[str, Any] = {"origin": "lower", "aspect": "auto", "interpolation_stage": "data"}
    return axes.imshow(shown.T, colours, vmin=-limit, vmax=limit, extent=extent, **look)


def _label_edges(axes: Any, problem: Problem) -> None:
    for panel in axes[:, 0]:
        panel.set_ylabel("x")
    for panel in axes[:-1].flat:
        panel.tick_params(labelbottom=False)
    for panel in axes[-1]:
        panel.set_xlabel(time_axis(problem))


def solutions(
    problem: Problem, fine: Field | None, filtered: Field, coarse: Mapping[str, Field]
) -> Figure:
    """One trajectory on the fine grid, its cell means, and the coarse solutions without closure."""
    fields = {} if fine is None else {f"fine, {fine.shape[1]} cells": fine}
    fields[f"filtered, {problem.cells} cells"] = filtered
    fields |= {f"coarse, {form}, no closure": u for form, u in coarse.items()}
    figure, axes = panels(len(fields) + 1, height=1.9 + 1.1 * len(fields))
    limit = float(np.abs(filtered).max())
    for panel, (name, u) in zip(axes[:-1, 0], fields.items(), strict=True):
        image = _draw_field(panel, problem, u, limit, name)
    _label_edges(axes[:-1], problem)
    figure.colorbar(image, ax=axes[:-1, 0], label="u", aspect=30, pad=0.02, extend="both")

    # Early enough that a chaotic coarse solution still resembles the truth.
    known = problem.lyapunov_exponent is not None
    early = round(2 * problem.time_unit / problem.dt) if known else len(filtered) // 4
    snapshot, profile = min(max(early, 1), len(filtered) - 1), axes[-1, 0]
    looks = [{"color": "black", "linewidth": 0.6}] * (fine is not None)
    looks += [{"color": ALARM, "drawstyle": "steps-mid", "linewidth": 1}]
    looks += [{"color": COLOURS["none"], "linestyle": BASELINE_DASHES[form]} for form in coarse]
    for (name, u), look in zip(fields.items(), looks, strict=True):
        x = (np.arange(u.shape[1]) + 0.5) * problem.equation.length / u.shape[1]
        profile.plot(x, u[snapshot], label=name, **look)
    time = f"{snapshot * problem.dt / problem.time_unit:.3g}"
    profile.set_title(f"t = {time}{time_axis(problem)[1:]}", loc="left", pad=3)
    profile.set(xlabel="x", ylabel="u", xlim=(0, problem.equation.length))
    profile.set_ylim(np.clip(profile.get_ylim(), -1.5 * limit, 1.5 * limit))
    legend_below(figure)
    return figure
