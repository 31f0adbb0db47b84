"""The complex Ginzburg-Landau equation: A_t = A + (1 + ib) A_xx - (1 + ic) |A|² A."""

STATE = {"fields": ["re", "im"]}
COEFFICIENTS = {"b": 2.0, "c": -2.0}
PROBLEM = {
    "length": 64.0,
    "cells": 64,
    "fine_cells": 512,
    "dt": 0.2,
    "snapshots": 301,
    "transient": 150,
    "fine_substeps": 8,
    "metric": "correlation",
    "form": "source",
}


def finite_volume(grid, b, c):
    xx = grid.difference(2)
    linear = [[1 + xx, -b * xx], [b * xx, 1 + xx]]

    def cubic(state):
        re, im = grid.split(state)
        square = re * re + im * im
        return grid.join(-square * (re - c * im), -square * (im + c * re))

    return linear, cubic


def initial_state(grid, rng):
    return 0.1 * rng.normal(size=(2, grid.cells))
