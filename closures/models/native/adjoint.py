"""`Adaptive` wholly in the kernel, which spares XLA's cost for each operation of each step."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from ...physics.forms import Times
from ...physics.fourier import State
from ...solvers.fixed_step import Tsit5
from ..adjoint import Adaptive
from ..dynamics import Rollout, Weights
from .build import Kernel, kernel_for
from .dynamics import NativeDynamics


@dataclass(frozen=True)
class NativeAdaptive(Adaptive):
    """For dynamics whose whole step is native, and in which nothing is stiff."""

    dynamics: NativeDynamics

    def __post_init__(self) -> None:
        self._kernel  # noqa: B018 (a `BuildError` comes now, while plain JAX can still be chosen)

    def forward(self, weights: Weights, initial: State, t: Times = None) -> tuple[Rollout, Any]:
        if weights.ndim == 2:  # Each sample's own gradient.
            return super().forward(weights, initial, t)
        samples, cells = initial.shape
        length = self._kernel.tape_bytes(samples, self.most_steps) // initial.dtype.itemsize
        shapes = [(samples, self.steps, cells), (1 + self.most_steps,), (length,)]
        self.dynamics.check(weights, initial)
        snapshots, *path = self._call("rollout", shapes, weights, initial)
        return snapshots, (weights, *path)

    def backward(self, kept: Any, cotangent: Rollout) -> tuple[Weights, State, None]:
        if kept[0].ndim == 2:
            return super().backward(kept, cotangent)
        shapes = [kept[0].shape, cotangent[:, 0].shape]
        by_weights, by_initial = self._call("rollout_backward", shapes, *kept, cotangent)
        return by_weights, by_initial, None

    def _call(self, operation: str, shapes: Any, weights: Weights, *arrays: jax.Array) -> Any:
        dtype = self.dynamics.dtype
        arguments = self._constants.astype(dtype), weights.astype(dtype), *arrays
        return self._kernel.call(operation, shapes, *arguments)

    @cached_property
    def _kernel(self) -> Kernel:
        return kernel_for(replace(self.dynamics.variant, program="adjoint"))

    @cached_property
    def _constants(self) -> np.ndarray:
        """`Constants` of terms.h, then `Method` of adaptive.h."""
        control = [self.dynamics.card.dt, self.rtol, self.atol, self.most_adjoint_steps]
        errors = diffrax.Tsit5.tableau.b_error
        tables: list[Any] = [self.dynamics.term_constants, control, *Tsit5.of(1).rows, errors]
        return np.concatenate([*tables, *_interpolant()])


def _interpolant() -> np.ndarray:
    """(power, stage): diffrax's dense output for Tsit5, which is a quartic without a constant."""
    shares = np.arange(1, 5) / 4

    def weights_at(share: jax.Array) -> jax.Array:
        ends = {"t0": 0.0, "t1": 1.0, "y0": jnp.zeros(7), "y1": None}
        return diffrax.Tsit5.interpolation_cls(**ends, k=jnp.eye(7)).evaluate(share)

    with jax.core.eval_context(), jax.enable_x64(True):
        values = np.asarray(jax.jit(jax.vmap(weights_at))(shares))
    return np.linalg.solve(shares[:, None] ** np.arange(1, 5), values)
