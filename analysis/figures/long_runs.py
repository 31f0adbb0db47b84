"""The statistics of long runs, beside the truth's. Each field has a row of panels."""

from collections.abc import Callable

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from ...closures.problems.problem import Problem
from ..labels import listed, typeset
from ..records import TRUTH, Records
from .style import Chart, fields_note, legend_below, logarithmic, model_style, panels, verbatim


def spectra(records: Records) -> Chart | None:
    domain = records.problem.domain
    what = "Energy spectra, whose modes sum to half the field's variance, and their ratios."
    if domain.dimensions == 2:
        total = "half the field's variance"
        if vorticity := domain.variables.vorticity:
            total = "the mean kinetic energy" + f" for {vorticity}, and else to {total}" * (
                len(domain.fields) > 1
            )
        what = (
            f"Energy spectra, summed over shells of |k|, and their ratios. The shells sum to "
            f"{total}; those that the grid's edge cuts are not drawn."
        )
    return _chart(records, "spectra", _draw_spectrum, what)


def profiles(records: Records) -> Chart | None:
    what = "The mean and the standard deviation in each cell, from one wall to the other."
    return _chart(records, "profiles", _draw_profile, what)


def distributions(records: Records) -> Chart | None:
    what = "The distribution of the values, and on a log axis its tails."
    return _chart(records, "distributions", _draw_distribution, what)


def _chart(records: Records, name: str, draw: Callable[..., None], what: str) -> Chart | None:
    fields = records.per_field(name)
    if not fields:
        return None
    figure, axes = panels(len(fields), 2, height=0.8 + 2 * len(fields))
    for pair, (field, rows) in zip(axes, fields.items(), strict=True):
        draw(*pair, records, rows, verbatim(field))
    legend_below(figure)
    return Chart(name, what + _explanation(records, rows) + fields_note(records.problem), figure)


def _draw_spectrum(
    axes: Axes, ratios: Axes, records: Records, rows: pl.DataFrame, field: str
) -> None:
    domain = records.problem.domain
    truth = rows.filter(TRUTH, _is_whole(records.problem)).select("k", true="energy")
    rows = rows.join(truth, on="k", maintain_order="left")
    _draw(axes, records, rows, "k", "energy")
    _draw(ratios, records, rows.with_columns(ratio=pl.col("energy") / pl.col("true")), "k", "ratio")
    ratios.set(xlabel="wavenumber k", ylabel="energy over the truth's", ylim=(0.2, 5))
    logarithmic(ratios, "y")
    energy = truth["true"].to_numpy()
    if energy.max(initial=0) > 0:
        margins = (3, 3) if domain.dimensions == 2 or not domain.has_grid else (100, 30)
        axes.set_ylim(
            max(energy.min() / margins[0], energy.max() * 1e-15), energy.max() * margins[1]
        )
        logarithmic(axes, "y")
    if domain.dimensions == 2 and truth.height > 1:
        logarithmic(axes, "x")
        logarithmic(ratios, "x")
    kind = "kinetic energy" if rows["field"][0] == domain.variables.vorticity else "energy"
    axes.set(
        xlabel=f"wavenumber k (radians per {'unit length' if domain.has_grid else 'variable'})",
        ylabel=f"{kind}{f' of {field}' * domain.has_field_axis} in "
        f"{'shell' if domain.dimensions == 2 else 'mode'} k",
    )


def _is_whole(problem: Problem) -> pl.Expr:
    """Whether the data have all of a shell's modes. Only cell means keep the Nyquist mode."""
    domain = problem.domain
    if domain.dimensions == 1 and problem.filter == "cell-mean":
        return pl.lit(True)
    # A shell reaches half its width beyond its k.
    return pl.col("k") + np.pi / max(domain.lengths) <= (1 + 1e-9) * np.pi / max(domain.spacings)


def _draw_profile(
    left: Axes, right: Axes, records: Records, rows: pl.DataFrame, field: str
) -> None:
    for axes, key, name in ((left, "mean", "mean"), (right, "deviation", "standard deviation")):
        _draw(axes, records, rows, "x", key)
        axes.set(xlabel="x", ylabel=f"{name} of {field}", xlim=(0, records.problem.domain.length))


def _draw_distribution(
    linear: Axes, tails: Axes, records: Records, rows: pl.DataFrame, field: str
) -> None:
    for axes in (linear, tails):
        _draw(axes, records, rows, "u", "density")
        axes.set_xlabel(field)
    truth = rows.filter(TRUTH, pl.col("density") > 0)["density"].to_numpy()
    tails.set_ylim(truth.min() / 3, 3 * truth.max())
    logarithmic(tails, "y")
    linear.set(ylabel="probability density", ylim=(0, min(linear.get_ylim()[1], 3 * truth.max())))


def _draw(axes: Axes, records: Records, rows: pl.DataFrame, x: str, y: str) -> None:
    truth = rows.filter(TRUTH)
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
        f" Each model's is over {extent(rows.filter(~TRUTH))} from test states, and the truth's "
        f"over {extent(rows.filter(TRUTH))}. Runs that blew up are counted, and left out."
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
