"""Data sets made by solving the equation on a fine grid, in float64."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import chain
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from ..common.errors import InputError
from ..common.files import Location
from ..common.limits import check_memory
from ..common.processor import granted
from ..metrics.lyapunov import estimate_exponent
from ..models.backend import dynamics_of
from ..models.card import ModelCard
from ..models.dynamics import Dynamics, solver_for
from ..physics.equation import Equation
from ..physics.filters import block_means
from ..physics.grid import Grid
from ..problems.dataset import Trajectories, read_problem, read_split, write_dataset
from ..problems.problem import SPLITS, Problem, Recipe, Split

CHUNK = 8
SEGMENT = 64
"""Fine snapshots in memory at once."""
TOLERANCE = 1e-4
MOST_SUBSTEPS = 1 << 14

Values = NDArray[np.float64]


class Chunk(NamedTuple):
    split: Split
    indices: range


def chunks(problem: Problem) -> list[Chunk]:
    """Independent pieces of work, in the order of the file's rows."""
    counts = {split: problem.size(split).trajectories for split in SPLITS}
    return [
        Chunk(split, range(first, min(first + CHUNK, count)))
        for split, count in counts.items()
        for first in range(0, count, CHUNK)
    ]


def random_waves(grid: Grid, rng: np.random.Generator) -> Values:
    """The real part of Gaussian modes ±1 to ±10, scaled to max |u| = 2."""
    modes = np.r_[1:11, -10:0]
    amplitudes = rng.normal(size=20) + 1j * rng.normal(size=20)
    waves = amplitudes[:, None] * np.exp(2j * np.pi * np.outer(modes, grid.x / grid.length))
    u = waves.real.sum(axis=0)
    return 2 * u / np.abs(u).max()


def initial_states(problem: Problem, chunk: Chunk) -> Values:
    """Each depends only on the seed, its split and its index, so larger sets extend smaller."""
    equation, recipe = problem.equation, _recipe(problem)
    draw = getattr(equation.code.run(), "initial_state", random_waves)
    grid = Grid(equation.length, recipe.fine_cells)
    seeds = [[recipe.seed, SPLITS.index(chunk.split), index] for index in chunk.indices]
    remedy = "It takes the grid and a NumPy generator, and returns one value for each of grid.x."
    with equation.code.reporting("initial_state", remedy), jax.enable_x64(True):
        states = np.array([draw(grid, np.random.default_rng(seed)) for seed in seeds], float)
        return states.reshape(len(seeds), grid.cells)


def generate_chunk(problem: Problem, chunk: Chunk) -> Trajectories:
    recipe, dynamics = _recipe(problem), fine_dynamics(problem)
    total = recipe.transient + problem.size(chunk.split).snapshots
    held = min(SEGMENT, total) * recipe.fine_cells + 2 * total * problem.cells
    remedy = "Lower fine_cells, cells or snapshots."
    check_memory("generating the data", 16 * len(chunk.indices) * held, remedy)
    u, dudt = [], []
    with jax.enable_x64(True):
        for fine in _segments(dynamics, initial_states(problem, chunk), total):
            u.append(block_means(fine, problem.cells))
            dudt.append(block_means(np.asarray(_fine_rhs(dynamics, fine)), problem.cells))
    states, slopes = (np.hstack(parts)[:, recipe.transient :] for parts in (u, dudt))
    if not np.abs([states, slopes]).max() < np.finfo("f4").max:
        raise InputError(
            f"the fine solution blew up at {dynamics.card.solver.substeps} steps a snapshot. "
            "Raise problem.fine_substeps or problem.fine_cells, and check the equation's signs."
        )
    earlier = sum(problem.size(s).trajectories for s in SPLITS[: SPLITS.index(chunk.split)])
    t = np.tile(np.arange(recipe.transient, total) * problem.dt, (len(states), 1))
    ids = earlier + np.array(chunk.indices)
    return Trajectories(chunk.split, ids, t, states.astype("f4"), slopes.astype("f4"))


def fine_solution(problem: Problem, split: Split, index: int) -> Values:
    """One stored trajectory before it was coarsened, as (snapshot, fine cell)."""
    transient = _recipe(problem).transient
    initial = initial_states(problem, Chunk(split, range(index, index + 1)))
    total = transient + problem.size(split).snapshots
    with jax.enable_x64(True):
        return np.hstack(list(_segments(fine_dynamics(problem), initial, total)))[0, transient:]


def write_generated(path: Location, problem: Problem, parts: Iterable[Trajectories]) -> None:
    """Writes the chunks, given in order, with the Lyapunov exponent if it is to be estimated."""
    parts = iter(parts)
    first = next(parts)
    write_dataset(path, _estimated(problem, first), chain([first], parts))


def with_exponent(problem: Problem, path: Location) -> Problem:
    """The problem with the exponent that it asks to have estimated, once its data exist."""
    if not problem.awaits_exponent:
        return problem
    stored = read_problem(path)
    if stored.lyapunov_estimated:
        return problem.model_copy(update={"lyapunov_exponent": stored.lyapunov_exponent})
    return _estimated(problem, read_split(path, problem, "train"))


def _estimated(problem: Problem, train: Trajectories) -> Problem:
    if not problem.awaits_exponent:
        return problem
    states = train.u[:CHUNK, -1]
    substeps = 4 * problem.stable_substeps
    exponent = estimate_exponent(problem.equation, problem.cells, problem.dt, substeps, states)
    if not exponent > 0:
        raise InputError(
            "lyapunov_exponent: the coarse equation shows no chaos from which to estimate it. "
            "Give a number, or set `lyapunov_exponent: null` and `metric: rmse`."
        )
    return problem.model_copy(update={"lyapunov_exponent": exponent})


def generate(
    problem: Problem, path: Location, progress: Callable[[int, int], None] | None = None
) -> None:
    """Makes the data set on this machine's cores. `progress` is told chunks done, and of all."""
    work = chunks(problem)
    fine_dynamics(problem)  # Once, rather than in each thread.

    def counted(parts: Iterable[Trajectories]) -> Iterator[Trajectories]:
        for done, part in enumerate(parts, 1):
            if progress:
                progress(done, len(work))
            yield part

    pool = ThreadPoolExecutor(granted().cores)
    try:
        write_generated(path, problem, counted(pool.map(partial(generate_chunk, problem), work)))
    finally:
        pool.shutdown(cancel_futures=True)


@cache
def fine_dynamics(problem: Problem) -> Dynamics:
    """With the recipe's steps, or with twice as many as first agree with their double."""
    recipe = _recipe(problem)
    stepping = partial(_stepping, problem.equation, recipe.fine_cells, problem.dt)
    if recipe.fine_substeps:
        return stepping(recipe.fine_substeps)
    initial = initial_states(problem, Chunk("train", range(4)))
    substeps, previous = 1, np.full(1, np.nan)
    while substeps <= MOST_SUBSTEPS:
        with jax.enable_x64(True), np.errstate(all="ignore"):
            fine = np.asarray(stepping(substeps).rollout(np.empty(0), initial, 16))
            coarse = block_means(fine, problem.cells)
            if np.abs(coarse - previous).max() <= TOLERANCE * np.abs(initial).max():
                return stepping(substeps)
        substeps, previous = 2 * substeps, coarse
    raise InputError(
        f"the fine solution has not converged at {MOST_SUBSTEPS} steps a snapshot. Check the "
        "equation's signs, move its stiff terms into the linear symbol, or lower dt."
    )


def _stepping(equation: Equation, cells: int, dt: float, substeps: int) -> Dynamics:
    form = equation.declarations.discretisations[-1]  # Finite volumes, if there is that form.
    solver = solver_for(equation, form, cells, substeps)
    card = ModelCard(
        equation=equation, cells=cells, dt=dt, discretisation=form, solver=solver, network=None
    )
    return dynamics_of(card, "float64")


@partial(jax.jit, static_argnums=0)
def _fine_rhs(dynamics: Dynamics, u: jax.Array) -> jax.Array:
    return dynamics.form.rhs(u)


def _segments(dynamics: Dynamics, initial: Values, snapshots: int) -> Iterator[Values]:
    latest = initial[:, None]
    yield latest
    for done in range(1, snapshots, SEGMENT):
        steps = min(SEGMENT, snapshots - done)
        latest = np.asarray(dynamics.rollout(np.empty(0), latest[:, -1], steps))
        yield latest


def _recipe(problem: Problem) -> Recipe:
    if problem.recipe is None:
        raise InputError("these data were imported, so there is no recipe to generate them by.")
    return problem.recipe


def export(cached: Location, problem: Problem, target: Location) -> None:
    """A copy with this problem's score. The cached set has that of whoever first asked for it."""
    whole = with_exponent(problem, cached).model_copy(update={"skip": 0})
    write_dataset(target, whole, (read_split(cached, whole, split) for split in SPLITS))
