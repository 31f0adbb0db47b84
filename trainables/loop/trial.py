"""A trial in a study's folder: its checkpoints, its record, its model and its tables."""

import math
from bisect import bisect_left
from functools import cache
from importlib import metadata
from typing import Any

import jax
import numpy as np
import pyarrow as pa

from ...closures.common.files import Location, discard
from ...closures.common.processor import processor_name
from ...closures.metrics.cost import rollout_seconds
from ...closures.metrics.long_runs import stable_share
from ...closures.metrics.scoring import Scores
from ...closures.models.backend import dynamics_of
from ...closures.problems.problem import SPLITS
from ..results.record import PREVIOUS, TrialRecord
from ..results.tables import ERRORS, HISTORY, SCORES, write_table
from ..settings import TrialSpec
from .checkpoint import Checkpoint
from .training import Training


class Trial(Training):
    """It goes on from the checkpoint in `folder`, or else from the one in `shorter`."""

    def __init__(
        self, spec: TrialSpec, data: Location, folder: Location, shorter: Location | None = None
    ) -> None:
        state = Checkpoint.load(folder) or (Checkpoint.load(shorter) if shorter else None)
        super().__init__(spec, data, state)
        self.folder = folder
        self.record = self._record("running")

    def advance(self, until: float = math.inf, seconds: float = math.inf) -> None:
        """Trains, and stores how far it came."""
        super().advance(until, seconds)
        if self.state.epoch:
            self.state.save(self.folder)
        if reason := self.divergence:
            self.record = self._record("diverged", reason=reason)
        else:
            self.record = self._finish() if self.has_ended else self._record("running")
        self._write_history()
        if self.has_ended:
            discard(self.folder / PREVIOUS)
        self.record.write(self.folder)

    def validation_score(self) -> float:
        """That of the present weights, which the record keeps in case the trial is pruned here."""
        latest = self.latest()
        if self.record.status == "running":
            value = _if_finite(latest.score)
            self.record = self._record("running", model_epoch=latest.epoch, val_score=value)
            self.record.write(self.folder)
        return latest.score

    def _finish(self) -> TrialRecord:
        selected = self.selected()
        model = self.model(selected.weights)
        model.save(self.folder / "model")
        validation, test = (self.score(model, split, to_the_end=True) for split in SPLITS[1:])
        rows = [self._rows("validation", validation), self._rows("test", test)]
        for epoch, weights in self.state.kept.items():
            earlier = self.model(weights, stage=bisect_left(self.ends, epoch))
            rows.append(self._rows("test", self.score(earlier, "test"), epoch))
        write_table(self.folder / "scores.parquet", pa.concat_tables(rows))
        steps = np.arange(1, self.spec.problem.horizon + 1)
        rmse = np.sqrt(test.squared_errors.mean(axis=0))
        errors = self._table(ERRORS, step=steps, t=steps * self.spec.problem.dt, rmse=rmse)
        write_table(self.folder / "errors.parquet", errors)
        return self._record(
            "finished",
            model_epoch=selected.epoch or None,
            processor=" + ".join(sorted({*self.state.processors, processor_name()})),
            val_score=selected.score,
            val_error=_if_finite(validation.error),
            test_score=_if_finite(test.overall),
            # On validation data, because stability has a say in who wins.
            stable_share=stable_share(model, self.spec.problem, self.split("validation")),
            rollout_seconds=rollout_seconds(model, self.spec.problem, self.split("test")),
        )

    def _rows(self, split: str, scores: Scores, epoch: int | None = None) -> pa.Table:
        count = len(scores.values)
        own = {"trajectory": scores.trajectory, "start": scores.start, "censored": scores.censored}
        return self._table(
            SCORES, split=[split] * count, epoch=[epoch] * count, score=scores.values, **own
        )

    def _write_history(self) -> None:
        state, validations = self.state, dict(self.state.validations)
        if self.has_ended and state.is_finite:
            validations[state.epoch] = self.latest().score
        epochs = np.arange(1, state.epoch + 1)
        history = self._table(
            HISTORY,
            epoch=epochs,
            stage=np.searchsorted(self.ends, epochs) + 1,
            loss=state.losses,
            val_score=[validations.get(epoch) for epoch in epochs.tolist()],
            seconds=state.seconds,
            n_t_chosen=[n_t or None for n_t in state.windows],
        )
        write_table(self.folder / "history.parquet", history)

    def _table(self, schema: pa.Schema, **columns: Any) -> pa.Table:
        rows = len(next(iter(columns.values())))
        return pa.table({"trial_id": [self.spec.trial_id] * rows, **columns}, schema=schema)

    def _record(self, status: str, **outcome: Any) -> TrialRecord:
        state, card = self.state, self.model(self.state.weights, stage=-1).card
        fields: dict[str, Any] = {"status": status, "epoch": state.epoch}
        fields["train_seconds"] = sum(state.seconds)
        fields |= {"backend": dynamics_of(card).backend, "numerics": state.numerics}
        fields |= {"device": jax.devices()[0].device_kind, "warning": state.warning}
        fields["processor"] = " + ".join(sorted(state.processors)) or None
        if status == "running" and state.best:
            latest = max(state.validations)
            epoch = latest if self.stages[self._stage].select == "last" else state.best.epoch
            if math.isfinite(state.validations[epoch]):
                fields |= {"model_epoch": epoch, "val_score": state.validations[epoch]}
        fields |= {"versions": _versions(), **outcome}
        fields["n_t_chosen"] = self.n_t_chosen(fields.get("model_epoch"))
        return TrialRecord.pending(self.spec).model_copy(update=fields)


def _if_finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


@cache
def _versions() -> dict[str, str]:
    versions = {}
    for package in ("closure-study", "jax", "diffrax", "optax", "numpy"):
        try:
            versions[package] = metadata.version(package)
        except metadata.PackageNotFoundError:  # A cluster job brings this project as plain files.
            continue
    return versions
