"""What a report holds, and in which order."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeAlias

import polars as pl
from matplotlib.figure import Figure

from ..closures.common.errors import InputError
from .estimates import Estimates
from .figures import cost, curves, diagnostics, fields, long_runs, overview, planes, search
from .figures.style import Chart, styled
from .figures.tendencies import tendencies
from .records import Place, Records, read_studies
from .tables import paper, scores
from .tables.table import Table

Part: TypeAlias = Table | Chart | planes.Animation


@dataclass(frozen=True)
class Section:
    title: str
    parts: list[Part]

    @property
    def folded(self) -> bool:
        """Whether the page hides each part until it is opened."""
        return self.title == "Tables"


def sections(estimates: Estimates) -> list[Section]:
    """A maker returns None if the study has no data for its part, which is then left out."""
    records = estimates.records

    def of(source: object, *makers: Callable[..., Part | None]) -> Iterable[Part | None]:
        return (make(source) for make in makers)

    n_t_curve, *other_curves = (partial(curves.against, key=key) for key in curves.AXES)
    with styled():
        contents: dict[str, list[Part | None]] = {
            "Results": [
                *of(estimates, cost.against_cost, scores.compared, n_t_curve),
                overview.ranking_chart(estimates),
            ],
            "Search": [*of(records, search.importances, search.over_two_settings)],
            "Tables": [
                *of(estimates, paper.by_method, paper.by_epoch),
                *of(
                    estimates,
                    scores.scores,
                    scores.differences,
                    scores.settings,
                    scores.importances,
                ),
            ],
            "Long runs": [
                *of(records, long_runs.spectra, long_runs.profiles, long_runs.distributions)
            ],
            "Trials": [*of(estimates, scores.stopped, scores.warned)],
            "Curves": [
                *of(estimates, *other_curves, curves.at_epochs),
                *of(records, overview.histories, overview.error_growth, overview.correlations),
            ],
            "Fields": [
                *fields.rollouts(records),
                *planes.snapshots(records),
                *of(records, planes.animation, fields.series, tendencies),
            ],
            "Diagnostics": [
                *of(
                    records,
                    diagnostics.bounds,
                    diagnostics.constants,
                    diagnostics.gradient_norms,
                    diagnostics.adjoint_errors,
                )
            ],
        }
    found = {title: [part for part in parts if part] for title, parts in contents.items()}
    return [Section(title, parts) for title, parts in found.items() if parts]


class Report:
    """The tables and figures of one study, or of several studies of one problem.

    Raises `InputError` if one of `folders` is no study's, or if their problems differ.

        >>> report = analysis.Report("closure-studies/studies/quickstart")
        >>> report.tables["scores"], report.figures["score-by-n-t"]
    """

    def __init__(self, *folders: Place) -> None:
        first, *others = read_studies(folders)
        if others:
            raise InputError(
                f"{first.title} and {others[0].title} have different data or scores, so they "
                "cannot be pooled. Make a Report of each; write_report sets them on one page."
            )
        self._records: Records = first

    @property
    def results(self) -> pl.DataFrame:
        """A row per trial, for `leaderboard`, `winner` and analyses of your own."""
        return self._records.results.drop("folder")

    @cached_property
    def tables(self) -> dict[str, pl.DataFrame]:
        """By the names of the report's files."""
        return {part.name: part.frame for part in self._parts if isinstance(part, Table)}

    @cached_property
    def figures(self) -> dict[str, Figure]:
        """By the names of the report's files. pyplot does not know of them."""
        return {part.name: part.figure for part in self._parts if isinstance(part, Chart)}

    @cached_property
    def _parts(self) -> list[Part]:
        return [part for section in sections(Estimates(self._records)) for part in section.parts]
