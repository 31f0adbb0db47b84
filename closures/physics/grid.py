"""A periodic grid, and the operators that an equation builds its terms from."""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

State = Float[Array, "*batch cell"]
Symbol = Complex[np.ndarray, " mode"]


def apply_symbol(symbol: Any, u: State) -> State:
    """The linear operator whose Fourier multiplier is `symbol`, in the precision of `u`."""
    spectrum = jnp.fft.rfft(u)
    return jnp.fft.irfft(jnp.asarray(symbol, spectrum.dtype) * spectrum, u.shape[-1])


@dataclass(frozen=True)
class Grid:
    """What an equation's file builds its terms from."""

    length: float
    cells: int

    @property
    def dx(self) -> float:
        return self.length / self.cells

    @property
    def x(self) -> Float[np.ndarray, " cell"]:
        return (np.arange(self.cells) + 0.5) * self.dx

    @property
    def wavenumbers(self) -> Float[np.ndarray, " mode"]:
        return 2 * np.pi * np.fft.rfftfreq(self.cells, self.dx)

    def derivative(self, order: int) -> Symbol:
        """The symbol of the exact derivative."""
        return self.real_operator(1j**order * self.wavenumbers**order)

    def difference(self, order: int) -> Symbol:
        """The symbol of the narrowest centred difference."""
        angle = self.wavenumbers * self.dx
        second, first = -((2 * np.sin(angle / 2) / self.dx) ** 2), 1j * np.sin(angle) / self.dx
        return self.real_operator(second ** (order // 2) * first ** (order % 2))

    def differentiate(self, u: State, order: int = 1) -> State:
        return apply_symbol(self.derivative(order), u)

    def convection(self, coefficient: float = 1.0) -> "Convection":
        return Convection(self, coefficient)

    def flux(self, convection: float = 1.0, viscosity: float = 0.0, upwind: bool = False) -> "Flux":
        return Flux(self, convection, viscosity, upwind)

    def real_operator(self, symbol: Any) -> Symbol:
        """A real field's mean and Nyquist mode have no phase, so odd derivatives are 0 there."""
        symbol = np.array(np.broadcast_to(symbol, self.wavenumbers.shape), np.complex128)
        symbol.imag[[0] if self.cells % 2 else [0, -1]] = 0
        return symbol


@dataclass(frozen=True)
class Convection:
    """-coefficient (u^2 / 2)_x in spectral form, not de-aliased."""

    grid: Grid
    coefficient: float

    @property
    def symbol(self) -> Symbol:
        return -0.5 * self.coefficient * self.grid.derivative(1)

    def __call__(self, u: State) -> State:
        return apply_symbol(self.symbol, u * u)


@dataclass(frozen=True)
class Flux:
    """-convection (u^2 / 2)_x + viscosity u_xx, by Jameson's energy-conserving flux.

    `upwind` adds his artificial diffusion, which shocks need.
    """

    grid: Grid
    convection: float
    viscosity: float
    upwind: bool

    def __call__(self, u: State) -> State:
        right = jnp.roll(u, -1, axis=-1)
        jump = right - u
        alpha: Any = self.viscosity / self.grid.dx
        if self.upwind:
            alpha += jnp.abs(self.convection * (u + right)) / 4 - self.convection * jump / 12
        flux = self.convection * (u * u + u * right + right * right) / 6 - alpha * jump
        return (jnp.roll(flux, 1, axis=-1) - flux) / self.grid.dx
