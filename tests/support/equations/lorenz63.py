"""Lorenz's 1963 system, whose coarse model lacks the damping of z."""

import jax.numpy as jnp

STATE = {"fields": ["x", "y", "z"], "dimensions": 0}
COEFFICIENTS = {"sigma": 10.0, "rho": 28.0, "beta": 2.6667}
PROBLEM = {"dt": 0.02, "snapshots": 41, "transient": 20, "fine_substeps": 4}


def ode(grid, sigma, rho, beta):
    return fine_model(grid, sigma, rho, 0)


def fine_model(grid, sigma, rho, beta):
    def slope(state):
        x, y, z = grid.split(state)
        return jnp.stack([sigma * (y - x), x * (rho - z) - y, x * y - beta * z], axis=-1)

    return slope


def initial_state(grid, rng):
    return rng.normal(size=3) * 5 + [0, 0, 25]
