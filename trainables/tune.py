"""The Ray Tune `Trainable`. Its checkpoints are the trials' own, in the study folder."""

from __future__ import annotations

import logging
import math
import time
import traceback
from collections import deque
from statistics import fmean
from typing import TYPE_CHECKING, Any

from ray import tune

from ..closures.files import locate
from .job import Job, Member, Report
from .record import TrialRecord

if TYPE_CHECKING:
    from .trial import Trial

STORAGE_WAITS = (1, 2, 4)
"""Seconds before each new attempt, when the storage has failed."""


class _Notices(logging.Handler):
    """Keeps this package's warnings for the driver, as nobody reads a worker's log."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: deque[str] = deque(maxlen=8)

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


_notices = _Notices()
logging.getLogger(__name__.partition(".")[0]).addHandler(_notices)


class ClosureTrainable(tune.Trainable):
    """Trains one job: a step is about 20 s of one seed, and ends with its checkpoint.

    A job's seeds reach each rung together, so that early stopping judges their mean.
    """

    def setup(self, config: dict[str, Any]) -> None:
        self._job = Job.model_validate_json(config["job"])
        self._rungs = dict(self._job.rungs)
        self._trials: dict[str, Trial] = {}
        self._waits = iter(STORAGE_WAITS)

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        """A reused actor keeps JAX, the compiled programs and the data that it has loaded."""
        self.setup(new_config)
        return True

    def step(self) -> dict[str, Any]:
        try:
            report = self._advance()
            self._waits = iter(STORAGE_WAITS)
        except OSError as error:
            report = self._after_storage_fault(error)
        except Exception as error:  # Tune would retry it in a new process, to the same end.
            reason = f"{type(error).__name__}: {error}"
            report = Report(done=True, error=reason, traceback=traceback.format_exc())
        report = report.model_copy(update={"notices": tuple(_notices.messages)})
        return {"done": report.done, "report": report.model_dump_json()}

    def _advance(self) -> Report:
        trials = [self._trial(member) for member in self._job.members]
        furthest = max(trial.record.epoch for trial in trials)
        self._rungs = {rung: epoch for rung, epoch in self._rungs.items() if epoch >= furthest}
        rung, until = min(self._rungs.items(), default=(None, None))

        def behind() -> list[Trial]:
            return [trial for trial in trials if _is_before(trial.record, until)]

        for trial in behind()[:1]:
            trial.advance(until)
        records = tuple(trial.record for trial in trials)
        ended = [not _is_before(record, None) for record in records]
        if self._job.stops_together and any(record.status == "diverged" for record in records):
            return Report(records=records, done=True)
        if rung is None or behind() or any(ended):
            return Report(records=records, done=all(ended))
        score = fmean(trial.validation_score() for trial in trials)
        del self._rungs[rung]
        return Report(records=records, rung=rung, score=score if math.isfinite(score) else None)

    def _trial(self, member: Member) -> Trial:
        from .trial import Trial  # The driver imports this module too, and needs no JAX.

        if member.folder not in self._trials:
            shorter = locate(member.shorter) if member.shorter else None
            places = locate(self._job.data), locate(member.folder)
            self._trials[member.folder] = Trial(self._job.spec(member), *places, shorter)
        return self._trials[member.folder]

    def _after_storage_fault(self, error: OSError) -> Report:
        self._trials.clear()  # What is in memory may be ahead of what was stored.
        wait = next(self._waits, None)
        if wait is None:
            return Report(done=True, storage_fault=str(error))
        time.sleep(wait)
        return Report()


def _is_before(record: TrialRecord, epoch: int | None) -> bool:
    """Whether the trial has yet to reach this epoch, or with None its end."""
    ended = record.status in ("finished", "diverged")
    return not ended and (epoch is None or record.epoch < epoch)
