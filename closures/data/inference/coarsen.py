"""Cell means on a coarser grid, which keep each snapshot's mean."""

import numpy as np
from numpy.typing import NDArray

_STENCIL = np.arange(-2, 3)


def coarsen(u: NDArray[np.floating], cells: int) -> NDArray[np.float64]:
    """Along the last axis. Each point stands for the fine cell around it.

    If `cells` divides the points, these are block means. If not, coarse edges cut fine cells.
    Sharing those out by length alone would leave an error that varies from cell to cell, which no
    convolution can learn, so they are shared out by the quartic through five neighbours.
    """
    points = u.shape[-1]
    starts, remainders = np.divmod(np.arange(cells) * points, cells)
    sums = np.add.reduceat(u, starts, axis=-1, dtype=np.float64)
    if remainders.any():
        weights = _left_part(remainders / cells)
        shifted = (u[..., (starts + offset) % points] for offset in _STENCIL)
        left_of_edge = sum(map(np.multiply, weights, shifted))
        sums += np.roll(left_of_edge, -1, axis=-1) - left_of_edge
    return sums / (points / cells)


def _left_part(fractions: NDArray[np.floating]) -> NDArray[np.floating]:
    """(stencil, edge) weights that integrate the quartic over the first `fractions` of a cell."""
    powers = np.arange(1, len(_STENCIL) + 1)[:, None]
    cell_integrals = (_STENCIL + 1.0) ** powers - _STENCIL**powers
    return np.linalg.solve(cell_integrals, fractions**powers)
