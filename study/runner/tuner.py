"""Runs jobs on Ray Tune, which places them, reuses their actors and retries dead workers."""

import gc
import os
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ray import tune
from ray.tune.execution import class_cache
from ray.tune.experiment import Trial as TuneTrial
from ray.tune.schedulers import FIFOScheduler
from ray.tune.search import Searcher

from ..cluster.connection import Cluster
from ..cluster.interruption import raise_if_interrupted
from ..scheduling.job import Report
from ..scheduling.scheduler import Scheduler
from .trainable import ClosureTrainable

WORKER_DEATHS = 3
"""How often a job is given a new worker before it counts as failed."""
WAVE = 125
"""Jobs for each worker, before Tune and the workers are started afresh."""

_TUNE_ENVIRONMENT = {
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "1000000000",  # Tune's own state is never read again.
    "TUNE_MAX_PENDING_TRIALS_PG": "1000000",  # `_Supply` sets the limit.
    "TUNE_RESULT_BUFFER_LENGTH": "1",
}


def run_jobs(work: Scheduler, cluster: Cluster) -> None:
    os.environ.update(_TUNE_ENVIRONMENT)
    os.environ.pop("TUNE_RESULT_DIR", None)
    # Tune would copy AWS secrets into its actors' runtime environment, which Ray logs and serves.
    class_cache.ENV_VARS_TO_PROPAGATE.clear()
    while not work.is_exhausted:
        with TemporaryDirectory(prefix="closure-study-", ignore_cleanup_errors=True) as scratch:
            try:
                _run_wave(work, cluster, Path(scratch))
            except tune.TuneError as error:  # It wraps what a callback raises.
                raise error.__context__ or error from None


def _run_wave(work: Scheduler, cluster: Cluster, scratch: Path) -> None:
    """Tune keeps all its trials in memory, so a long study is given to it in parts."""
    tune.run(
        ClosureTrainable,
        name=scratch.name,
        search_alg=_Supply(work, cluster),
        scheduler=_EarlyStopping(work),
        callbacks=[_Watcher(work)],
        num_samples=-1,
        resources_per_trial=tune.PlacementGroupFactory([cluster.resources.bundle]),
        reuse_actors=True,
        max_failures=WORKER_DEATHS,
        raise_on_failed_trial=False,
        storage_path=str(scratch),
        trial_name_creator=lambda trial: trial.trial_id,
        trial_dirname_creator=lambda trial: trial.trial_id,
        verbose=0,
    )
    gc.collect()


class _Supply(Searcher):
    """Hands out a job only when there is room for it, so a search draws on all that is known."""

    def __init__(self, work: Scheduler, cluster: Cluster) -> None:
        super().__init__()
        self._work, self._cluster = work, cluster
        self._given = 0

    def suggest(self, trial_id: str) -> Any:
        if self._given >= WAVE * max(self._cluster.room(), 2):
            return Searcher.FINISHED
        if len(self._work.under_way) >= self._cluster.room():
            return None
        if job := self._work.start(trial_id):
            self._given += 1
            return {"job": job.model_dump_json(exclude_defaults=True)}
        return Searcher.FINISHED if self._work.is_exhausted else None

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        """`_Watcher` sees to that."""

    def save(self, checkpoint_path: str) -> None:
        """The study folder holds the state."""

    def save_to_dir(self, checkpoint_dir: str, session_str: str = "default") -> None:
        """The study folder holds the state."""


class _EarlyStopping(FIFOScheduler):
    def __init__(self, work: Scheduler) -> None:
        super().__init__()
        self._work = work

    def on_trial_result(self, tune_controller: Any, trial: TuneTrial, result: dict) -> str:
        goes_on = self._work.goes_on(trial.trial_id, Report.model_validate_json(result["report"]))
        return self.CONTINUE if goes_on else self.STOP

    def choose_trial_to_run(self, tune_controller: Any) -> None:
        """Pending trials start in turn anyway, and the default scans every trial at every step."""


class _Watcher(tune.Callback):
    def __init__(self, work: Scheduler) -> None:
        self._work = work

    def on_step_end(self, iteration: int, trials: list[TuneTrial], **info: Any) -> None:
        raise_if_interrupted()

    def on_trial_start(self, iteration: int, trials: list, trial: TuneTrial, **info: Any) -> None:
        self._work.placed(trial.trial_id)

    def on_trial_result(
        self, iteration: int, trials: list, trial: TuneTrial, result: dict, **info: Any
    ) -> None:
        report = Report.model_validate_json(result["report"])
        self._work.reported(trial.trial_id, report, last=result["done"])

    def on_trial_recover(self, iteration: int, trials: list, trial: TuneTrial, **info: Any) -> None:
        self._work.lost_worker(trial.trial_id)

    def on_trial_error(self, iteration: int, trials: list, trial: TuneTrial, **info: Any) -> None:
        details = ""
        with suppress(OSError):
            details = str(trial.get_pickled_error() or trial.get_error() or "")
        cause = f"its worker died {WORKER_DEATHS + 1} times, as it does when memory runs out"
        self._work.reported(trial.trial_id, Report(error=cause, traceback=details), last=True)
