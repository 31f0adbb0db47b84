"""A polynomial of the values in a stencil."""

from __future__ import annotations

import math
from itertools import combinations_with_replacement, product
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
from pydantic import PositiveInt

from .closure import LinearClosure
from .stencil import StencilClosure

if TYPE_CHECKING:
    from ..physics.grid import Grid


class Polynomial(StencilClosure, LinearClosure):
    """Every monomial, up to `degree`, of the values around a cell.

    The values go by input, then along x, then along y. The array `degree_d` has a row for each
    choice of d of them, in the order of `itertools.combinations_with_replacement`, and a column for
    each output if there are several. A flux or a high pass would cancel a constant, so has none.
    """

    closure: Literal["polynomial"] = "polynomial"
    degree: PositiveInt

    settings: ClassVar = (*StencilClosure.settings, "degree")

    @property
    def reach(self) -> int:
        return self.width // 2

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        values = self.input_count * self.width**self.dimensions
        columns = (self.output_count,) * (self.output_count > 1)
        return {f"degree_{d}": (math.comb(values + d - 1, d), *columns) for d in self._degrees}

    def outputs(self, weights: Any, inputs: list[Any], grid: Grid) -> list[Any]:
        monomials = self._monomials(inputs, grid)
        columns = weights.reshape(len(monomials), -1, *[1] * (monomials.ndim - 1))
        return [(columns[:, n] * monomials).sum(axis=0) for n in range(self.output_count)]

    def basis(self, u: Any, grid: Grid) -> Any:
        monomials, count = self._monomials(self.inputs(u, grid), grid), self.output_count
        if count == 1:
            return self.term([monomials], grid)
        terms = [
            self.term([monomials * unit for unit in row], grid) for row in np.eye(count).tolist()
        ]
        return monomials.__array_namespace__().stack(terms, axis=1).reshape(-1, *u.shape)

    def _monomials(self, inputs: list[Any], grid: Grid) -> Any:
        """(monomial, *batch, *cells), in NumPy or JAX as the inputs are."""
        xp = inputs[0].__array_namespace__()
        offsets = list(product(range(-self.reach, self.reach + 1), repeat=self.dimensions))
        values = [self._shifted(each, offset, grid) for each in inputs for offset in offsets]
        stencil = xp.stack([*values, xp.ones_like(values[0])])
        # Monomials of a lower degree are filled up with the last row, of ones.
        factors = [
            chosen + (len(values),) * (self.degree - degree)
            for degree in self._degrees
            for chosen in combinations_with_replacement(range(len(values)), degree)
        ]
        return math.prod(stencil[rows] for rows in np.transpose(factors))

    def _shifted(self, values: Any, offset: tuple[int, ...], grid: Grid) -> Any:
        if not grid.periodic:
            return values[..., self.reach + offset[0] :][..., : grid.cells]
        shift = tuple(-each for each in offset)
        return (
            values.__array_namespace__().roll(values, shift, grid.space_axes) if shift else values
        )

    @property
    def _degrees(self) -> range:
        return range(self.form == "flux" or bool(self.high_pass), self.degree + 1)
