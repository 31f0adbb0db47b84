"""Keeps a worker that was given up for dead from storing over the work of its successor."""

import math

from ...closures.common.files import Location
from ...trainables.loop.training import Training
from ...trainables.loop.trial import Trial
from ...trainables.results.record import TrialRecord
from ..scheduling.job import Superseded


class _Fence(Training):
    folder: Location

    def advance(self, until: float = math.inf, seconds: float = math.inf) -> None:
        before = TrialRecord.read(self.folder)
        super().advance(until, seconds)
        if TrialRecord.read(self.folder) != before:
            raise Superseded


class FencedTrial(Trial, _Fence):
    """`_Fence.advance` runs inside `Trial.advance`, so it looks after training and before storing.

    A worker that is cut off from the driver trains on to the end of its step, and may reach the
    storage before Ray ends it.
    """
