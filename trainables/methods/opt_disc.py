"""Optimise-then-discretise: an adaptive solve, and the continuous adjoint for its gradient."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ...closures.models.dynamics import Dynamics, Rollout, Weights
from ...closures.physics.grid import State
from ...closures.problems.dataset import Trajectories
from ..settings import Settings
from .objective import Samples, windows

if TYPE_CHECKING:
    from ...closures.models.adjoint import Adaptive


@dataclass(frozen=True)
class AdjointFitting:
    solve: Adaptive

    @classmethod
    def of(cls, dynamics: Dynamics, settings: Settings) -> AdjointFitting:
        from ...closures.models.adjoint import Adaptive  # Other trials need not wait for diffrax.

        assert settings.n_t and settings.rtol and settings.atol
        return cls(Adaptive(dynamics, settings.n_t, settings.rtol, settings.atol))

    @property
    def divergence_hint(self) -> str:
        return (
            f"an adaptive solve blew up, or needed over {self.solve.allowance} steps a snapshot "
            "(more `substeps` allow more, and a larger `rtol` needs fewer)"
        )

    def samples(self, train: Trajectories, snapshots: int) -> Samples:
        return windows(train.u[:, :snapshots], self.solve.steps)

    def predict(self, weights: Weights, u: State) -> Rollout:
        return self.solve(weights, u)
