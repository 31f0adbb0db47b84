"""A model's right-hand side and roll-outs, in plain JAX."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from ..architectures.kinds import AnyClosure
from ..architectures.stencil import StencilClosure
from ..physics.domain import Cells
from ..physics.equation import Discretisation, Equation
from ..physics.forms import Form, Times, form_of
from ..physics.fourier import Modes, State
from ..physics.grid import Grid
from ..problems.problem import Problem
from ..solvers.fixed_step import Etdrk4, Tsit5
from .card import ModelCard, Solver

Weights = Float[Array, "*sample weight"]
"""One vector, or a copy of it for each sample, whose gradient is then each sample's own."""
Rollout = Float[Array, "sample step *state"]


class Dynamics:
    """du/dt = L u + N(u) + closure(u), and its fixed-step solution, on the solver's grid.

    `t` is each state's time, which only an equation with a forcing that depends on time needs.
    """

    backend = "jax"

    def __init__(self, card: ModelCard, form: Form | None = None) -> None:
        """`form` replaces that of the card's equation."""
        self.card, self.grid = card, Grid.on(card.domain.refined(card.refine))
        if form is None and card.physics:
            form = form_of(card.equation, card.discretisation, self.grid.cells)
        self.form = form or Form(self.grid)
        h, linear = card.dt / card.solver.substeps, self.form.linear
        self.stepper: Etdrk4 | Tsit5
        if card.solver.name == "tsit5":
            self.stepper = Tsit5.of(h)
        elif linear is None:
            self.stepper = Etdrk4.of(np.zeros(self.grid.modes, complex), h)
        else:
            self.stepper = Etdrk4.of(linear, h, self.grid.couples(linear))
        self._compiled_rollout = jax.jit(self._rollout, static_argnums=2)

    def closure(self, weights: Weights, u: State) -> State:
        if self.card.network is None:
            return jnp.zeros_like(u)
        term = partial(self.card.network, grid=self.grid)
        return (jax.vmap(term) if weights.ndim == 2 else term)(weights, u)

    def explicit(self, weights: Weights, u: State, t: Times = None) -> State:
        """All but the stiff linear part."""
        return self.form.explicit(u, t) + self.closure(weights, u)

    def rhs(self, weights: Weights, u: State, t: Times = None) -> State:
        return self.form.stiff(u) + self.explicit(weights, u, t)

    def rollout(self, weights: ArrayLike, initial: ArrayLike, steps: int, t: Any = None) -> Rollout:
        """The `steps` snapshots after `initial`."""
        return self._compiled_rollout(weights, initial, steps, t if self.form.forcing else None)

    def keeps_stages(self, initial: State, steps: int) -> bool:
        """Otherwise a gradient computes them again. In 2-D they would fill the memory."""
        return self.grid.dimensions < 2

    def _rollout(self, weights: Weights, initial: State, steps: int, t: Times) -> Rollout:
        substeps, step = self.card.solver.substeps, self._step
        if not self.keeps_stages(initial, steps):
            step = jax.checkpoint(step, prevent_cse=False)

        def snapshot(u: State, done: Array) -> tuple[State, State]:
            def substep(number: Array, u: State) -> State:
                elapsed = (done + number / substeps) * self.card.dt
                return step(weights, u, None if t is None else t + elapsed)

            u = jax.lax.fori_loop(0, substeps, substep, u)
            return u, u

        return jax.lax.scan(snapshot, initial, jnp.arange(steps))[1].swapaxes(0, 1)

    def _step(self, weights: Weights, u: State, t: Times) -> State:
        def at(share: float) -> Times:
            return None if t is None else t + share * self.card.dt / self.card.solver.substeps

        if isinstance(self.stepper, Tsit5):
            return self.stepper.step(lambda u, share: self.rhs(weights, u, at(share)), u)

        def in_modes(v: Modes, u: State, share: float) -> Modes:
            closure = self.closure(weights, u) if self.card.network else None
            return self.form.explicit_modes(v, u, at(share), closure)

        return self.stepper.step(in_modes, u, self.grid)


def solver_for(
    equation: Equation, discretisation: Discretisation, cells: Cells, substeps: int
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
    if isinstance(network, StencilClosure):
        network = network.model_copy(update={"scales": problem.scales})
    return ModelCard(
        equation=problem.equation,
        cells=problem.cells,
        dt=problem.dt,
        discretisation=discretisation,
        solver=solver if physics else Solver(name="tsit5", substeps=substeps),
        network=network,
        physics=physics,
        refine=refine,
        filter=problem.filter if refine > 1 else "cell-mean",
    )
