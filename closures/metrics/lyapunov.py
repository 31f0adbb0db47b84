"""The largest Lyapunov exponent, by Benettin's method."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from ..models.backend import dynamics_of
from ..models.card import ModelCard
from ..models.dynamics import solver_for
from ..physics.equation import Equation

PAIRS, INTERVALS, STEPS, SETTLING = 16, 1000, 4, 100
LEAST_GROWTH = 10.0
"""In e-folds over the whole run. Less is what drifting apart without chaos gives."""


def estimate_exponent(
    equation: Equation, cells: int, dt: float, substeps: int, states: ArrayLike
) -> float:
    """The coarse equation's exponent near `states`: 0 without chaos, NaN if it blows up.

    Pairs of close states are solved together, and drawn together again every few snapshots.
    """
    form = equation.declarations.discretisations[0]
    solver = solver_for(equation, form, cells, substeps)
    card = ModelCard(
        equation=equation, cells=cells, dt=dt, discretisation=form, solver=solver, network=None
    )
    dynamics = dynamics_of(card, "float64")
    start = np.resize(np.asarray(states, float), (PAIRS, cells))
    distance = 1e-6 * np.linalg.norm(start, axis=1).mean()

    def rescaled(gap: jax.Array) -> jax.Array:
        gap -= gap.mean(axis=1, keepdims=True)  # Another mean is another attractor.
        return distance * gap / jnp.linalg.norm(gap, axis=1, keepdims=True)

    def interval(pair: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        u, near = jnp.split(dynamics.rollout(jnp.empty(0), pair, STEPS)[:, -1], 2)
        growth = jnp.log(jnp.linalg.norm(near - u, axis=1) / distance)
        return jnp.vstack([u, u + rescaled(near - u)]), growth

    with jax.enable_x64(True):
        noise = jnp.asarray(np.random.default_rng(0).normal(size=start.shape))
        # Copies of one state are set apart, so that each explores the attractor on its own.
        start = start + 1e3 * rescaled(noise[::-1])
        pairs = jnp.vstack([start, start + rescaled(noise)])
        growth = np.asarray(jax.lax.scan(interval, pairs, length=SETTLING + INTERVALS)[1])
    total = growth[SETTLING:].sum(axis=0).mean()
    return 0.0 if total < LEAST_GROWTH else float(total / (INTERVALS * STEPS * dt))
