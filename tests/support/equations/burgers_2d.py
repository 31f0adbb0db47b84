"""Burgers' equation for the two components of a velocity in 2-D."""

STATE = {"fields": ["u", "v"], "dimensions": 2, "velocity": ["u", "v"]}
COEFFICIENTS = {"viscosity": 0.1}
PROBLEM = {"length": [3, 2], "cells": [12, 8], "fine_cells": [36, 24], "dt": 0.02, "snapshots": 9}


def spectral(grid, viscosity):
    def convection(state):
        u, v = grid.split(state)
        x, y = (grid.differentiate(state, 1, axis) for axis in "xy")
        return -grid.join(u, u) * x - grid.join(v, v) * y

    return viscosity * grid.laplacian, convection
