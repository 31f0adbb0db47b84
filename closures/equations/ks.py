"""Kuramoto-Sivashinsky: u_t = -convection u u_x - anti_diffusion u_xx - hyper_diffusion u_xxxx."""

from typing import Any

COEFFICIENTS = {"convection": 1.0, "anti_diffusion": 1.0, "hyper_diffusion": 1.0}
PROBLEM = {
    "length": 64.0,
    "cells": 128,
    "fine_cells": 1024,
    "dt": 0.5,
    "snapshots": 513,
    "transient": 32,
    "trajectories": {"train": 80, "validation": 50, "test": 100},
    "fine_substeps": 16,
    "metric": "vpt",
    "lyapunov_exponent": 0.084,
    "lyapunov_time": 12.0,
}


def spectral(
    grid: Any, convection: float, anti_diffusion: float, hyper_diffusion: float
) -> tuple[Any, Any]:
    linear = -anti_diffusion * grid.derivative(2) - hyper_diffusion * grid.derivative(4)
    return linear, grid.convection(convection)


def finite_volume(
    grid: Any, convection: float, anti_diffusion: float, hyper_diffusion: float
) -> tuple[Any, Any]:
    linear = -anti_diffusion * grid.difference(2) - hyper_diffusion * grid.difference(4)
    return linear, grid.flux(convection)
