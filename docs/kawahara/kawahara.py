"""Kawahara's equation: u_t = -u u_x - dispersion u_xxx + fifth_order u_xxxxx."""

import numpy as np

COEFFICIENTS = {"dispersion": 1.0, "fifth_order": 0.05}
PROBLEM = {"length": 32.0, "cells": 32, "fine_cells": 256, "dt": 0.1, "snapshots": 33}


def spectral(grid, dispersion, fifth_order):
    linear = -dispersion * grid.derivative(3) + fifth_order * grid.derivative(5)
    return linear, lambda u: -0.5 * grid.differentiate(u * u)


def initial_state(grid, rng):
    modes = np.arange(1, 5)[:, None]
    phases = rng.uniform(0, 2 * np.pi, modes.shape)
    return 0.5 * np.sin(2 * np.pi * modes * grid.x / grid.length + phases).sum(axis=0)
