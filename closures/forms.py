"""An equation on a grid: du/dt = L u + N(u), with L diagonal in Fourier space."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from .equation import FORM_FUNCTIONS, Discretisation, Equation
from .errors import InputError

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


@dataclass(frozen=True, eq=False)
class Form:
    linear: Symbol | None
    """The stiff part, which solvers treat exactly or implicitly. None: nothing is stiff."""
    nonlinear: Callable[[State], State] | None

    def explicit(self, u: State) -> State:
        return jnp.zeros_like(u) if self.nonlinear is None else self.nonlinear(u).astype(u.dtype)

    def stiff(self, u: State) -> State:
        return jnp.zeros_like(u) if self.linear is None else apply_symbol(self.linear, u)

    def rhs(self, u: State) -> State:
        return self.stiff(u) + self.explicit(u)


@cache
def definitions(code: str, name: str) -> dict[str, Any]:
    """Runs an equation's file. Callers have made sure that the user trusts it."""
    names: dict[str, Any] = {"__name__": name}
    try:
        exec(compile(code, f"{name}.py", "exec"), names)
    except Exception as error:
        raise InputError(f"{name}.py raised {error!r} when it was run. Mend it.") from error
    return names


def form_of(equation: Equation, discretisation: Discretisation, cells: int) -> Form:
    equation.check_form(discretisation)
    grid, function = Grid(equation.length, cells), FORM_FUNCTIONS[discretisation]
    build = definitions(equation.code, equation.name)[function]
    try:
        # Symbols are computed in float64 now, even if a float32 program is being traced.
        with jax.ensure_compile_time_eval(), jax.enable_x64(True):
            linear, nonlinear = build(grid, **equation.coefficients)
        form = Form(None if linear is None else grid.real_operator(linear), nonlinear)
        _check_term(nonlinear, cells)
    except Exception as error:
        raise InputError(
            f"{equation.name}.py: {function} failed with {error!r}. It takes the grid and each "
            "coefficient, and returns the linear symbol (or None) and a function from u to the "
            "other terms, written with jax.numpy along the last axis."
        ) from error
    return form


def _check_term(nonlinear: Callable[[State], State] | None, cells: int) -> None:
    if nonlinear is None or isinstance(nonlinear, Convection | Flux):
        return
    result = jax.eval_shape(nonlinear, jax.ShapeDtypeStruct((3, cells), jnp.float32))
    if result.shape != (3, cells) or not jnp.issubdtype(result.dtype, jnp.floating):
        raise TypeError(f"real {(3, cells)} in gave {result.dtype} {result.shape} out")
    # jnp.roll without an axis has the right shape, but leaks one trajectory into the next.
    with jax.ensure_compile_time_eval():
        u = jnp.asarray(np.random.default_rng(0).uniform(0.5, 1, (2, cells)), jnp.float32)
        together, alone = np.asarray(nonlinear(u)[:1]), np.asarray(nonlinear(u[:1]))
    if np.abs(together - alone).max() > 1e-3 * np.abs(alone).max():
        raise ValueError("the term mixes trajectories; pass axis=-1")
