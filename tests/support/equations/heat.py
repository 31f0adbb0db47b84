"""The heat equation, with its diffusion in the stiff part or else among the other terms."""

import jax.numpy as jnp

COEFFICIENTS = {"diffusion": 0.3, "stiff": True}
PROBLEM = {"length": 2.0, "cells": 16, "fine_cells": 64, "dt": 0.05, "snapshots": 5}


def finite_volume(grid, diffusion, stiff):
    if stiff:
        return diffusion * grid.difference(2), None
    return None, lambda u: diffusion * jnp.diff(grid.pad(u), 2) / grid.dx**2
