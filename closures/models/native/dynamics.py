"""`Dynamics` on the native kernel. It has reverse-mode derivatives only."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from ...architectures.eddy_viscosity import EddyViscosity
from ...physics.forms import Times
from ...physics.fourier import State
from ...physics.terms import Convection, Flux
from ...solvers.fixed_step import Etdrk4
from ..card import ModelCard
from ..dynamics import Dynamics, Rollout, Weights
from .build import REALS, Variant, kernel_for
from .closures import TAPE_LIMIT, has_kernel, macros

Call = Callable[..., Any]


class NativeDynamics(Dynamics):
    """For one periodic scalar. The closure is native. So are `Grid`'s terms, and then roll-outs."""

    backend = "native"

    def __init__(self, card: ModelCard, dtype: str = "float32") -> None:
        super().__init__(card)
        term, exponential = self.form.nonlinear, isinstance(self.stepper, Etdrk4)
        is_plain = self.form.steady is None and not self.form.forcing
        self._has_term = is_plain and (term is None or isinstance(term, Flux | Convection))
        self.has_step = self._has_term and (exponential or self.form.linear is None)
        # A fine grid's stages stay in the cache only if few trajectories share them.
        group = 8 if card.network or exponential or self.grid.cells < 1024 else 1
        self.variant = Variant(
            program="rollout",
            real=REALS[dtype],
            cells=self.grid.cells,
            group=group,
            term=_term_name(term if self._has_term else None),
            stepper=type(self.stepper).__name__,
            **macros(card.network, self.grid),
        )
        self.kernel, self.dtype = kernel_for(self.variant), dtype
        coefficients = [np.ravel(table).view(float) for table in self.stepper]
        self._constants = np.concatenate([self.term_constants, *coefficients]).astype(dtype)

    @staticmethod
    def supports(card: ModelCard, dtype: str) -> bool:
        closure = card.network
        return card.domain.is_periodic_scalar and (
            closure is None or isinstance(closure, EddyViscosity) or has_kernel(closure, dtype)
        )

    @property
    def term_constants(self) -> np.ndarray:
        """`Constants` of terms.h."""
        term, flux = self.form.nonlinear, [0.0, 0.0]
        symbol = np.zeros(self.grid.cells // 2 + 1, complex)
        if isinstance(term, Flux):
            flux = [term.convection / term.grid.dx, term.viscosity / term.grid.dx**2]
        if isinstance(term, Convection):
            symbol = term.symbol
        return np.concatenate([[self.card.solver.substeps], flux, symbol.view(float)])

    def check(self, weights: Weights, u: State) -> None:
        """The kernel would read past arrays that do not fit it."""
        expected = self.card.network.parameters if self.card.network else 0
        if weights.shape[-1] != expected or u.shape[1:] != (self.grid.cells,):
            raise ValueError(f"weights {weights.shape} or states {u.shape} do not fit")
        if u.dtype != self.dtype:
            raise TypeError(f"this kernel takes {self.dtype}, not {u.dtype}")

    def call(self, operation: str, results: Any, weights: Weights, u: State, *others: Any) -> Any:
        self.check(weights, u)
        shared = (weights[0] if weights.ndim == 2 else weights).astype(self.dtype)
        return self.kernel.call(operation, results, self._constants, shared, u, *others)

    def closure(self, weights: Weights, u: State) -> State:
        if self._has_term:  # The kernel would add that too.
            return super().closure(weights, u)
        return self._field(weights, u)

    def explicit(self, weights: Weights, u: State, t: Times = None) -> State:
        return self._field(weights, u) if self._has_term else super().explicit(weights, u, t)

    def _field(self, weights: Weights, u: State) -> State:
        states = u.reshape(-1, u.shape[-1])
        return call_field(self.call, states.shape, weights, states).reshape(u.shape)

    def _rollout(self, weights: Weights, initial: State, steps: int, t: Times) -> Rollout:
        if not self.has_step:
            return super()._rollout(weights, initial, steps, t)
        return _rollout(self, steps, weights, initial)


def _term_name(term: object) -> str:
    if isinstance(term, Flux):
        return "upwind_flux" if term.upwind else "flux"
    return "convection" if isinstance(term, Convection) else "none"


@partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def call_field(call: Call, shape: tuple[int, ...], weights: Weights, u: jax.Array) -> jax.Array:
    """A kernel's operation `field`, whose result has this shape, with its gradient."""
    return call("field", [shape], weights, u)[0]


def _field_forward(call: Call, shape: tuple[int, ...], weights: Weights, u: jax.Array) -> Any:
    return call_field(call, shape, weights, u), (weights, u)


def _field_backward(call: Call, _: tuple[int, ...], kept: Any, cotangent: jax.Array) -> Any:
    return call("field_backward", [each.shape for each in kept], *kept, cotangent)


@partial(jax.custom_vjp, nondiff_argnums=(0, 1))
def _rollout(dynamics: NativeDynamics, steps: int, weights: Weights, initial: State) -> Rollout:
    samples, cells = initial.shape
    return dynamics.call("rollout", [(samples, steps, cells), (0,)], weights, initial)[0]


def _rollout_forward(
    dynamics: NativeDynamics, steps: int, weights: Weights, initial: State
) -> tuple[Rollout, Any]:
    samples, cells = initial.shape
    needed = dynamics.kernel.tape_bytes(samples, steps * dynamics.card.solver.substeps)
    length = needed // initial.dtype.itemsize if needed <= TAPE_LIMIT else 0
    shapes = [(samples, steps, cells), (length,)]
    snapshots, tape = dynamics.call("rollout", shapes, weights, initial)
    return snapshots, (weights, initial, snapshots, tape)


def _rollout_backward(dynamics: NativeDynamics, _: int, kept: Any, cotangent: Rollout) -> Any:
    weights, initial, *_rest = kept
    return dynamics.call("rollout_backward", [weights.shape, initial.shape], *kept, cotangent)


call_field.defvjp(_field_forward, _field_backward)
_rollout.defvjp(_rollout_forward, _rollout_backward)
