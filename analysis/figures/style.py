"""The look that all figures share. It leaves Matplotlib's global settings as they were."""

import io
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogFormatterSciNotation, LogLocator, NullFormatter

from ...closures.problems.problem import Problem
from ..labels import typeset
from ..records import MOST_FIELDS
from ..tables.table import Row

WIDTH = 6.5
"""Inches: a journal page's line, so that type prints at its nominal size."""

DPI = 200

COLOURS = {"none": "#767676", "derivative": "#E69F00", "disc-opt": "#0072B2", "opt-disc": "#009E73"}
"""From Okabe and Ito's palette, which the colour-blind can tell apart."""
ALARM = "#D55E00"
DASHES: tuple[Any, ...] = ("-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.2, 1, 1.2)))
BASELINE_DASHES = {"spectral": DASHES[1], "ode": DASHES[1], "finite-volume": DASHES[2]}
MARKERS = ("o", "s", "^", "D")

_STYLE = {
    **sns.axes_style("ticks"),
    **sns.plotting_context("paper", font_scale=0.9),
    "font.sans-serif": ["DejaVu Sans"],  # Matplotlib brings it, so figures look the same anywhere.
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "0.92",
    "legend.frameon": False,
    "legend.fontsize": 7.5,
    "legend.handlelength": 2.8,
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
}


@contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        yield


class NotebookFigure(Figure):
    """Shows itself in a notebook, which a plain figure does only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        return rendered(self, "png", dpi=110)


@dataclass(frozen=True)
class Chart:
    name: str
    caption: str
    figure: Figure


def panels(
    rows: int = 1, columns: int = 1, height: float = 3.2, **options: Any
) -> tuple[Figure, Any]:
    """A figure that pyplot does not know of, and its axes by row and column."""
    figure = NotebookFigure((WIDTH, height), layout="constrained")
    FigureCanvasAgg(figure)
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def lay_out_once(figure: Figure) -> None:
    """Otherwise each `savefig` would lay it out again, and draw it twice."""
    with styled():
        if engine := figure.get_layout_engine():
            figure.set_dpi(DPI)
            engine.execute(figure)
        figure.set_layout_engine(None)


def rendered(figure: Figure, kind: str, dpi: int = DPI) -> bytes:
    stream = io.BytesIO()
    undated = {"CreationDate": None} if kind == "pdf" else {}  # The same data give the same bytes.
    with styled():
        figure.savefig(stream, format=kind, dpi=dpi, metadata=undated)
    return stream.getvalue()


def plain(label: str, width: int = 48) -> str:
    """A label that Matplotlib will not read as mathematics, on at most three lines."""
    lines = textwrap.wrap(typeset(label), width, max_lines=3, break_on_hyphens=False)
    return verbatim("\n".join(lines))


def verbatim(text: str) -> str:
    return text.replace("$", r"\$")


def fields_note(problem: Problem) -> str:
    """A sentence to follow a caption, if some fields are not drawn."""
    count = len(problem.domain.fields)
    return f" These are the first {MOST_FIELDS} of {count} fields." * (count > MOST_FIELDS)


def part_name(name: str, problem: Problem, field: str) -> str:
    """Several fields are numbered, as their names need not suit a file."""
    fields = problem.domain.fields
    return name if len(fields) == 1 else f"{name}-{fields.index(field) + 1}"


def colour_range(values: np.ndarray) -> tuple[float, float]:
    """Even about 0 for values of both signs. Others, such as a depth, span their own range."""
    low, high = float(values.min()), float(values.max())
    if low < 0 < high or low == high:
        largest = max(-low, high) or 1.0
        return -largest, largest
    return low, high


def model_style(row: Row) -> dict[str, Any]:
    """A featured model's line. Those of one method share its colour, so their dashes differ."""
    dash = DASHES[row["variant"] % len(DASHES)]
    if row["method"] == "none":
        dash = DASHES[3] if row["refine"] else BASELINE_DASHES[row["discretisation"]]
    colour = COLOURS[row["method"]]
    return {"color": colour, "linestyle": dash, "label": plain(row["label"])}


def draw_ceiling(axes: Axes, problem: Problem, direction: str = "y") -> None:
    line = axes.axhline if direction == "y" else axes.axvline
    line(problem.ceiling, color=ALARM, linewidth=0.8, zorder=1.6, label="ceiling (the horizon)")


def legend_below(figure: Figure) -> None:
    """One legend for all panels. The figure grows to hold it."""
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, names = axes.get_legend_handles_labels()
        entries |= dict(zip(names, handles, strict=True))
    if not entries:
        return
    longest = max(len(line) for name in entries for line in name.split("\n"))
    columns = min(len(entries), max(1, 112 // (longest + 9)))
    lines = sum(1 + 0.8 * name.count("\n") for name in entries)
    figure.set_figheight(figure.get_figheight() + 0.17 * np.ceil(lines / columns))
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)


def logarithmic(axes: Axes, direction: str) -> None:
    """A log axis with plain numbers, which also has some if it spans under a decade."""
    axes.set(**{f"{direction}scale": "log"})
    axis: Axis = getattr(axes, f"{direction}axis")
    low, high = sorted(axis.get_view_interval())
    decades = np.log10(high / low)
    if decades < 2.5:
        steps = (1, 2, 5) if decades > 0.9 else (1, 1.5, 2, 3, 4, 5, 6, 8)
        axis.set_major_locator(LogLocator(subs=steps))
        every_tick = LogFormatterSciNotation(minor_thresholds=(np.inf, np.inf))
        decimal = FuncFormatter(lambda value, _: f"{value:g}")
        axis.set_major_formatter(decimal if low >= 1e-4 and high < 1e6 else every_tick)
    axis.set_minor_formatter(NullFormatter())
