"""An equation on a grid: du/dt = L u + N(u), with L diagonal in Fourier space."""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from .equation import FORM_FUNCTIONS, Discretisation, Equation
from .grid import Convection, Flux, Grid, State, Symbol, apply_symbol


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


def form_of(equation: Equation, discretisation: Discretisation, cells: int) -> Form:
    equation.check_form(discretisation)
    grid, function = Grid(equation.length, cells), FORM_FUNCTIONS[discretisation]
    module = equation.code.run()
    remedy = (
        "It takes the grid and each coefficient, and returns the linear symbol (or None) and a "
        "function from u to the other terms, written with jax.numpy along the last axis."
    )
    with equation.code.reporting(function, remedy):
        # Symbols are computed in float64 now, even if a float32 program is being traced.
        with jax.ensure_compile_time_eval(), jax.enable_x64(True):
            linear, nonlinear = getattr(module, function)(grid, **equation.coefficients)
        form = Form(None if linear is None else grid.real_operator(linear), nonlinear)
        _check_term(nonlinear, cells)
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
