"""One stage of a trial: its samples, its optimiser and the randomness of each epoch."""

import time
from collections.abc import Callable, Iterator

import jax
import numpy as np

from ...closures.common.processor import processor_name
from ...closures.problems.dataset import Trajectories
from ...closures.problems.problem import Problem
from ..methods.objective import Objective
from ..methods.samples import Batch
from ..methods.strategies import objective_for, samples_for
from ..optimisers.adam import Adam
from ..optimisers.least_squares import LeastSquares
from ..optimisers.levenberg_marquardt import LevenbergMarquardt
from ..optimisers.optimiser import Batches, Block, Optimiser, Vector
from ..settings import Settings
from .checkpoint import Checkpoint

IN_MEMORY = 64 << 20
"""The bytes of samples that are held. If there are more, each batch is read when it is due."""
_READ_AT_ONCE = 8 << 20

OPTIMISERS: dict[str | None, Callable[[Objective, Settings], Optimiser]] = {
    "adam": Adam,
    "levenberg-marquardt": LevenbergMarquardt,
    "least-squares": LeastSquares,
}


def initial_weights(settings: Settings, seed: int | list[int] | None) -> Vector:
    network = settings.network
    if network is None or settings.start_from:
        return np.array(settings.start_from.weights if settings.start_from else [], np.float32)
    return network.initial_weights(seed, zero=settings.init == "zero")


def with_input_noise(
    samples: Batch, problem: Problem, size: float, rng: np.random.Generator, keep_mean: bool = True
) -> Batch:
    """`keep_mean` is for a closure in flux form, which could not correct a changed mean."""
    noisy, domain = np.array(samples), problem.domain
    noise = size * rng.standard_normal(noisy[:, 0].shape, np.float32)
    if keep_mean:
        noise -= noise.mean(axis=domain.space_axes, keepdims=True)
    noisy[:, 0] += noise * domain.per_field(problem.spreads).astype(np.float32)
    return noisy


class Stage:
    def __init__(
        self, settings: Settings, problem: Problem, train: Trajectories, seed: int, weights: Vector
    ) -> None:
        self.settings, self.problem, self.seed = settings, problem, seed
        self.objective = objective_for(settings, problem)
        self.optimiser = OPTIMISERS[settings.optimiser](self.objective, settings)
        self.samples = samples = samples_for(settings, train)
        self._held, most = None, max(1, _READ_AT_ONCE // samples.bytes_each)
        if len(samples) * samples.bytes_each <= IN_MEMORY:
            self._held, most = (jax.device_put(samples[:]), samples.times(np.s_[:])), len(samples)
        self.batch_size = settings.batch_size or most
        in_order = Batches.of(np.arange(len(samples)), self.batch_size)
        self.optimiser.compile(weights, next(self._blocks(in_order)), len(in_order.indices))

    def train_epoch(self, state: Checkpoint, done: int = 0) -> None:
        """`done` epochs of the learning rate's schedule have passed."""
        began = time.perf_counter()
        rng = np.random.default_rng([self.seed, state.epoch + 1])
        blocks = self._blocks(Batches.of(rng.permutation(len(self.samples)), self.batch_size))
        if self.settings.input_noise:
            blocks = (self._noisy(block, rng) for block in blocks)
        moments = state.optimiser or self.optimiser.start(state.weights)
        state.weights, state.optimiser, loss = self.optimiser.epoch(
            state.weights, moments, blocks, rng, done
        )
        state.losses.append(loss)
        state.seconds.append(time.perf_counter() - began)
        state.processors.add(processor_name())
        state.warning = self.optimiser.warning or state.warning

    def _blocks(self, batches: Batches) -> Iterator[Block]:
        if self._held:
            yield Block(*self._held, batches)
            return
        for indices, counted in zip(*batches, strict=True):
            alone = Batches(np.arange(len(indices), dtype=np.int32)[None], counted[None])
            yield Block(self.samples[indices], self.samples.times(indices), alone)

    def _noisy(self, block: Block, rng: np.random.Generator) -> Block:
        size, keep_mean = self.settings.input_noise or 0, self.settings.form == "flux"
        return block._replace(
            samples=with_input_noise(block.samples, self.problem, size, rng, keep_mean)
        )
