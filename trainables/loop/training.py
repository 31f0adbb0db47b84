"""The loop that all strategies share: train, validate, and select the model."""

import math
import time
from bisect import bisect_left
from functools import lru_cache
from itertools import accumulate

import numpy as np

from ...closures.common.cache import keep_compilations
from ...closures.common.files import Location
from ...closures.metrics.scoring import Scores, score
from ...closures.models.model import Model
from ...closures.problems.dataset import Trajectories, read_split
from ..methods.strategies import card_of
from ..optimisers.optimiser import Vector
from ..settings import Settings, TrialSpec
from ..windows import Rank, next_window, probe_settings
from .checkpoint import Candidate, Checkpoint
from .stage import Stage, initial_weights

_split = lru_cache(maxsize=3)(read_split)  # A worker's trials share one study's data.


class Training:
    """A trial in memory. All that it has learnt is in `state`."""

    def __init__(self, spec: TrialSpec, data: Location, state: Checkpoint | None = None) -> None:
        keep_compilations()
        self.spec, self.data = spec, data
        self.state = state or Checkpoint(initial_weights(spec.settings, spec.seed))
        self.stages = spec.settings.all_stages
        self.ends = list(accumulate(stage.epochs or 0 for stage in self.stages))
        self._active: tuple[int, int | None, Stage] | None = None
        self._latest: Candidate | None = None

    def advance(self, until: float = math.inf, seconds: float = math.inf) -> None:
        """Trains up to epoch `until`, or for about `seconds`."""
        deadline = time.monotonic() + seconds
        while self.state.epoch < until and not self.has_ended:
            self._train_epoch()
            if time.monotonic() + self.state.seconds[-1] > deadline:
                break

    @property
    def has_ended(self) -> bool:
        return self.state.epoch >= self.ends[-1] or not self.state.is_finite

    @property
    def divergence(self) -> str | None:
        """Where and why the trial diverged, if it did."""
        if not self.state.is_finite:
            hint = self._prepared(self._stage, self.n_t_chosen()).objective.strategy.divergence_hint
            return (
                f"epoch {self.state.epoch}: the weights are not finite, because {hint}. "
                "Try `init: zero`, a lower `learning_rate` or a `clip_radius`."
            )
        if self.has_ended and not math.isfinite(self.selected().score):
            remedy = "" if self.spec.settings.network else " Raise `substeps`."
            return f"epoch {self.state.epoch}: the model blew up on validation data.{remedy}"
        return None

    @property
    def next_validation(self) -> float:
        """The epoch of the next regular validation, or else of the stage's end."""
        index, done = self._next_epoch()
        wait = min((period - done % period for period in self._periods(index)), default=math.inf)
        return min(self.state.epoch + wait, self.ends[index])

    def latest(self) -> Candidate:
        """The present weights. Scoring them does not change the result of a trial that goes on."""
        if self._latest is None or self._latest.epoch != self.state.epoch:
            self._latest = self.validate(self.state.epoch, self.state.weights)
        return self._latest

    def selected(self) -> Candidate:
        """The model that the trial would give if it ended now."""
        if self.stages[self._stage].select == "last":
            return self.latest()
        return self._better(self.latest()) or self.latest()

    def n_t_chosen(self, epoch: int | None = None) -> int | None:
        """The window that `n_t: auto` had at that epoch, or at the latest."""
        epoch = epoch or self.state.epoch
        return (self.state.windows[epoch - 1] or None) if epoch else None

    def validate(self, epoch: int, weights: Vector) -> Candidate:
        scores = self.score(self.model(weights), "validation")
        error = scores.error if scores.censored.all() else math.inf
        return Candidate(epoch, weights, scores.overall, error)

    def model(self, weights: Vector, stage: int | None = None) -> Model:
        settings = self.stages[self._stage if stage is None else stage]
        return Model(card_of(settings, self.spec.problem), weights, self.spec.problem)

    def score(self, model: Model, split: str, to_the_end: bool = False) -> Scores:
        return score(model, self.spec.problem, self.split(split), to_the_end=to_the_end)

    def split(self, name: str) -> Trajectories:
        return _split(self.data, self.spec.problem, name)

    @property
    def _stage(self) -> int:
        """The stage that the latest epoch belongs to."""
        return bisect_left(self.ends[:-1], self.state.epoch)

    def _next_epoch(self) -> tuple[int, int]:
        """The next epoch's stage, and how many epochs of that stage are done."""
        index = bisect_left(self.ends[:-1], self.state.epoch + 1)
        return index, self.state.epoch - [0, *self.ends][index]

    def _periods(self, index: int) -> list[int]:
        stage = self.stages[index]
        return [period for period in (stage.validate_every, stage.restart_every) if period]

    def _train_epoch(self) -> None:
        state, (index, done) = self.state, self._next_epoch()
        stage = self.stages[index]
        since_start = done % stage.restart_every if stage.restart_every else done
        if index and not done:
            state.weights, state.optimiser, state.best = self.selected().weights, [], None
        elif done and not since_start:
            state.weights = initial_weights(stage, [self.spec.seed or 0, state.epoch, 1])
            state.optimiser = []
        n_t, probing = self._window(stage, since_start) if stage.n_t == "auto" else (None, 0.0)
        if n_t and n_t != self.n_t_chosen():
            state.optimiser = []  # Its gradients have another size.
        self._prepared(index, n_t).train_epoch(state, since_start)
        state.windows.append(n_t or 0)
        state.seconds[-1] += probing
        if not state.is_finite:
            return
        if any((done + 1) % period == 0 for period in self._periods(index)):
            latest = self.latest()
            state.validations[state.epoch], state.best = latest.score, self._better(latest)
        if state.epoch in (self.spec.settings.score_at or ()):
            state.kept[state.epoch] = self.selected().weights

    def _window(self, stage: Settings, done: int) -> tuple[int, float]:
        """The next epoch's N_t, and the seconds that it took to choose."""
        seconds = []

        def probe(n_t: int) -> Rank:
            rank, spent = self._probe(probe_settings(stage, n_t, done))
            seconds.append(spent)
            return rank

        return next_window(stage, self.spec.problem, done, self.n_t_chosen(), probe), sum(seconds)

    def _probe(self, settings: Settings) -> tuple[Rank, float]:
        """The rank of a copy of the weights after training by `settings`, and the time taken."""
        copy = Checkpoint(self.state.weights, losses=list(self.state.losses))
        stage = self._stage_of(settings)
        began = time.perf_counter()
        for done in range(settings.schedule_epochs):
            stage.train_epoch(copy, done)
        rank = self._rank(self.validate(copy.epoch, copy.weights))
        return rank, time.perf_counter() - began

    def _stage_of(self, settings: Settings) -> Stage:
        problem, seed = self.spec.problem, self.spec.seed or 0
        return Stage(settings, problem, self.split("train"), seed, self.state.weights)

    def _prepared(self, index: int, n_t: int | None = None) -> Stage:
        settings = self.stages[index]
        if self._active is None or self._active[:2] != (index, n_t):
            stage = self._stage_of(settings.at_window(n_t) if n_t else settings)
            shapes = list(map(np.shape, stage.optimiser.start(self.state.weights)))
            if shapes != list(map(np.shape, self.state.optimiser)):
                self.state.optimiser = []  # It was restored under another optimiser.
            self._active = (index, n_t, stage)
        return self._active[2]

    def _rank(self, candidate: Candidate) -> Rank:
        if not math.isfinite(candidate.score):
            return math.inf, math.inf
        return (-1 if self.spec.problem.higher_is_better else 1) * candidate.score, candidate.error

    def _better(self, latest: Candidate) -> Candidate | None:
        """The best so far. A tie goes to the lower error, and then to the later weights."""
        candidates = [c for c in (latest, self.state.best) if c and math.isfinite(c.score)]
        return min(candidates, key=self._rank, default=None)
