"""Two fields that drive each other. `unit` changes the size of the second, and nothing else."""

import numpy as np

STATE = {"fields": ["u", "p"], "velocity": ["u"]}
COEFFICIENTS = {"unit": 1.0}
PROBLEM = {"length": 3.0, "cells": 12, "fine_cells": 36, "dt": 0.05, "snapshots": 9}


def spectral(grid, unit):
    slope, curvature = grid.derivative(1), grid.derivative(2)
    linear = [[0.05 * curvature, -slope / unit], [-2 * unit * slope, 0.1 * curvature]]

    def transport(state):
        u, p = grid.split(state)
        return -grid.differentiate(grid.join(u * u / 2, u * p))

    return linear, transport


def initial_state(grid, rng, unit):
    angles = 2 * np.pi * np.arange(1, 4)[:, None] * grid.x / grid.length
    u, p = np.sin(angles + rng.uniform(0, 7, (2, 3, 1))).sum(axis=1) / 3
    return [u, unit * p]
