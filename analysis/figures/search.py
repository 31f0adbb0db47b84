"""What a search says about its settings."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, PercentFormatter
from numpy.typing import NDArray

from ..importance import SHUFFLES
from ..labels import WINDOWED, listed, setting_text
from ..metrics import metric_of, score_name
from ..records import Records
from ..tables.columns import ceiling_note
from .style import ALARM, COLOURS, Chart, legend_below, panels, plain

MOST_TICKS = 8


def importances(records: Records) -> Chart | None:
    found = records.importance
    if found is None or (ranking := found.ranking) is None:
        return None
    figure, ((axes,),) = panels(height=0.7 + 0.26 * ranking.height)
    y, total = np.arange(ranking.height), found.points.height
    colours = [COLOURS["disc-opt"] if each else "0.75" for each in ranking["beyond_chance"]]
    axes.barh(y, ranking["share"], 0.6, color=colours)
    look: dict[str, Any] = {"markersize": 13, "markeredgewidth": 1.2}
    axes.plot(ranking["chance"], y, "k|", label="what chance gives 1 time in 20", **look)
    names = [
        key + f" (in {over} of {total})" * (over < total)
        for key, over in ranking.select("setting", "over").rows()
    ]
    axes.set_yticks(y, names)
    axes.set(xlabel="share of the importance", ylim=(len(y) - 0.5, -0.5))
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.grid(False, axis="y")
    legend_below(figure)
    lost = found.points.filter(pl.col("status") != "finished").height
    caption = (
        f"How much each setting matters for being among the best {found.points['best'].sum()} of "
        f"the search's {total} draws on validation data, by PED-ANOVA. "
        + f"The {lost} that were pruned or diverged count as not among the best. "
        * bool(lost)
        + f"The marks are from {SHUFFLES} shuffles of the outcomes, and a grey bar does not pass "
        "its mark. A sampler that learns repeats what it drew with good scores, so a setting of no "
        "effect may pass too. All this holds only for the ranges that were searched."
    )
    if found.left_out:
        caption += f" Left out, as their values seldom repeat: {listed(found.left_out)}."
    return Chart("importance", caption, figure)


def over_two_settings(records: Records) -> Chart | None:
    found, problem = records.importance, records.problem
    if found is None or found.ranking is None:
        return None
    points, keys = found.points, found.ranking["setting"][:2]
    figure, ((axes,),) = panels(height=3.8)
    x, y = (_place(axes, name, points, key) for name, key in zip("xy", keys, strict=True))
    status, score = points["status"].to_numpy(), points["val_score"].to_numpy()
    scored = (status == "finished") & np.isfinite(score)
    hollow: dict[str, Any] = {"marker": "o", "markerfacecolor": "none", "color": "0.55"}
    for name, chosen, look in (
        ("pruned", status == "pruned", hollow),
        ("diverged or blew up", ~scored & (status != "pruned"), {"marker": "x", "color": ALARM}),
    ):
        if chosen.any():
            axes.plot(x[chosen], y[chosen], label=name, ls="", markersize=4, mew=0.9, **look)
    best_last, is_time = np.flatnonzero(scored)[::-1], metric_of(problem).is_time
    wide = not is_time and score[scored].max() > 8 * score[scored].min() > 0
    colours: dict[str, Any] = {"cmap": "viridis" if is_time else "viridis_r"}
    colours |= {"norm": "log" if wide else "linear", "edgecolors": "0.2", "linewidths": 0.3}
    dots = axes.scatter(x[best_last], y[best_last], 42, score[best_last], zorder=3, **colours)
    axes.plot(x[0], y[0], "ko", label="the best", markerfacecolor="none", markersize=12, mew=0.9)
    figure.colorbar(dots, label=f"validation {score_name(problem)}", aspect=30, pad=0.02)
    legend_below(figure)
    caption = (
        "Validation score of the search's draws over the two settings that matter most. The other "
        "settings vary from point to point. Draws of one value are spread a little, and “none” "
        "is where a setting is off or does not apply."
    )
    if weak := found.ranking.head(2).filter(~pl.col("beyond_chance"))["setting"].to_list():
        caption += f" The importance of {' and '.join(weak)} is no more than chance gives."
    bounded = points["val_at_ceiling"].any()
    return Chart("score-by-two-settings", caption + ceiling_note(problem, bounded), figure)


def _place(axes: Axes, direction: str, points: pl.DataFrame, key: str) -> NDArray[np.float64]:
    """Where values stand on an axis that this labels. A few get a slot each, as null does."""
    values = points[key]
    distinct = values.drop_nulls().unique().sort()
    if values.dtype.is_numeric() and distinct.len() > MOST_TICKS:
        ticks, places, given = _scale(distinct.to_numpy(), values.cast(pl.Float64).to_numpy())
        names, slotted = [f"{tick:z.3g}" for tick in ticks], values.is_null().to_numpy()
    else:
        names, places = [plain(setting_text(each), 22) for each in distinct], range(distinct.len())
        given, slotted = values.rank("dense").to_numpy() - 1.0, np.ones(values.len(), bool)
    is_auto = points["method"].is_in(WINDOWED) & (key == "n_t")
    for name, own in (("auto", values.is_null() & is_auto), ("none", values.is_null() & ~is_auto)):
        if own.any():
            last = max(np.nanmax(given), *places) + 1
            names, places, given = [*names, name], [*places, last], np.where(own, last, given)
    getattr(axes, f"set_{direction}ticks")(places, names)
    axes.set(**{f"{direction}label": values.name})
    rng = np.random.default_rng(ord(direction))
    return given + slotted * rng.uniform(-0.18, 0.18, given.size)


def _scale(distinct: NDArray[Any], values: NDArray[np.float64]) -> tuple[Any, Any, Any]:
    """Ticks, their places and those of the values, over `MOST_TICKS` slots' room."""
    low, high = distinct[0], distinct[-1]
    is_log = high >= 8 * low > 0
    scale = np.log if is_log else np.asarray
    steps = (1,) if high > 500 * low else (1, 2, 5)
    ticks = np.asarray(
        (LogLocator(subs=steps) if is_log else MaxNLocator(6)).tick_values(low, high)
    )
    ticks = ticks[(ticks >= low) & (ticks <= high)]
    unit = (scale(high) - scale(low)) / MOST_TICKS
    return ticks, *((scale(each) - scale(low)) / unit for each in (ticks, values))
