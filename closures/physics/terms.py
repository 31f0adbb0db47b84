"""The convection terms that a grid offers an equation's file."""

from dataclasses import dataclass
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np

from .fourier import FourierDomain, Modes, State, Symbol

Dealiasing = Literal["padding", "two-thirds"]


@dataclass(frozen=True)
class Convection:
    """-coefficient (u^2 / 2)_x in spectral form, not de-aliased."""

    grid: FourierDomain
    coefficient: float

    @property
    def symbol(self) -> Symbol:
        return -0.5 * self.coefficient * self.grid.derivative(1)

    def __call__(self, u: State) -> State:
        return self.grid.apply(self.symbol, u * u)


@dataclass(frozen=True)
class Flux:
    """-convection (u^2 / 2)_x + viscosity u_xx, by Jameson's energy-conserving flux.

    `upwind` adds his artificial diffusion, which shocks need.
    """

    grid: FourierDomain
    convection: float
    viscosity: float
    upwind: bool

    def __call__(self, u: State) -> State:
        if self.grid.periodic:
            flux = self._between(u, jnp.roll(u, -1, axis=-1))
            return (jnp.roll(flux, 1, axis=-1) - flux) / self.grid.dx
        padded = self.grid.pad(u)
        return -jnp.diff(self._between(padded[..., :-1], padded[..., 1:])) / self.grid.dx

    def _between(self, u: State, right: State) -> State:
        jump = right - u
        alpha: Any = self.viscosity / self.grid.dx
        if self.upwind:
            alpha += jnp.abs(self.convection * (u + right)) / 4 - self.convection * jump / 12
        return self.convection * (u * u + u * right + right * right) / 6 - alpha * jump


@dataclass(frozen=True)
class Advection:
    """-u·∇ω for the vorticity ω of a 2-D flow, free of aliasing.

    Padding evolves every mode below the Nyquist one, on 3/2 times the cells. The two-thirds rule
    is cheaper, and leaves the highest third idle. Basdevant's form needs only four transforms:

        u·∇ω = (∂xx - ∂yy)(u v) + ∂xy(v² - u²)
    """

    grid: FourierDomain
    dealiasing: Dealiasing

    def __call__(self, vorticity: State) -> State:
        return self.grid.from_modes(self.in_modes(self.grid.to_modes(vorticity)))

    def in_modes(self, vorticity: Modes) -> Modes:
        """From modes to modes, which spares an exponential solver half its transforms."""
        grid, (kx, ky) = self.grid, self.grid.wavenumbers
        padding = self.dealiasing == "padding"
        highest = [(n - 1) // (2 if padding else 3) for n in grid.sizes]
        points = [-(-3 * n // 2) if padding else n for n in grid.sizes]
        gain = np.prod(points) / np.prod(grid.sizes)

        def kept(symbols: list[Any]) -> Any:
            return _resized(jnp.asarray(np.stack(symbols), vorticity.dtype), highest)

        stream = -gain * grid.inverse_laplacian
        velocity = kept([1j * ky * stream, -1j * kx * stream])
        velocity *= _resized(vorticity, highest)[..., None, :, :]
        u, v = jnp.moveaxis(jnp.fft.irfft2(_resized(velocity, highest, points), points), -3, 0)
        products = _resized(jnp.fft.rfft2(jnp.stack([u * v, v * v - u * u], axis=-3)), highest)
        slope = (kept([(kx**2 - ky**2) / gain, kx * ky / gain]) * products).sum(axis=-3)
        return _resized(slope, highest, grid.sizes)


def _resized(v: Modes, highest: list[int], points: Any = None) -> Modes:
    """The modes up to `highest`: alone, or among zeros as those of a grid of `points`."""
    x, y = highest
    rows, columns = (points[0], points[1] // 2 + 1) if points else (2 * x + 1, y + 1)
    gap = jnp.zeros((*v.shape[:-2], rows - 2 * x - 1, y + 1), v.dtype)
    v = jnp.concatenate([v[..., : x + 1, : y + 1], gap, v[..., -x:, : y + 1]], axis=-2)
    return jnp.pad(v, [(0, 0)] * (v.ndim - 1) + [(0, columns - y - 1)])
