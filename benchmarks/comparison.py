"""Rewrites the tables and figures of docs/closures.md and docs/problems.md from finished studies.

Usage: python -m benchmarks.comparison STORAGE [PRESET...], after running those on that storage.
"""

import sys
from pathlib import Path

from closure_study.analysis.estimates import Estimates
from closure_study.analysis.figures.cost import against_cost
from closure_study.analysis.figures.planes import snapshots
from closure_study.analysis.figures.style import styled
from closure_study.analysis.figures.tendencies import tendencies
from closure_study.analysis.labels import typeset
from closure_study.analysis.metrics import metric_of
from closure_study.analysis.tables.columns import interval_text, score_text

from .pages import DOCS, markdown_table, rewrite
from .reports import records_of, save_figure
from .timing import Rows, duration

PRESETS = {
    "ks-closures": ("closures.md", against_cost),
    "burgers-closures": ("closures.md", against_cost),
    "lorenz96-best": ("problems.md", lambda estimates: tendencies(estimates.records)),
    "kolmogorov-best": ("problems.md", lambda estimates: next(snapshots(estimates.records))),
}
"""Each one's page, and its figure."""


def comparison(estimates: Estimates) -> Rows:
    """In the order of the validation scores."""
    problem = estimates.records.problem
    score = f"Test {metric_of(problem).name}"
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


def main(storage: Path, presets: list[str]) -> None:
    for preset in presets or PRESETS:
        estimates, (page, draw) = Estimates(records_of(storage, preset)), PRESETS[preset]
        rewrite(DOCS / page, preset, markdown_table(comparison(estimates)))
        with styled():
            chart = draw(estimates)
        assert chart
        save_figure(preset, chart)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
