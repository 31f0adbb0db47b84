"""Studies' records and figures for the docs. It is apart so that timed runs load no plotting."""

from pathlib import Path

from closure_study.analysis.figures.style import Chart, rendered
from closure_study.analysis.records import Records, read_studies

from .pages import DOCS


def records_of(storage: Path, study: str) -> Records:
    (records,) = read_studies(storage / "studies" / study)
    return records


def save_figure(study: str, chart: Chart) -> None:
    (DOCS / "figures" / f"{study}-{chart.name}.png").write_bytes(rendered(chart.figure, "png", 130))
