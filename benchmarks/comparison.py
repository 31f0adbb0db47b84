"""Rewrites the tables and the figures of docs/closures.md from finished studies.

Usage: python -m benchmarks.comparison STORAGE, after running the presets below on that storage.
"""

import sys
from pathlib import Path

from closure_study.analysis.estimates import Estimates
from closure_study.analysis.figures.cost import against_cost
from closure_study.analysis.figures.style import styled
from closure_study.analysis.labels import typeset
from closure_study.analysis.tables.columns import interval_text, score_text

from .pages import DOCS, markdown_table, rewrite
from .reports import records_of, save_figure
from .timing import Rows, duration

PRESETS = ("ks-closures", "burgers-closures")


def comparison(estimates: Estimates) -> Rows:
    """In the order of the validation scores."""
    problem = estimates.records.problem
    score = f"Test {problem.metric.upper()}"
    yield "Settings", "Parameters", "Substeps", score, "95% interval", "Roll-out", "Stable runs"
    for row in estimates.board.to_dicts():
        setup = typeset(row["label"]), str(row["parameters"] or 0), str(row["substeps"])
        if row["status"] != "finished":
            yield *setup, row["status"], "", "", ""
            continue
        yield (
            *setup,
            score_text(problem, row["mean"]),
            interval_text(problem, row["low"], row["high"]),
            duration(row["rollout_seconds"]),
            f"{row['stable_share']:.0%}",
        )


def main(storage: Path) -> None:
    for preset in PRESETS:
        estimates = Estimates(records_of(storage, preset))
        rewrite(DOCS / "closures.md", preset, markdown_table(comparison(estimates)))
        with styled():
            chart = against_cost(estimates)
        assert chart
        save_figure(preset, chart)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
