"""The score against a setting, or against training time."""

from typing import Any

import numpy as np
import polars as pl
import seaborn as sns
from matplotlib.axes import Axes

from .. import published
from ..estimates import Estimates
from ..labels import METHODS, SETTINGS, label, method_name, snapshots_follow_n_t, varying
from ..metrics import metric_of, score_name
from ..records import Records
from ..tables.columns import ceiling_note, notes
from .style import (
    ALARM,
    COLOURS,
    DASHES,
    MARKERS,
    Chart,
    draw_ceiling,
    legend_below,
    logarithmic,
    model_style,
    panels,
    plain,
)

AXES = {
    "n_t": "Nₜ (steps in a training window)",
    "c": "c (decay of the loss's weights)",
    "clip_radius": "clip radius (gradient norm)",
    "learning_rate": "learning rate",
    "weight_penalty": "weight penalty",
    "input_noise": "input noise",
    "train_seconds": "training time of one seed (s)",
}
NAMED_LINES = 3
"""For each method. The lines after these are faint and have no band."""

_FAINT: dict[str, Any] = {"alpha": 0.3, "linewidth": 0.5, "markersize": 3, "zorder": 1.8}
_PATH_NOTE = (
    "A star is Nₜ=auto, at the median of the windows that its seeds chose. The dotted lines are "
    "their paths: the last validation score at each window."
)
_TRAINED = pl.col("method") != "none"


def against(estimates: Estimates, key: str) -> Chart | None:
    """The grid's test scores as lines, and beside them a search's validation scores."""
    records = estimates.records
    grid = estimates.board.filter(_TRAINED, ~pl.col("searched"), pl.col("mean").is_not_null())
    auto = grid.filter(pl.col("n_t_chosen").is_not_null() & (key == "n_t")).head(NAMED_LINES)
    paths, search = _paths(records, auto), _spanning(_search_points(records), key)
    grid = _spanning(pl.concat([grid, paths], how="diagonal"), key)
    shown = [rows for rows in (grid, search) if rows.height]
    if not shown:
        return None
    figure, (axes,) = panels(1, len(shown), sharey=True)
    caption = []
    if grid.height:
        fixed = grid.drop_nulls("mean")
        _draw_grid(axes[0], records, _placed(fixed, key), key)
        _draw_paths(axes[0], auto, paths)
        grid = pl.concat([fixed, auto], how="diagonal")
        joins = "" if key == "train_seconds" else " A line joins settings that agree in all else."
        remarks = estimates.interval_note + notes(records.problem, grid, marked=False)
        caption += [f"Test score of the grid's settings.{joins} {remarks}"]
        caption += [_PATH_NOTE] * (auto.height > 0)
    if search.height:
        _draw_search(axes[-1], records, _placed(search, key))
        caption += [
            "Validation score of the search's settings; a pruned one has the score at which it "
            "was stopped."
        ]
        if key == "n_t" and search["n_t_chosen"].count():
            caption += ["Those with Nₜ=auto stand at the window that they chose."]
    for panel, rows in zip(axes, shown, strict=True):
        _setting_axis(panel, rows, key)
    _score_axis(
        axes[0], records, pl.concat([grid["mean"], search["val_score"], paths["val_score"]])
    )
    if grid["lower_bound"].any():
        draw_ceiling(axes[0], records.problem)
    if any(map(records.problem.is_at_ceiling, search["val_score"])):
        draw_ceiling(axes[-1], records.problem)
        if not (grid["lower_bound"] | grid["val_at_ceiling"]).any():
            caption[-1] += ceiling_note(records.problem, True)
    legend_below(figure)
    name = "time" if key == "train_seconds" else key.replace("_", "-")
    return Chart(f"score-by-{name}", " ".join(caption), figure)


def at_epochs(estimates: Estimates) -> Chart | None:
    """The paper's N_t figure: a panel for each `score_at` epoch."""
    records, rows = estimates.records, _spanning(estimates.at_epochs, "n_t")
    epochs = rows["epoch"].unique().sort().tail(3).to_list()
    if not epochs:
        return None
    figure, (axes,) = panels(1, len(epochs), sharex=True, sharey=True)
    is_papers = published.paper_problem(records.problem) == "ks"
    bounded = rows["lower_bound"].any()
    for panel, epoch in zip(axes, epochs, strict=True):
        _draw_lines(panel, records, _placed(rows.filter(epoch=epoch), "n_t"), "n_t")
        papers = published.KS_BY_EPOCH.filter(paper_epochs=epoch)
        if is_papers and papers.height:
            name = "the paper's disc-opt, avg of 10 trajectories"
            panel.plot(papers["n_t"], papers["paper_avg"], "k+:", linewidth=0.8, label=name)
        if bounded:
            draw_ceiling(panel, records.problem)
        panel.set_title(f"after {epoch} epochs")
        _setting_axis(panel, rows, "n_t")
    axes[0].set_ylabel(f"test {score_name(records.problem)}")
    _score_axis(axes[0], records, rows["mean"])
    legend_below(figure)
    remarks = estimates.interval_note + ceiling_note(records.problem, bounded)
    return Chart("score-by-epoch", f"Test score at chosen epochs. {remarks}", figure)


def lines(rows: pl.DataFrame, key: str) -> list[pl.DataFrame]:
    """Splits leaderboard rows into groups whose settings, `key` aside, all agree."""
    groups = []
    for own in rows.partition_by("method", maintain_order=True):
        follows = key == "n_t" and snapshots_follow_n_t(own.to_dicts())
        free = {key, "snapshots"} if follows else {key}
        others = [name for name in SETTINGS if name not in free]
        groups += own.partition_by(others, maintain_order=True)
    return groups


def _spanning(rows: pl.DataFrame, key: str) -> pl.DataFrame:
    """The rows that belong on this axis; none unless they take two values or more."""
    value = pl.col(key)
    if key == "clip_radius":
        rows = rows.filter(pl.col("optimiser") == "adam")
    else:
        rows = rows.filter(value > 0 if key == "train_seconds" else value.is_not_null())
    if key not in ("n_t", "train_seconds"):
        rows = rows.filter(value.n_unique().over("method") > 1)
    return rows if rows[key].n_unique() > 1 else rows.clear()


def _placed(rows: pl.DataFrame, key: str) -> pl.DataFrame:
    """Adds `x`. No clipping is an infinite radius, so it stands right of the largest."""
    return rows.with_columns(x=pl.col(key).cast(pl.Float64).fill_null(10 * pl.col(key).max()))


def _paths(records: Records, auto: pl.DataFrame) -> pl.DataFrame:
    """For each seed of these settings, the last validation score at each `n_t` that it took."""
    history = records.per_trial("history") if auto.height else None
    if history is None:
        return auto.select("settings_id", "trial_id", "n_t", "val_score").clear()
    seeds = records.results.join(auto, on="settings_id", how="semi")
    return (
        history.join(seeds.select("settings_id", "trial_id"), on="trial_id")
        .drop_nulls(["n_t_chosen", "val_score"])
        .sort("trial_id", "epoch")
        .group_by("settings_id", "trial_id", n_t="n_t_chosen", maintain_order=True)
        .agg(pl.last("val_score"))
    )


def _search_points(records: Records) -> pl.DataFrame:
    pruned = records.results.filter(status="pruned").group_by("settings_id")
    return (
        records.board.filter("searched", pl.col("status").is_in(["finished", "pruned", "diverged"]))
        .join(pruned.agg(at_rung=pl.col("val_score").mean()), on="settings_id", how="left")
        .with_columns(
            val_score=pl.coalesce("at_rung", "val_score"), n_t=pl.coalesce("n_t", "n_t_chosen")
        )
    )


def _draw_grid(axes: Axes, records: Records, rows: pl.DataFrame, key: str) -> None:
    if key == "train_seconds":
        for own in rows.partition_by("method"):
            method = own["method"][0]
            _draw_points(axes, own, color=COLOURS[method], label=method, marker="o")
        _mark_diverged(axes, rows, records)
    else:
        _draw_lines(axes, records, rows, key)
    # What has no place on this axis is a level to compare with.
    levels = records.featured.filter(
        ~_TRAINED | ((pl.col("method") == "derivative") & (key in ("n_t", "c")))
    )
    _draw_levels(axes, levels, "test_score")
    axes.set_ylabel(f"test {score_name(records.problem)}")


def _draw_lines(axes: Axes, records: Records, rows: pl.DataFrame, key: str) -> None:
    groups = sorted(lines(rows, key), key=lambda group: group.height == 1)
    board = records.board.to_dicts()
    for method in METHODS:
        own = [group.sort("x") for group in groups if group["method"][0] == method]
        colour = COLOURS[method]
        for rank, line in enumerate(own):
            x, mean, low, high = (_finite(line[name]) for name in ("x", "mean", "low", "high"))
            if rank >= NAMED_LINES:
                axes.plot(x, mean, ".-", color=colour, label=f"other {method}", **_FAINT)
                continue
            look: dict[str, Any] = {"color": colour, "marker": MARKERS[rank]}
            first = line.row(0, named=True)
            name = plain(label(first, [each for each in varying(board, first) if each != key]))
            if line.height == 1:
                _draw_points(axes, line, label=name, **look)
            else:
                axes.plot(x, mean, linestyle=DASHES[rank], markersize=4, label=name, **look)
                axes.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0)
    _mark_diverged(axes, rows, records)


def _draw_paths(axes: Axes, auto: pl.DataFrame, paths: pl.DataFrame) -> None:
    stars = auto.with_columns(x="n_t_chosen").iter_slices(1)
    for points, star in enumerate(stars, 5):
        (row,) = star.to_dicts()
        colour = COLOURS[row["method"]]
        for path in paths.filter(settings_id=row["settings_id"]).partition_by("trial_id"):
            look: dict[str, Any] = _FAINT | {"color": colour, "alpha": 0.6, "linewidth": 0.8}
            name = f"{row['method']} Nₜ=auto, a seed's validation"
            axes.plot(path["n_t"], _finite(path["val_score"]), ">:", label=name, **look)
        look = {"marker": (points, 1), "markersize": 10, "markeredgecolor": "black", "zorder": 3}
        _draw_points(
            axes, star, color=colour, label=plain(row["label"]), markeredgewidth=0.5, **look
        )


def _draw_points(axes: Axes, rows: pl.DataFrame, **look: Any) -> None:
    x, mean, low, high = (_finite(rows[name]) for name in ("x", "mean", "low", "high"))
    crowded = rows.height > 30
    axes.vlines(x, low, high, color=look["color"], linewidth=0.8, alpha=0.15 if crowded else 0.6)
    look.setdefault("markersize", 2.5 if crowded else 4)
    axes.plot(x, mean, linestyle="", **look)


def _draw_search(axes: Axes, records: Records, rows: pl.DataFrame) -> None:
    kept = rows.filter(pl.col("status") != "diverged").sort("method", "status")
    for (method, status), own in kept.group_by("method", "status", maintain_order=True):
        colour, pruned = COLOURS[method], status == "pruned"
        sns.scatterplot(
            x=own["x"].to_numpy(),
            y=_finite(own["val_score"]),
            facecolor="none" if pruned else colour,
            edgecolor=colour if pruned else "white",
            linewidth=0.6 if pruned else 0.3,
            s=12 if pruned else 22,
            label=f"{method_name(method)}, {'pruned' if pruned else 'searched'}",
            legend=False,
            ax=axes,
        )
    _mark_diverged(axes, rows, records)
    _draw_levels(axes, records.featured.filter(~_TRAINED), "val_score")
    axes.set_ylabel(f"validation {score_name(records.problem)}")


def _draw_levels(axes: Axes, rows: pl.DataFrame, score: str) -> None:
    for row in rows.filter(pl.col(score).is_finite()).to_dicts():
        axes.axhline(row[score], linewidth=1, zorder=1.7, **model_style(row))


def _mark_diverged(axes: Axes, rows: pl.DataFrame, records: Records) -> None:
    """On the edge where scores are worst."""
    x = rows.filter((pl.col("diverged") > 0) | pl.col("test_score").is_infinite())["x"]
    if x.len():
        edge = np.full(x.len(), 0.02 if records.problem.higher_is_better else 0.98)
        look: dict[str, Any] = {"color": ALARM, "markersize": 5, "markeredgewidth": 1.1}
        name, on_edge = "a seed diverged or blew up", axes.get_xaxis_transform()
        axes.plot(x, edge, "x", transform=on_edge, label=name, **look)


def _setting_axis(axes: Axes, rows: pl.DataFrame, key: str) -> None:
    axes.set_xlabel(AXES[key])
    given = np.unique(rows[key].drop_nulls().to_numpy())
    x = np.unique(_placed(rows, key)["x"].to_numpy())
    spread = x
    if x[0] > 0 and x[-1] >= 8 * x[0]:
        logarithmic(axes, "x")
        spread = np.log(x)
    ticks = [tick for tick in axes.get_xticks() if given[0] <= tick <= given[-1]]
    if key != "train_seconds" and np.diff(spread).min() > 0.08 * np.ptp(spread):
        ticks = list(given)
    elif x.size == given.size:
        return
    names = [f"{tick:z.3g}" for tick in ticks]
    unclipped = x.size > given.size
    axes.set_xticks(ticks + [x[-1]] * unclipped, names + ["none"] * unclipped)
    axes.set_xticks([], minor=True)


def _score_axis(axes: Axes, records: Records, scores: pl.Series) -> None:
    """An RMSE goes on a log axis once a poor model would flatten the rest."""
    values = _finite(scores)
    values = values[values > 0]
    is_error = not metric_of(records.problem).is_time
    if is_error and values.size and values.max() > 8 * values.min():
        axes.set_yscale("log")
        axes.set_ylim(values.min() / 1.5, min(axes.get_ylim()[1], 1e4 * values.min()))
        logarithmic(axes, "y")


def _finite(values: pl.Series) -> np.ndarray:
    numbers = values.cast(pl.Float64).to_numpy()
    return np.where(np.isfinite(numbers), numbers, np.nan)
