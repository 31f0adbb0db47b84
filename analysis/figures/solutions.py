"""One trajectory of a data set, beside its fine solution and the coarse ones without a closure."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...closures.physics.domain import axes_text
from ...closures.problems.problem import Problem
from ..metrics import time_axis
from ..records import MOST_FIELDS
from . import fields
from .fields import Field, Look
from .planes import TIMES, draw_side_by_side, side_by_side_height
from .style import ALARM, BASELINE_DASHES, COLOURS, colour_range, legend_below, panels, verbatim


@dataclass(frozen=True)
class Solution:
    name: str
    u: Field
    """(snapshot, *state)"""
    look: Look


def shown_steps(problem: Problem, snapshots: int) -> range:
    """Those of a trajectory that the figure has."""
    if problem.domain.dimensions < 2:
        return range(snapshots)
    last = min(snapshots - 1, problem.horizon)
    return range(0, last + 1, max(1, last // (TIMES - 1)))[:TIMES]


def solutions(
    problem: Problem, fine: Field | None, data: Field, coarse: Mapping[str, Field], steps: range
) -> Figure:
    """Each solution is (step, *state). `coarse` is by discretisation."""
    domain, found = problem.domain, []
    if fine is not None:
        cells = axes_text(fine.shape[fine.ndim - domain.dimensions :])
        found += [Solution(f"fine, {cells} cells", fine, {"color": "black", "linewidth": 0.6})]
    name = f"filtered, {axes_text(domain.sizes)} cells" if domain.has_grid else "data"
    look = {"drawstyle": "steps-mid"} if domain.dimensions else {}
    found += [Solution(name, data, {"color": ALARM, "linewidth": 1} | look)]
    for form, u in coarse.items():
        look = {"color": COLOURS["none"], "linestyle": BASELINE_DASHES[form]}
        found += [Solution("coarse, " + f"{form}, " * domain.has_grid + "no closure", u, look)]
    by_field = {
        field: [Solution(each.name, domain.split(each.u)[n], each.look) for each in found]
        for n, field in enumerate(domain.fields[:MOST_FIELDS])
    }
    if domain.dimensions == 2:
        return _planes(problem, by_field, steps)
    if domain.dimensions == 1:
        return _lines(problem, by_field, int(fine is not None))
    lines = {
        field: [(each.u, each.look | {"label": each.name}) for each in own]
        for field, own in by_field.items()
    }
    return fields.in_time(problem, lines)


def _planes(problem: Problem, by_field: dict[str, list[Solution]], steps: range) -> Figure:
    t, lengths = np.array(steps) * problem.dt / problem.time_unit, problem.domain.lengths
    rows = len(next(iter(by_field.values())))
    height = len(by_field) * side_by_side_height(rows, len(t), lengths)
    figure, axes = panels(rows * len(by_field), len(t), height)
    for block, (field, own) in zip(np.split(axes, len(by_field)), by_field.items(), strict=True):
        tables = [pl.DataFrame({"label": each.name, "t": t, "u": each.u}) for each in own]
        draw_side_by_side(block, tables, lengths, field)
    return figure


def _lines(problem: Problem, by_field: dict[str, list[Solution]], data: int) -> Figure:
    """A column for each field. Solution number `data` sets its colours."""
    rows, several = len(next(iter(by_field.values()))), len(by_field) > 1
    figure, axes = panels(rows + 1, len(by_field), height=1.9 + 1.1 * rows + 0.5 * several)
    for column, (field, own) in zip(axes.T, by_field.items(), strict=True):
        limits = colour_range(own[data].u)
        for panel, each in zip(column, own, strict=False):
            title = each.name if len(by_field) < 3 else each.name.replace(", no", ",\nno")
            image = fields.draw_field(panel, problem, each.u, limits, title)
        options: Look = {"location": "top" if several else "right", "aspect": 30, "pad": 0.02}
        figure.colorbar(image, ax=column[:-1], label=verbatim(field), extend="both", **options)
        _draw_profiles(column[-1], problem, own)
        column[-1].set_ylabel(verbatim(field))
        fields.keep_near(column[-1], own[data].u, 0.25)
    fields.label_edges(axes[:-1], problem)
    legend_below(figure)
    return figure


def _draw_profiles(axes: Axes, problem: Problem, own: list[Solution]) -> None:
    """Early enough that a chaotic coarse solution still resembles the truth."""
    count, known = len(own[0].u), problem.lyapunov_exponent is not None
    early = (
        round(2 * problem.time_unit / problem.dt) if known else min(count, problem.horizon + 1) // 4
    )
    snapshot, (start, end) = min(max(early, 1), count - 1), fields.space_range(problem)
    for each in own:
        cells = each.u.shape[1]
        x = start + (np.arange(cells) + 0.5) * (end - start) / cells
        axes.plot(x, each.u[snapshot], label=each.name, **each.look)
    time = f"{snapshot * problem.dt / problem.time_unit:.3g}"
    axes.set_title(f"t = {time}{time_axis(problem)[1:]}", loc="left", pad=3)
    axes.set(xlabel=fields.space_axis(problem), xlim=(start, end))
