"""The loss that all strategies share. They differ in what they predict, and in its gradient."""

from dataclasses import dataclass, field
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from numpy.typing import NDArray

from ...closures.models.dynamics import Rollout, Weights
from ...closures.physics.forms import Times
from ...closures.physics.fourier import State


class Strategy(Protocol):
    """Hashable, so that trials with equal strategies share their compiled code."""

    @property
    def divergence_hint(self) -> str: ...

    def predict(self, weights: Weights, u: State, t: Times) -> Rollout: ...


def decaying_weights(steps: int, dt: float, rate: float) -> NDArray[np.float64]:
    """exp(-2 c λ t) / Z at each step, for `rate` c λ."""
    weights = np.exp(-2 * rate * dt * np.arange(steps))
    return weights / weights.sum()


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Objective:
    """The paper's weighted mean-square error, plus `penalty` times the squared weights."""

    strategy: Strategy = field(metadata={"static": True})
    time_weights: Float[ArrayLike, " target"]
    penalty: float
    spreads: Float[ArrayLike, "..."] | None = None
    """What each field's error is divided by, if there are several."""

    def residuals(self, weights: Weights, batch: ArrayLike, t: Times = None) -> Rollout:
        """Scaled so that a sample's error is the sum of their squares. `t` is when each starts."""
        batch = jnp.asarray(batch)
        scale = jnp.sqrt(jnp.asarray(self.time_weights, batch.dtype) / batch[0, 0].size)
        scale = scale.reshape(-1, *[1] * (batch.ndim - 2))
        if self.spreads is not None:
            scale /= jnp.asarray(self.spreads, batch.dtype)
        return scale * (self.strategy.predict(weights, batch[:, 0], t) - batch[:, 1:])

    def loss(
        self, weights: Weights, batch: ArrayLike, counted: Array | None = None, t: Times = None
    ) -> Array:
        """`counted` marks the samples that are not padding."""
        squares = self.residuals(weights, batch, t) ** 2
        errors = jnp.sum(squares, axis=tuple(range(1, squares.ndim)))
        return jnp.mean(errors, where=counted) + self.penalty * jnp.sum(weights**2)

    @jax.jit
    def loss_and_gradient(
        self, weights: Weights, batch: ArrayLike, counted: Array | None = None, t: Times = None
    ) -> tuple[Array, Weights]:
        return jax.value_and_grad(self.loss)(weights, batch, counted, t)
