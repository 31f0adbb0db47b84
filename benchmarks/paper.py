"""Redraws docs/paper.md and the tutorial's figure from the Parquet tables in docs/results.

Usage: python -m benchmarks.paper [STORAGE]. The studies on a storage first replace those tables.
"""

import shutil
import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import polars as pl

from closure_study.analysis.estimates import Estimates
from closure_study.analysis.figures import fields
from closure_study.analysis.figures.style import Chart, styled
from closure_study.analysis.records import Records, read_studies
from closure_study.analysis.report import Part, sections
from closure_study.analysis.tables.table import Table
from closure_study.closures import Model

from . import claims
from .pages import DOCS, markdown_table, rewrite
from .reports import records_of, save_figure

PARTS = {
    "paper-burgers": ["rmse-by-method", "rollouts", "training", "adjoint-error"],
    "paper-ks": [
        "vpt-by-method",
        "vpt-by-epoch",
        "score-by-epoch",
        "error-by-time",
        "adjoint-error",
    ],
    "quickstart": ["score-by-n-t"],
}
"""The parts of each study's own report that the docs show."""
RESULTS = DOCS / "results"
KEPT = {
    "paper-burgers": ["results", "scores", "history", "adjoint", "rollouts"],
    "paper-ks": ["results", "scores", "history", "adjoint", "errors"],
    "paper-checks": ["results", "scores"],
    "ks-fair": ["results", "scores"],
    "quickstart": ["results", "scores"],
}
"""The tables that are copied from each study. `keep` adds the roll-outs of `ShortAndLong`."""
TABLES = [claims.cost, claims.gains, claims.wander, claims.misses, claims.checks, claims.fair]

_UNWEIGHTED_OPT_DISC = (pl.col("method") == "opt-disc") & (pl.col("c") == 0)


@dataclass(frozen=True)
class ShortAndLong(Records):
    """Features the two unweighted `opt-disc` models, as the paper does, in place of the winners."""

    @cached_property
    def featured(self) -> pl.DataFrame:
        return self.board.filter(_UNWEIGHTED_OPT_DISC).sort("n_t")

    def roll_out(self) -> pl.DataFrame:
        """From a whole study folder, whose own roll-outs are the winners'."""
        (folder,) = self.folders
        truth = pl.read_parquet(folder / "rollouts.parquet").filter(pl.col("trial_id").is_null())
        frames = [truth]
        for trial in self.featured["trial_id"]:
            model = Model.load(folder / "trials" / trial / "model")
            (u,) = model.predict(truth["u"].to_numpy()[:1], truth.height - 1)
            frames.append(truth.with_columns(trial_id=pl.lit(trial), u=pl.Series(u)))
        return pl.concat(frames)


def keep(storage: Path) -> None:
    """Copies what the docs need, and nothing unless the storage has all of it."""
    sources = [
        storage / "studies" / name / f"{table}.parquet" for name in KEPT for table in KEPT[name]
    ]
    if missing := [str(source) for source in sources if not source.is_file()]:
        sys.exit(f"Missing: {', '.join(missing)}. Run the commands in docs/paper.md first.")
    records = records_of(storage, "paper-ks")
    rollouts = ShortAndLong(records.problem, records.folders).roll_out()
    for source in sources:
        (RESULTS / source.parent.name).mkdir(exist_ok=True)
        shutil.copy(source, RESULTS / source.parent.name)
    rollouts.write_parquet(RESULTS / "paper-ks" / "rollouts.parquet")


def parts_of(name: str, estimates: Estimates) -> list[Part]:
    parts = {part.name: part for each in sections(estimates) for part in each.parts}
    return [parts[wanted] for wanted in PARTS[name]]


def short_and_long(records: Records) -> Chart:
    with styled():
        chart = fields.rollouts(ShortAndLong(records.problem, records.folders))
    assert chart
    return chart


def markdown(table: Table) -> str:
    heading = [
        f"{column.group}: {column.header}" if column.group else column.header
        for column in table.columns
    ]
    return markdown_table([heading, *(row for section in table.sections() for row in section)])


def publish(name: str, part: Part) -> None:
    if isinstance(part, Chart):
        save_figure(name, part)
    else:
        rewrite(DOCS / "paper.md", f"{name} {part.name}", markdown(part))


def main() -> None:
    studies = {name: Estimates(*read_studies(RESULTS / name)) for name in KEPT}
    for name in PARTS:
        for part in parts_of(name, studies[name]):
            publish(name, part)
    publish("paper-ks", short_and_long(studies["paper-ks"].records))
    for table in TABLES:
        rewrite(DOCS / "paper.md", table.__name__, markdown_table(table(studies)))


if __name__ == "__main__":
    if sys.argv[1:]:
        keep(Path(sys.argv[1]))
    main()
