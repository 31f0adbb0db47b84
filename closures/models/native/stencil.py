"""`Dynamics` with a native stencil closure, in JAX's solver. Its derivatives are reverse-mode."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...architectures.stencil import StencilClosure
from ...physics.fourier import State
from ..card import ModelCard
from ..dynamics import Dynamics, Weights
from .build import REALS, Variant, kernel_for
from .closures import has_kernel, kept_stages, macros
from .dynamics import call_field

Channels = Float[Array, "sample channel *cells"]


class NativeStencil(Dynamics):
    """For any fields, in one or two dimensions.

    Between walls the kernel takes the cells and their ghosts for a ring, whose ends are dropped.
    """

    backend = "native"

    def __init__(self, card: ModelCard, dtype: str = "float32") -> None:
        super().__init__(card)
        assert isinstance(card.network, StencilClosure)
        self.stencil, self.dtype = card.network, dtype
        self._ghosts = 0 if self.grid.periodic else self.stencil.reach
        rows, cells = (0, *self.grid.sizes)[-2:]
        self.kernel = kernel_for(
            Variant(
                program="stencil",
                real=REALS[dtype],
                rows=rows,
                cells=cells + 2 * self._ghosts,
                group=1 if rows else 8,
                **macros(self.stencil, self.grid),
            )
        )

    @staticmethod
    def supports(card: ModelCard, dtype: str) -> bool:
        return min(card.domain.sizes, default=0) >= 4 and has_kernel(card.network, dtype)

    def closure(self, weights: Weights, u: State) -> State:
        if u.shape[-len(self.grid.shape) :] != self.grid.shape or u.dtype != self.dtype:
            raise TypeError(
                f"this kernel takes {self.dtype} {self.grid.shape}, not {jax.typeof(u)}"
            )
        states = u.reshape(-1, *self.grid.shape)
        inputs = jnp.stack(self.stencil.inputs(states, self.grid), axis=1)
        shape = (len(inputs), self.stencil.output_count, *inputs.shape[2:])
        outputs = call_field(self.call, shape, weights, inputs)
        inner = outputs[..., self._ghosts : outputs.shape[-1] - self._ghosts]
        return self.stencil.term(list(jnp.unstack(inner, axis=1)), self.grid).reshape(u.shape)

    def keeps_stages(self, initial: State, steps: int) -> bool:
        kept = kept_stages(steps * self.card.solver.substeps, initial.nbytes)
        return kept > 0 or super().keeps_stages(initial, steps)

    def call(self, operation: str, results: Any, weights: Weights, *arrays: Channels) -> Any:
        if weights.shape[-1] != self.stencil.parameters:
            raise ValueError(f"weights of shape {weights.shape} do not fit")
        shared = weights[0] if weights.ndim == 2 else weights
        return self.kernel.call(operation, results, shared.astype(self.dtype), *arrays)
