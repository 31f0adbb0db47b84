"""Asynchronous successive halving (ASHA), on rungs that are stored with a search's draws.

Ray's own scheduler forgets its rungs when a study is resumed, and lets NaN through them.
"""

import math
from collections.abc import Sequence

REDUCTION = 3
RUNGS = (9, 3)
"""Settings are judged after a ninth and after a third of their own epochs."""


def rung_epochs(total_epochs: int) -> dict[int, int]:
    epochs = {rung: math.ceil(total_epochs / share) for rung, share in enumerate(RUNGS)}
    return {rung: epoch for rung, epoch in epochs.items() if epoch < total_epochs}


def survives(score: float | None, others: Sequence[float | None], higher_is_better: bool) -> bool:
    """Whether `score` is in the best third of all so far at its rung. None ranks last.

    Only ranks count, so no value, however large, can move the bar.
    """
    sign = -1 if higher_is_better else 1
    better = sum(o is not None and (score is None or sign * o < sign * score) for o in others)
    arrived = len(others) + 1
    return arrived < REDUCTION or better < math.ceil(arrived / REDUCTION)
