"""Where a periodic domain's two ends meet: is a point repeated there, and do they join?"""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

Snapshots = NDArray[np.floating]  # (snapshot, point)


def classify_endpoint(u: Snapshots) -> Literal["repeated", "distinct", "unclear"]:
    """Compares the ends' difference with their neighbours', since both may be tiny."""
    gap = _rms(u[:, 0] - u[:, -1])
    usual = (_rms(u[:, 1] - u[:, 0]) + _rms(u[:, -1] - u[:, -2])) / 2
    if usual <= 1e-14 * _rms(u) and gap <= 1e-14 * _rms(u):
        return "unclear"
    # A field that is even about the boundary has equal ends too, but is rougher without one.
    if gap > usual / 4 or _roughness(u[:, :-1]) > 2 * _roughness(u):
        return "distinct"
    smoother = _roughness(u[:, :-1]) < _roughness(u) / 2
    return "repeated" if smoother or gap <= 1e-3 * usual else "unclear"


def looks_periodic(u: Snapshots) -> bool:
    """Not so if the field bends far more sharply at the boundary than anywhere else."""
    bends = np.sqrt(np.mean((np.roll(u, 1, 1) - 2 * u + np.roll(u, -1, 1)) ** 2, axis=0))
    return bool(max(bends[0], bends[-1]) <= 3 * bends[1:-1].max())


def _roughness(u: Snapshots) -> float:
    return _rms(np.diff(np.hstack([u[:, -4:], u[:, :4]]), 4))


def _rms(values: NDArray[np.floating]) -> float:
    return float(np.sqrt(np.mean(values**2)))
