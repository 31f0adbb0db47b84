"""Shallow water in 1-D, for the depth h and the velocity u:

    h_t = -(h u)_x,    u_t = -(u²/2 + gravity h)_x + viscosity u_xx

For reflecting walls, give `boundary: {h: neumann, u: dirichlet}`.
"""

from typing import Any

import numpy as np

STATE = {"fields": ["h", "u"], "velocity": ["u"]}
COEFFICIENTS = {"gravity": 9.81, "depth": 1.0, "viscosity": 0.01}
PROBLEM = {
    "length": 10.0,
    "cells": 64,
    "fine_cells": 1024,
    "dt": 0.05,
    "snapshots": 65,
    "trajectories": {"train": 48, "validation": 16, "test": 16},
    "stable_substeps": 2,
}


def finite_volume(grid: Any, gravity: float, depth: float, viscosity: float) -> tuple[Any, Any]:
    """The stiff part is the viscosity, and without walls also the waves on water of `depth`."""
    slope, diffusion = grid.difference(1), viscosity * grid.difference(2)
    linear: Any = [[0, -depth * slope], [-gravity * slope, diffusion]]
    if not grid.periodic:
        linear, depth, pressure = [0, diffusion], 0.0, gravity
    else:
        pressure = 0.0

    def transport(state: Any) -> Any:
        padded = grid.pad(state)
        (h0, u0), (h1, u1) = grid.split(padded[..., :-1]), grid.split(padded[..., 1:])
        h, u = (h0 + h1) / 2, (u0 + u1) / 2
        flux = grid.join((h - depth) * u, (u0 * u0 + u0 * u1 + u1 * u1) / 6 + pressure * h)
        return (flux[..., :-1] - flux[..., 1:]) / grid.dx

    return linear, transport


def initial_state(grid: Any, rng: np.random.Generator, depth: float) -> Any:
    """Water at rest, whose surface is a few random waves of up to a fifth of the depth."""
    modes = np.arange(1, 5)[:, None]
    phases = rng.uniform(0, 2 * np.pi, modes.shape) * grid.periodic
    waves = rng.normal(size=modes.shape) * np.cos(2 * np.pi * modes * grid.x / grid.length + phases)
    surface = waves.sum(axis=0)
    return [depth * (1 + 0.2 * surface / np.abs(surface).max()), np.zeros(grid.cells)]
