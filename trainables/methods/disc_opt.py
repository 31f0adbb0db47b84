"""Discretise-then-optimise: back-propagation through fixed solver steps."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp

from ...closures.models.dynamics import Dynamics, Rollout, Weights
from ...closures.physics.grid import State
from ...closures.problems.dataset import Trajectories
from ..settings import Settings
from .objective import Samples, windows


@dataclass(frozen=True)
class DiscreteFitting:
    dynamics: Dynamics
    n_t: int
    cut_every: int | None

    divergence_hint = "a training roll-out blew up"

    @classmethod
    def of(cls, dynamics: Dynamics, settings: Settings) -> "DiscreteFitting":
        assert settings.n_t
        return cls(dynamics, settings.n_t, settings.cut_every)

    def samples(self, train: Trajectories, snapshots: int) -> Samples:
        return windows(train.u[:, :snapshots], self.n_t)

    def predict(self, weights: Weights, u: State) -> Rollout:
        if self.cut_every is None:
            return self.dynamics.rollout(weights, u, self.n_t)
        return self._cut_rollout(weights, u, self.cut_every)

    def _cut_rollout(self, weights: Weights, u: State, length: int) -> Rollout:
        """The same states, but no gradient flows from one piece to the piece before."""

        def piece(start: State, _: None, steps: int = length) -> tuple[State, Rollout]:
            states = self.dynamics.rollout(weights, jax.lax.stop_gradient(start), steps)
            return states[:, -1], states

        count, left = divmod(self.n_t, length)
        end, pieces = jax.lax.scan(piece, u, length=count)
        states = pieces.swapaxes(0, 1).reshape(len(u), count * length, -1)
        return jnp.hstack([states, piece(end, None, left)[1]]) if left else states
