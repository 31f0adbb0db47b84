"""The model that makes a problem's truth: its equation on a finer grid, or another equation."""

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..common.errors import InputError
from ..models.backend import dynamics_of
from ..models.card import ModelCard, Solver
from ..models.dynamics import Dynamics, card_for
from ..physics.equation import FORM_FUNCTIONS
from ..physics.filters import Values, coarsen, lift_to
from ..physics.forms import read_form
from ..physics.grid import Grid
from ..physics.walls import mirrored
from ..problems.problem import SPLITS, Problem, Recipe, Split

SEGMENT, _SEGMENT_VALUES = 64, 1 << 19
"""Fine snapshots in memory at once, and in 2-D their values."""
TOLERANCE = 1e-4
MOST_SUBSTEPS = 1 << 14


def recipe_of(problem: Problem) -> Recipe:
    if problem.recipe is None:
        raise InputError("these data were imported, so there is no recipe to generate them by.")
    return problem.recipe


def fine_grid(problem: Problem) -> Grid:
    return Grid.on(problem.equation.domain(recipe_of(problem).fine_cells, "fine_cells"))


def random_waves(grid: Grid, rng: np.random.Generator) -> Values:
    """For each field, the real part of Gaussian modes ±1 to ±10, scaled to max |u| = 2.

    Between walls they are mirrored so that they meet the conditions there.
    """
    if not grid.has_grid:
        raise TypeError("a system of ODEs has no default; define it")
    if not grid.periodic:
        period = grid.mirror_period
        ring = Grid(grid.dx * period, period)
        fields = []
        for walls in grid.walls or ():
            u, images = random_waves(ring, rng), np.arange(period)
            signed = u * walls.signs(images, grid.cells)
            fields.append(np.bincount(mirrored(images, grid.cells), signed))
        return grid.profile() + grid.join(*(2 * u / np.abs(u).max() for u in fields))
    modes = np.r_[1:11, -10:0]
    fields = []
    for _ in grid.fields:
        shape = (len(modes),) * grid.dimensions
        u = rng.normal(size=shape) + 1j * rng.normal(size=shape)
        for cells, width, length in zip(grid.sizes, grid.spacings, grid.lengths, strict=True):
            x = (np.arange(cells) + 0.5) * width
            waves = np.exp(2j * np.pi * np.outer(modes, x / length))
            u = (u[..., None] * waves.reshape(len(modes), *[1] * (u.ndim - 1), cells)).sum(axis=0)
        fields.append(2 * u.real / np.abs(u.real).max())
    return grid.join(*fields)


def initial_states(problem: Problem, split: Split, indices: range) -> Values:
    """Each depends only on the seed, its split and its index, so larger sets extend smaller."""
    equation, grid = problem.equation, fine_grid(problem)
    own_shape = equation.declarations.has_own_filter
    seeds = [[recipe_of(problem).seed, SPLITS.index(split), index] for index in indices]
    remedy = "It takes the grid and a NumPy generator, and returns one fine state"
    remedy += "." if own_shape else f", of shape {grid.shape}."
    with equation.code.reporting("initial_state", remedy), jax.enable_x64(True):
        draw = _function(problem, "initial_state", random_waves)
        states = np.array([draw(grid, np.random.default_rng(seed)) for seed in seeds])
        if np.iscomplexobj(states):
            raise TypeError("the state is complex; give its two parts as two fields")
        if not np.isfinite(states := states.astype(float)).all():
            raise ValueError("the state is not finite")
        if not own_shape and states[0].squeeze().shape != np.empty(grid.shape).squeeze().shape:
            raise ValueError(f"the state has shape {states.shape[1:]}")
        return states if own_shape else states.reshape(len(seeds), *grid.shape)


def _function(problem: Problem, name: str, default: Any = None) -> Callable[..., Any]:
    """A function of the equation's file, given the coefficients that it asks for by name."""
    function = getattr(problem.equation.code.run(), name, default)
    further = list(inspect.signature(function).parameters.values())[2:]
    takes_all = any(each.kind is each.VAR_KEYWORD for each in further)
    asked = {each.name: each.default is each.empty for each in further}
    coefficients = problem.equation.coefficients.items()
    return partial(function, **{k: v for k, v in coefficients if asked.get(k, takes_all)})


@dataclass(frozen=True, eq=False)
class FineModel:
    """Use it under `jax.enable_x64`."""

    problem: Problem
    dynamics: Dynamics

    @property
    def segment(self) -> int:
        grid = self.dynamics.grid
        return SEGMENT if grid.dimensions < 2 else min(SEGMENT, -(-_SEGMENT_VALUES // grid.size))

    def segments(self, initial: Values, snapshots: int) -> Iterator[tuple[Values, Values]]:
        """States and their times, (trajectory, snapshot), from the end of the transient on."""
        recipe, dt = recipe_of(self.problem), self.problem.dt
        states, last = self._after_coarse_transient(initial)[:, None], recipe.coarse_transient
        total, ones = recipe.transient + snapshots, np.ones(len(initial))
        while True:
            numbers = np.arange(last + 1 - states.shape[1], last + 1)
            if (kept := numbers >= recipe.transient).any():
                yield states[:, kept], np.outer(ones, numbers[kept] * dt)
            if last == total - 1:
                return
            steps = min(self.segment, total - 1 - last)
            later = self.dynamics.rollout(np.empty(0), states[:, -1], steps, ones * last * dt)
            states, last = np.asarray(later), last + steps

    def filtered(self, states: Values, t: Values) -> tuple[Values, Values]:
        """The coarse states, and their exact time derivatives."""
        problem, slopes = self.problem, np.asarray(self._rhs(states, t))
        if not problem.equation.declarations.has_own_filter:
            return self.coarse(states), self.coarse(slopes)
        remedy = (
            "It takes the grid and fine states, and is written with jax.numpy along the last axes."
        )
        with problem.equation.code.reporting("fine_to_coarse", remedy):
            own = partial(_function(problem, "fine_to_coarse"), self.dynamics.grid)
            # One state at a time, so that no axis of trajectories or times can be mixed up.
            each = jax.vmap(jax.vmap(lambda state: own(state[None])))
            u, dudt = jax.jvp(each, [jnp.asarray(states)], [jnp.asarray(slopes)])
            if u.shape[2:] != (wanted := (1, *problem.domain.shape)):
                raise ValueError(f"{(1, *states.shape[2:])} in gave {u.shape[2:]}, not {wanted}")
        return np.asarray(u)[:, :, 0], np.asarray(dudt)[:, :, 0]

    def coarse(self, states: Values) -> Values:
        return coarsen(states, self.problem.domain, self.problem.filter)

    @cached_property
    def _rhs(self) -> Callable[[Values, Values], jax.Array]:
        return jax.jit(self.dynamics.form.rhs)

    def _after_coarse_transient(self, initial: Values) -> Values:
        problem, steps = self.problem, recipe_of(self.problem).coarse_transient
        if not steps:
            return initial
        card = card_for(problem, problem.equation.discretisations[0], problem.stable_substeps)
        u, dynamics = self.coarse(initial), dynamics_of(card, "float64")
        for done in range(steps):
            t = np.full(len(u), done * problem.dt)
            u = np.asarray(dynamics.rollout(np.empty(0), u, 1, t))[:, 0]
        if not np.isfinite(u).all():
            raise InputError(
                "coarse_transient: the coarse equation blew up. Raise problem.stable_substeps, "
                "or set problem.coarse_transient to 0."
            )
        return lift_to(u, problem.domain, self.dynamics.grid, problem.filter)


@cache
def fine_model_of(problem: Problem) -> FineModel:
    """With the recipe's steps, or with twice as many as first agree with their double."""
    if substeps := recipe_of(problem).fine_substeps:
        return _stepping(problem, substeps)
    initial = initial_states(problem, "train", range(4))
    substeps, previous = 1, np.full(1, np.nan)
    while substeps <= MOST_SUBSTEPS:
        model, t = _stepping(problem, substeps), np.zeros(len(initial))
        with jax.enable_x64(True), np.errstate(all="ignore"):
            fine = np.asarray(model.dynamics.rollout(np.empty(0), initial, 16, t))
            if problem.equation.declarations.has_own_filter:
                coarse = model.filtered(fine, np.zeros(fine.shape[:2]))[0]
            else:
                coarse = model.coarse(fine)
            limits = TOLERANCE * _sizes(problem, initial, coarse)
            if np.isfinite(limits).all() and (np.abs(coarse - previous) <= limits).all():
                return model
        substeps, previous = 2 * substeps, coarse
    raise InputError(
        f"the fine solution has not converged at {MOST_SUBSTEPS} steps a snapshot. Check the "
        "equation's signs, move its stiff terms into the linear symbol, or lower dt. If it is "
        "chaotic within 16 snapshots, give problem.fine_substeps."
    )


def _sizes(problem: Problem, initial: Values, coarse: Values) -> Values:
    """What each field's error is held against: how much it varies, whatever its offset.

    One periodic field takes its largest initial value, which its stored data sets were made by.
    """
    domain, own_filter = problem.domain, problem.equation.declarations.has_own_filter
    if domain.is_periodic_scalar and initial.any() and not own_filter:
        return np.abs(initial).max()
    # Float32 holds no less than 1e-7 of a value.
    sizes = [np.ptp(field) / 2 + 1e-3 * np.abs(field).max() for field in domain.split(coarse)]
    return domain.per_field(sizes)


def _stepping(problem: Problem, substeps: int) -> FineModel:
    equation, grid = problem.equation, fine_grid(problem)
    discretisation = equation.discretisations[-1]  # Finite volumes, if there is that form.
    own = equation.declarations.has_fine_model
    shape = initial_states(problem, "train", range(1)).shape[1:]
    form = read_form(equation, "fine_model" if own else FORM_FUNCTIONS[discretisation], grid, shape)
    card = ModelCard(
        equation=equation,
        cells=grid.cells,
        dt=problem.dt,
        discretisation=discretisation,
        solver=Solver(name="tsit5" if form.linear is None else "etdrk4", substeps=substeps),
        network=None,
    )
    return FineModel(problem, Dynamics(card, form) if own else dynamics_of(card, "float64"))
