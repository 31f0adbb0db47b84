"""Solutions with several fields, in 2-D or between walls. None is from the project's solvers."""

from functools import cache
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

EQUATIONS = Path(__file__).parent / "equations"
DT = 0.02
T = DT * np.arange(10)


def _solved(slope, starts):
    """(trajectory, time, *state)."""
    shape = np.shape(starts)

    def flat(_, u):
        return np.ravel([slope(state) for state in u.reshape(shape)])

    u = solve_ivp(flat, T[[0, -1]], np.ravel(starts), "DOP853", T, rtol=1e-9, atol=1e-9).y
    return np.moveaxis(u.reshape(*shape, -1), -1, 1)


def _derivative(u, length, order=1):
    k = 2j * np.pi * np.fft.fftfreq(u.shape[-1], length / u.shape[-1])
    slope = np.fft.ifft(k**order * np.fft.fft(u))
    return slope if np.iscomplexobj(u) else slope.real


@cache
def water():
    """(3, time, 2, 32) on a length of 4, with a gravity of 3 and a viscosity of 0.05."""
    x = np.arange(32) * np.pi / 16

    def slope(state):
        h, u = state
        viscous = 0.05 * _derivative(u, 4, 2)
        return [-_derivative(h * u, 4), viscous - _derivative(u * u / 2 + 3 * h, 4)]

    return _solved(
        slope, [[2 + 0.4 * np.sin(x + p), 0.3 * np.cos(2 * x + 3 * p)] for p in (0.3, 2.4, 4.5)]
    )


@cache
def wave_function():
    """(3, time, 32), complex, on a length of 4: ψ_t = i (0.5 ψ_xx + |ψ|² ψ)."""
    x = np.arange(32) * np.pi / 16
    return _solved(
        lambda u: 1j * (0.5 * _derivative(u, 4, 2) + np.abs(u) ** 2 * u),
        [np.exp(1j * (x + p)) + 0.5 * np.cos(x + 3 * p) for p in (0.3, 2.4, 4.5)],
    )


@cache
def _vorticity_modes():
    """Of Kolmogorov flow on 4π × 2π, with a viscosity of 0.05, a drag of 0.2 and 3 cos 4y."""
    kx, ky = np.meshgrid(np.fft.fftfreq(32, 1 / 16), np.fft.fftfreq(24, 1 / 24), indexing="ij")
    squares, y = kx**2 + ky**2, np.arange(24) * np.pi / 12

    def slope(vorticity):
        modes = np.fft.fft2(vorticity)
        stream = modes / np.where(squares, squares, 1)
        u, v, along_x, along_y, curvature = np.fft.ifft2(
            [
                1j * ky * stream,
                -1j * kx * stream,
                1j * kx * modes,
                1j * ky * modes,
                -squares * modes,
            ]
        ).real
        return -u * along_x - v * along_y + 0.05 * curvature - 0.2 * vorticity - 3 * np.cos(4 * y)

    noise = np.fft.fft2(np.random.default_rng(0).normal(size=(3, 32, 24)))
    starts = 12 * np.fft.ifft2(noise * (squares > 0) * (squares < 6)).real
    modes = np.fft.fft2(_solved(slope, starts), norm="forward")
    return modes * (np.abs(kx) < 5) * (np.abs(ky) < 8), kx, ky


def flow(x, y, quantity="vorticity"):
    """(3, time, x, y): the `vorticity`, `u` or `v` of that flow, at any points."""
    modes, kx, ky = _vorticity_modes()
    squares = np.maximum(kx**2 + ky**2, 1e-9)
    factor = {"vorticity": 1, "u": 1j * ky / squares, "v": -1j * kx / squares}[quantity]
    return (
        np.exp(1j * np.outer(x, kx[:, 0])) @ (factor * modes) @ np.exp(1j * np.outer(ky[0], y))
    ).real


def potential(x):
    """Cole and Hopf's, (3, time, x). Burgers' u = -0.2 (log of it)_x is 0 at x = 0 and 1."""
    decay = np.array([0.6, -0.5, 0.3])[:, None, None] * np.exp(-0.1 * np.pi**2 * T)[:, None]
    return 1 + decay * np.cos(np.pi * x), -np.pi * decay * np.sin(np.pi * x)


def between_walls(x):
    value, slope = potential(x)
    return -0.2 * slope / value


def means_between_walls(cells):
    return -0.2 * cells * np.diff(np.log(potential(np.linspace(0, 1, cells + 1))[0]))


@cache
def lorenz_63():
    """(3, time, 3)."""
    return _solved(
        lambda u: [10 * (u[1] - u[0]), u[0] * (28 - u[2]) - u[1], u[0] * u[1] - 8 / 3 * u[2]],
        [[1.0, 2, 20], [-5, -7, 22], [8, 4, 30]],
    )


@cache
def lorenz_96():
    """(3, time, 8): one scale, with a forcing of 8."""
    return _solved(
        lambda u: (np.roll(u, -1) - np.roll(u, 2)) * np.roll(u, 1) - u + 8,
        2 + 3 * np.random.default_rng(0).normal(size=(3, 8)),
    )
