"""A job being trained, a step at a time."""

from __future__ import annotations

import math
import time
import traceback
from statistics import fmean

from ...closures.common.errors import is_storage_fault
from ...closures.common.files import locate
from ...trainables.loop.trial import Trial
from ...trainables.results.record import TrialRecord
from ..scheduling.job import Job, Member, Report

STORAGE_WAITS = (1, 2, 4)
"""Seconds before each new attempt, when the storage has failed."""


class JobRun:
    """A job's seeds reach each rung together, so that early stopping judges their mean."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._rungs = dict(job.rungs)
        self._trials: dict[str, Trial] = {}
        self._waits = iter(STORAGE_WAITS)

    def step(self) -> Report:
        """Takes one seed to its next checkpoint. An error is reported, not raised."""
        try:
            report = self._advance()
        except Exception as error:
            if is_storage_fault(error):
                return self._after_storage_fault(error)
            reason = f"{type(error).__name__}: {error}"
            return Report(done=True, error=reason, traceback=traceback.format_exc())
        self._waits = iter(STORAGE_WAITS)
        return report

    def _advance(self) -> Report:
        trials = [self._trial(member) for member in self._job.members]
        furthest = max(trial.record.epoch for trial in trials)
        self._rungs = {rung: epoch for rung, epoch in self._rungs.items() if epoch >= furthest}
        rung, until = min(self._rungs.items(), default=(None, None))

        def behind() -> list[Trial]:
            return [trial for trial in trials if _is_before(trial.record, until)]

        for trial in behind()[:1]:
            trial.advance(until, self._job.checkpoint_seconds)
        records = tuple(trial.record for trial in trials)
        ended = [not _is_before(record, None) for record in records]
        if self._job.stops_together and any(record.status == "diverged" for record in records):
            return Report(records=records, done=True)
        if rung is None or behind() or any(ended):
            return Report(records=records, done=all(ended))
        score = fmean(trial.validation_score() for trial in trials)
        records = tuple(trial.record for trial in trials)
        del self._rungs[rung]
        return Report(records=records, rung=rung, score=score if math.isfinite(score) else None)

    def _trial(self, member: Member) -> Trial:
        if member.folder not in self._trials:
            shorter = locate(member.shorter) if member.shorter else None
            places = locate(self._job.data), locate(member.folder)
            self._trials[member.folder] = Trial(self._job.spec(member), *places, shorter)
        return self._trials[member.folder]

    def _after_storage_fault(self, error: Exception) -> Report:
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
