"""A polynomial of the values in a stencil."""

from __future__ import annotations

import math
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
from pydantic import PositiveInt

from .closure import LinearClosure, Width

if TYPE_CHECKING:
    from ..physics.grid import Grid


class Polynomial(LinearClosure):
    """Every monomial, up to `degree`, of the `width` values around a cell.

    The array `degree_d` has a weight for each choice of d values, from left to right, in the order
    of `itertools.combinations_with_replacement`. A flux has no constant, which would cancel.
    """

    closure: Literal["polynomial"] = "polynomial"
    degree: PositiveInt
    width: Width

    settings: ClassVar = ("form", "degree", "width")

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {f"degree_{d}": (math.comb(self.width + d - 1, d),) for d in self._degrees}

    def features(self, u: Any, grid: Grid) -> Any:
        xp, reach = u.__array_namespace__(), self.width // 2
        shifted = (xp.roll(u, -offset, axis=-1) for offset in range(-reach, reach + 1))
        stencil = xp.stack([*shifted, xp.ones_like(u)])
        # Monomials of a lower degree are filled up with the last row, of ones.
        factors = [
            chosen + (self.width,) * (self.degree - degree)
            for degree in self._degrees
            for chosen in combinations_with_replacement(range(self.width), degree)
        ]
        return math.prod(stencil[rows] for rows in np.transpose(factors))

    @property
    def _degrees(self) -> range:
        return range(self.form == "flux", self.degree + 1)
