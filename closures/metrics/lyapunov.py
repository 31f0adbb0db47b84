"""The largest Lyapunov exponent, by Benettin's method."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..models.backend import dynamics_of
from ..models.card import ModelCard
from ..models.dynamics import Dynamics, solver_for
from ..physics.domain import Cells
from ..physics.equation import Equation

PAIRS, PAIRS_IN_2D = 16, 2
INTERVALS, STEPS, SETTLING = 1000, 4, 100
LEAST_GROWTH = 10.0
"""In e-folds over the whole run. Less is what drifting apart without chaos gives."""


def estimate_exponent(
    equation: Equation, cells: Cells, dt: float, substeps: int, states: ArrayLike
) -> float:
    """The coarse equation's exponent near `states`: 0 without chaos, NaN if it blows up.

    Pairs of close states are solved together, and drawn together again every few snapshots.
    """
    form = equation.discretisations[0]
    solver = solver_for(equation, form, cells, substeps)
    card = ModelCard(
        equation=equation, cells=cells, dt=dt, discretisation=form, solver=solver, network=None
    )
    dynamics = dynamics_of(card, "float64")
    domain, states = card.domain, np.asarray(states, float)
    count = PAIRS if domain.dimensions < 2 else PAIRS_IN_2D
    start, times = np.resize(states, (count, *domain.shape)), np.zeros(2 * count)
    spreads = domain.per_field([field.std() or 1 for field in domain.split(states)])

    def norm(u: Any) -> Any:
        return jnp.sqrt(jnp.sum((u / spreads) ** 2, axis=domain.axes, keepdims=True))

    def rescaled(gap: jax.Array) -> jax.Array:
        if domain.dimensions:  # Another value of a conserved mean is another attractor.
            gap -= conserved * gap.mean(axis=domain.space_axes, keepdims=True)
        return distance * gap / norm(gap)

    def interval(pair: jax.Array, done: jax.Array) -> tuple[jax.Array, jax.Array]:
        later = dynamics.rollout(jnp.empty(0), pair, STEPS, times + done * STEPS * dt)
        u, near = jnp.split(later[:, -1], 2)
        growth = jnp.log(norm(near - u) / distance)
        return jnp.vstack([u, u + rescaled(near - u)]), growth

    with jax.enable_x64(True):
        noise = jnp.asarray(spreads * np.random.default_rng(0).normal(size=start.shape))
        distance, conserved = 1e-6 * norm(start).mean(), _conserved(dynamics, start, noise)
        # Copies of one state are set apart, so that each explores the attractor on its own.
        start = start + 1e3 * rescaled(noise[::-1])
        pairs = jnp.vstack([start, start + rescaled(noise)])
        growth = np.asarray(jax.lax.scan(interval, pairs, jnp.arange(SETTLING + INTERVALS))[1])
    total = growth[SETTLING:].sum(axis=0).mean()
    return 0.0 if total < LEAST_GROWTH else float(total / (INTERVALS * STEPS * dt))


def _conserved(dynamics: Dynamics, states: Any, noise: Any) -> NDArray[np.float64]:
    """For each field, 1 if no change of the state changes the slope of its mean, and else 0."""
    grid, t = dynamics.grid, jnp.zeros(len(states))
    change = dynamics.form.rhs(states + 1e-3 * noise, t) - dynamics.form.rhs(jnp.asarray(states), t)
    return grid.per_field(
        [
            np.abs(field.mean(axis=grid.space_axes)).max() <= 1e-9 * np.abs(field).max()
            for field in grid.split(np.asarray(change))
        ]
    )
