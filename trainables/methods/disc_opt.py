"""Discretise-then-optimise: back-propagation through fixed solver steps."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from ...closures.models.dynamics import Dynamics, Rollout, Weights
from ...closures.physics.forms import Times
from ...closures.physics.fourier import State
from ...closures.problems.problem import Problem
from ..settings import Settings


@dataclass(frozen=True)
class DiscreteFitting:
    dynamics: Dynamics
    n_t: int
    cut_every: int | None

    divergence_hint = "a training roll-out blew up"

    @classmethod
    def of(cls, dynamics: Dynamics, settings: Settings, _: Problem) -> "DiscreteFitting":
        assert settings.window
        return cls(dynamics, settings.window, settings.cut_every)

    def predict(self, weights: Weights, u: State, t: Times) -> Rollout:
        if self.cut_every is None:
            return self.dynamics.rollout(weights, u, self.n_t, t)
        return self._cut_rollout(weights, u, t, self.cut_every)

    def _cut_rollout(self, weights: Weights, u: State, t: Times, length: int) -> Rollout:
        """The same states, but no gradient flows from one piece to the piece before."""

        def piece(start: State, done: Any, steps: int = length) -> tuple[State, Rollout]:
            now = None if t is None else t + done * length * self.dynamics.card.dt
            states = self.dynamics.rollout(weights, jax.lax.stop_gradient(start), steps, now)
            return states[:, -1], states

        count, left = divmod(self.n_t, length)
        end, pieces = jax.lax.scan(piece, u, jnp.arange(count))
        states = pieces.swapaxes(0, 1).reshape(len(u), count * length, *u.shape[1:])
        return jnp.hstack([states, piece(end, count, left)[1]]) if left else states
