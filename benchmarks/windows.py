"""Compares `n_t: auto` with a sweep over N_t, and rewrites that table of docs/training.md.

Usage: python -m benchmarks.windows. Trials run in this process, one at a time, and
each is kept in build/bench/windows, so that a second run trains only what is missing.
"""

import json
import time
from dataclasses import astuple
from typing import Any, NamedTuple

import numpy as np

from closure_study.analysis.intervals import Matrix, paired_interval, score_matrix
from closure_study.analysis.tables.columns import score_text
from closure_study.closures.data.cache import generated
from closure_study.closures.data.generate import with_statistics
from closure_study.closures.problems.entry import parse_problem
from closure_study.closures.problems.problem import Problem
from closure_study.trainables.defaults import resolve
from closure_study.trainables.loop.training import Training
from closure_study.trainables.settings import Settings, TrialSpec
from closure_study.trainables.windows import Rank

from .pages import DOCS, markdown_table, rewrite
from .timing import STORAGE, Rows

SEEDS = range(3)
SHARED = {"method": "disc-opt", "learning_rate": 3e-3, "schedule": "cosine", "init": "zero"}
TO_64, TO_120 = (1, 2, 4, 8, 16, 32, 64), (1, 2, 4, 8, 15, 30, 60, 120)

Outcome = dict[str, Any]


class Case(NamedTuple):
    problem: dict[str, Any]
    settings: dict[str, Any]
    sweep: tuple[int, ...]


def _sizes(train: int, validation: int, test: int) -> dict[str, Any]:
    return {"trajectories": {"train": train, "validation": validation, "test": test}}


_KDV = {"equation": "kdv"} | _sizes(32, 32, 32)
_CONSTANT = {"schedule": "constant", "learning_rate": 1e-3, "init": "glorot"}
CASES = {
    "ks": Case({"equation": "ks", "snapshots": 321} | _sizes(32, 32, 64), {"epochs": 100}, TO_120),
    "burgers": Case({"equation": "burgers"}, {"epochs": 300}, TO_64),
    "lorenz96": Case(
        {"equation": "lorenz96", "snapshots": 601} | _sizes(32, 24, 40),
        {"epochs": 100, "channels": [2, 8, 1], "width": 3},
        TO_120,
    ),
    "kdv": Case(_KDV, {"epochs": 100}, TO_64),
    "kdv, constant rate": Case(_KDV, {"epochs": 100} | _CONSTANT, TO_64),
}


class TimedTraining(Training):
    """It also adds up the part of `train_seconds` that went to probes."""

    probing = 0.0

    def _probe(self, settings: Settings) -> tuple[Rank, float]:
        rank, seconds = super()._probe(settings)
        self.probing += seconds
        return rank, seconds


def trial(case: Case, n_t: int | str, seed: int) -> Outcome:
    problem = parse_problem(case.problem)
    data = generated(problem, STORAGE)
    problem = with_statistics(problem, data)
    settings = resolve(SHARED | case.settings | {"n_t": n_t}, problem)
    spec = TrialSpec(problem=problem, settings=settings, seed=seed)
    path = STORAGE / "windows" / f"{spec.trial_id}.json"
    if not path.is_file():
        print(f"{problem.equation.name} n_t={n_t} seed={seed}", flush=True)
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps(_trained(TimedTraining(spec, data))))
    return json.loads(path.read_text())


def _trained(training: TimedTraining) -> Outcome:
    training.advance()
    outcome: Outcome = {"train_seconds": sum(training.state.seconds), "probing": training.probing}
    if not training.divergence:
        selected = training.selected()
        test = training.score(training.model(selected.weights), "test")
        outcome |= {"val_score": selected.score, "n_t_chosen": training.n_t_chosen(selected.epoch)}
        outcome |= {"test": test.values.tolist(), "trajectory": test.trajectory.tolist()}
    return outcome


def _matrix(problem: Problem, seeds: list[Outcome]) -> Matrix:
    trajectory = np.array(seeds[0]["trajectory"])
    scores = np.array([outcome["test"] for outcome in seeds])
    return score_matrix(problem, scores, trajectory, np.zeros_like(trajectory))


def row(name: str, case: Case) -> tuple[str, ...]:
    """The sweep's best has the best mean validation score among those that never diverged."""
    problem = parse_problem(case.problem)
    sweep = {n_t: [trial(case, n_t, seed) for seed in SEEDS] for n_t in case.sweep}
    auto = [trial(case, "auto", seed) for seed in SEEDS]
    sign = 1 if problem.higher_is_better else -1
    finished = [n_t for n_t, seeds in sweep.items() if all("test" in each for each in seeds)]
    best = max(finished, key=lambda n_t: sign * sum(each["val_score"] for each in sweep[n_t]))
    ours, theirs = _matrix(problem, auto), _matrix(problem, sweep[best])
    gain = paired_interval(*[ours, theirs][::sign])
    mean, low, high = (f"{value / theirs.mean():+.1%}".replace("-", "−") for value in astuple(gain))
    seconds, probing = (sum(each[key] for each in auto) for key in ("train_seconds", "probing"))
    swept = sum(outcome["train_seconds"] for seeds in sweep.values() for outcome in seeds)
    return (
        f"{name} ({problem.metric.upper()})",
        f"{best}",
        score_text(problem, theirs.mean()),
        ", ".join(str(outcome["n_t_chosen"]) for outcome in auto),
        score_text(problem, ours.mean()),
        f"{mean} [{low}, {high}]",
        f"{seconds / swept:.3f}",
        f"{probing / seconds:.0%}",
    )


def table() -> Rows:
    heading = "Problem", "Sweep's best Nₜ", "Its score", "Nₜ by `auto`", "Its score", "Gain"
    yield *heading, "Share of the sweep's time", "Of that, probes"
    yield from (row(name, case) for name, case in CASES.items())


if __name__ == "__main__":
    time.perf_counter = time.process_time  # So that `train_seconds` ignores other programs.
    rewrite(DOCS / "training.md", "windows", markdown_table(table()))
