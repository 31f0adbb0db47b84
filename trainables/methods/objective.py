"""The loss that all strategies share. They differ in what they predict, and in its gradient."""

from dataclasses import dataclass, field
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from numpy.typing import NDArray

from ...closures.models.dynamics import Rollout, Weights
from ...closures.physics.grid import State
from ...closures.problems.dataset import Trajectories

Samples = NDArray[np.floating]
"""(sample, 1 + target, cell): each sample's input state, then what it should predict."""


class Strategy(Protocol):
    """Hashable, so that trials with equal strategies share their compiled code."""

    @property
    def divergence_hint(self) -> str: ...

    def samples(self, train: Trajectories, snapshots: int) -> Samples: ...

    def predict(self, weights: Weights, u: State) -> Rollout: ...


def windows(u: NDArray[np.floating], n_t: int) -> Samples:
    """Consecutive pieces of n_t steps, which share their end points."""
    starts = np.arange(0, u.shape[1] - n_t, n_t)
    return u[:, starts[:, None] + np.arange(n_t + 1)].reshape(-1, n_t + 1, u.shape[2])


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

    def residuals(self, weights: Weights, batch: ArrayLike) -> Rollout:
        """Scaled so that a sample's error is the sum of their squares."""
        batch = jnp.asarray(batch)
        scale = jnp.sqrt(jnp.asarray(self.time_weights, batch.dtype) / batch.shape[2])
        return scale[:, None] * (self.strategy.predict(weights, batch[:, 0]) - batch[:, 1:])

    def loss(self, weights: Weights, batch: ArrayLike, counted: Array | None = None) -> Array:
        """`counted` marks the samples that are not padding."""
        errors = jnp.sum(self.residuals(weights, batch) ** 2, axis=(1, 2))
        return jnp.mean(errors, where=counted) + self.penalty * jnp.sum(weights**2)

    @jax.jit
    def loss_and_gradient(
        self, weights: Weights, batch: ArrayLike, counted: Array | None = None
    ) -> tuple[Array, Weights]:
        return jax.value_and_grad(self.loss)(weights, batch, counted)
