"""Levenberg-Marquardt on batches, with a sampled Gauss-Newton matrix.

For residuals r with Jacobian J, and s a vector of random signs, the mean of (Jᵀs)(Jᵀs)ᵀ is JᵀJ.
One backward pass gives Jᵀs for every sample of a batch at once. A step solves

    (JᵀJ + damping · mean(diag JᵀJ) · I) step = -Jᵀr

and is kept only if it lowers that batch's loss.
"""

from collections.abc import Iterable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from ..methods.objective import Objective
from ..methods.samples import Batch
from ..settings import Settings
from .optimiser import Block, Optimiser, OptimiserState, Vector

MEMORY = 0.8
"""The share of the matrix that is kept from earlier batches."""
FIRST_DAMPING, LEAST_DAMPING, MOST_DAMPING, RESTART_DAMPING = 1.0, 1e-9, 1e3, 1e-4
ATTEMPTS = 4
PROBES_AT_ONCE, _VALUES_AT_ONCE = 64, 1 << 16

Matrix = NDArray[np.float64]


class LevenbergMarquardt(Optimiser):
    def __init__(self, objective: Objective, settings: Settings) -> None:
        assert settings.probes
        self.objective, self.probes = objective, settings.probes

    def start(self, weights: Vector) -> OptimiserState:
        return [np.float64(FIRST_DAMPING), np.zeros((weights.size, weights.size))]

    def compile(self, weights: Vector, block: Block, steps: int) -> None:
        indices, counted = (each[0] for each in block.batches)
        batch, t = np.asarray(block.samples)[indices], block.times[indices]
        objective, first = self.objective, np.zeros(self._at_once(batch), int)
        self._gradient = _gradient.lower(objective, weights, batch, counted, t).compile()
        self._loss = _loss.lower(objective, weights, batch, counted, t).compile()
        signs = batch[first, 1:] > 0
        self._probe = _probe.lower(objective, weights, batch[first], t[first], signs).compile()

    def epoch(
        self,
        weights: Vector,
        state: OptimiserState,
        blocks: Iterable[Block],
        rng: np.random.Generator,
        done: int,
    ) -> tuple[Vector, OptimiserState, float]:
        (damping, matrix), losses = state, []
        for batch, t in _whole_batches(blocks):
            arguments = (self.objective, weights, batch, np.ones(len(batch), bool), t)
            loss, gradient = jax.device_get(self._gradient(*arguments))
            sampled = self._gauss_newton(weights, batch, t, rng)
            if not (np.isfinite(gradient).all() and np.isfinite(sampled).all()):
                losses.append(np.nan)
                continue
            matrix = MEMORY * matrix + (1 - MEMORY) * sampled if matrix.any() else sampled
            weights, damping = self._step(weights, batch, t, loss, gradient, matrix, float(damping))
            losses.append(loss)
        if np.isnan(losses).all():  # No batch has a gradient, so no step can fix that.
            return np.full_like(weights, np.nan), state, np.nan
        return weights, [np.float64(damping), matrix], float(np.mean(losses))

    def _at_once(self, batch: Batch) -> int:
        return min(PROBES_AT_ONCE, self.probes, max(1, _VALUES_AT_ONCE // batch[0, 0].size))

    def _gauss_newton(
        self, weights: Vector, batch: Batch, t: Vector, rng: np.random.Generator
    ) -> Matrix:
        size, rows = self._at_once(batch), []
        for first in range(0, self.probes, size):
            probed = np.arange(first, first + size) % len(batch)
            signs = rng.integers(0, 2, batch[probed, 1:].shape, dtype=bool)
            rows.append(self._probe(self.objective, weights, batch[probed], t[probed], signs))
        sketch = np.concatenate(rows, dtype=float)[: self.probes]
        with np.errstate(all="ignore"):
            return sketch.T @ sketch / self.probes + self.objective.penalty * np.eye(weights.size)

    def _step(
        self,
        weights: Vector,
        batch: Batch,
        t: Vector,
        loss: float,
        gradient: Vector,
        matrix: Matrix,
        damping: float,
    ) -> tuple[Vector, float]:
        unit = np.eye(len(matrix)) * max(matrix.diagonal().mean(), 1e-30)
        counted = np.ones(len(batch), bool)
        for _ in range(ATTEMPTS):
            factor = scipy.linalg.cho_factor(matrix + damping * unit, check_finite=False)
            step = -scipy.linalg.cho_solve(factor, gradient.astype(float) / 2, check_finite=False)
            moved = (weights + step).astype(np.float32)
            gain = loss - float(self._loss(self.objective, moved, batch, counted, t))
            if gain > 0:
                # Nielsen's rule: trust the quadratic model more, the better it foretold the gain.
                ratio = gain / -(gradient @ step + step @ matrix @ step)
                return moved, max(LEAST_DAMPING, damping * max(1 / 3, 1 - (2 * ratio - 1) ** 3))
            # At a kink in the loss short steps all fail, and only a long one can leave it.
            damping = 4 * damping if damping < MOST_DAMPING else RESTART_DAMPING
        return weights, damping


def _whole_batches(blocks: Iterable[Block]) -> Iterator[tuple[Batch, Vector]]:
    """A step fitted to a small last batch would undo the others, so that batch is left out."""
    for samples, times, batches in blocks:
        for indices, counted in zip(*batches, strict=True):
            if counted.all():
                yield np.asarray(samples)[indices], times[indices]


_loss = jax.jit(Objective.loss)
_gradient = jax.jit(Objective.loss_and_gradient)


@jax.jit
def _probe(
    objective: Objective, weights: jax.Array, batch: jax.Array, t: jax.Array, signs: jax.Array
) -> jax.Array:
    """Jᵀs for each sample, as (sample, weight)."""
    copies = jnp.broadcast_to(weights, (len(batch), weights.size))
    pullback = jax.vjp(lambda copies: objective.residuals(copies, batch, t), copies)[1]
    return pullback(jnp.where(signs, 1, -1).astype(batch.dtype))[0]
