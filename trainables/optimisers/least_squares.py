"""Least squares: derivative fitting of a closure that is linear in its weights, in one pass."""

import jax
import numpy as np
import scipy.linalg

from ...closures.architectures.closure import LinearClosure
from ..methods.derivative import DerivativeFitting
from ..methods.objective import Objective, Samples
from ..settings import Settings
from .optimiser import Batches, Optimiser, OptimiserState, Vector

RESOLUTION = 1e-6
"""Of the largest singular value. Below it, data in float32 hold little but their rounding."""
_VALUES_AT_ONCE = 1 << 19


class LeastSquares(Optimiser):
    """Solves the normal equations in float64, with each term scaled to the same size."""

    def __init__(self, objective: Objective, settings: Settings) -> None:
        assert isinstance(objective.strategy, DerivativeFitting)
        self.dynamics, self.penalty = objective.strategy.dynamics, objective.penalty

    def start(self, weights: Vector) -> OptimiserState:
        return []

    def compile(self, weights: Vector, samples: Samples, batches: Batches) -> None:
        with jax.enable_x64(True):
            states = np.asarray(samples[:, 0], float)
            self._physics = jax.jit(self.dynamics.form.rhs).lower(states).compile()

    def epoch(
        self,
        weights: Vector,
        state: OptimiserState,
        samples: Samples,
        batches: Batches,
        rng: np.random.Generator,
        done: int,
    ) -> tuple[Vector, OptimiserState, float]:
        """The loss is that of the fit."""
        closure, (u, dudt) = self.dynamics.card.network, np.asarray(samples, float).swapaxes(0, 1)
        assert isinstance(closure, LinearClosure)
        with jax.enable_x64(True):
            missing = dudt - np.asarray(self._physics(u))
        matrix, moments = self.penalty * np.eye(weights.size), np.zeros(weights.size)
        rows = max(1, _VALUES_AT_ONCE // (weights.size * u.shape[1]), weights.size // u.shape[1])
        with np.errstate(all="ignore"):
            for part in (slice(first, first + rows) for first in range(0, len(u), rows)):
                terms = closure.basis(u[part], self.dynamics.grid).reshape(weights.size, -1)
                matrix += terms @ terms.T / u.size
                moments += terms @ missing[part].ravel() / u.size
        if not (np.isfinite(matrix).all() and np.isfinite(moments).all()):
            return np.full_like(weights, np.nan), state, np.nan
        fitted = self._solve(matrix, moments)
        loss = np.mean(missing**2) - 2 * fitted @ moments + fitted @ matrix @ fitted
        return fitted.astype(np.float32), state, max(float(loss), 0.0)

    def _solve(self, matrix: np.ndarray, moments: np.ndarray) -> np.ndarray:
        scale = np.sqrt(matrix.diagonal())
        scale[scale == 0] = 1
        values, vectors = scipy.linalg.eigh(matrix / np.outer(scale, scale))
        floor = RESOLUTION**2 * max(values[-1], 1)
        if (rank := int(np.sum(values > floor))) < len(values):
            self.warning = (
                f"the least-squares fit is rank-deficient: the data fix {rank} of its "
                f"{len(values)} terms, so it was regularised with a small ridge."
            )
            values = values.clip(0) + floor
        return vectors @ (vectors.T @ (moments / scale) / values) / scale
