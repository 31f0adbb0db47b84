"""What the benchmarks share."""

import statistics
import sys
import time
import timeit
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

STORAGE = Path(__file__).parents[1] / "build" / "bench"
COMMAND = Path(sys.executable).with_name("closure-study")

Rows = Iterator[tuple[str, ...]]
"""A table, heading first."""


def median_seconds(work: Callable[[], Any], budget: float = 4.0) -> float:
    """After one call that compiles: the median of at least three, for about `budget` seconds."""
    work()
    times: list[float] = []
    while len(times) < 3 or sum(times) < budget:
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def in_turns(*works: Callable[[], Any], turns: int = 15) -> list[list[float]]:
    """Each work's seconds a call, in each turn.

    A shared machine's speed changes within seconds, so the works alternate, in turns of one length.
    """
    once = [median_seconds(work, budget=0.1) for work in works]
    calls = [round(max(0.25, *once) / seconds) for seconds in once]
    times: list[list[float]] = [[] for _ in works]
    for _ in range(turns):
        for work, count, own in zip(works, calls, times, strict=True):
            own.append(timeit.timeit(work, number=count) / count)
    return times


def duration(seconds: float) -> str:
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"
