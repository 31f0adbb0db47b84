"""Two-dimensional fields side by side: at several times, and in motion."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np
import polars as pl
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray
from PIL import Image

from ..labels import typeset
from ..metrics import in_lyapunov_times, metric_of
from ..ranking import CLASSICAL
from ..records import TRUTH, Records
from .style import WIDTH, Chart, colour_range, fields_note, panels, part_name, plain, styled

TIMES, MOST_FRAMES = 5, 31
FRAME_MILLISECONDS, LAST_FRAME_MILLISECONDS = 160, 1500


def side_by_side(table: pl.DataFrame, lengths: Sequence[float], field: str) -> Figure:
    """A row of pictures for each `label` in `table`, and a column for each `t`.

    `u` is an array by x and y. The first label sets the colours. A `correlation`, if there is one,
    is written on its picture.
    """
    rows = table.partition_by("label", maintain_order=True)
    shape = len(rows), rows[0].height
    figure, axes = panels(*shape, side_by_side_height(*shape, lengths))
    draw_side_by_side(axes, rows, lengths, field)
    return figure


def side_by_side_height(rows: int, columns: int, lengths: Sequence[float]) -> float:
    return 0.25 + rows * (0.04 + _aspect(lengths) * min(0.86 * WIDTH / columns, 2))


def draw_side_by_side(
    axes: Any, rows: Sequence[pl.DataFrame], lengths: Sequence[float], field: str
) -> None:
    figure = axes[0, 0].figure
    figure.set_layout_engine("compressed", w_pad=0.02, h_pad=0.02, wspace=0, hspace=0)
    limits = _limits(rows[0])
    letters, size = (18, "medium") if _aspect(lengths) >= 1 else (11, "small")
    for line, own in zip(axes, rows, strict=True):
        parts = (plain(part, letters) for part in own["label"][0].split(", "))
        line[0].set_ylabel("\n".join(parts), size=size)
        for panel, u, row in zip(line, own["u"].to_numpy(), own.drop("u").to_dicts(), strict=True):
            image = _draw(panel, u, lengths, limits)
            _annotate(panel).set_text(_remark(u, row.get("correlation")))
    for panel, t in zip(axes[0], rows[0]["t"], strict=True):
        panel.set_title(f"t = {t:.3g}", pad=3)
    options: dict[str, Any] = {"aspect": 12 * len(rows), "pad": 0.012, "ticks": MaxNLocator(5)}
    bar = figure.colorbar(image, ax=axes, label=plain(field), extend="both", **options)
    bar.outline.set_visible(False)


def several_times(table: pl.DataFrame) -> pl.DataFrame:
    """The rows of up to `TIMES` evenly spaced steps, but not the first, where all are alike."""
    steps = table["step"].unique().sort()
    chosen = steps[1:].reverse().gather_every(-(-(steps.len() - 1) // TIMES))
    return table.filter(pl.col("step").is_in(chosen.to_list()))


def compared(records: Records) -> dict[str, pl.DataFrame]:
    """By field, the roll-outs of the truth, no closure, the classical closure and the winner.

    They end a while after the winner's mean valid time, as all are wrong from then on.
    """
    problem, winner, tables = records.problem, records.winner, {}
    if problem.domain.dimensions < 2:
        return {}
    roles = {None: "truth"} | {row["trial_id"]: role for role, row in _roles(records).items()}
    known = pl.DataFrame({"trial_id": roles.keys(), "label": roles.values()}).cast(pl.String)
    end = problem.horizon * problem.dt
    if winner and metric_of(problem).is_time:
        end = min(end, 1.5 * winner.mean_test_score * problem.time_unit)
    correlations = records.per_model("correlations")
    for field, rows in records.per_field("rollouts").items():
        times = rows.filter(TRUTH)["t"]
        count = TIMES * max(1, -(-(int((times <= end * (1 + 1e-9)).sum()) - 1) // TIMES))
        rows = known.join(rows, "trial_id", nulls_equal=True, maintain_order="left_right")
        if correlations is not None:
            keys = ["trial_id", "trajectory", "step"]
            rows = rows.join(correlations.drop("folder"), keys, "left", maintain_order="left")
        rows = rows.filter(pl.col("t") <= times.head(count + 1).max())
        tables[field] = rows.with_columns(pl.col("t") / problem.time_unit)
    return tables


def snapshots(records: Records) -> Iterator[Chart]:
    problem = records.problem
    for field, table in compared(records).items():
        figure = side_by_side(several_times(table), problem.domain.lengths, field)
        caption = f"The first test roll-out of {field}. {_explanation(records)}"
        yield Chart(part_name("rollouts", problem, field), caption + fields_note(problem), figure)


@dataclass(frozen=True)
class Animation:
    name: str
    caption: str
    table: pl.DataFrame
    """As `side_by_side` takes it."""
    lengths: Sequence[float]

    @cached_property
    def webp(self) -> bytes:
        with styled():
            first, *later = self._frames()
        stream, durations = io.BytesIO(), [FRAME_MILLISECONDS] * len(later)
        options = {"duration": [*durations, LAST_FRAME_MILLISECONDS], "quality": 60, "method": 2}
        first.save(stream, "webp", save_all=True, append_images=later, **options)
        return stream.getvalue()

    def _frames(self) -> Iterator[Image.Image]:
        """What does not move is drawn once."""
        rows = self.table.partition_by("label", maintain_order=True)
        rows = [own.gather_every(-(-own.height // MOST_FRAMES)) for own in rows]
        figure, (axes,) = panels(1, len(rows), 0.45 + _aspect(self.lengths) * WIDTH / len(rows))
        figure.set_dpi(120)
        limits, states = _limits(rows[0]), [own["u"].to_numpy() for own in rows]
        images = [_draw(a, u[0], self.lengths, limits) for a, u in zip(axes, states, strict=True)]
        remarks, clock = [_annotate(panel) for panel in axes], figure.supxlabel(" ", size="medium")
        for panel, own in zip(axes, rows, strict=True):
            panel.set_title(plain(own["label"][0]), pad=3)
        canvas = cast(FigureCanvasAgg, figure.canvas)
        canvas.draw()
        still = canvas.copy_from_bbox(figure.bbox)
        for frame, t in enumerate(rows[0]["t"]):
            canvas.restore_region(still)
            clock.set_text(f"t = {t:#.3g}")
            for image, remark, own, u in zip(images, remarks, rows, states, strict=True):
                image.set_data(_shown(u[frame], limits))
                correlation = own["correlation"][frame] if "correlation" in own else None
                remark.set_text(_remark(u[frame], correlation))
            for artist in (*images, *remarks, clock):
                figure.draw_artist(artist)
            yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def animation(records: Records) -> Animation | None:
    """Of the vorticity, or else of the first field."""
    tables, domain = compared(records), records.problem.domain
    if not tables:
        return None
    field = domain.variables.vorticity if domain.variables.vorticity in tables else domain.fields[0]
    caption = f"The same roll-out of {field} in motion, in the same colours."
    return Animation("animation", caption, tables[str(field)], domain.lengths)


def _roles(records: Records) -> dict[str, dict[str, Any]]:
    featured, winner = records.featured, records.winner
    plain_ones = featured.filter(pl.col("refine").is_null(), method="none")
    is_winner = pl.col("trial_id") == (winner.trial_id if winner else "")
    if winner and winner.baseline_trial_id:
        plain_ones = plain_ones.filter(trial_id=winner.baseline_trial_id)
    found = {
        "no closure": plain_ones,
        "classical closure": featured.filter(CLASSICAL, ~is_winner),
        "winner": featured.filter(is_winner),
    }
    return {role: rows.row(0, named=True) for role, rows in found.items() if rows.height}


def _explanation(records: Records) -> str:
    named = "".join(
        f" The {role} is “{typeset(row['label'])}”."
        for role, row in _roles(records).items()
        if row["method"] != "none"
    )
    unit = ", and t is in Lyapunov times" * in_lyapunov_times(records.problem)
    lengths = records.problem.domain.lengths
    stretched = " stretched," * (_aspect(lengths) != lengths[1] / lengths[0])
    return (
        f"Each picture is the whole domain,{stretched} with x across and y up{unit}. Its "
        f"number is the state's correlation with the truth.{named}"
    )


def _aspect(lengths: Sequence[float]) -> float:
    """The domain's own, unless it is more than twice as long as it is wide."""
    return float(np.clip(lengths[1] / lengths[0], 0.5, 2))


def _limits(rows: pl.DataFrame) -> tuple[float, float]:
    """A few vortex cores would otherwise take all the colour."""
    return colour_range(np.quantile(rows["u"].to_numpy(), [0.002, 0.998]))


def _shown(u: NDArray[np.floating], limits: tuple[float, float]) -> NDArray[np.floating]:
    return np.where(np.isfinite(u), np.clip(u, *limits), np.nan).T


def _draw(
    axes: Axes, u: NDArray[np.floating], lengths: Sequence[float], limits: tuple[float, float]
) -> AxesImage:
    colours = sns.color_palette("icefire" if limits[0] == -limits[1] else "mako", as_cmap=True)
    look: dict[str, Any] = {"origin": "lower", "extent": (0, 1, 0, _aspect(lengths))}
    look |= {"interpolation": "spline16", "interpolation_stage": "data"}
    look |= {"cmap": colours.with_extremes(bad="0.6"), "vmin": limits[0], "vmax": limits[1]}
    axes.set(xticks=[], yticks=[], frame_on=False)
    return axes.imshow(_shown(u, limits), **look)


def _annotate(axes: Axes) -> Any:
    box = {"facecolor": "black", "alpha": 0.6, "linewidth": 0, "boxstyle": "round,pad=0.2"}
    look: dict[str, Any] = {"color": "white", "fontsize": 7, "ha": "right", "va": "bottom"}
    return axes.annotate("", (1, 0), (-3, 3), "axes fraction", "offset points", bbox=box, **look)


def _remark(u: NDArray[np.floating], correlation: float | None) -> str:
    if not np.isfinite(u).all():
        return "blew up"
    return "" if correlation is None or np.isnan(correlation) else f"{correlation:z.2f}"
