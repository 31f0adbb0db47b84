"""Korteweg-de Vries: u_t = -convection u u_x - dispersion u_xxx."""

from typing import Any

COEFFICIENTS = {"convection": 1.0, "dispersion": 1.0}
PROBLEM = {
    "length": 64.0,
    "cells": 64,
    "fine_cells": 1024,
    "dt": 0.125,
    "snapshots": 65,
    "trajectories": {"train": 96, "validation": 32, "test": 32},
}


def spectral(grid: Any, convection: float, dispersion: float) -> tuple[Any, Any]:
    return -dispersion * grid.derivative(3), grid.convection(convection)


def finite_volume(grid: Any, convection: float, dispersion: float) -> tuple[Any, Any]:
    return -dispersion * grid.difference(3), grid.flux(convection)
