"""Fixed time steps: ETDRK4 where the linear part is stiff, Tsit5 where it is not."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..physics.grid import State, Symbol

Field = Callable[[State], State]


class Etdrk4(NamedTuple):
    """Cox and Matthews' exponential Runge-Kutta step for du/dt = L u + N(u)."""

    whole: Symbol
    half: Symbol
    q: Symbol
    f1: Symbol
    f2: Symbol
    f3: Symbol

    @classmethod
    def of(cls, linear: Symbol, h: float) -> "Etdrk4":
        # The formulas cancel badly near 0, so Kassam and Trefethen average them over a circle.
        # The circle is whole because L may be complex, and wide where it would pass near 0.
        centre = h * linear
        radius = np.where(np.abs(np.abs(centre) - 1) < 0.5, 2.0, 1.0)
        z = centre[:, None] + radius[:, None] * np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)
        return cls(
            whole=np.exp(centre),
            half=np.exp(centre / 2),
            q=h * np.mean((np.exp(z / 2) - 1) / z, axis=1),
            f1=h * np.mean((-4 - z + np.exp(z) * (4 - 3 * z + z**2)) / z**3, axis=1),
            f2=h * np.mean((2 + z + np.exp(z) * (z - 2)) / z**3, axis=1),
            f3=h * np.mean((-4 - 3 * z - z**2 + np.exp(z) * (4 - z)) / z**3, axis=1),
        )

    def step(self, nonlinear: Field, u: State) -> State:
        def n(spectrum: Any) -> Any:
            return jnp.fft.rfft(nonlinear(jnp.fft.irfft(spectrum, u.shape[-1])))

        v = jnp.fft.rfft(u)
        whole, half, q, f1, f2, f3 = (jnp.asarray(symbol, v.dtype) for symbol in self)
        nv = jnp.fft.rfft(nonlinear(u))
        a = half * v + q * nv
        na = n(a)
        nb = n(half * v + q * na)
        nc = n(half * a + q * (2 * nb - nv))
        return jnp.fft.irfft(whole * v + f1 * nv + 2 * f2 * (na + nb) + f3 * nc, u.shape[-1])


class Tsit5(NamedTuple):
    """Tsitouras' explicit step, by diffrax's tableau, without the stage that estimates errors."""

    rows: Float[np.ndarray, "6 6"]
    """Row i, times the step, combines stages 0 to i into the next stage, or into the result."""

    @classmethod
    def of(cls, h: float) -> "Tsit5":
        import diffrax

        rows = [np.pad(row, (0, 6 - len(row))) for row in diffrax.Tsit5.tableau.a_lower]
        return cls(h * np.array(rows))

    def step(self, rhs: Field, u: State) -> State:
        stage, slopes = u, []
        for row in self.rows.tolist():
            slopes.append(rhs(stage))
            stage = u + sum(weight * slope for weight, slope in zip(row, slopes, strict=False))
        return stage
