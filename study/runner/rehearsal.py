"""Times a few steps of a study's work in this process, by the code that will do it."""

import time
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np

from ...closures.common.errors import InputError
from ...closures.common.files import Location
from ...closures.data.fine_model import fine_model_of, initial_states, recipe_of
from ...closures.data.generate import chunks
from ...closures.metrics import lyapunov
from ...closures.metrics.scoring import STRETCH, block_size, score
from ...closures.models.backend import dynamics_of
from ...closures.models.card import ModelCard
from ...closures.models.model import Model
from ...closures.physics.filters import Values
from ...closures.problems.dataset import Trajectories, read_split, scales_of
from ...closures.problems.problem import SPLITS, Problem
from ...trainables.loop.checkpoint import Checkpoint
from ...trainables.loop.stage import Stage, initial_weights
from ...trainables.methods.strategies import card_of
from ...trainables.settings import Settings

REPEAT_SECONDS, FINE_SECONDS = 0.25, 2.0
"""For how long a step is repeated, and the fine model is solved."""
_VALUES, _MOST_BATCHES = 1 << 20, 64
"""The states' values that a shortened epoch steps through, unless one batch has more."""
_NOT_TIMED = {"epochs", "learning_rate", "schedule", "clip_radius", "c", "weight_penalty"}
_NOT_TIMED |= {"validate_every", "restart_every", "select", "score_at", "init", "start_from"}
"""Settings that do not change what an epoch costs."""


class Rollouts(NamedTuple):
    """Seconds for one step of one state."""

    scored: float
    long: float


class Rehearsal:
    """Its times are processor times, which other work on the machine hardly changes.

    Without `data`, it trains on the first snapshots that the fine model makes, used over and over.
    """

    def __init__(self, problem: Problem, data: Location | None) -> None:
        self.compiling = self.generating = 0.0
        self._given, self._data = problem, data
        self._epochs: dict[str, float] = {}
        self._rollouts: dict[ModelCard, Rollouts] = {}

    @cached_property
    def train(self) -> Trajectories:
        return read_split(self._data, self._given, "train") if self._data else self._first_chunk()

    @cached_property
    def problem(self) -> Problem:
        """With stand-ins for what only the whole data tell."""
        given = self._given
        known: dict[str, object] = {}
        if given.awaits_scales:
            known["scales"] = scales_of(given, self.train)
        if given.awaits_exponent:
            known["lyapunov_exponent"] = 1 / (given.horizon * given.dt)
        return given.model_copy(update=known)

    def epoch(self, stage: Settings) -> float:
        """The seconds of a whole epoch."""
        kind = stage.model_dump_json(exclude=_NOT_TIMED)
        if kind not in self._epochs:
            self._epochs[kind] = self._time_epoch(stage)
        return self._epochs[kind]

    def rollouts(self, stage: Settings) -> Rollouts:
        card = card_of(stage, self.problem)
        if card not in self._rollouts:
            self._rollouts[card] = self._time_rollouts(Model(card, initial_weights(stage, 0)))
        return self._rollouts[card]

    def _time_epoch(self, stage: Settings) -> float:
        n_t, snapshots = stage.window, stage.snapshots or 1
        samples = self.problem.train.trajectories * ((snapshots - 1) // n_t if n_t else snapshots)
        values = self.problem.domain.size * (n_t * stage.substeps if n_t else 1)
        if stage.batch_size is None:  # One pass, and then a solve whose cost is fixed.
            few = max(1, min(samples // 3, _VALUES // (16 * values)))
            short, longer = (self._time_samples(stage, count) for count in (few, 3 * few))
            return longer + max(0, longer - short) * (samples - 3 * few) / (2 * few)
        size = min(stage.batch_size, samples)
        # Adam pads its last batch, and Levenberg-Marquardt leaves it out.
        batches = -(-samples // size) if stage.optimiser == "adam" else samples // size
        timed = max(1, min(batches, _MOST_BATCHES, _VALUES // (size * values)))
        return self._time_samples(stage, timed * size) * batches / timed

    def _time_samples(self, stage: Settings, count: int) -> float:
        """An epoch of so many samples."""
        length, weights = (stage.window or 0) + 1, initial_weights(stage, 0)
        shortened, state = stage.model_copy(update={"snapshots": length}), Checkpoint(weights)
        windows, began = self._windows(count, length), time.process_time()
        prepared = Stage(shortened, self.problem, windows, 0, weights)
        self.compiling += time.process_time() - began

        def train() -> None:
            if not state.is_finite:
                state.weights, state.optimiser = weights, []
            prepared.train_epoch(state)

        return self._repeated(train, is_compiled=True)

    def _time_rollouts(self, model: Model) -> Rollouts:
        problem, card, block = self.problem, model.card, block_size(model.card)
        steps = min(problem.horizon, STRETCH if card.domain.dimensions < 2 else 2)
        brief = problem.model_copy(update={"horizon": steps, "stride": None})
        truth, starts = self._windows(block, steps + 1), self._windows(problem.long_runs, 1)
        states, t = card.to_solver_grid(starts.u[:, 0]), starts.t[:, 0].astype(np.float32)
        scored = self._repeated(lambda: score(model, brief, truth, to_the_end=True))
        long = self._repeated(
            lambda: np.asarray(dynamics_of(card).rollout(model.weights, states, steps, t))
        )
        return Rollouts(scored / (block * steps), long / (problem.long_runs * steps))

    def _repeated(self, work: Callable[[], object], is_compiled: bool = False) -> float:
        """The mean seconds of `work`. What its first call takes beyond that is compilation."""
        times: list[float] = []
        while sum(times[1:]) < REPEAT_SECONDS:
            began = time.process_time()
            work()
            times.append(time.process_time() - began)
            if is_compiled and times[0] > 4 * REPEAT_SECONDS:
                return times[0]
        mean = sum(times[1:]) / len(times[1:])
        self.compiling += max(0, times[0] - mean)
        return mean

    def _windows(self, count: int, length: int) -> Trajectories:
        """From all over the training data. Past their end, time runs backwards, without a jump."""
        train, numbers = self.train, np.arange(count)
        last = train.u.shape[1] - 1
        rows = numbers[:, None] % len(train.u)
        starts = numbers * max(1, last + 2 - length) // count
        places = last - np.abs((starts[:, None] + np.arange(length)) % (2 * last) - last)
        values = (each[rows, places] for each in (train.t, train.u, train.dudt))
        return Trajectories("train", numbers, *values)

    def _first_chunk(self) -> Trajectories:
        """As much of it as `FINE_SECONDS` allow. This also times the making of all the data."""
        problem, recipe, began = self._given, recipe_of(self._given), time.process_time()
        model, initial = fine_model_of(problem), initial_states(problem, *chunks(problem)[0])
        steps = 1 if problem.domain.dimensions == 2 else 8
        wanted = recipe.transient + problem.train.snapshots
        states, times = initial[:, None], [time.process_time()]
        parts: list[tuple[Values, ...]] = []
        with jax.enable_x64(True), np.errstate(all="ignore"):
            while len(parts) < 3 or (
                len(parts) * steps < wanted and times[-1] - times[1] < FINE_SECONDS
            ):
                t = np.tile(
                    problem.dt * (len(parts) * steps + np.arange(steps + 1)), (len(initial), 1)
                )
                states = np.asarray(
                    model.dynamics.rollout(np.empty(0), states[:, -1], steps, t[:, 0])
                )
                parts.append((t[:, 1:], *model.filtered(states, t[:, 1:])))
                times.append(time.process_time())
        each = (times[-1] - times[1]) / ((len(parts) - 1) * steps * len(initial))
        self.compiling += times[1] - began
        self.generating = each * _fine_snapshots(problem, model.dynamics.card)
        first = min(recipe.transient, len(parts) * steps // 2)
        kept = np.s_[:, first : first + problem.train.snapshots]
        t, u, dudt = (np.hstack(each)[kept] for each in zip(*parts, strict=True))
        if not np.abs(u).max() < np.finfo("f4").max:
            raise InputError(
                "the fine solution blew up. Raise problem.fine_substeps or problem.fine_cells, "
                "and check the equation's signs."
            )
        return Trajectories("train", np.arange(len(u)), t, u.astype("f4"), dudt.astype("f4"))


def _fine_snapshots(problem: Problem, fine: ModelCard) -> float:
    """All that making the data solves, with a coarse snapshot as a part of a fine one."""
    recipe, sizes = recipe_of(problem), list(map(problem.size, SPLITS))
    coarse = problem.domain.size * problem.stable_substeps
    coarse_share = coarse / (fine.domain.size * fine.solver.substeps)
    transient = recipe.transient - (1 - coarse_share) * recipe.coarse_transient
    total = sum(size.trajectories * (transient + size.snapshots) for size in sizes)
    if problem.awaits_exponent:
        pairs = lyapunov.PAIRS if problem.domain.dimensions < 2 else lyapunov.PAIRS_IN_2D
        steps = (lyapunov.SETTLING + lyapunov.INTERVALS) * lyapunov.STEPS
        total += 4 * coarse_share * 2 * pairs * steps  # At four times the stable substeps.
    return total
