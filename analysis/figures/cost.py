"""Accuracy against the cost of a roll-out."""

from typing import Any

import polars as pl
from matplotlib.axes import Axes

from ..estimates import Estimates
from ..metrics import metric_of, score_name
from ..tables.columns import marked_label, notes
from ..tables.table import Row
from .style import COLOURS, Chart, draw_ceiling, legend_below, logarithmic, panels, plain

_MARKERS = {None: "s", "cnn": "o", "polynomial": "^", "eddy-viscosity": "v"}
_USERS_MARKER = "D"


def against_cost(estimates: Estimates) -> Chart | None:
    records, problem = estimates.records, estimates.records.problem
    drawable = pl.col("rollout_seconds") > 0, pl.col("mean").is_finite()
    rows = estimates.board.filter(*drawable, status="finished")
    if rows.height < 2:
        return None
    named = estimates.named_by_cost.filter(*drawable)
    figure, ((axes,),) = panels(height=3.4)
    for row in named.to_dicts():
        _draw_named(axes, row)
    for own in rows.join(named, on="settings_id", how="anti").sort("method").partition_by("method"):
        method = own["method"][0]
        look: dict[str, Any] = {"color": COLOURS[method], "label": f"other settings ({method})"}
        axes.plot(1000 * own["rollout_seconds"], own["mean"], ".", alpha=0.45, **look)
    edge = named.filter("on_frontier")
    look = {"color": "black", "linewidth": 0.8, "zorder": 1.7, "drawstyle": "steps-post"}
    axes.plot(1000 * edge["rollout_seconds"], edge["mean"], label="frontier", **look)
    if rows["lower_bound"].any():
        draw_ceiling(axes, problem)
    axes.set(xlabel="one core's time for a roll-out (ms)", ylabel=f"test {score_name(problem)}")
    costs, means = 1000 * rows["rollout_seconds"].to_numpy(), rows["mean"].to_numpy()
    axes.set_xlim(costs.min() / 1.3, costs.max() * 1.3)
    if not metric_of(problem).is_time and means.max() > 8 * means.min() > 0:
        axes.set_ylim(means.min() / 1.5, min(1.5 * means.max(), 1e4 * means.min()))
        logarithmic(axes, "y")
    logarithmic(axes, "x")
    legend_below(figure)
    caption = (
        f"Test score against the cost of one roll-out of {problem.horizon} steps. The frontier "
        "joins the stable settings that beat all cheaper ones on validation data, so on test data "
        f"it need not improve at every step. {estimates.interval_note}"
    ) + notes(problem, rows.drop("epochs"))
    return Chart("score-by-cost", f"{caption} {records.cost_warning or ''}".strip(), figure)


def _draw_named(axes: Axes, row: Row) -> None:
    x, colour = 1000 * row["rollout_seconds"], COLOURS[row["method"]]
    if row["low"] is not None:
        axes.vlines(x, row["low"], row["high"], colour, linewidth=0.8)
    look: dict[str, Any] = {"color": colour, "markersize": 5, "linestyle": ""}
    look |= {"marker": _MARKERS.get(row["closure"], _USERS_MARKER)}
    look |= {"markerfacecolor": "white" if row["unstable"] else colour}
    axes.plot(x, row["mean"], label=plain(f"{row['number']}. {marked_label(row)}", 44), **look)
    # Neighbours in cost take opposite sides, as their points may coincide.
    offset = (-7, 5) if row["number"] % 2 else (7, 5)
    place: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "fontsize": 7.5}
    axes.annotate(str(row["number"]), (x, row["mean"]), offset, **place)
