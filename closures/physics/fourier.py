"""A domain's Fourier modes, and linear operators as their multipliers, or symbols.

Between walls, these are the modes of the mirrored state.
"""

from dataclasses import dataclass
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from .domain import Domain

State = Float[Array, "*batch_and_state"]
Modes = Complex[Array, "*batch_and_modes"]
Symbol = Complex[np.ndarray, "*modes"]
"""(*modes) acts on all fields, (field, *modes) on each, and (field, field, *modes) couples."""
Axis = Literal["x", "y"]


@dataclass(frozen=True)
class FourierDomain(Domain):
    @property
    def wavenumbers(self) -> Any:
        """Those of `rfft`. In 2-D, a pair of arrays for x and y, with the shape of `rfft2`."""
        along = self._wavenumbers()
        return along[0] if self.dimensions == 1 else along

    @property
    def modes(self) -> tuple[int, ...]:
        *whole, halved = self._period
        return (*whole, halved // 2 + 1)

    def derivative(self, order: int, axis: Axis = "x") -> Symbol:
        """The symbol of the exact derivative."""
        if not self.periodic:
            raise ValueError("between walls there is no spectral derivative; use grid.difference")
        k = self._wavenumbers()["xy".index(axis)]
        return self._of_real_field(1j**order * k**order, order, axis)

    def difference(self, order: int, axis: Axis = "x") -> Symbol:
        """The symbol of the narrowest centred difference."""
        width = self.spacings["xy".index(axis)]
        angle = self._wavenumbers()["xy".index(axis)] * width
        second, first = -((2 * np.sin(angle / 2) / width) ** 2), 1j * np.sin(angle) / width
        return self._of_real_field(second ** (order // 2) * first ** (order % 2), order, axis)

    @property
    def laplacian(self) -> Symbol:
        return -sum(k**2 for k in self._wavenumbers()) + np.zeros(self.modes, complex)

    @property
    def inverse_laplacian(self) -> Symbol:
        """It gives the solution whose mean is 0."""
        laplacian = self.laplacian
        return np.divide(1, laplacian, out=np.zeros_like(laplacian), where=laplacian != 0)

    def high_pass(self, share: float) -> Symbol:
        """1 for the modes beyond this share of the Nyquist wavenumber, and 0 for the others."""
        pairs = zip(self._wavenumbers(), self.spacings, strict=True)
        radius = np.sqrt(sum((k * width / np.pi) ** 2 for k, width in pairs))
        return (radius > share + 1e-9).astype(
            complex
        )  # Rounding must not decide a mode on the edge.

    def differentiate(self, u: State, order: int = 1, axis: Axis = "x") -> State:
        return self.apply(self.derivative(order, axis), u)

    def apply(self, symbol: Any, u: State) -> State:
        """The linear operator with this symbol, in the precision of `u`."""
        return self.from_modes(self.multiply(symbol, self.to_modes(u)))

    def to_modes(self, u: State) -> Modes:
        if not self.periodic:
            u = self.mirror(u, np.arange(self.mirror_period))
        return jnp.fft.rfftn(u, axes=self.space_axes)

    def from_modes(self, v: Modes) -> State:
        u = jnp.fft.irfftn(v, self._period, axes=self.space_axes)
        return u if self.periodic else u[..., : self.cells]

    def couples(self, symbol: Any) -> bool:
        return np.ndim(symbol) == self.dimensions + 2

    def multiply(self, symbol: Any, v: Modes) -> Modes:
        symbol = jnp.asarray(symbol, v.dtype)
        if not self.couples(symbol):
            return symbol * v
        return (symbol * jnp.expand_dims(v, -2 - self.dimensions)).sum(-1 - self.dimensions)

    def transposed(self, symbol: Symbol) -> Symbol:
        return (symbol.swapaxes(0, 1) if self.couples(symbol) else symbol).conj()

    def real_operator(self, symbol: Any) -> Symbol:
        """An array from a symbol, a list of each field's, or a list of such lists.

        A real field's mean and Nyquist modes have no phase, so odd derivatives are 0 there.
        """
        symbol = np.array(self._broadcast(symbol), np.complex128)
        own_mirrors = [[0] if n % 2 else [0, n // 2] for n in self._period]
        symbol.imag[(..., *np.ix_(*own_mirrors))] = 0
        return symbol

    def _broadcast(self, symbol: Any) -> Any:
        if isinstance(symbol, list | tuple) and self.has_field_axis:
            return np.stack([self._broadcast(entry) for entry in symbol])
        return np.broadcast_to(symbol, np.shape(symbol)[: -self.dimensions] + self.modes)

    def _of_real_field(self, symbol: Any, order: int, axis: Axis) -> Symbol:
        symbol, index = np.array(symbol, np.complex128), "xy".index(axis)
        if order % 2 and self._period[index] % 2 == 0:
            np.moveaxis(symbol, index, 0)[self._period[index] // 2] = 0
        return self.real_operator(symbol)

    @property
    def _period(self) -> tuple[int, ...]:
        return self.sizes if self.periodic else (self.mirror_period,)

    def _wavenumbers(self) -> tuple[np.ndarray, ...]:
        *whole, halved = zip(self._period, self.spacings, strict=True)
        along = [*(np.fft.fftfreq(*axis) for axis in whole), np.fft.rfftfreq(*halved)]
        return np.meshgrid(*(2 * np.pi * each for each in along), indexing="ij")
