"""Burgers' equation: u_t = -convection u u_x + viscosity u_xx.

It has no spectral form, which would blow up at the shocks.
"""

from typing import Any

COEFFICIENTS = {"convection": 1.0, "viscosity": 5e-4}
PROBLEM = {
    "length": 1.0,
    "cells": 64,
    "fine_cells": 4096,
    "dt": 0.0078125,
    "snapshots": 65,
    "trajectories": {"train": 96, "validation": 32, "test": 32},
    "fine_substeps": 120,
}


def finite_volume(grid: Any, convection: float, viscosity: float) -> tuple[Any, Any]:
    return None, grid.flux(convection, viscosity=viscosity, upwind=True)
