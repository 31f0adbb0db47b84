"""Burgers' equation with a travelling forcing."""

import jax.numpy as jnp

COEFFICIENTS = {"viscosity": 0.02}
PROBLEM = {"length": 1.0, "cells": 16, "fine_cells": 64, "dt": 0.015625, "snapshots": 9}


def finite_volume(grid, viscosity):
    return None, grid.flux(1, viscosity), lambda t: 5 * jnp.sin(2 * jnp.pi * grid.x - 30 * t)
