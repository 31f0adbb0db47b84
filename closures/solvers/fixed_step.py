"""Fixed time steps: ETDRK4 where the linear part is stiff, Tsit5 where it is not."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..physics.fourier import FourierDomain, Modes, State, Symbol

Field = Callable[[State, float], State]
"""The slope at a state, and at a share of the way through the step."""
ModeField = Callable[[Modes, State, float], Modes]
"""The same in modes. It is given the state in both forms, and what it ignores is not computed."""


class Etdrk4(NamedTuple):
    """Cox and Matthews' exponential Runge-Kutta step for du/dt = L u + N(u)."""

    whole: Symbol
    half: Symbol
    q: Symbol
    f1: Symbol
    f2: Symbol
    f3: Symbol

    @classmethod
    def of(cls, linear: Symbol, h: float, coupled: bool = False) -> "Etdrk4":
        if coupled:
            return cls._of_matrices(linear, h)
        # The formulas cancel badly near 0, so Kassam and Trefethen average them over a circle.
        # The circle is whole because L may be complex, and wide where it would pass near 0.
        centre = h * linear
        radius = np.where(np.abs(np.abs(centre) - 1) < 0.5, 2.0, 1.0)
        z = centre[..., None] + radius[..., None] * np.exp(2j * np.pi * (np.arange(32) + 0.5) / 32)
        return cls(
            whole=np.exp(centre),
            half=np.exp(centre / 2),
            q=h * np.mean((np.exp(z / 2) - 1) / z, axis=-1),
            f1=h * np.mean((-4 - z + np.exp(z) * (4 - 3 * z + z**2)) / z**3, axis=-1),
            f2=h * np.mean((2 + z + np.exp(z) * (z - 2)) / z**3, axis=-1),
            f3=h * np.mean((-4 - 3 * z - z**2 + np.exp(z) * (4 - z)) / z**3, axis=-1),
        )

    @classmethod
    def _of_matrices(cls, linear: Symbol, h: float) -> "Etdrk4":
        whole, first, second, third = _phi_functions(h * linear)
        half, first_of_half, *_ = _phi_functions(h * linear / 2)
        return cls(
            whole=whole,
            half=half,
            q=h / 2 * first_of_half,
            f1=h * (first - 3 * second + 4 * third),
            f2=h * (second - 2 * third),
            f3=h * (4 * third - second),
        )

    def step(self, nonlinear: ModeField, u: State, grid: FourierDomain) -> State:
        def n(modes: Modes, share: float) -> Modes:
            return nonlinear(modes, grid.from_modes(modes), share)

        v, times = grid.to_modes(u), grid.multiply
        whole, half, q, f1, f2, f3 = (symbol.astype(v.dtype) for symbol in self)
        nv = nonlinear(v, u, 0.0)
        a = times(half, v) + times(q, nv)
        na = n(a, 0.5)
        nb = n(times(half, v) + times(q, na), 0.5)
        nc = n(times(half, a) + times(q, 2 * nb - nv), 1.0)
        return grid.from_modes(
            times(whole, v) + times(f1, nv) + times(2 * f2, na + nb) + times(f3, nc)
        )


def _phi_functions(symbol: Symbol) -> list[Symbol]:
    """exp, φ₁, φ₂ and φ₃ of each mode's matrix: the top row of a larger matrix's exponential.

    Unlike an eigendecomposition, this holds for matrices that are singular or defective.
    """
    import scipy.linalg

    n = len(symbol)
    larger: Any = np.zeros((*symbol.shape[2:], 4 * n, 4 * n), complex) + np.eye(4 * n, k=n)
    larger[..., :n, :n] = np.moveaxis(symbol, (0, 1), (-2, -1))
    top = np.moveaxis(scipy.linalg.expm(larger)[..., :n, :], (-2, -1), (0, 1))
    return np.split(top, 4, axis=1)


_TSITOURAS = (
    (0.161,),
    (-0.008480655492356989, 0.335480655492357),
    (2.8971530571054935, -6.359448489975075, 4.3622954328695815),
    (5.325864828439257, -11.748883564062828, 7.4955393428898365, -0.09249506636175525),
    (5.86145544294642, -12.92096931784711, 8.159367898576159, -0.071584973281401,
     -0.028269050394068383),
    (0.09646076681806523, 0.01, 0.4798896504144996, 1.379008574103742, -3.290069515436081,
     2.324710524099774),
)  # fmt: skip
"""diffrax has the same tableau, but takes over half a second to import."""


class Tsit5(NamedTuple):
    """Tsitouras' explicit step, without the stage that estimates errors."""

    rows: Float[np.ndarray, "6 6"]
    """Row i, times the step, combines stages 0 to i into the next stage, or into the result."""

    @classmethod
    def of(cls, h: float) -> "Tsit5":
        return cls(h * np.array([np.pad(row, (0, 6 - len(row))) for row in _TSITOURAS]))

    def step(self, rhs: Field, u: State) -> State:
        stage, slopes, elapsed = u, [], 0.0
        for row in self.rows.tolist():
            slopes.append(rhs(stage, elapsed / float(self.rows[-1].sum())))
            elapsed = sum(row)
            stage = u + sum(weight * slope for weight, slope in zip(row, slopes, strict=False))
        return stage
