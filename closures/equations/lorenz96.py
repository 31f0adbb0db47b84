"""The two-scale system of Lorenz (1996), with the values of Wilks (2005):

    dX_k/dt = X_{k-1} (X_{k+1} - X_{k-2}) - X_k + forcing - (h c / b) Σ Y_j   over sector k
    dY_j/dt = c b Y_{j+1} (Y_{j-1} - Y_{j+2}) - c Y_j + (h c / b) X_{sector of j}

Each of the `cells` X has a sector of `fast` Y. The coarse equation lacks the sum.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

STATE = {"fields": ["X"]}
COEFFICIENTS = {"forcing": 20.0, "h": 1.0, "b": 10.0, "c": 10.0, "fast": 32.0}
PROBLEM = {
    "cells": 8,
    "dt": 0.05,
    "snapshots": 1101,
    "transient": 100,
    "trajectories": {"train": 48, "validation": 24, "test": 40},
    "fine_substeps": 50,
    "stable_substeps": 2,
    "metric": "vpt",
    "horizon": 100,
    "stride": 100,
    "long_run_steps": 4000,
}


def ode(grid: Any, forcing: float, **_: float) -> Any:
    return lambda x: _slow(x, forcing)


def fine_model(grid: Any, forcing: float, h: float, b: float, c: float, fast: float) -> Any:
    """Its state is the X, and then the one ring of all Y."""

    def slope(u: Any) -> Any:
        x, y = u[..., : grid.cells], u[..., grid.cells :]
        sums = y.reshape(*x.shape, -1).sum(axis=-1)
        dy = c * b * _at(y, 1) * (_at(y, -1) - _at(y, 2)) - c * y
        dy += h * c / b * jnp.repeat(x, int(fast), axis=-1)
        return jnp.concatenate([_slow(x, forcing) - h * c / b * sums, dy], axis=-1)

    return slope


def fine_to_coarse(grid: Any, u: Any) -> Any:
    return u[..., : grid.cells]


def initial_state(grid: Any, rng: np.random.Generator, fast: float) -> Any:
    if fast < 1 or fast % 1:
        raise ValueError(f"fast must be a whole number, 1 or more, but is {fast:g}")
    return np.r_[rng.normal(size=grid.cells), 0.1 * rng.normal(size=grid.cells * int(fast))]


def _slow(x: Any, forcing: float) -> Any:
    return _at(x, -1) * (_at(x, 1) - _at(x, -2)) - x + forcing


def _at(ring: Any, offset: int) -> Any:
    return jnp.roll(ring, -offset, axis=-1)
