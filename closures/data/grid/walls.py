"""Data between walls: whether their ends lie on the walls, and meet the conditions there."""

import numpy as np
from numpy.typing import NDArray

from ...physics.domain import Domain
from ...physics.walls import Wall

Lines = NDArray[np.floating]  # (snapshot, field, point)

PLACES = {"nodes": 0.0, "centres": 0.5, "inner nodes": 1.0}
"""How many steps the outermost points are from the walls."""
_NEAR = 4
_DECISIVE = 4
_TOLERANCE = {"dirichlet": 0.1, "neumann": 0.3}


def place_by_values(u: Lines, wanted: Domain, length: float) -> str | None:
    """The key of `PLACES` at which the data meet the conditions far better than at the others."""
    misfits = {
        name: sum(
            _rms(found - wall.value) / (typical or 1)
            for _, _, wall, found, typical in _at_walls(u, wanted, length, place)
        )
        for name, place in PLACES.items()
    }
    best, second, _ = sorted(misfits, key=misfits.__getitem__)
    return best if _DECISIVE * misfits[best] + 1e-6 < misfits[second] else None


def violations(u: Lines, wanted: Domain, length: float, place: float) -> list[str]:
    """The conditions that the data do not meet, in words."""
    return [
        f"at the {side} wall {field if wall.kind == 'dirichlet' else f'the slope of {field}'} is "
        f"{found.min():.3g} to {found.max():.3g}, not {wall.value:g}"
        for field, side, wall, found, typical in _at_walls(u, wanted, length, place)
        if _rms(found - wall.value) > _TOLERANCE[wall.kind] * typical + 1e-6 * abs(wall.value)
    ]


def between_nodes(u: NDArray[np.floating]) -> NDArray[np.float64]:
    """Along the last axis, the mean from each node to the next, by the cubic through four."""
    u, outer = u.astype(float), np.array([9, 19, -5, 1]) / 24
    inner = (13 * (u[..., 1:-2] + u[..., 2:-1]) - u[..., :-3] - u[..., 3:]) / 24
    first, last = u[..., :4] @ outer, u[..., :-5:-1] @ outer
    return np.concatenate([first[..., None], inner, last[..., None]], axis=-1)


def _at_walls(
    u: Lines, wanted: Domain, length: float, place: float
) -> list[tuple[str, str, Wall, NDArray[np.floating], float]]:
    """For each field and wall, the value or slope there by a cubic, and its typical size."""
    step = length / (u.shape[-1] - 1 + 2 * place)
    cubic = np.linalg.inv(np.vander(place + np.arange(_NEAR), increasing=True))
    found = []
    for name, walls, field in zip(wanted.fields, wanted.walls or (), u.swapaxes(0, 1), strict=True):
        for side, wall, inward in (("left", walls.left, 1), ("right", walls.right, -1)):
            value, slope = cubic[:2] @ field[:, ::inward][:, :_NEAR].T
            if wall.kind == "dirichlet":
                found.append((name, side, wall, value, float(field.std())))
            else:
                found.append((name, side, wall, inward * slope / step, _rms(np.diff(field)) / step))
    return found


def _rms(values: NDArray[np.floating]) -> float:
    return float(np.sqrt(np.mean(values**2)))
