"""An equation on a grid: du/dt = L u + N(u) + forcing(t), with L acting on each Fourier mode."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .domain import Cells
from .equation import FORM_FUNCTIONS, Discretisation, Equation
from .fourier import Modes, State, Symbol
from .grid import Grid
from .terms import Advection, Convection, Flux

Term = Callable[[State], State]
Times = Float[Array, "*batch"] | None
"""Each state's time. Only a forcing that depends on time needs it."""


@dataclass(frozen=True, eq=False)
class Form:
    grid: Grid
    linear: Symbol | None = None
    """The stiff part, which solvers treat exactly or implicitly. None: nothing is stiff."""
    nonlinear: Term | None = None
    steady: np.ndarray | None = None
    """A forcing that is constant in time, with what the walls' values add to the stiff part."""
    forcing: Callable[[Array], State] | None = None

    def explicit(self, u: State, t: Times = None) -> State:
        slope = jnp.zeros_like(u) if self.nonlinear is None else self.nonlinear(u).astype(u.dtype)
        if self.steady is not None:
            slope += self.steady.astype(u.dtype)
        return slope if self.forcing is None else slope + self.forced(t).astype(u.dtype)

    def explicit_modes(self, v: Modes, u: State, t: Times, other: State | None = None) -> Modes:
        """The modes of `explicit(u, t) + other`, where `v` are those of `u`."""
        if not isinstance(self.nonlinear, Advection):
            slope = self.explicit(u, t)
            return self.grid.to_modes(slope if other is None else slope + other)
        modes = self.nonlinear.in_modes(v)
        if self.steady is not None:
            modes += np.fft.rfft2(self.steady).astype(v.dtype)
        if self.forcing:
            other = self.forced(t).astype(u.dtype) + (0 if other is None else other)
        return modes if other is None else modes + self.grid.to_modes(other)

    def forced(self, t: Times) -> State:
        assert self.forcing and t is not None, "this equation's forcing needs the time"
        forcing = jax.vmap(self.forcing)(jnp.ravel(t))
        return forcing.reshape(jnp.shape(t) + forcing.shape[1:])

    def stiff(self, u: State) -> State:
        return jnp.zeros_like(u) if self.linear is None else self.grid.apply(self.linear, u)

    def rhs(self, u: State, t: Times = None) -> State:
        return self.stiff(u) + self.explicit(u, t)


def form_of(equation: Equation, discretisation: Discretisation, cells: Cells) -> Form:
    equation.check_form(discretisation)
    grid = Grid.on(equation.domain(cells))
    return read_form(equation, FORM_FUNCTIONS[discretisation], grid, grid.shape)


def read_form(equation: Equation, function: str, grid: Grid, shape: tuple[int, ...]) -> Form:
    """Runs a function of the equation's file, whose terms must take states of this shape."""
    equation.code.run()  # A fault at its top level is not the function's.

    # JAX remembers the precision in which it first met a NumPy array, so each gets its own arrays.
    @cache
    def parts(x64: bool) -> tuple[Any, Any, Any]:
        module = equation.code.run()
        # Symbols are computed in float64 now, even if a float32 program is being traced.
        with jax.ensure_compile_time_eval(), jax.enable_x64(True):
            returned = getattr(module, function)(grid, **equation.coefficients)
        return _named(*((None, returned) if callable(returned) else returned))

    def as_written(u: State) -> State:
        return parts(jax.config.values["jax_enable_x64"])[1](u)

    def own_term(u: State) -> State:
        # It is checked with one axis of trajectories, so it never gets more or fewer.
        return as_written(u.reshape(-1, *shape)).reshape(u.shape)

    def own_forcing(t: Array) -> State:
        return jnp.broadcast_to(parts(jax.config.values["jax_enable_x64"])[2](t), shape)

    with equation.code.reporting(function, _remedy(grid, shape)):
        linear, term, forcing = parts(jax.config.values["jax_enable_x64"])
        steady = None
        if callable(forcing):
            jax.eval_shape(own_forcing, jax.ShapeDtypeStruct((), jnp.float32))
        elif forcing is not None:
            steady = np.broadcast_to(np.asarray(forcing).astype(float, casting="same_kind"), shape)
        if linear is not None:
            linear = _stiff_part(grid, shape, linear)
            if not grid.periodic and grid.profile().any():
                steady = _from_walls(grid, linear) + (0 if steady is None else steady)
        if not (term is None or isinstance(term, Convection | Flux | Advection)):
            _check_term(as_written, grid, shape)
            term = own_term
    return Form(grid, linear, term, steady, own_forcing if callable(forcing) else None)


def _remedy(grid: Grid, shape: tuple[int, ...]) -> str:
    return (
        "It takes the grid and each coefficient, and returns the linear symbol (or None) and a "
        "function from u to the other terms, written with jax.numpy along the last axes. "
        f"STATE has the fields {list(grid.fields)}, and u has shape "
        f"(..., {', '.join(map(str, shape))})."
    )


def _named(linear: Any, nonlinear: Any, forcing: Any = None) -> tuple[Any, Any, Any]:
    return linear, nonlinear, forcing


def _stiff_part(grid: Grid, shape: tuple[int, ...], linear: Any) -> Symbol:
    if not grid.has_grid:
        raise ValueError("a system of ODEs has no linear symbol; return None for it")
    symbol = grid.real_operator(linear)
    if np.isnan(symbol).any():
        raise ValueError("the symbol holds NaN or None; write 0 where nothing is stiff")
    fields, found = shape[: -grid.dimensions], symbol.shape[: -grid.dimensions]
    if found not in ((), fields, fields * 2):
        raise ValueError(f"a symbol of shape {symbol.shape} does not fit states of shape {shape}")
    if not grid.periodic and (symbol.imag.any() or grid.couples(symbol)):
        raise ValueError(
            "between walls the stiff part holds only even differences, of each field alone; "
            "move the rest to the other terms"
        )
    return symbol


def _from_walls(grid: Grid, linear: Symbol) -> np.ndarray:
    """The stiff part of the walls' profile, less what mirroring makes of it.

    The profile is at most quadratic, so the stencil's sum and second moment give the first.
    """
    period, profile = grid.mirror_period, grid.profile()
    stencil, offsets = np.fft.irfft(linear, period), np.fft.fftfreq(period, 1 / period)
    moment = (stencil * offsets**2).sum(axis=-1, keepdims=True) / 2
    curvature = np.diff(profile[..., :3], 2)
    is_wide = np.abs(stencil[..., period // 2]) > 1e-9 * np.abs(stencil).max(axis=-1)
    if np.any(is_wide & np.array([each.is_curved for each in grid.walls or ()])):
        raise ValueError("between walls of unequal slope the stiff part needs grid.difference")
    exact = linear[..., :1].real * profile + moment * curvature
    mirrored = np.fft.irfft(linear * np.fft.rfft(grid.mirror(profile, np.arange(period))), period)
    return exact - mirrored[..., : grid.cells]


def _check_term(nonlinear: Term, grid: Grid, shape: tuple[int, ...]) -> None:
    batch = (3 + (shape[0] == 3), *shape)  # So that it cannot pass for the fields.
    result = jax.eval_shape(nonlinear, jax.ShapeDtypeStruct(batch, jnp.float32))
    if not isinstance(result, jax.ShapeDtypeStruct):
        raise TypeError(f"the term gave a {type(result).__name__}; make one array with grid.join")
    if result.shape != batch or not jnp.issubdtype(result.dtype, jnp.floating):
        raise TypeError(f"real states of shape {batch} gave {result.dtype} of shape {result.shape}")

    def at(u: np.ndarray) -> np.ndarray:
        with jax.ensure_compile_time_eval():
            return np.asarray(nonlinear(jnp.asarray(u, jnp.float32)))

    # jnp.roll without an axis has the right shape, but leaks one trajectory into the next.
    u = np.random.default_rng(0).uniform(0.5, 1, (2, *shape))
    together, alone = at(u)[:1], at(u[:1])
    if np.abs(together - alone).max() > 1e-3 * np.abs(alone).max():
        raise ValueError("the term mixes trajectories; pass axis=-1")
    if grid.periodic:
        return
    if "= fft[" in str(jax.make_jaxpr(nonlinear)(jax.ShapeDtypeStruct(batch, jnp.float32))):
        raise ValueError("Fourier transforms do not know the walls; take neighbours from grid.pad")

    def feels(cell: int, other: int) -> bool:
        return bool((at(u[:1] + np.eye(1, shape[-1], other % shape[-1])) - alone)[..., cell].any())

    if any(feels(end, -1 - end) and not feels(end, shape[-1] // 2) for end in (0, -1)):
        raise ValueError("the term wraps around the walls; take neighbours from grid.pad")
