"""Rewrites the tables and the figure of docs/training.md from finished studies.

Usage: python -m benchmarks.recipes STORAGE, after running the presets below on that storage.
"""

import sys
from pathlib import Path

import numpy as np
import polars as pl

from closure_study.analysis.estimates import Estimates
from closure_study.analysis.figures import long_runs
from closure_study.analysis.figures.style import styled
from closure_study.analysis.labels import typeset
from closure_study.analysis.tables.columns import interval_text, score_text
from closure_study.analysis.tables.table import duration
from closure_study.closures import Model
from closure_study.closures.problems.dataset import read_split

from .pages import DOCS, markdown_table, rewrite
from .reports import records_of, save_figure
from .timing import Rows

LONG_STEPS = {"ks-best": 48_000, "burgers-best": 6_400, "burgers-large": 6_400}
LONG_ROLLOUTS = 8


def best(storage: Path) -> Rows:
    heading = "Preset", "Score", "Each seed", "Mean", "95% interval"
    yield *heading, "Long roll-outs", "Their largest value", "The truth's"
    for preset, steps in LONG_STEPS.items():
        records = records_of(storage, preset)
        problem, winner = records.problem, records.winner
        assert winner
        row = Estimates(records).row(winner.settings_id)
        seeds = records.results.filter(settings_id=winner.settings_id).sort("seed")["test_score"]
        truth = read_split(problem.data_path(storage), problem, "test").u
        model = Model.load(records.folders[0] / "trials" / winner.trial_id / "model")
        states = model.predict(truth[:LONG_ROLLOUTS, 0], steps)
        yield (
            f"`{preset}`",
            problem.metric.upper(),
            ", ".join(score_text(problem, score) for score in seeds),
            score_text(problem, row["mean"]),
            interval_text(problem, row["low"], row["high"]),
            f"{steps:,} steps",
            *(f"{np.abs(u).max():.2f}" for u in (states, truth)),
        )


def ablation(storage: Path) -> Rows:
    """Against the preset's first entry, in the order of the validation scores."""
    estimates = Estimates(records_of(storage, "ks-ablation"))
    problem, results = estimates.records.problem, estimates.records.results
    reference = results.filter(pl.col("method") != "none")["settings_id"][0]
    yield "Settings", "Training", "Validation VPT", "Test VPT", "Gain", "Paired 95% interval"
    for row in estimates.board.to_dicts():
        gain = estimates.gain(row["settings_id"], reference)
        yield (
            typeset(row["label"]),
            duration(row["train_seconds"]),
            *(score_text(problem, row[key]) for key in ("val_score", "mean")),
            score_text(problem, gain.mean, "+") if gain else "reference",
            interval_text(problem, gain.low, gain.high, "+") if gain else "",
        )


def main(storage: Path) -> None:
    for table in (best, ablation):
        rewrite(DOCS / "training.md", table.__name__, markdown_table(table(storage)))
    with styled():
        spectra = long_runs.spectra(records_of(storage, "ks-best"))
    assert spectra
    save_figure("ks-best", spectra)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
