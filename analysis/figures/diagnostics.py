"""Diagnostics: the paper's error bounds, and the size and the error of gradients."""

from itertools import cycle
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import NDArray

from ..labels import typeset
from ..metrics import time_axis
from ..records import Records
from ..tables.table import Column, Table, number
from .curves import AXES
from .style import COLOURS, DASHES, MARKERS, Chart, legend_below, logarithmic, panels, plain

Reals = NDArray[np.float64]

_CONSTANTS = ["rhs_epsilon", "rhs_lipschitz", "step_epsilon", "step_lipschitz"]
_CLOSE_VIEW_DECADES = 4
"""Decades above the actual error that the close view shows."""


def log_continuous_bound(epsilon: float, lipschitz: float, t: Reals) -> Reals:
    """log10 of ε (exp(C t) − 1) / C. The bound itself overflows within one step of KS."""
    return np.log10(epsilon / lipschitz) + _log_expm1(lipschitz * t)


def log_discrete_bound(epsilon: float, lipschitz: float, steps: Reals) -> Reals:
    """log10 of ε (C^k − 1) / (C − 1), which is ε k at C = 1."""
    if lipschitz == 1:
        return np.log10(epsilon * steps)
    return np.log10(epsilon / abs(lipschitz - 1)) + _log_expm1(steps * np.log(lipschitz))


def _log_expm1(x: Reals) -> Reals:
    """log10 |exp(x) − 1|"""
    return (np.maximum(x, 0) + np.log(-np.expm1(-np.abs(x)))) / np.log(10)


def _rows_by_winner(records: Records, name: str) -> list[tuple[dict[str, Any], pl.DataFrame]]:
    """Each winner's leaderboard row, and its rows of `<name>.parquet`."""
    rows = records.per_model(name)
    if rows is None:
        return []
    models = [(row, rows.filter(trial_id=row["trial_id"])) for row in records.featured.to_dicts()]
    return [(row, own) for row, own in models if own.height]


def constants(records: Records) -> Table | None:
    models = _rows_by_winner(records, "bounds")
    if not models:
        return None
    frame = pl.concat(
        own.head(1).select(pl.lit(row["label"]).alias("label"), "trial_id", *_CONSTANTS)
        for row, own in models
    )

    def column(key: str) -> Column:
        header = "ε" if key.endswith("epsilon") else "C (estimate)"
        group = "Right-hand side" if key.startswith("rhs") else "One step"
        return Column(header, lambda row: number(row[key]), group)

    estimated = " The data's time derivatives are estimated, and so the first ε is too."
    estimated *= records.problem.derivatives_estimated
    scaled = " Each field is divided by its spread." * (len(records.problem.domain.fields) > 1)
    return Table(
        "bound-constants",
        "The constants of the two error bounds, in the root-mean-square norm. ε is the largest "
        "error measured along the test roll-outs used. C is the largest ratio sampled, so the true "
        f"Lipschitz constant is at least as large.{scaled}{estimated}",
        frame,
        [Column("Model", lambda row: typeset(row["label"]), "", False), *map(column, _CONSTANTS)],
    )


def bounds(records: Records) -> Chart | None:
    models, problem = _rows_by_winner(records, "bounds"), records.problem
    if not models:
        return None
    figure, axes = panels(2, len(models), height=4.4, sharex=True)
    for (near, whole), (row, own) in zip(axes.T, models, strict=True):
        first, steps = own.row(0, named=True), own["step"].to_numpy().astype(float)
        t = steps * problem.dt
        with np.errstate(divide="ignore"):
            actual = np.log10(own["error"].to_numpy())
            continuous = log_continuous_bound(first["rhs_epsilon"], first["rhs_lipschitz"], t)
            discrete = log_discrete_bound(first["step_epsilon"], first["step_lipschitz"], steps)
        x = t / problem.time_unit
        for panel in (near, whole):
            panel.plot(x, actual, color=COLOURS[row["method"]], label=f"error, {row['method']}")
            panel.plot(x, continuous, "k", linestyle=DASHES[1], label="continuous bound (estimate)")
            panel.plot(x, discrete, "k", linestyle=DASHES[2], label="discrete bound (estimate)")
        whole.set_yscale("symlog", linthresh=10)
        near.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        for panel in (near, whole):
            panel.yaxis.set_major_formatter(FuncFormatter(lambda power, _: f"$10^{{{power:zg}}}$"))
        if (seen := actual[np.isfinite(actual)]).size:
            near.set_ylim(seen.min() - 0.5, min(seen.max(), seen.min() + 8) + _CLOSE_VIEW_DECADES)
            whole.set_ylim(bottom=seen.min() - 1)
        near.set_title(plain(row["label"], 72 // len(models)))
        whole.set_xlabel(time_axis(problem))
    axes[0, 0].set_ylabel("RMS error, close view")
    axes[1, 0].set_ylabel("RMS error, whole range")
    legend_below(figure)
    caption = (
        "The paper's continuous bound, ε (exp(Ct) − 1) / C, and its discrete bound, "
        f"ε (C^k − 1) / (C − 1), beside the largest actual error in {first['rollouts']} test "
        "roll-outs. C is sampled, so the bounds are estimates. The continuous one leaves out the "
        "solver's own error. In the lower row, the exponent itself is on a log scale above 10."
    )
    return Chart("error-bounds", caption, figure)


def gradient_norms(records: Records) -> Chart | None:
    models = _rows_by_winner(records, "gradients")
    if not models:
        return None
    figure, ((axes,),) = panels()
    for row, own in models:
        look = {"color": COLOURS[row["method"]], "label": plain(row["label"])}
        axes.plot(own["n_t"], own["norm"], "o-", markersize=4, **look)
    _window_axes(axes, own)
    axes.set_ylabel("norm of the loss's gradient")
    legend_below(figure)
    caption = (
        "The gradient of the unweighted trajectory loss at each winner's weights, on "
        f"{own['windows'][0]} training windows, back-propagated through the model's own solver."
    )
    return Chart("gradient-norm", caption, figure)


def adjoint_errors(records: Records) -> Chart | None:
    models = _rows_by_winner(records, "adjoint")
    if not models:
        return None
    figure, (axes,) = panels(1, len(models), sharey=True)
    for panel, (row, own) in zip(axes, models, strict=True):
        by_tolerance = own.sort("rtol", "n_t", descending=[True, False]).partition_by("rtol")
        for line, dash, marker in zip(by_tolerance, cycle(DASHES), cycle(MARKERS)):
            look = {"linestyle": dash, "marker": marker, "markersize": 4}
            panel.plot(line["n_t"], line["error"], color=COLOURS[row["method"]], **look)
            panel.plot([], [], color="black", label=f"rtol {line['rtol'][0]:g}", **look)
        reference = own.unique("n_t").sort("n_t")
        name = "the reference's own uncertainty"
        panel.plot(reference["n_t"], reference["uncertainty"], color="0.75", label=name, zorder=1.8)
        panel.set_title(plain(row["label"], 72 // len(models)))
    for panel in axes:
        _window_axes(panel, own)
        panel.set_xlabel("Nₜ (steps)")
    axes[0].set_ylabel("relative error of the adjoint gradient")
    legend_below(figure)
    caption = (
        "The gradient of opt-disc, as training computes it, against a float64 gradient with small "
        "fixed steps, at each winner's weights. That reference's uncertainty is its change when "
        "the step is halved. A point is missing where a solve failed."
    )
    return Chart("adjoint-error", caption, figure)


def _window_axes(axes: Axes, rows: pl.DataFrame) -> None:
    logarithmic(axes, "x")
    if np.isfinite(axes.dataLim.minposy):
        logarithmic(axes, "y")
    windows = rows["n_t"].unique().sort().to_list()
    axes.set_xticks(windows, [str(n_t) for n_t in windows])
    axes.set_xticks([], minor=True)
    axes.set_xlabel(AXES["n_t"])
