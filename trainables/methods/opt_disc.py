"""Optimise-then-discretise: an adaptive solve, and the continuous adjoint for its gradient."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ...closures.models.backend import adaptive_of
from ...closures.models.dynamics import Dynamics, Rollout, Weights
from ...closures.physics.forms import Times
from ...closures.physics.fourier import State
from ...closures.problems.problem import Problem
from ..settings import Settings

if TYPE_CHECKING:
    from ...closures.models.adjoint import Adaptive


@dataclass(frozen=True)
class AdjointFitting:
    solve: Adaptive

    @classmethod
    def of(cls, dynamics: Dynamics, settings: Settings, problem: Problem) -> AdjointFitting:
        assert settings.window and settings.rtol and settings.atol
        tolerances = settings.rtol, settings.atol
        return cls(adaptive_of(dynamics, settings.window, *tolerances, problem.spreads))

    @property
    def divergence_hint(self) -> str:
        return (
            f"an adaptive solve blew up, or needed over {self.solve.allowance} steps a snapshot "
            "(more `substeps` allow more, and a larger `rtol` needs fewer)"
        )

    def predict(self, weights: Weights, u: State, t: Times) -> Rollout:
        return self.solve(weights, u, t)
