"""`data show`: one trajectory of a data set, beside the coarse solver's attempt at it."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

import numpy as np
from matplotlib.figure import Figure

from ...analysis.figures.fields import Field
from ...analysis.figures.solutions import shown_steps, solutions
from ...analysis.figures.style import rendered, styled
from ...analysis.records import Place
from ...analysis.summary import describe
from ...closures.common.errors import InputError, refuse_unknown
from ...closures.common.files import Location, locate, publish
from ...closures.common.limits import check_memory
from ...closures.models.model import Model
from ...closures.problems.dataset import read_problem, read_split
from ...closures.problems.problem import SPLITS, Problem, Split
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
    trajectory is computed. An imported set has no fine solution to draw, nor has an equation with
    its own `fine_to_coarse`. Raises `InputError` if `source`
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
    steps = shown_steps(problem, min(problem.snapshots(chosen), _most_snapshots(problem)))
    fine = None
    if path is not None:
        stored = read_split(path, problem, chosen)
        data, start = stored.u[trajectory, np.array(steps)], float(stored.t[trajectory, 0])
    if runnable and problem.recipe and (path is None or _has_fine_grid(problem)):
        fine, filtered = _solved(problem, chosen, trajectory, steps)
        if path is None:
            data, start = filtered, (problem.recipe.transient + problem.skip) * problem.dt
    coarse = _coarse_solutions(problem, data[0], start, steps) if runnable else {}
    with styled():
        figure = solutions(problem, fine, data, coarse, steps)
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


def _most_snapshots(problem: Problem) -> int:
    """A few variables that change at every snapshot would be a blur long before a field is."""
    return MAX_SNAPSHOTS if problem.domain.has_grid else min(MAX_SNAPSHOTS, 2 * problem.horizon + 1)


def _has_fine_grid(problem: Problem) -> bool:
    """Whether the fine state is the same fields on more cells, so that it can be drawn alike."""
    return problem.domain.has_grid and not problem.equation.declarations.has_own_filter


def _solved(problem: Problem, split: Split, index: int, steps: range) -> tuple[Field | None, Field]:
    """The fine solution at these steps, and the coarse states that the data set takes from it."""
    import jax

    from ...closures.data.fine_model import fine_model_of, initial_states

    initial, wanted = initial_states(problem, split, range(index, index + 1)), np.array(steps)
    wanted += problem.skip
    check_memory("the fine solution", 16 * len(steps) * initial.size, "Lower fine_cells.")
    model, done, parts = fine_model_of(problem), 0, []
    with jax.enable_x64(True):
        for states, t in model.segments(initial, wanted[-1] + 1):
            kept = np.isin(np.arange(done, done := done + t.size), wanted)
            parts.append((states[:, kept], t[:, kept]))
        states, t = map(np.hstack, zip(*parts, strict=True))
        if not np.isfinite(states).all():
            raise InputError("the fine solution blew up. Raise fine_substeps or fine_cells.")
        if _has_fine_grid(problem):
            return states[0], model.coarse(states)[0]
        return None, model.filtered(states, t)[0][0]


def _coarse_solutions(problem: Problem, first: Field, t: float, steps: range) -> dict[str, Field]:
    """Each discretisation's baseline, from the trajectory's first state at its time."""
    from ...trainables.methods.strategies import card_of

    fields: dict[str, Field] = {}
    for form in problem.equation.discretisations:
        card = card_of(resolve({"method": "none", "discretisation": form}, problem), problem)
        baseline = Model(card, np.empty(0, np.float32))
        fields[form] = baseline.predict(first[None], steps[-1], t=t)[0, np.array(steps)]
    return fields
