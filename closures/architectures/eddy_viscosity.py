"""Smagorinsky's eddy viscosity."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar, Literal

from .closure import LinearClosure

if TYPE_CHECKING:
    from ..physics.grid import Grid

_TINY = 1e-30
"""Under the root of |S|, which has no derivative at 0."""


class EddyViscosity(LinearClosure):
    """Adds ∇·(2νS) to the velocity's equation, with ν = (CΔ)²|S|. Its one weight is C².

    In 1-D that is (ν u_x)_x with |S| = |u_x|, by differences across the faces. In 2-D the
    derivatives are spectral, |S| = √(2 SᵢⱼSᵢⱼ), and a vorticity gets the term's curl.
    """

    closure: Literal["eddy-viscosity"] = "eddy-viscosity"
    form: Literal["flux"] = "flux"

    settings: ClassVar = ()

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {"c_squared": (1,)}

    def basis(self, u: Any, grid: Grid) -> Any:
        return self([1.0], u, grid)[None]

    def __call__(self, weights: Any, u: Any, grid: Grid) -> Any:
        fields = dict(zip(grid.fields, grid.split(u), strict=True))
        names = grid.viscous_fields
        term = (
            self._in_1d
            if grid.dimensions == 1
            else _of_vorticity
            if len(names) == 1
            else _of_velocity
        )
        terms = dict(zip(names, term(weights[0], grid, *map(fields.get, names)), strict=True))
        zeros = u.__array_namespace__().zeros_like
        return grid.join(*(terms.get(name, zeros(values)) for name, values in fields.items()))

    def _in_1d(self, c_squared: Any, grid: Grid, u: Any) -> list[Any]:
        jump = u - u.__array_namespace__().roll(u, 1, axis=-1)
        return [self.in_form([c_squared * (abs(jump) * jump / grid.dx)], grid)]


def _of_vorticity(c_squared: Any, grid: Grid, vorticity: Any) -> list[Any]:
    normal, shear = grid.strain(vorticity)
    twice_nu = _twice_viscosity(c_squared, grid, normal, shear, -normal)
    of_shear = grid.derivative(2, "x") - grid.derivative(2, "y")
    of_normal = -2 * grid.derivative(1, "x") * grid.derivative(1, "y")
    modes = grid.multiply(of_shear, grid.to_modes(twice_nu * shear))
    return [grid.from_modes(modes + grid.multiply(of_normal, grid.to_modes(twice_nu * normal)))]


def _of_velocity(c_squared: Any, grid: Grid, u: Any, v: Any) -> list[Any]:
    def d(values: Any, axis: Any) -> Any:
        return grid.differentiate(values, 1, axis)

    xx, xy, yy = d(u, "x"), (d(u, "y") + d(v, "x")) / 2, d(v, "y")
    twice_nu = _twice_viscosity(c_squared, grid, xx, xy, yy)
    return [d(twice_nu * a, "x") + d(twice_nu * b, "y") for a, b in ((xx, xy), (xy, yy))]


def _twice_viscosity(c_squared: Any, grid: Grid, xx: Any, xy: Any, yy: Any) -> Any:
    return 2 * c_squared * grid.dx * grid.dy * (2 * (xx**2 + 2 * xy**2 + yy**2) + _TINY) ** 0.5
