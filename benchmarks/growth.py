"""How an epoch's time and memory grow with the problem."""

import multiprocessing
import re
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from closure_study.closures.data.generate import with_statistics
from closure_study.closures.problems.dataset import Trajectories, write_dataset
from closure_study.closures.problems.entry import parse_problem
from closure_study.closures.problems.problem import Problem
from closure_study.trainables.defaults import resolve
from closure_study.trainables.loop.checkpoint import Checkpoint
from closure_study.trainables.loop.stage import Stage, initial_weights
from closure_study.trainables.loop.training import Training
from closure_study.trainables.settings import TrialSpec

from .timing import Rows, duration, in_turns

CASES = {
    "Base": (128, 30, 32),
    "Ten times the cells": (1280, 30, 32),
    "Ten times N_t": (128, 300, 32),
    "Ten times the windows": (128, 30, 320),
}


def epoch(cells: int, n_t: int, windows: int) -> Callable[[], None]:
    """Fixed steps cost the same on any data, so these are one wave."""
    grid = {"cells": cells, "fine_cells": cells, "length": cells / 2}
    problem = parse_problem({"equation": "ks", **grid})
    settings = resolve({"method": "disc-opt", "n_t": n_t, "snapshots": n_t + 1}, problem)
    u = np.tile(np.sin(np.arange(cells) * np.pi / 8, dtype="f4"), (windows, n_t + 1, 1))
    train = Trajectories("train", np.arange(windows), u[..., 0], u, u)
    state = Checkpoint(initial_weights(settings, 0))
    stage = Stage(settings, problem, train, 0, state.weights)

    def train() -> None:
        stage.train_epoch(state)
        assert np.isfinite(state.losses[-1])

    return train


def epoch_peak(*shape: int) -> int:
    train = epoch(*shape)
    for _ in range(3):
        train()
    return peak_bytes()


def peak_bytes() -> int:
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def in_fresh_process(work: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(work, *arguments).result()


def scaling() -> Rows:
    yield "KS `disc-opt` epoch", "Cells", "N_t", "Windows", "Time", "Ratio", "Peak memory"
    times = np.median(in_turns(*(epoch(*shape) for shape in CASES.values()), turns=31), axis=1)
    for (name, shape), seconds in zip(CASES.items(), times, strict=True):
        ratio, peak = seconds / times[0], in_fresh_process(epoch_peak, *shape)
        yield name, *map(str, shape), duration(seconds), f"{ratio:.1f}", f"{peak / 1e9:.2f} GB"


def trial_peak(problem: Problem, path: Path) -> int:
    """Of all that a worker does with the data: a trial's training, validation and test score."""
    stages = [{"method": "derivative"}, {"method": "disc-opt", "snapshots": 5}]
    settings = resolve({"stages": stages, "epochs": 1, "learning_rate": 1e-5}, problem)
    spec = TrialSpec(problem=with_statistics(problem, path), settings=settings, seed=0)
    training = Training(spec, path)
    training.advance()
    training.score(training.model(training.selected().weights), "test")
    assert not training.divergence
    return peak_bytes()


def memory() -> Rows:
    """The data repeat one noisy state, since only their size matters."""
    yield "Kolmogorov trajectories", "Data", "A worker's peak memory"
    u = np.tile(np.random.default_rng(0).standard_normal((64, 64), "f4"), (1, 101, 1, 1))
    for factor in (1, 10):
        counts = {"train": 8 * factor, "validation": 6 * factor, "test": 12 * factor}
        problem = parse_problem({"equation": "kolmogorov", "trajectories": counts, "horizon": 2})
        splits = [split for split, count in counts.items() for _ in range(count)]
        t = np.arange(101)[None] * problem.dt
        with TemporaryDirectory() as folder:
            path = Path(folder, "data.parquet")
            parts = (Trajectories(each, np.array([n]), t, u, u) for n, each in enumerate(splits))
            write_dataset(path, problem, parts)
            peak = in_fresh_process(trial_peak, problem, path)
        yield str(len(splits)), f"{2 * u.nbytes * len(splits) / 1e9:.2f} GB", f"{peak / 1e9:.2f} GB"
