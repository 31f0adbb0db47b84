"""Smagorinsky's eddy viscosity."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar, Literal

from .closure import LinearClosure

if TYPE_CHECKING:
    from ..physics.grid import Grid


class EddyViscosity(LinearClosure):
    """(ν u_x)_x with ν = (CΔ)²|u_x|, by differences across the faces. Its one weight is C²."""

    closure: Literal["eddy-viscosity"] = "eddy-viscosity"
    form: Literal["flux"] = "flux"

    settings: ClassVar = ()

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {"c_squared": (1,)}

    def features(self, u: Any, grid: Grid) -> Any:
        jump = u - u.__array_namespace__().roll(u, 1, axis=-1)
        return (abs(jump) * jump / grid.dx)[None]
