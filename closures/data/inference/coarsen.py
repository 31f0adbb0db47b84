"""From a file's points to the coarse cells, whether or not those divide them."""

import numpy as np
from numpy.typing import NDArray

from ...physics import filters
from ...physics.domain import Domain

_STENCIL = np.arange(-2, 3)
_NEXT = np.array([1, -5, 10, -10, 5])  # Continues the quartic through five values.


def filtered(u: NDArray[np.floating], coarse: Domain, kind: filters.Filter) -> NDArray[np.floating]:
    """States on the `coarse` cells, in float64."""
    if kind != "cell-mean" or not coarse.dimensions:
        return filters.coarsen(u.astype(float), coarse, kind)
    for axis, cells in zip(coarse.space_axes[::-1], coarse.sizes[::-1], strict=True):
        u = np.moveaxis(coarsen(np.moveaxis(u, axis, -1), cells, coarse.periodic), -1, axis)
    return u


def coarsen(u: NDArray[np.floating], cells: int, periodic: bool = True) -> NDArray[np.float64]:
    """Cell means along the last axis. Each point stands for the fine cell around it.

    If `cells` divides the points, these are block means. If not, coarse edges cut fine cells.
    Sharing those out by length alone would leave an error that varies from cell to cell, which no
    convolution can learn, so they are shared out by the quartic through five neighbours.
    """
    points = u.shape[-1]
    starts, remainders = np.divmod(np.arange(cells) * points, cells)
    sums = np.add.reduceat(u, starts, axis=-1, dtype=np.float64)
    if remainders.any():
        weights = _left_part(remainders / cells)
        if not periodic:  # The stencil reaches one cell past each wall.
            right, left = u[..., -5:] @ _NEXT, u[..., 4::-1] @ _NEXT
            u = np.concatenate([u, right[..., None], left[..., None]], axis=-1)
        shifted = (u[..., (starts + offset) % u.shape[-1]] for offset in _STENCIL)
        left_of_edge = sum(map(np.multiply, weights, shifted))
        sums += np.roll(left_of_edge, -1, axis=-1) - left_of_edge
    return sums / (points / cells)


def _left_part(fractions: NDArray[np.floating]) -> NDArray[np.floating]:
    """(stencil, edge) weights that integrate the quartic over the first `fractions` of a cell."""
    powers = np.arange(1, len(_STENCIL) + 1)[:, None]
    cell_integrals = (_STENCIL + 1.0) ** powers - _STENCIL**powers
    return np.linalg.solve(cell_integrals, fractions**powers)
