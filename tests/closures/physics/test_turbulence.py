"""The vorticity equation, on a grid whose axes differ in length and in cells."""

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.numerics import order_of, relative_error, solved

from closure_study.closures.architectures.polynomial import Polynomial
from closure_study.closures.physics.forms import form_of
from closure_study.closures.physics.grid import Grid
from closure_study.closures.problems.entry import parse_problem

pytestmark = pytest.mark.usefixtures("float64")

LENGTHS = (4 * np.pi, 2 * np.pi)
IDEAL = {"viscosity": 0, "drag": 0, "forcing": 0}


def flow(cells=(12, 10), **given):
    entry = {"equation": "kolmogorov", "length": LENGTHS, "cells": cells, "fine_cells": 32}
    return parse_problem(entry | given)


def centres(cells):
    along = [(np.arange(n) + 0.5) * length / n for n, length in zip(cells, LENGTHS, strict=True)]
    return np.meshgrid(*along, indexing="ij")


class Galerkin:
    """The equation for the modes up to `highest`, as plain sums over waves. It has no FFT."""

    def __init__(self, cells, highest):
        m, n = (a.ravel() for a in np.meshgrid(*(np.arange(-h, h + 1) for h in highest)))
        self.kx, self.ky = 2 * np.pi * m / LENGTHS[0], 2 * np.pi * n / LENGTHS[1]
        self.squares = self.kx**2 + self.ky**2
        self.waves, self.dense = (
            np.exp(1j * (x[..., None] * self.kx + y[..., None] * self.ky))
            for x, y in (centres(cells), centres([4 * h for h in highest]))
        )

    def modes(self, values, waves=None):
        waves = self.waves if waves is None else waves
        return np.tensordot(values, waves.conj(), 2) / values.size

    def values(self, modes):
        return (self.waves @ modes).real

    def random(self):
        modes = self.modes(np.random.default_rng(0).normal(size=self.waves.shape[:2]))
        return self.values(3 * modes * (self.squares > 0))

    def stream(self, vorticity):
        return self.modes(vorticity) / np.where(self.squares > 0, self.squares, np.inf)

    def advection(self, vorticity):
        psi, omega = self.stream(vorticity), self.modes(vorticity)
        u, v = self.dense @ (1j * self.ky * psi), self.dense @ (-1j * self.kx * psi)
        along_x, along_y = (self.dense @ (1j * k * omega) for k in (self.kx, self.ky))
        return self.values(self.modes(-(u * along_x + v * along_y), self.dense))


@pytest.mark.parametrize(
    ("cells", "dealiasing", "highest"),
    [
        ((12, 10), "padding", (5, 4)),
        ((9, 11), "padding", (4, 5)),
        ((12, 10), "two-thirds", (3, 3)),
        ((9, 13), "two-thirds", (2, 4)),
    ],
)
def test_advection_is_that_of_the_kept_modes_without_aliasing(cells, dealiasing, highest):
    vorticity = np.random.default_rng(0).normal(size=cells)
    found = jax.jit(Grid.on(flow(cells).domain).advection(dealiasing))(vorticity)
    assert relative_error(found, Galerkin(cells, highest).advection(vorticity)) < 1e-12


def test_velocity_and_strain_follow_from_the_stream_function():
    grid, (x, y) = Grid.on(flow().domain), centres((12, 10))
    psi = np.sin(x / 2 + 2 * y)
    slope, vorticity = np.cos(x / 2 + 2 * y), 4.25 * psi
    np.testing.assert_allclose(grid.velocity(vorticity), [2 * slope, -slope / 2], atol=1e-12)
    np.testing.assert_allclose(grid.strain(vorticity), [-psi, -3.75 / 2 * psi], atol=1e-12)


def test_a_high_pass_closure_acts_on_the_small_scales_alone():
    grid, (x, y) = Grid.on(flow().domain), centres((12, 10))
    identity = Polynomial(degree=1, width=1, dimensions=2, form="source", high_pass=0.5)
    # As shares of Nyquist's wavenumbers: (1/6, 0.4), (0.5, 0), and then (0, 0.6) and (1/3, 0.4).
    large, small = 1 + np.sin(x / 2 + 2 * y) + np.cos(1.5 * x), np.cos(3 * y) + np.sin(x - 2 * y)
    np.testing.assert_allclose(identity(np.ones(1), large + small, grid), small, atol=1e-12)


def test_taylor_green_vortices_decay_at_their_rate():
    x, y = centres((12, 10))
    vortices = 5 * np.sin(1.5 * x) * np.sin(2 * y)
    found = solved(flow(viscosity=0.1, drag=0.3, forcing=0), vortices, 10, substeps=2)
    np.testing.assert_allclose(found, vortices * np.exp(-0.1 * 6.25 - 0.3), atol=1e-11)


def test_the_forcing_drives_a_laminar_shear_from_rest():
    _, y = centres((12, 10))
    rate = 0.05 * 16 + 0.1
    found = solved(flow(viscosity=0.05), np.zeros((12, 10)), 10, substeps=2)
    np.testing.assert_allclose(found, 4 * np.cos(4 * y) * np.expm1(-rate) / rate, atol=1e-11)


def test_energy_and_enstrophy_are_conserved_without_viscosity():
    waves = Galerkin((12, 10), (5, 4))
    start = waves.random()
    end = solved(flow(**IDEAL), start, 20, substeps=16)

    def invariants(vorticity):
        return np.mean(vorticity * waves.values(waves.stream(vorticity))), np.mean(vorticity**2)

    assert relative_error(end, start) > 1
    assert invariants(end) == pytest.approx(invariants(start), rel=1e-8)


def test_a_pulsating_flow_converges_at_fourth_order():
    problem = flow(viscosity=0.05, pulsation=0.5, frequency=7)
    waves, (_, y) = Galerkin((12, 10), (5, 4)), centres((12, 10))

    def slope(t, flat):
        vorticity = flat.reshape(12, 10)
        damping = waves.values((0.05 * waves.squares + 0.1) * waves.modes(vorticity))
        forcing = -4 * np.cos(4 * y) * (1 + 0.5 * np.sin(7 * t))
        return (waves.advection(vorticity) - damping + forcing).ravel()

    start = waves.random()
    rhs = form_of(problem.equation, "spectral", problem.cells).rhs
    assert relative_error(np.ravel(jax.jit(rhs)(start, 2.0)), slope(2, start)) < 1e-12
    exact = solve_ivp(slope, (2, 2.3), start.ravel(), "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]

    def error(substeps):
        return relative_error(solved(problem, start, 3, substeps, t=2.0).ravel(), exact)

    assert order_of(error, 2) == pytest.approx(4, abs=0.2)
