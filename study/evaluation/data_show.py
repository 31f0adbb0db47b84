"""`data show`: one trajectory of a data set, beside the coarse solver's attempt at it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

import numpy as np
from matplotlib.figure import Figure

from ...analysis.figures.fields import Field, solutions
from ...analysis.figures.style import rendered, styled
from ...analysis.records import Place
from ...analysis.summary import describe
from ...closures.common.errors import InputError, refuse_unknown
from ...closures.common.files import Location, locate, publish
from ...closures.common.limits import check_memory
from ...closures.models.model import Model
from ...closures.problems.dataset import read_problem, read_split
from ...closures.problems.problem import SPLITS, Problem, Size, Split
from ...search_spaces.reader import read_problem_entry
from ...trainables.defaults import resolve
from ..storage.folder import locate_storage

MAX_SNAPSHOTS = 2000
"""More would not show at the figure's width."""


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
    target = None if out is None else locate(out)
    if target and (target.suffix.lower() not in (".png", ".pdf") or target.is_dir()):
        raise InputError(f"--out {out}: a figure is PNG or PDF. Name a .png or .pdf file.")
    problem, path = _source(source, overrides, locate_storage(storage))
    refuse_unknown("split", [split], SPLITS)
    chosen = cast(Split, split)
    if not 0 <= trajectory < (count := problem.size(chosen).trajectories):
        raise InputError(
            f"trajectory: there is no number {trajectory} in the {split} data. "
            f"Give 0 to {count - 1}."
        )
    notify(describe(problem))
    runnable = trust_code or problem.equation.source is None or not _is_data_file(source)
    if not runnable:
        notify("Only the data are shown: solving needs the code that they carry, and --trust-code.")
    fine = None
    if runnable and problem.recipe:
        from ...closures.data.generate import fine_solution
        from ...closures.physics.filters import block_means

        shown = min(problem.size(chosen).snapshots, MAX_SNAPSHOTS)
        size = 16 * (problem.recipe.transient + shown) * problem.recipe.fine_cells  # Two copies.
        check_memory("the fine solution", size, "Lower fine_cells or transient.")
        start = problem.model_copy(update={chosen: Size(trajectories=count, snapshots=shown)})
        fine = fine_solution(start, chosen, trajectory)
        if not np.isfinite(fine).all():
            raise InputError("the fine solution blew up. Raise fine_substeps or fine_cells.")
    if path is None:
        assert fine is not None
        filtered: Field = block_means(fine, problem.cells)
    else:
        filtered = read_split(path, problem, chosen).u[trajectory, :MAX_SNAPSHOTS]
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


def _coarse_solutions(problem: Problem, filtered: Field) -> dict[str, Field]:
    """Each discretisation's baseline, from the trajectory's first state."""
    from ...trainables.methods.strategies import card_of

    fields: dict[str, Field] = {}
    for form in problem.equation.discretisations:
        card = card_of(resolve({"method": "none", "discretisation": form}, problem), problem)
        baseline = Model(card, np.empty(0, np.float32))
        fields[form] = baseline.predict(filtered[:1], len(filtered) - 1)[0]
    return fields
