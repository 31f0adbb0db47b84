"""`data show`: one trajectory of a data set, beside the coarse solver's attempt at it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...analysis.figures.fields import Field, solutions
from ...analysis.figures.style import rendered, styled
from ...analysis.summary import describe
from ...closures.common.errors import InputError, unknown
from ...closures.common.files import Location, locate, publish
from ...closures.models.model import Model
from ...closures.problems.dataset import read_problem, read_split
from ...closures.problems.problem import SPLITS, Problem, Split
from ...search_spaces.reader import read_problem_entry
from ...trainables.defaults import resolve
from ..storage.folder import locate_storage

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ...analysis.records import Place

MOST_SNAPSHOTS = 2000
"""More would not show at the picture's width."""


def show_data(
    source: Place | Mapping[str, Any],
    out: Place | None = None,
    *,
    split: str = "test",
    trajectory: int = 0,
    overrides: Sequence[str] = (),
    trust_code: bool = False,
    storage: Place | None = None,
    notify: Callable[[str], object] = print,
) -> Figure:
    """Draws fine, filtered and coarse solutions, and saves them to `out`, a PNG or PDF file.

    `source` is a data set's Parquet file, or what `generate_data` takes; then only the one
    trajectory is computed. An imported set has no fine solution. Raises `InputError` if `source`
    has no such `split` or `trajectory`.

        >>> study.show_data("burgers", "burgers.png", trajectory=3)
    """
    target = None if out is None else _picture_file(out)
    problem, path = _source(source, overrides, locate_storage(storage))
    chosen = _checked_split(problem, split, trajectory)
    notify(describe(problem))
    runnable = trust_code or problem.equation.source is None or not _is_data_file(source)
    if not runnable:
        notify("Only the data are shown: solving needs the code that they carry, and --trust-code.")
    fine = None
    if runnable and problem.recipe:
        from ...closures.data.generate import block_means, fine_solution

        fine = fine_solution(problem, chosen, trajectory)[:MOST_SNAPSHOTS]
        if not np.isfinite(fine).all():
            raise InputError("the fine solution blew up. Raise fine_substeps or fine_cells.")
    if path is None:
        assert fine is not None
        filtered: Field = block_means(fine, problem.cells)
    else:
        filtered = read_split(path, problem, chosen).u[trajectory, :MOST_SNAPSHOTS]
    coarse = _coarse_solutions(problem, filtered) if runnable else {}
    with styled():
        figure = solutions(problem, fine, filtered, coarse)
    if target:
        publish(target, rendered(figure, target.suffix[1:].lower()))
    return figure


def _is_data_file(source: object) -> bool:
    return not isinstance(source, Mapping) and str(source).lower().endswith(".parquet")


def _source(
    source: Any, overrides: Sequence[str], storage: Location
) -> tuple[Problem, Location | None]:
    """The problem, and its data if they exist."""
    if not _is_data_file(source):
        problem = read_problem_entry(source, overrides)
        cached = problem.data_path(storage)
        return problem, cached if cached.is_file() else None
    if overrides:
        raise InputError("--set cannot change a data set that is already made. Leave it out.")
    return read_problem(locate(source)), locate(source)


def _picture_file(out: Place) -> Location:
    target = locate(out)
    if target.suffix.lower() not in (".png", ".pdf") or target.is_dir():
        raise InputError(f"--out {out}: a picture is PNG or PDF. Name a .png or .pdf file.")
    return target


def _checked_split(problem: Problem, name: str, trajectory: int) -> Split:
    split = next((split for split in SPLITS if split == name), None)
    if split is None:
        raise unknown("split", name, list(SPLITS))
    count = problem.size(split).trajectories
    if not 0 <= trajectory < count:
        raise InputError(
            f"trajectory: there is no number {trajectory} in the {split} data. "
            f"Give 0 to {count - 1}."
        )
    return split


def _coarse_solutions(problem: Problem, filtered: Field) -> dict[str, Field]:
    """Each discretisation's baseline, from the trajectory's first state."""
    from ...trainables.methods.strategies import card_of

    fields: dict[str, Field] = {}
    for form in problem.equation.declarations.discretisations:
        card = card_of(resolve({"method": "none", "discretisation": form}, problem), problem)
        baseline = Model(card, np.empty(0, np.float32))
        fields[form] = baseline.predict(filtered[:1], len(filtered) - 1)[0]
    return fields
