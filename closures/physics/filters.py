"""From a fine grid to a coarse one, and back. Values stand at the centres of the cells."""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

from .domain import Domain

Values = NDArray[np.floating]
Filter = Literal["cell-mean", "spectral", "gaussian"]

GAUSSIAN_WIDTH = 2
"""In coarse cells. The filter has the variance of a box of that width."""


def coarsen(fine: Values, coarse: Domain, kind: Filter = "cell-mean") -> Values:
    """`spectral` keeps the modes below the coarse Nyquist mode. `gaussian` damps them as well."""
    for axis, cells in zip(coarse.space_axes, coarse.sizes, strict=True):
        along = np.moveaxis(fine, axis, -1)
        filtered = block_means(along, cells) if kind == "cell-mean" else _cut(along, cells, kind)
        fine = np.moveaxis(filtered, -1, axis)
    return fine


def lift(u: Values, coarse: Domain, refine: int, kind: Filter = "cell-mean") -> Values:
    """The state on `refine` times the cells that has no new modes, and is filtered to `u`."""
    return u if refine == 1 else lift_to(u, coarse, coarse.refined(refine), kind)


def lift_to(u: Values, coarse: Domain, fine: Domain, kind: Filter) -> Values:
    if not coarse.periodic:
        profile, period = fine.profile(), np.arange(coarse.mirror_period)
        mirrored = coarse.mirror(u - block_means(profile, coarse.cells), period)
        lifted = _lift(mirrored, fine.mirror_period, kind)[..., : fine.cells]
        return (lifted + profile).astype(u.dtype)
    for axis, points in zip(fine.space_axes, fine.sizes, strict=True):
        u = np.moveaxis(_lift(np.moveaxis(u, axis, -1), points, kind), -1, axis)
    return u


def block_means(fine: Values, cells: int) -> Values:
    """Along the last axis."""
    if fine.shape[-1] == cells:
        return fine
    return fine.reshape(*fine.shape[:-1], cells, -1).mean(axis=-1)


def _transfer(cells: int, points: int, kind: Filter) -> NDArray[np.complex128]:
    """The factor from each mode of `points` fine values to that of `cells` coarse ones."""
    modes = np.arange(cells // 2 + 1)
    if kind == "cell-mean":
        phases = np.outer(modes, np.arange(points // cells)) / points
        return np.exp(2j * np.pi * phases).mean(axis=1)
    shift = np.exp(1j * np.pi * modes * (1 / cells - 1 / points))  # Between the first centres.
    width = GAUSSIAN_WIDTH if kind == "gaussian" else 0
    return shift * np.exp(-((2 * np.pi * modes * width / cells) ** 2) / 24)


def _cut(fine: Values, cells: int, kind: Filter) -> Values:
    points, kept = fine.shape[-1], (cells + 1) // 2
    spectrum = np.fft.rfft(fine)[..., :kept] * _transfer(cells, points, kind)[:kept]
    return (np.fft.irfft(spectrum, cells) * (cells / points)).astype(fine.dtype)


def _lift(u: Values, points: int, kind: Filter) -> Values:
    cells = u.shape[-1]
    spectrum = np.fft.rfft(u.astype(float)) / _transfer(cells, points, kind)
    # The fine grid tells the Nyquist mode from its mirror, and each gets half.
    if cells % 2 == 0 and points > cells:
        spectrum[..., -1] /= 2
    return (points / cells * np.fft.irfft(spectrum, points)).astype(u.dtype)
