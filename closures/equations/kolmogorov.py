"""Two-dimensional turbulence, forced as in Kochkov et al. (2021), for the vorticity ω:

ω_t + u·∇ω = viscosity ∇²ω - drag ω - forcing cos(wavenumber y) (1 + pulsation sin(frequency t))
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

STATE = {"fields": ["vorticity"], "dimensions": 2, "vorticity": "vorticity"}
COEFFICIENTS = {
    "viscosity": 1e-3,
    "drag": 0.1,
    "forcing": 4.0,
    "wavenumber": 4.0,
    "pulsation": 0.0,
    "frequency": 1.0,
}
PROBLEM = {
    "length": 6.283185307179586,
    "cells": 64,
    "fine_cells": 256,
    "filter": "spectral",
    "dt": 0.1,
    "snapshots": 401,
    "transient": 300,
    "coarse_transient": 270,
    "trajectories": {"train": 8, "validation": 6, "test": 12},
    "fine_substeps": 25,
    "stable_substeps": 8,
    "metric": "correlation",
    "form": "source",
    "long_runs": 2,
    "long_run_steps": 500,
}


def spectral(grid: Any, **coefficients: float) -> tuple[Any, Any, Any]:
    """Padded, so that all the modes of a coarse grid evolve."""
    return _terms(grid, grid.advection("padding"), **coefficients)


def fine_model(grid: Any, **coefficients: float) -> tuple[Any, Any, Any]:
    return _terms(grid, grid.advection("two-thirds"), **coefficients)


def _terms(
    grid: Any,
    advection: Any,
    viscosity: float,
    drag: float,
    forcing: float,
    wavenumber: float,
    pulsation: float,
    frequency: float,
) -> tuple[Any, Any, Any]:
    periods = wavenumber * grid.length[1] / (2 * np.pi)
    if forcing and abs(periods - round(periods)) > 1e-3:
        raise ValueError(f"the forcing has {periods:.4g} periods along y; change wavenumber")
    steady = -forcing * np.cos(wavenumber * grid.y)

    def pulsating(t: Any) -> Any:
        return steady * (1 + pulsation * jnp.sin(frequency * t))

    return viscosity * grid.laplacian - drag, advection, pulsating if pulsation else steady


def initial_state(grid: Any, rng: np.random.Generator) -> Any:
    """Random eddies of about the forcing's size, with about the flow's own strength."""
    k = np.hypot(*grid.wavenumbers) * max(grid.length) / (2 * np.pi)
    noise = np.fft.rfft2(rng.normal(size=grid.cells))
    vorticity = np.fft.irfft2(noise * k * np.exp(-((k / 4) ** 2)), grid.cells)
    return 4 * vorticity / vorticity.std()
