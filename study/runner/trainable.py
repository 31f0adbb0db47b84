"""The trainable of a study, whose checkpoints and results go straight into the study folder."""

from __future__ import annotations

import logging
import math
import time
import traceback
from collections import deque
from statistics import fmean
from typing import TYPE_CHECKING, Any

from ray import tune

from ...closures.common.errors import is_storage_fault
from ...closures.common.files import locate
from ...trainables.trainable import ClosureTrainable
from ..scheduling.job import Job, Report, Superseded

if TYPE_CHECKING:
    from ...trainables.loop.training import Training
    from ...trainables.loop.trial import Trial

STORAGE_WAITS = (1, 2, 4)
"""Seconds before each new attempt, when the storage has failed."""


class _Notices(logging.Handler):
    """Keeps this package's warnings for the driver, as nobody reads a worker's log."""

    messages: deque[str] = deque(maxlen=8)

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


logging.getLogger(__name__.partition(".")[0]).addHandler(_Notices(logging.WARNING))


class ClosureStudyTrainable(ClosureTrainable):
    """Trains `config["job"]`, one seed to its next checkpoint at each step.

    The seeds reach each rung together, so that early stopping judges their mean. A new worker
    finds in the folder where to go on.
    """

    @classmethod
    def default_resource_request(cls, config: dict[str, Any]) -> tune.PlacementGroupFactory | None:
        return tune.PlacementGroupFactory([config["bundle"]]) if "bundle" in config else None

    def setup(self, config: dict[str, Any]) -> None:
        super().setup(config)
        self._job: Job = config["job"]
        self._rungs = dict(self._job.rungs)
        self._trials: list[Trial] = []
        self._waits = iter(STORAGE_WAITS)

    def step(self) -> dict[str, Any]:
        """An error is reported, not raised, as Tune would try it again to no avail."""
        try:
            self._open()
            if self._behind():
                self._advance()
            report, self._waits = self._report(), iter(STORAGE_WAITS)
        except Superseded:  # If this worker is the successor, it goes on from what is stored.
            self._trials.clear()
            report = Report()
        except Exception as error:
            report = self._after(error)
        report = report.model_copy(update={"notices": tuple(_Notices.messages)})
        return {"done": report.done, "report": report}

    def _training(self) -> Training:
        return self._behind()[0]

    def _next_pause(self, training: Training) -> tuple[float, float]:
        return self._rung_epoch, self._job.checkpoint_seconds

    @property
    def _rung_epoch(self) -> float:
        return min(self._rungs.values(), default=math.inf)

    def _open(self) -> None:
        from .fence import FencedTrial

        job, trials = self._job, locate(self._job.trials_folder)
        for spec in job.specs[len(self._trials) :]:
            shorter = trials / job.shorter[spec.trial_id] if spec.trial_id in job.shorter else None
            folder = trials / spec.trial_id
            self._trials.append(FencedTrial(spec, locate(job.data), folder, shorter))
        furthest = max(trial.record.epoch for trial in self._trials)
        self._rungs = {rung: epoch for rung, epoch in self._rungs.items() if epoch >= furthest}

    def _behind(self) -> list[Trial]:
        running = [trial for trial in self._trials if trial.record.status == "running"]
        return [trial for trial in running if trial.record.epoch < self._rung_epoch]

    def _report(self) -> Report:
        records = tuple(trial.record for trial in self._trials)
        statuses = {record.status for record in records}
        if "running" not in statuses or (self._job.stops_together and "diverged" in statuses):
            return Report(records=records, done=True)
        if self._behind() or statuses != {"running"}:
            return Report(records=records)
        rung, score = min(self._rungs), fmean(trial.validation_score() for trial in self._trials)
        del self._rungs[rung]
        records = tuple(trial.record for trial in self._trials)
        return Report(records=records, rung=rung, score=score if math.isfinite(score) else None)

    def _after(self, error: Exception) -> Report:
        if not is_storage_fault(error):
            reason = f"{type(error).__name__}: {error}"
            return Report(done=True, error=reason, traceback=traceback.format_exc())
        self._trials.clear()  # What is in memory may be ahead of what was stored.
        if wait := next(self._waits, None):
            time.sleep(wait)
            return Report()
        return Report(done=True, storage_fault=str(error))
