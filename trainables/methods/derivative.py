"""Derivative fitting: the model's right-hand side should match the data's time derivative."""

from dataclasses import dataclass

import numpy as np

from ...closures.models.dynamics import Dynamics, Rollout, Weights
from ...closures.physics.grid import State
from ...closures.problems.dataset import Trajectories
from ..settings import Settings
from .objective import Samples


@dataclass(frozen=True)
class DerivativeFitting:
    dynamics: Dynamics

    divergence_hint = "the loss overflowed"

    @classmethod
    def of(cls, dynamics: Dynamics, _: Settings) -> "DerivativeFitting":
        return cls(dynamics)

    def samples(self, train: Trajectories, snapshots: int) -> Samples:
        pairs = np.stack([train.u[:, :snapshots], train.dudt[:, :snapshots]], axis=2)
        return pairs.reshape(-1, *pairs.shape[2:])

    def predict(self, weights: Weights, u: State) -> Rollout:
        return self.dynamics.rhs(weights, u)[:, None]
