"""Data sets made by solving the fine model, in float64."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import jax
import numpy as np

from ..common.errors import InputError
from ..common.files import Location
from ..common.limits import check_memory
from ..common.processor import granted
from ..metrics.lyapunov import estimate_exponent
from ..problems.dataset import (
    Trajectories,
    read_problem,
    read_split,
    scales_of,
    write_dataset,
)
from ..problems.problem import SPLITS, Problem, Split
from .fine_model import fine_model_of, initial_states, recipe_of

CHUNK = 8
"""Trajectories that are solved together, unless their states are large."""
_CHUNK_VALUES = 1 << 16


class Chunk(NamedTuple):
    split: Split
    indices: range


def chunks(problem: Problem) -> list[Chunk]:
    """Independent pieces of work, in the order of the file's rows."""
    counts = {split: problem.size(split).trajectories for split in SPLITS}
    size = _chunk_size(problem)
    return [
        Chunk(split, range(first, min(first + size, count)))
        for split, count in counts.items()
        for first in range(0, count, size)
    ]


def _chunk_size(problem: Problem) -> int:
    fine = problem.equation.domain(recipe_of(problem).fine_cells, "fine_cells")
    return CHUNK if fine.dimensions < 2 else min(CHUNK, -(-_CHUNK_VALUES // fine.size))


def generate_chunk(problem: Problem, chunk: Chunk) -> Trajectories:
    model, transient = fine_model_of(problem), recipe_of(problem).transient
    initial, snapshots = initial_states(problem, *chunk), problem.size(chunk.split).snapshots
    held = min(model.segment, transient + snapshots) * initial[0].size
    held += 2 * snapshots * problem.domain.size
    remedy = "Lower fine_cells, cells or snapshots."
    check_memory("generating the data", 16 * len(chunk.indices) * held, remedy)
    with jax.enable_x64(True), np.errstate(all="ignore"):
        parts = [model.filtered(*segment) for segment in model.segments(initial, snapshots)]
    states, slopes = (np.hstack(each) for each in zip(*parts, strict=True))
    if not all(np.abs(each).max() < np.finfo("f4").max for each in (states, slopes)):
        raise InputError(
            f"the fine solution blew up at {model.dynamics.card.solver.substeps} steps a snapshot. "
            "Raise problem.fine_substeps or problem.fine_cells, and check the equation's signs."
        )
    earlier = sum(problem.size(s).trajectories for s in SPLITS[: SPLITS.index(chunk.split)])
    t = np.tile(np.arange(transient, transient + snapshots) * problem.dt, (len(states), 1))
    ids = earlier + np.array(chunk.indices)
    return Trajectories(chunk.split, ids, t, states.astype("f4"), slopes.astype("f4"))


def write_generated(path: Location, problem: Problem, parts: Iterable[Trajectories]) -> None:
    """Writes the chunks, given in order, with the Lyapunov exponent if it is to be estimated."""
    parts = iter(parts)
    first = next(parts)
    write_dataset(path, _estimated(problem, first), chain([first], parts))


def with_statistics(problem: Problem, path: Location) -> Problem:
    """The problem with what only its data tell: the fields' scales, and an estimated exponent."""
    if problem.awaits_scales:
        scales = scales_of(problem, read_split(path, problem, "train"))
        problem = problem.model_copy(update={"scales": scales})
    if not problem.awaits_exponent:
        return problem
    stored = read_problem(path)
    if stored.lyapunov_estimated:
        return problem.model_copy(update={"lyapunov_exponent": stored.lyapunov_exponent})
    return _estimated(problem, read_split(path, problem, "train"))


def _estimated(problem: Problem, train: Trajectories) -> Problem:
    if not problem.awaits_exponent:
        return problem
    states = train.u[: _chunk_size(problem) if problem.recipe else CHUNK, -1]
    substeps = 4 * problem.stable_substeps
    exponent = estimate_exponent(problem.equation, problem.cells, problem.dt, substeps, states)
    if not exponent > 0:
        raise InputError(
            "lyapunov_exponent: the coarse equation shows no chaos from which to estimate it. "
            "Give a number, or set `lyapunov_exponent: null` and `metric: rmse`."
        )
    return problem.model_copy(update={"lyapunov_exponent": exponent})


def generate(
    problem: Problem,
    path: Location,
    progress: Callable[[int, int], None] | None = None,
    *,
    in_threads: bool = True,
) -> None:
    """Makes the data set on this machine. `progress` is told chunks done, and of all."""
    work = chunks(problem)
    fine_model_of(problem)  # Once, rather than in each thread.

    def counted(parts: Iterable[Trajectories]) -> Iterator[Trajectories]:
        for done, part in enumerate(parts, 1):
            if progress:
                progress(done, len(work))
            yield part

    pool = ThreadPoolExecutor(granted().cores)
    each: Any = pool.map if in_threads else map
    try:
        write_generated(path, problem, counted(each(partial(generate_chunk, problem), work)))
    finally:
        pool.shutdown(cancel_futures=True)


def export(cached: Location, problem: Problem, target: Location) -> None:
    """A copy with this problem's score. The cached set has that of whoever first asked for it."""
    whole = with_statistics(problem, cached).model_copy(update={"skip": 0})
    write_dataset(target, whole, (read_split(cached, whole, split) for split in SPLITS))
