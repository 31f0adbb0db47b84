"""Derivative fitting: the model's right-hand side should match the data's time derivative."""

from dataclasses import dataclass

from ...closures.models.dynamics import Dynamics, Rollout, Weights
from ...closures.physics.forms import Times
from ...closures.physics.fourier import State


@dataclass(frozen=True)
class DerivativeFitting:
    dynamics: Dynamics

    divergence_hint = "the loss overflowed"

    @classmethod
    def of(cls, dynamics: Dynamics, *_: object) -> "DerivativeFitting":
        return cls(dynamics)

    def predict(self, weights: Weights, u: State, t: Times) -> Rollout:
        return self.dynamics.rhs(weights, u, t)[:, None]
