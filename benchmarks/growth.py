"""How an epoch's time and memory grow with the problem."""

import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from closure_study.closures.problems.dataset import Trajectories
from closure_study.closures.problems.entry import parse_problem
from closure_study.trainables.defaults import resolve
from closure_study.trainables.loop.checkpoint import Checkpoint
from closure_study.trainables.loop.stage import Stage, initial_weights

from .timing import Rows, duration, median_seconds

CASES = {
    "Base": (128, 30, 32),
    "Ten times the cells": (1280, 30, 32),
    "Ten times N_t": (128, 300, 32),
    "Ten times the windows": (128, 30, 320),
}


def epoch(cells: int, n_t: int, windows: int) -> tuple[float, float]:
    """Seconds and peak bytes. Fixed steps cost the same on any data, so these are one wave."""
    grid = {"cells": cells, "fine_cells": cells, "length": cells / 2}
    problem = parse_problem({"equation": "ks", **grid})
    settings = resolve({"method": "disc-opt", "n_t": n_t, "snapshots": n_t + 1}, problem)
    u = np.tile(np.sin(np.arange(cells) * np.pi / 8, dtype="f4"), (windows, n_t + 1, 1))
    train = Trajectories("train", np.arange(windows), u[..., 0], u, u)
    state = Checkpoint(initial_weights(settings, 0))
    stage = Stage(settings, problem, train, 0, state.weights)
    seconds = median_seconds(lambda: stage.train_epoch(state))
    assert np.isfinite(state.losses).all()
    return seconds, 1024 * int(
        re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    )


def scaling() -> Rows:
    yield "KS `disc-opt` epoch", "Cells", "N_t", "Windows", "Time", "Ratio", "Peak memory"
    base = None
    for name, shape in CASES.items():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            seconds, peak = fresh.submit(epoch, *shape).result()
        base = base or seconds
        yield (
            name,
            *map(str, shape),
            duration(seconds),
            f"{seconds / base:.1f}",
            f"{peak / 1e9:.2f} GB",
        )
