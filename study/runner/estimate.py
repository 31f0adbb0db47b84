"""Counts the work that a study has left, at the times that a rehearsal gives for its steps."""

import re
import resource
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...closures.common.files import Location, digest
from ...closures.metrics import cost
from ...closures.metrics.scoring import block_size
from ...closures.problems.dataset import IN_MEMORY
from ...closures.problems.problem import SPLITS, Problem, Split
from ...search_spaces.plan import Plan
from ...trainables.methods.strategies import card_of
from ...trainables.results.record import TrialRecord
from ...trainables.settings import Settings
from ...trainables.windows import DECISIONS, probe_settings, windows
from ..cluster.private_ray import RUN_MEMORY
from ..monitoring.cost import Cost, Seconds
from ..monitoring.plan import plan_on
from ..scheduling.early_stopping import rung_epochs, survives
from ..storage.folder import StudyFolder
from .rehearsal import Rehearsal

SERVICES, SERVICES_A_TRIAL = 16.0, 0.5
"""Ray, MLflow and the report, in the times that this process takes to start. Like that, they are
mostly Python's imports and bookkeeping. These were measured on a study of two tiny trials."""
DRAWS = 12
"""The settings that stand for a search's."""
VALID_SHARE = 0.5
"""Of the horizon, before a validation's roll-outs are stopped."""
_RAY_IN_A_WORKER = 100 << 20

_VALID = "A validation's roll-outs are taken to stay valid for half the horizon."
_AUTO = "`n_t: auto` counts as a bound: its dearest window throughout, and every possible probe."
_SEARCH = f"The search is judged by up to {DRAWS} random draws; TPE may favour dearer ones."
_BUDGET = "Its time_budget may end it sooner."
_CPU = "These are a CPU's times. No GPU was tried."


class Work(NamedTuple):
    """So many trials of these settings, from one epoch to another."""

    settings: Settings
    trials: float
    start: int
    end: int


def estimate(
    plan: Plan, folder: StudyFolder, imported: Location | None, say: Callable[[str], None]
) -> Cost:
    """This process must be new, so that its start and its peak memory are a worker's."""
    start_up, stored = time.process_time(), plan.problem.data_path(folder.storage)
    work = work_left(plan, folder)
    rehearsal = Rehearsal(plan.problem, stored if stored.is_file() else imported)
    total, longest, shown = Seconds(), 0.0, time.monotonic()
    for number, each in enumerate(work, 1):
        seconds = trial_seconds(each, rehearsal)
        total, longest = total.plus(seconds, each.trials), max(longest, seconds.total)
        if time.monotonic() - shown > 5:
            say(f"timing the trials: {number / len(work):.0%}")
            shown = time.monotonic()
    if work:
        services = start_up * (SERVICES + SERVICES_A_TRIAL * sum(each.trials for each in work))
        services += _report_seconds(work, rehearsal)
        once = Seconds(data=rehearsal.generating, compiling=rehearsal.compiling, services=services)
        total = total.plus(once)
    # A worker holds each small split, and the samples that it cuts from the training data.
    held = [min(IN_MEMORY, _bytes(plan.problem, split)) for split in ("train", *SPLITS)]
    return Cost(
        seconds=total,
        longest_trial_seconds=longest,
        worker_bytes=_peak_memory() + _RAY_IN_A_WORKER + sum(held),
        services_bytes=int(RUN_MEMORY),
        assumptions=tuple(_assumptions(plan, work)),
    )


def work_left(plan: Plan, folder: StudyFolder) -> list[Work]:
    return [*_listed(plan_on(folder, plan).trials), *_searched(plan, folder)]


def _listed(trials: list[TrialRecord]) -> Iterator[Work]:
    """A trial goes on from its checkpoint, or from a shorter one with the same settings."""
    families: dict[str, list[Settings]] = defaultdict(list)
    for trial in sorted(trials, key=lambda trial: trial.settings.total_epochs):
        settings = trial.settings
        family = families[digest([settings.identity() | {"epochs": 0, "score_at": 0}, trial.seed])]
        shorter = (each.total_epochs for each in reversed(family) if settings.continues(each))
        if trial.status not in ("finished", "diverged"):
            yield Work(settings, 1, max(trial.epoch, next(shorter, 0)), settings.total_epochs)
        family.append(settings)


def _searched(plan: Plan, folder: StudyFolder) -> Iterator[Work]:
    if plan.search.is_grid:
        return
    from ...search_spaces.sampler import Sampler

    left = plan.search.trials or 0
    for draw in folder.draws():
        records = [TrialRecord.read(folder.trial(s.trial_id)) for s in plan.specs(draw.settings)]
        left -= all(each and each.status in ("finished", "diverged", "pruned") for each in records)
    sampler = Sampler(plan, ())
    draws = [new for _ in range(min(left, DRAWS)) if (new := sampler.draw())]
    is_exhausted = len(draws) < min(left, DRAWS)
    for draw in draws:
        epochs, count = draw.settings.total_epochs, 1 if is_exhausted else left / len(draws)
        rungs = list(rung_epochs(epochs).values()) if plan.search.early_stopping else []
        for end, share in zip([*rungs, epochs], _ending_shares(left, len(rungs)), strict=True):
            yield Work(draw.settings, share * count * len(plan.seeds), 0, end)


def _ending_shares(draws: int, rungs: int) -> list[float]:
    """Of so many draws, those that end at each rung, and then those that pass all."""
    rng, ended = np.random.default_rng(0), np.zeros(rungs + 1)
    for _ in range(50):
        seen: list[list[float]] = [[] for _ in range(rungs)]
        for score in rng.random(min(draws, 100)).tolist():
            passed = 0
            for others in seen:
                goes_on = survives(score, others, True)
                others.append(score)
                if not goes_on:
                    break
                passed += 1
            ended[passed] += 1
    return (ended / ended.sum()).tolist()


def trial_seconds(work: Work, rehearsal: Rehearsal) -> Seconds:
    settings, problem, total, before = work.settings, rehearsal.problem, Seconds(), 0
    for stage in settings.all_stages:
        epochs = stage.epochs or 0
        done = min(work.end, before + epochs) - max(work.start, before)
        if done > 0:
            total = total.plus(_stage_seconds(stage, rehearsal), done / epochs)
        before += epochs
    if work.end < settings.total_epochs:
        return total
    validation, test = (_scoring_seconds(settings, split, rehearsal) for split in SPLITS[1:])
    rollouts, block = rehearsal.rollouts(settings), block_size(card_of(settings, problem))
    steps = cost.STEPS if problem.domain.dimensions < 2 else cost.STEPS_IN_2D
    call = rollouts.long * block * min(steps, problem.horizon)
    timing = min(cost.MOST * call, max(cost.FEWEST * call, cost.SECONDS + call))
    long_runs = rollouts.long * problem.long_runs * problem.long_run_length
    earlier = len(settings.score_at or ()) * test * _valid_share(problem)
    return total.plus(Seconds(scoring=validation + test + earlier + long_runs + timing))


def _stage_seconds(stage: Settings, rehearsal: Rehearsal) -> Seconds:
    problem, epochs = rehearsal.problem, stage.epochs or 0
    validations = -(-epochs // (stage.validate_every or epochs))
    if stage.n_t == "auto":
        lengths = windows(stage, problem)
        epoch = max(rehearsal.epoch(stage.at_window(n_t)) for n_t in lengths)
        # Each decision probes the present window, and one too many. Each other is probed once.
        probes = (2 * len(DECISIONS) + len(lengths) - 1) * -(-epochs // stage.schedule_epochs)
        epochs += probes * probe_settings(stage, 1, 0).schedule_epochs
        validations += probes
    else:
        epoch = rehearsal.epoch(stage)
    validation = _scoring_seconds(stage, "validation", rehearsal) * _valid_share(problem)
    return Seconds(training=epochs * epoch, validating=validations * validation)


def _scoring_seconds(settings: Settings, split: Split, rehearsal: Rehearsal) -> float:
    """To the end of the horizon. The last block of roll-outs is padded."""
    problem = rehearsal.problem
    room, block = problem.snapshots(split) - problem.horizon, block_size(card_of(settings, problem))
    rollouts = problem.size(split).trajectories * -(-room // (problem.stride or room))
    return -(-rollouts // block) * block * problem.horizon * rehearsal.rollouts(settings).scored


def _valid_share(problem: Problem) -> float:
    return VALID_SHARE if problem.higher_is_better else 1


def _report_seconds(work: list[Work], rehearsal: Rehearsal) -> float:
    """It makes long runs of each method's and each closure's best."""
    problem = rehearsal.problem
    shown = {(each.settings.method, each.settings.closure): each.settings for each in work}
    steps = problem.long_runs * (problem.long_run_length if problem.chaotic else problem.horizon)
    return steps * sum(rehearsal.rollouts(settings).scored for settings in shown.values())


def _bytes(problem: Problem, split: str) -> int:
    size = getattr(problem, split)
    return int(8 * size.trajectories * size.snapshots * problem.domain.size)


def _peak_memory() -> int:
    """On Linux, `ru_maxrss` is at least that of the process which started this one."""
    status = Path("/proc/self/status")
    if status.is_file() and (found := re.search(r"VmHWM:\s*(\d+)", status.read_text())):
        return int(found[1]) << 10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss << 10 * (sys.platform != "darwin")


def _assumptions(plan: Plan, work: list[Work]) -> Iterator[str]:
    stages = [stage for each in work for stage in each.settings.all_stages]
    applies = {
        _VALID: plan.problem.higher_is_better,
        _AUTO: any(stage.n_t == "auto" for stage in stages),
        _SEARCH: not plan.search.is_grid,
        _BUDGET: plan.search.time_budget,
        _CPU: plan.resources.gpus,
    }
    return (text for text, holds in applies.items() if holds)
