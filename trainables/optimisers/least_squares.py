"""Least squares: derivative fitting of a closure that is linear in its weights, in one pass."""

from collections.abc import Iterable

import jax
import numpy as np
import scipy.linalg

from ...closures.architectures.closure import LinearClosure
from ..methods.derivative import DerivativeFitting
from ..methods.objective import Objective
from ..settings import Settings
from .optimiser import Block, Optimiser, OptimiserState, Vector

RESOLUTION = 1e-6
"""Of the largest singular value. Below it, data in float32 hold little but their rounding."""
_VALUES_AT_ONCE = 1 << 19


class LeastSquares(Optimiser):
    """Solves the normal equations in float64, with each term scaled to the same size."""

    def __init__(self, objective: Objective, settings: Settings) -> None:
        assert isinstance(objective.strategy, DerivativeFitting)
        self.dynamics, self.penalty = objective.strategy.dynamics, objective.penalty
        self.spreads = 1.0 if objective.spreads is None else np.asarray(objective.spreads)

    def start(self, weights: Vector) -> OptimiserState:
        return []

    def compile(self, weights: Vector, block: Block, steps: int) -> None:
        with jax.enable_x64(True):
            states = np.asarray(block.samples[:, 0], float)
            self._physics = jax.jit(self.dynamics.form.rhs).lower(states, block.times).compile()

    def epoch(
        self,
        weights: Vector,
        state: OptimiserState,
        blocks: Iterable[Block],
        rng: np.random.Generator,
        done: int,
    ) -> tuple[Vector, OptimiserState, float]:
        """The loss is that of the fit."""
        closure, grid = self.dynamics.card.network, self.dynamics.grid
        assert isinstance(closure, LinearClosure)
        matrix, moments = np.zeros((weights.size, weights.size)), np.zeros(weights.size)
        rows = max(1, _VALUES_AT_ONCE // (weights.size * grid.size), weights.size // grid.size)
        ridge, square, count = self.penalty * np.eye(weights.size), 0.0, 0
        with jax.enable_x64(True), np.errstate(all="ignore"):
            for samples, times, batches in blocks:
                u, dudt = np.asarray(samples, float).swapaxes(0, 1)
                missing = (dudt - np.asarray(self._physics(u, times))) / self.spreads
                used = np.sort(batches.indices[batches.counted])
                # These are means over the blocks so far.
                earlier, count = count, count + len(used) * grid.size
                kept = earlier / count
                matrix, moments = kept * matrix + (1 - kept) * ridge, kept * moments
                square = kept * square + np.sum(missing[used] ** 2) / count
                for part in (used[first : first + rows] for first in range(0, len(used), rows)):
                    terms = np.asarray(closure.basis(u[part], grid)) / self.spreads
                    terms = terms.reshape(weights.size, -1)
                    matrix += terms @ terms.T / count
                    moments += terms @ missing[part].ravel() / count
        if not (np.isfinite(matrix).all() and np.isfinite(moments).all()):
            return np.full_like(weights, np.nan), state, np.nan
        fitted = self._solve(matrix, moments)
        loss = square - 2 * fitted @ moments + fitted @ matrix @ fitted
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
