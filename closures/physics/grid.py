"""What an equation's file, and a closure, build their terms from."""

from dataclasses import dataclass
from typing import Self, get_args

import jax.numpy as jnp

from .domain import Domain
from .fourier import FourierDomain, State
from .terms import Advection, Convection, Dealiasing, Flux


@dataclass(frozen=True)
class Grid(FourierDomain):
    @classmethod
    def on(cls, domain: Domain) -> Self:
        return cls(**vars(domain))

    def convection(self, coefficient: float = 1.0) -> Convection:
        self._check_dimensions("convection", 1)
        if not self.periodic:
            raise ValueError("grid.convection is spectral; between walls use grid.flux")
        return Convection(self, coefficient)

    def flux(self, convection: float = 1.0, viscosity: float = 0.0, upwind: bool = False) -> Flux:
        self._check_dimensions("flux", 1)
        return Flux(self, convection, viscosity, upwind)

    def advection(self, dealiasing: Dealiasing = "padding") -> Advection:
        self._check_dimensions("advection", 2)
        if dealiasing not in get_args(Dealiasing):
            raise ValueError(f"dealiasing is 'padding' or 'two-thirds', not {dealiasing!r}")
        return Advection(self, dealiasing)

    def velocity(self, vorticity: State) -> tuple[State, State]:
        """u = ψ_y and v = -ψ_x, where ∇²ψ = -ω."""
        x, y = (self.derivative(1, axis) * self.inverse_laplacian for axis in ("x", "y"))
        return self.apply(-y, vorticity), self.apply(x, vorticity)

    def strain(self, vorticity: State) -> tuple[State, State]:
        """S_xx, which is -S_yy, and S_xy of the flow with this vorticity."""
        v, stream = self.to_modes(vorticity), -self.inverse_laplacian
        normal = self.derivative(1, "x") * self.derivative(1, "y") * stream
        shear = (self.derivative(2, "y") - self.derivative(2, "x")) / 2 * stream
        both = self.from_modes(jnp.stack([self.multiply(each, v) for each in (normal, shear)]))
        return both[0], both[1]

    def _check_dimensions(self, term: str, dimensions: int) -> None:
        if self.dimensions != dimensions:
            raise ValueError(f"grid.{term} is for {dimensions}-D, and STATE has {self.dimensions}")
