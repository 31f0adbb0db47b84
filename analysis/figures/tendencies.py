"""Closures of a system of ODEs, over the scatter of what they stand for."""

import math
from typing import Any

import polars as pl

from ..records import TRUTH, Records
from .style import COLOURS, Chart, fields_note, legend_below, panels, plain, verbatim

COLUMNS = 3


def tendencies(records: Records) -> Chart | None:
    fields = records.per_field("tendencies")
    trained = records.featured.filter(pl.col("method") != "none").to_dicts()
    shown = [
        (row, field, rows.filter(TRUTH), own)
        for row in trained
        for field, rows in fields.items()
        if (own := rows.filter(trial_id=row["trial_id"])).height
    ]
    if not shown:
        return None
    columns = len(fields) if len(fields) > 1 else min(COLUMNS, len(shown))
    lines = math.ceil(len(shown) / columns)
    shared = len(fields) == 1
    figure, axes = panels(lines, columns, lines * (1.4 + 2.4 / columns), sharey=shared)
    dots: dict[str, Any] = {"marker": ".", "linestyle": "", "rasterized": True}
    for panel, (row, field, truth, own) in zip(axes.flat, shown, strict=False):
        panel.plot(truth["u"], truth["tendency"], color="0.7", markersize=2.5, **dots)
        panel.plot(own["u"], own["tendency"], color=COLOURS[row["method"]], markersize=1.5, **dots)
        panel.set_title(plain(row["label"], 72 // columns), loc="left", pad=3)
        panel.set_xlabel(verbatim(field) + _explained(truth["tendency"], own["tendency"]))
    for panel in axes.flat[len(shown) :]:
        panel.remove()
    for panel in axes[:, 0]:
        panel.set_ylabel("missing tendency")
    axes[0, 0].plot([], [], "o", color="0.7", markersize=3, label="truth")
    for method in dict.fromkeys(row["method"] for row, *_ in shown):
        axes[0, 0].plot(
            [], [], "o", color=COLOURS[method], markersize=3, label=f"closure ({method})"
        )
    legend_below(figure)
    caption = (
        f"What the coarse equation lacks of the true time derivative at {shown[0][2].height} test "
        "values, and what each closure adds there. A closure of the value alone is a curve, and "
        "one that sees other variables is a cloud. R² is the share of the truth's variance at "
        "these points that it explains."
    )
    if records.problem.derivatives_estimated:
        caption += " The data's time derivatives are estimated."
    return Chart("tendencies", caption + fields_note(records.problem), figure)


def _explained(truth: pl.Series, closure: pl.Series) -> str:
    true, added = truth.to_numpy().astype(float), closure.to_numpy()
    return f"    (R² = {1 - ((added - true) ** 2).mean() / true.var():z.2f})" if true.var() else ""
