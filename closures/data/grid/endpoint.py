"""Where a periodic domain's two ends meet: is a point repeated there, and do they join?"""

from typing import Literal

import numpy as np
from numpy.typing import NDArray

Snapshots = NDArray[np.floating]  # (snapshot, point)

_EDGE = 8


def edges(u: Snapshots) -> Snapshots:
    """The points near both ends, relative to the whole field, so that files count alike."""
    near = u if u.shape[1] <= 2 * _EDGE else np.hstack([u[:, :_EDGE], u[:, -_EDGE:]])
    return near / (_rms(u) or 1)


def classify_endpoint(u: Snapshots) -> Literal["repeated", "distinct", "equal", "unclear"]:
    """What the `edges` show. Their gap is compared with their neighbours', as both may be tiny.

    Ends are `equal` where symmetry could explain it: a field that is even about the boundary has
    equal ends on a cell-centred grid too, and with a kink there its shape does not tell which.
    """
    gap = _rms(u[:, 0] - u[:, -1])
    usual = (_rms(u[:, 1] - u[:, 0]) + _rms(u[:, -1] - u[:, -2])) / 2
    if max(usual, gap) <= 1e-14:
        return "unclear"
    if gap > usual / 4:
        return "distinct"
    kept, dropped = _roughness(u), _roughness(u[:, :-1])
    if dropped < kept / 2:
        return "repeated"
    if gap > 1e-3 * usual:
        return "distinct" if dropped > 2 * kept else "unclear"
    if _rms(u[:, 1] - u[:, -2]) > usual / 4:
        return "repeated"
    return "distinct" if dropped > 10 * kept else "equal"


def looks_periodic(u: Snapshots) -> bool:
    """Not so if the field bends far more sharply at the boundary than anywhere else."""
    bends = np.sqrt(np.mean((np.roll(u, 1, 1) - 2 * u + np.roll(u, -1, 1)) ** 2, axis=0))
    return bool(max(bends[0], bends[-1]) <= 3 * bends[1:-1].max())


def _roughness(u: Snapshots) -> float:
    return _rms(np.diff(np.hstack([u[:, -4:], u[:, :4]]), 4))


def _rms(values: NDArray[np.floating]) -> float:
    return float(np.sqrt(np.mean(values**2)))
