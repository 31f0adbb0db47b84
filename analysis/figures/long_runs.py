"""The statistics of long runs, beside the truth's."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from ..labels import listed, typeset
from ..records import Records
from .style import Chart, legend_below, logarithmic, model_style, panels

_TRUTH = pl.col("trial_id").is_null()


def spectra(records: Records) -> Chart | None:
    rows = records.per_model("spectra")
    if rows is None:
        return None
    figure, ((axes, ratios),) = panels(1, 2, height=2.8)
    truth = rows.filter(_TRUTH).select("k", true="energy")
    rows = rows.join(truth, on="k", maintain_order="left")
    _draw(axes, records, rows, "k", "energy")
    _draw(ratios, records, rows.with_columns(ratio=pl.col("energy") / pl.col("true")), "k", "ratio")
    ratios.set(xlabel="wavenumber k", ylabel="energy over the truth's", ylim=(0.2, 5))
    logarithmic(ratios, "y")
    energy = truth["true"].to_numpy()
    if energy.max() > 0:
        axes.set_ylim(max(energy.min() / 100, energy.max() * 1e-15), energy.max() * 30)
        logarithmic(axes, "y")
    axes.set(xlabel="wavenumber k (radians per unit length)", ylabel="energy in mode k")
    legend_below(figure)
    caption = "Energy spectra, whose modes sum to half the variance of u, and their ratios."
    return Chart("spectra", caption + _explanation(records, rows), figure)


def distributions(records: Records) -> Chart | None:
    rows = records.per_model("distributions")
    if rows is None:
        return None
    figure, ((linear, tails),) = panels(1, 2, height=2.8)
    for axes in (linear, tails):
        _draw(axes, records, rows, "u", "density")
        axes.set_xlabel("u")
    truth = rows.filter(_TRUTH, pl.col("density") > 0)["density"].to_numpy()
    tails.set_ylim(truth.min() / 3, 3 * truth.max())
    logarithmic(tails, "y")
    linear.set(ylabel="probability density", ylim=(0, min(linear.get_ylim()[1], 3 * truth.max())))
    legend_below(figure)
    caption = "The distribution of the values of u, and on a log axis its tails."
    return Chart("distributions", caption + _explanation(records, rows), figure)


def _draw(axes: Axes, records: Records, rows: pl.DataFrame, x: str, y: str) -> None:
    truth = rows.filter(_TRUTH)
    axes.plot(truth[x], truth[y], color="black", linewidth=2.4, label="truth")
    for row in records.featured.to_dicts():
        own, look = rows.filter(trial_id=row["trial_id"]), model_style(row)
        if own.is_empty():
            continue
        lost, runs = own["blown_up"][0], own["rollouts"][0]
        remarks = [f"{lost} of {runs} blew up"] if lost else []
        if row["unstable"]:
            remarks += [f"stable share {row['stable_share']:.0%}"]
        if y == "density" and (outside := 1 - own[y].sum() * np.diff(own[x])[0]) > 0.005:
            remarks += [f"{outside:.0%} off the axis"]
        if remarks:
            look["label"] += ("\n" if len(look["label"]) > 24 else " ") + f"({'; '.join(remarks)})"
        axes.plot(own[x], own[y], linewidth=1, **look)


def _explanation(records: Records, rows: pl.DataFrame) -> str:
    def extent(own: pl.DataFrame) -> str:
        runs, steps = own["rollouts"][0], " or ".join(map(str, own["steps"].unique().sort()))
        return f"{runs} run{'s' * (runs > 1)} of {steps} steps"

    text = (
        f" Each model's is over {extent(rows.filter(~_TRUTH))} from test states, and the truth's "
        f"over {extent(rows.filter(_TRUTH))}. Runs that blew up are counted, and left out."
    )
    if not records.featured["stable_share"].has_nulls():
        text += (
            " The stable share, which is of long runs from validation states, is 100% for every "
            "seed unless the legend gives it."
        )
    if absent := records.featured.join(rows, on="trial_id", how="anti")["label"].to_list():
        text += (
            f" Not shown: {typeset(listed(absent))}. `report` needs a model and its data for "
            "this, and never runs a user's code; `resume` does."
        )
    return text
