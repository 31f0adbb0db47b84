"""The loop that all strategies share: train, validate, choose, checkpoint and score."""

import math
import time
from bisect import bisect_left
from functools import cache, lru_cache
from importlib import metadata
from itertools import accumulate
from typing import Any

import numpy as np

from ...closures.common.cache import keep_compilations
from ...closures.common.files import Location, discard
from ...closures.metrics.scoring import Scores, score
from ...closures.models.backend import dynamics_of
from ...closures.models.model import Model
from ...closures.problems.dataset import read_split
from ..methods.strategies import card_of
from ..optimisers.optimiser import Vector
from ..results.record import PREVIOUS, TrialRecord
from ..results.tables import write_table
from ..settings import TrialSpec
from .checkpoint import Candidate, Checkpoint
from .outputs import history_table, write_scores
from .stage import Stage, initial_weights

_split = lru_cache(maxsize=3)(read_split)  # A worker's trials share one study's data.


class Trial:
    """A trial in its folder. It goes on from the checkpoint there, or else from `shorter`'s."""

    def __init__(
        self,
        spec: TrialSpec,
        data_path: Location,
        folder: Location,
        shorter: Location | None = None,
    ) -> None:
        keep_compilations()
        self.spec, self.data_path, self.folder = spec, data_path, folder
        self.stages = spec.settings.all_stages
        self.cards = [card_of(stage, spec.problem) for stage in self.stages]
        self.ends = list(accumulate(stage.epochs or 0 for stage in self.stages))
        self.state = (
            Checkpoint.load(folder)
            or (Checkpoint.load(shorter) if shorter else None)
            or Checkpoint(initial_weights(spec.settings, spec.seed))
        )
        self._active: tuple[int, Stage] | None = None
        self.record = self._record("running")

    def advance(self, until: int | None = None, seconds: float = 20.0) -> TrialRecord:
        """Trains up to epoch `until`, or for about `seconds`, and stores how far it came."""
        state, last = self.state, self.ends[-1]
        deadline, goal = time.monotonic() + seconds, min(last, last if until is None else until)
        while state.epoch < goal and np.isfinite(state.weights).all():
            self._train_epoch()
            if time.monotonic() + state.seconds[-1] > deadline:
                break
        if state.epoch:
            state.save(self.folder)
        validations = state.validations
        if not np.isfinite(state.weights).all():
            self.record = self._record("diverged", reason=self._lost_weights())
        elif state.epoch == last:
            present = self._present()
            validations = validations | {last: present.score}
            self.record = self._finish(self._chosen(present))
        else:
            self.record = self._record("running")
        history = history_table(self.spec.trial_id, state, validations, self.ends)
        write_table(self.folder / "history.parquet", history)
        if self.record.status != "running":
            discard(self.folder / PREVIOUS)
        self.record.write(self.folder)
        return self.record

    def validation_score(self) -> float:
        """That of the present weights, which the record keeps in case the trial is pruned here.

        Asking does not change the result of a trial that goes on.
        """
        present = self._present()
        if self.record.status == "running":
            value = present.score if math.isfinite(present.score) else None
            self.record = self._record("running", model_epoch=present.epoch, val_score=value)
            self.record.write(self.folder)
        return present.score

    @property
    def _stage(self) -> int:
        """The stage that the latest epoch belongs to."""
        return bisect_left(self.ends, self.state.epoch)

    def _train_epoch(self) -> None:
        state = self.state
        if state.epoch in self.ends[:-1]:
            state.weights = self._chosen(self._present()).weights
            state.optimiser, state.best = [], None
        index = bisect_left(self.ends, state.epoch + 1)
        stage, done = self.stages[index], state.epoch - [0, *self.ends][index]
        if stage.restart_every and done and done % stage.restart_every == 0:
            state.weights = initial_weights(stage, [self.spec.seed or 0, state.epoch, 1])
            state.optimiser = []
        self._prepared(index).train_epoch(state)
        if not np.isfinite(state.weights).all():
            return
        periods = filter(None, (stage.validate_every, stage.restart_every))
        if any((done + 1) % period == 0 for period in periods):
            present = self._present()
            state.validations[state.epoch], state.best = present.score, self._better(present)
        if state.epoch in (self.spec.settings.score_at or ()):
            state.kept[state.epoch] = self._chosen(self._present()).weights

    def _prepared(self, index: int) -> Stage:
        if self._active is None or self._active[0] != index:
            problem, seed = self.spec.problem, self.spec.seed or 0
            train = _split(self.data_path, problem, "train")
            self._active = (
                index,
                Stage(self.stages[index], problem, train, seed, self.state.weights),
            )
        return self._active[1]

    def _score(self, weights: Vector, split: str, stage: int, to_the_end: bool = False) -> Scores:
        problem = self.spec.problem
        data = _split(self.data_path, problem, split)
        return score(Model(self.cards[stage], weights), problem, data, to_the_end=to_the_end)

    def _present(self) -> Candidate:
        state = self.state
        value = state.validations.get(state.epoch)
        if value is None:
            value = self._score(state.weights, "validation", self._stage).overall
        return Candidate(state.epoch, state.weights, value)

    def _better(self, present: Candidate) -> Candidate | None:
        """The best so far. A tie goes to the later weights, which have trained more."""
        best, sign = self.state.best, 1 if self.spec.problem.higher_is_better else -1
        if not math.isfinite(present.score) or (best and sign * best.score > sign * present.score):
            return best
        return present

    def _chosen(self, present: Candidate) -> Candidate:
        """The model that the stage would give if it ended now."""
        if self.stages[self._stage].select == "last":
            return present
        return self._better(present) or present

    def _finish(self, chosen: Candidate) -> TrialRecord:
        if not math.isfinite(chosen.score):
            remedy = "" if self.spec.settings.network else " Raise `substeps`."
            reason = f"epoch {chosen.epoch}: the model blew up on validation data.{remedy}"
            return self._record("diverged", reason=reason, model_epoch=chosen.epoch)
        Model(self.cards[-1], chosen.weights).save(self.folder / "model")
        validation = self._score(chosen.weights, "validation", -1)
        test = self._score(chosen.weights, "test", -1, to_the_end=True)
        earlier = {
            epoch: self._score(weights, "test", bisect_left(self.ends, epoch))
            for epoch, weights in self.state.kept.items()
        }
        write_scores(self.folder, self.spec, validation, test, earlier)
        return self._record(
            "finished",
            model_epoch=chosen.epoch or None,
            val_score=chosen.score,
            test_score=test.overall if math.isfinite(test.overall) else None,
        )

    def _lost_weights(self) -> str:
        hint = self._prepared(self._stage).objective.strategy.divergence_hint
        return (
            f"epoch {self.state.epoch}: the weights are not finite, because {hint}. "
            "Try `init: zero`, a lower `learning_rate` or a `clip_radius`."
        )

    def _record(self, status: str, **outcome: Any) -> TrialRecord:
        state = self.state
        fields = {"status": status, "epoch": state.epoch, "train_seconds": sum(state.seconds)}
        fields |= {"backend": dynamics_of(self.cards[-1]).backend, "numerics": state.numerics}
        fields["processor"] = " + ".join(sorted(state.processors)) or None
        if status == "running" and state.best:
            latest = max(state.validations)
            epoch = latest if self.stages[self._stage].select == "last" else state.best.epoch
            if math.isfinite(state.validations[epoch]):
                fields |= {"model_epoch": epoch, "val_score": state.validations[epoch]}
        fields |= {"versions": _versions(), **outcome}
        return TrialRecord.pending(self.spec).model_copy(update=fields)


@cache
def _versions() -> dict[str, str]:
    versions = {}
    for package in ("closure-study", "jax", "diffrax", "optax", "numpy"):
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:  # A cluster job brings this project as plain files.
            continue
    return versions
