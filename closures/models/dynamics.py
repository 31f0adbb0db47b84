"""A model's right-hand side and roll-outs, in plain JAX."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ..architectures.kinds import AnyClosure
from ..physics.equation import Discretisation, Equation
from ..physics.forms import Form, form_of
from ..physics.grid import Grid, State
from ..problems.problem import Problem
from ..solvers.fixed_step import Etdrk4, Tsit5
from .card import ModelCard, Solver

Weights = Float[Array, "*sample weight"]
"""One vector, or a copy of it for each sample, whose gradient is then each sample's own."""
Rollout = Float[Array, "sample step cell"]


class Dynamics:
    """du/dt = L u + N(u) + closure(u), and its fixed-step solution, on the solver's grid."""

    backend = "jax"

    def __init__(self, card: ModelCard) -> None:
        self.card, self.grid = card, Grid(card.equation.length, card.cells * card.refine)
        self.form = Form(None, None)
        if card.physics:
            self.form = form_of(card.equation, card.discretisation, self.grid.cells)
        h = card.dt / card.solver.substeps
        self.stepper: Etdrk4 | Tsit5
        if card.solver.name == "tsit5":
            self.stepper = Tsit5.of(h)
        else:
            no_linear_part = np.zeros(self.grid.cells // 2 + 1, complex)
            linear = no_linear_part if self.form.linear is None else self.form.linear
            self.stepper = Etdrk4.of(linear, h)
        self._compiled_rollout = jax.jit(self._rollout, static_argnums=2)

    def closure(self, weights: Weights, u: State) -> State:
        if self.card.network is None:
            return jnp.zeros_like(u)
        term = partial(self.card.network, grid=self.grid)
        return (jax.vmap(term) if weights.ndim == 2 else term)(weights, u)

    def explicit(self, weights: Weights, u: State) -> State:
        """All but the stiff linear part."""
        return self.form.explicit(u) + self.closure(weights, u)

    def rhs(self, weights: Weights, u: State) -> State:
        return self.form.stiff(u) + self.explicit(weights, u)

    def rollout(self, weights: ArrayLike, initial: ArrayLike, steps: int) -> Rollout:
        """The `steps` snapshots after `initial`."""
        return self._compiled_rollout(weights, initial, steps)

    def _rollout(self, weights: Weights, initial: State, steps: int) -> Rollout:
        field = partial(self.rhs if isinstance(self.stepper, Tsit5) else self.explicit, weights)

        def snapshot(u: State, _: None) -> tuple[State, State]:
            substeps = self.card.solver.substeps
            u = jax.lax.fori_loop(0, substeps, lambda _, u: self.stepper.step(field, u), u)
            return u, u

        return jax.lax.scan(snapshot, initial, length=steps)[1].swapaxes(0, 1)


def solver_for(
    equation: Equation, discretisation: Discretisation, cells: int, substeps: int
) -> Solver:
    stiff = form_of(equation, discretisation, cells).linear is not None
    return Solver(name="etdrk4" if stiff else "tsit5", substeps=substeps)


def card_for(
    problem: Problem,
    discretisation: Discretisation,
    substeps: int,
    network: AnyClosure | None = None,
    physics: bool = True,
    refine: int = 1,
) -> ModelCard:
    solver = solver_for(problem.equation, discretisation, problem.cells, substeps)
    return ModelCard(
        equation=problem.equation,
        cells=problem.cells,
        dt=problem.dt,
        discretisation=discretisation,
        solver=solver if physics else Solver(name="tsit5", substeps=substeps),
        network=network,
        physics=physics,
        refine=refine,
    )
