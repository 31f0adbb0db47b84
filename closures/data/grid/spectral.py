"""Shifts and derivatives of periodic data, by their Fourier series."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.floating]


def shifted(u: Values, steps: Sequence[float]) -> Values:
    """The values so many grid steps further along each of the last axes."""
    for axis, step in enumerate(steps, -len(steps)):
        if step:
            u = _multiplied(u, axis, np.exp(1j * step * _angles(u.shape[axis])))
    return u


def curl(velocity: Values, lengths: Sequence[float]) -> Values:
    """v_x - u_y of (..., component, x, y)."""
    u, v = np.moveaxis(velocity, -3, 0)
    return _slope(v, -2, lengths) - _slope(u, -1, lengths)


def lost_in_curl(velocity: Values, lengths: Sequence[float]) -> float:
    """The share of the kinetic energy that is in a mean flow, or in a divergent one."""
    u, v = np.moveaxis(np.fft.fft2(velocity), -3, 0)
    waves = (np.fft.fftfreq(n, length / n) for n, length in zip(u.shape[-2:], lengths, strict=True))
    kx, ky = np.meshgrid(*waves, indexing="ij")
    kept = np.abs(kx * v - ky * u) ** 2 / np.maximum(kx**2 + ky**2, 1e-300)
    total = np.sum(np.abs(u) ** 2 + np.abs(v) ** 2)
    return float(1 - kept.sum() / total) if total else 0.0


def _slope(u: Values, axis: int, lengths: Sequence[float]) -> Values:
    return _multiplied(u, axis, 1j * _angles(u.shape[axis]) * u.shape[axis] / lengths[axis])


def _angles(points: int) -> Values:
    return 2 * np.pi * np.fft.rfftfreq(points)


def _multiplied(u: Values, axis: int, factors: NDArray[np.complexfloating]) -> Values:
    spectrum = np.fft.rfft(u.astype(float, copy=False), axis=axis)
    return np.fft.irfft(spectrum * factors.reshape(-1, *[1] * (-1 - axis)), u.shape[axis], axis)
