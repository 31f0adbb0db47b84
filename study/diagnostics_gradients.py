"""The size of the loss's gradient at a model's weights, and the adjoint's error in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import jax
import numpy as np
import polars as pl
from numpy.typing import NDArray

from ..closures.adjoint import Adaptive
from ..closures.dataset import Trajectories
from ..closures.dynamics import Dynamics, Rollout, Weights, dynamics_of
from ..closures.forms import State
from ..closures.model import Model
from ..closures.problem import Problem
from ..trainables.defaults import resolve
from ..trainables.disc_opt import DiscreteFitting
from ..trainables.objective import Objective, Samples, Strategy, decaying_weights, windows
from ..trainables.opt_disc import AdjointFitting

BATCH = 8
REFINEMENT = 8
"""The reference takes this many times the steps that an opt-disc model is scored by."""


class _Recomputing(DiscreteFitting):
    """Keeps only the snapshots for the backward pass: the reference's stages would fill memory."""

    def predict(self, weights: Weights, u: State) -> Rollout:
        @jax.checkpoint
        def snapshot(u: State, _: None) -> tuple[State, State]:
            u = self.dynamics.rollout(weights, u, 1)[:, 0]
            return u, u

        return jax.lax.scan(snapshot, u, length=self.n_t)[1].swapaxes(0, 1)


@dataclass(frozen=True)
class GradientProbe:
    model: Model
    batch: Samples
    """Shorter windows are its beginnings, so that only their length differs."""
    substeps: int
    """Those of an opt-disc trial, which limit its adaptive solves."""

    @classmethod
    def of(cls, model: Model, problem: Problem, train: Trajectories, longest: int) -> Self:
        every = windows(train.u[:BATCH], longest)
        chosen = np.unique(np.linspace(0, len(every) - 1, BATCH).astype(int))
        default = resolve({"method": "opt-disc"}, problem).substeps
        return cls(model, every[chosen], max(default, model.card.solver.substeps))

    def norm_row(self, n_t: int) -> pl.DataFrame:
        gradient = self._gradient(DiscreteFitting(dynamics_of(self.model.card), n_t, None), n_t)
        row = {"n_t": n_t, "norm": np.linalg.norm(gradient), "windows": len(self.batch)}
        return pl.DataFrame([row])

    def adjoint_rows(self, n_t: int, tolerances: Sequence[float]) -> pl.DataFrame:
        """`uncertainty` is how far the reference is from one with half its steps."""
        reference = self._converged(n_t, REFINEMENT)

        def error(gradient: NDArray[np.float64]) -> float:
            with np.errstate(all="ignore"):
                return float(np.linalg.norm(gradient - reference) / np.linalg.norm(reference))

        dynamics = self._dynamics(1, "float32")
        # atol keeps the ratio to rtol that the defaults have.
        solves = [Adaptive(dynamics, n_t, rtol, rtol / 1000) for rtol in tolerances]
        errors = [error(self._gradient(AdjointFitting(solve), n_t)) for solve in solves]
        uncertainty = error(self._converged(n_t, REFINEMENT // 2))
        return pl.DataFrame(
            {"n_t": n_t, "rtol": tolerances, "error": errors, "uncertainty": uncertainty}
        )

    def _converged(self, n_t: int, refinement: int) -> NDArray[np.float64]:
        with jax.enable_x64(True):
            strategy = _Recomputing(self._dynamics(refinement, "float64"), n_t, None)
            return self._gradient(strategy, n_t, "float64")

    def _dynamics(self, refinement: int, dtype: str) -> Dynamics:
        card = self.model.card
        solver = card.solver.model_copy(update={"substeps": refinement * self.substeps})
        return dynamics_of(card.model_copy(update={"solver": solver}), dtype)

    def _gradient(
        self, strategy: Strategy, n_t: int, dtype: str = "float32"
    ) -> NDArray[np.float64]:
        objective = Objective(strategy, decaying_weights(n_t, self.model.card.dt, 0.0), 0.0)
        weights, batch = self.model.weights.astype(dtype), self.batch[:, : n_t + 1].astype(dtype)
        return np.asarray(objective.loss_and_gradient(weights, batch)[1], float)
