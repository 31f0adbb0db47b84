"""The best settings side by side, how they trained, and how their error grows."""

from typing import Any

import numpy as np
import polars as pl
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ...closures.metrics.thresholds import CORRELATION_THRESHOLD
from ..estimates import Estimates
from ..labels import METHODS
from ..metrics import metric_of, score_name, time_axis
from ..records import TRUTH, Records
from ..tables.columns import ceiling_note, marked_label, notes
from .style import (
    COLOURS,
    DASHES,
    Chart,
    draw_ceiling,
    legend_below,
    logarithmic,
    model_style,
    panels,
    plain,
)

RANKED = 20
NAMED_HISTORIES = 4
FAINT_POINTS = 60


def ranking_chart(estimates: Estimates) -> Chart | None:
    problem = estimates.records.problem
    scored = estimates.board.filter(pl.col("mean").is_finite())
    place = pl.int_range(pl.len())
    shown = scored.filter(
        (place < RANKED) | (place.over("method") == 0) | (pl.col("method") == "none")
    )
    rows = shown.to_dicts()
    if len(rows) < 2:
        return None
    names = [plain(marked_label(row), 56) for row in rows]
    lines = max(name.count("\n") + 1 for name in names)
    figure, ((axes,),) = panels(height=0.7 + len(rows) * (0.08 + 0.12 * lines))
    for y, row in enumerate(rows):
        if row["low"] is not None:
            axes.hlines(y, row["low"], row["high"], COLOURS[row["method"]])
        axes.plot(row["mean"], y, "o", color=COLOURS[row["method"]], markersize=4)
    axes.set_yticks(range(len(rows)), names)
    axes.set(ylim=(len(rows) - 0.5, -0.5), xlabel=f"test {score_name(problem)}")
    means = [row["mean"] for row in rows]
    if not metric_of(problem).is_time and max(means) > 8 * min(means) > 0:
        logarithmic(axes, "x")
    if shown["lower_bound"].any():
        draw_ceiling(axes, problem, "x")
        legend_below(figure)
    which = (
        "all settings with a finite score" if len(rows) == scored.height else "the best settings"
    )
    caption = f"Test score of {which}, in the leaderboard's order. {estimates.interval_note}"
    return Chart("scores", caption + notes(problem, shown), figure)


def histories(records: Records) -> Chart | None:
    history = records.per_trial("history")
    if history is None:
        return None
    trained = records.results.join(history.drop_nulls("loss"), on="trial_id", how="semi")
    trained = trained.filter(pl.col("optimiser") != "least-squares")  # One pass has no history.
    methods = [method for method in METHODS[1:] if method in trained["method"]]
    if not methods:
        return None
    bounded = records.problem.is_at_ceiling(history.select(pl.max("val_score")).item())
    figure, axes = panels(2, len(methods), height=4.2, sharex="col")
    for (losses, scores), method in zip(axes.T, methods, strict=True):
        own = trained.filter(method=method).select("trial_id", "settings_id")
        rows = history.join(own, on="trial_id").sort("trial_id", "epoch")
        named = records.board.join(own, on="settings_id", how="semi", maintain_order="left")
        _draw_history(losses, rows, named.head(NAMED_HISTORIES), "loss")
        _draw_history(scores, rows, named.head(NAMED_HISTORIES), "val_score")
        if bounded:
            draw_ceiling(scores, records.problem)
        losses.set_title(method)
        scores.set_xlabel("epoch")
        scores.xaxis.get_major_locator().set_params(
            integer=True, nbins=3 if len(methods) > 2 else 5
        )
        _fit_logarithmic(losses)
        if not metric_of(records.problem).is_time:
            _fit_logarithmic(scores)
        elif scores is not axes[1, 0]:
            scores.sharey(axes[1, 0])
            scores.autoscale()
    axes[0, 0].set_ylabel("training loss")
    axes[1, 0].set_ylabel(f"validation {score_name(records.problem)}".replace(" (", "\n("))
    legend_below(figure)
    caption = (
        "Training histories: the best seed of each method's best settings, with the other trials "
        "faint. Losses over different windows or weights are not comparable, and a loss breaks "
        "where a new stage begins."
    )
    return Chart("training", caption + ceiling_note(records.problem, bounded), figure)


def _draw_history(axes: Axes, rows: pl.DataFrame, named: pl.DataFrame, key: str) -> None:
    colour = COLOURS[named["method"][0]]
    rows = rows.filter(pl.col(key).is_finite())
    every = (pl.len() // FAINT_POINTS + 1).over("trial_id")
    faint = rows.filter(
        ~pl.col("trial_id").is_in(named["trial_id"].to_list()),
        pl.int_range(pl.len()).over("trial_id") % every == 0,
    )
    paths = [trial.select("epoch", key).to_numpy() for trial in faint.partition_by("trial_id")]
    alpha = 0.2 if len(paths) < 40 else 0.06
    axes.add_collection(LineCollection(paths, colors=colour, linewidths=0.5, alpha=alpha))
    shades = [colour, sns.set_hls_values(colour, l=0.17)]
    for rank, row in enumerate(named.to_dicts()):
        look = {"color": shades[rank % 2], "linestyle": DASHES[rank], "label": plain(row["label"])}
        own = rows.filter(trial_id=row["trial_id"])
        for part in own.partition_by("stage") if key == "loss" else [own]:
            marker = "." if part.height < 4 else ""
            axes.plot(part["epoch"], part[key], linewidth=1, marker=marker, **look)
    axes.autoscale()


def _fit_logarithmic(axes: Axes) -> None:
    """Fits the named lines, and cuts off one that is on its way to infinity."""
    lines = [np.asarray(line.get_ydata(), float) for line in axes.lines]
    lines = [kept for line in lines if (kept := line[np.isfinite(line) & (line > 0)]).size]
    if lines:
        top = max(min(line.max(), 1e3 * np.quantile(line, 0.25)) for line in lines)
        axes.set_ylim(min(line.min() for line in lines) / 1.2, 1.2 * top)
        logarithmic(axes, "y")


def error_growth(records: Records) -> Chart | None:
    errors, problem = records.per_trial("errors"), records.problem
    if errors is None or records.featured.join(errors, on="trial_id", how="semi").is_empty():
        return None
    figure, ((axes,),) = panels()
    for row in records.featured.to_dicts():
        own = errors.filter(pl.col("step") > 0, trial_id=row["trial_id"]).sort("step")
        t = own["step"] * problem.dt / problem.time_unit
        axes.plot(t, own["rmse"], marker="." if own.height < 4 else "", **model_style(row))
    _fit_logarithmic(axes)
    axes.set(xlabel=time_axis(problem), ylabel="test RMSE", xlim=(0, None))
    legend_below(figure)
    caption = (
        "Error against time, over all test roll-outs, of each method's and closure's best model "
        "and the baselines. A line ends where a roll-out blows up."
    )
    if len(problem.domain.fields) > 1:
        caption += " Each field's error is divided by its spread in the training data."
    return Chart("error-by-time", caption, figure)


def correlations(records: Records) -> Chart | None:
    rows, problem = records.per_model("correlations"), records.problem
    if rows is None:
        return None
    scores = records.scores if problem.metric == "correlation" else None
    figure, (axes,) = panels(1, 1 + (scores is not None), height=2.8, sharex=True)
    means = rows.group_by("trial_id", "step").agg(pl.mean("correlation")).sort("step")
    for row in records.featured.join(rows, "trial_id", "semi", maintain_order="left").to_dicts():
        own, look = means.filter(trial_id=row["trial_id"]), model_style(row)
        t = np.r_[0, own["step"]] * problem.dt / problem.time_unit
        axes[0].plot(t, np.r_[1, own["correlation"]], **look)
        if scores is not None:
            tests = scores.filter(pl.col("epoch").is_null(), split="test", trial_id=row["trial_id"])
            _draw_survival(axes[1], tests, problem.ceiling, look)
    axes[0].set(xlabel=time_axis(problem), ylabel="correlation with the truth")
    axes[0].set_xlim(0, problem.ceiling)
    runs = rows.filter(TRUTH)["trajectory"].n_unique()
    caption = (
        f"The correlation with the truth, averaged over the first {runs} of "
        f"{problem.test.trajectories} test trajectories. A line ends where a roll-out blows up."
    )
    if scores is not None:
        threshold = CORRELATION_THRESHOLD
        axes[0].axhline(threshold, color="black", linewidth=0.6, label=f"threshold ({threshold})")
        axes[1].set(xlabel=time_axis(problem), ylabel="share still valid", ylim=(-0.03, 1.03))
        caption += (
            f" Beside it is the share of all test roll-outs that have not yet fallen below "
            f"{threshold}. The area under that curve is the model's score."
        )
    legend_below(figure)
    return Chart("correlation-by-time", caption, figure)


def _draw_survival(axes: Axes, scores: pl.DataFrame, end: float, look: dict[str, Any]) -> None:
    if scores.height:
        ends = scores.filter(~pl.col("censored"))["score"].sort().to_numpy()
        left = 1 - np.arange(ends.size + 1) / scores.height
        axes.step(np.r_[0, ends, end], np.r_[left, left[-1]], where="post", **look)
