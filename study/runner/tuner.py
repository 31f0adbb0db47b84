"""Runs jobs on Ray Tune, which places them, reuses their actors and retries dead workers."""

import gc
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ray import tune
from ray.tune.experiment import Trial as TuneTrial
from ray.tune.schedulers import FIFOScheduler
from ray.tune.search import Searcher

from ..cluster.connection import Cluster
from ..cluster.interruption import catch_signals, has_notice, interrupt, raise_if_interrupted
from ..cluster.secrets import keep_secrets_from_tune
from ..scheduling.job import Report
from ..scheduling.scheduler import Scheduler
from .trainable import ClosureStudyTrainable

WORKER_DEATHS = 3
"""How often a job is given a new worker before it counts as failed."""
JOBS_A_TUNER = 125
"""Jobs for each worker, before Tune and the workers are started afresh."""

_TUNE_ENVIRONMENT = {
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_GLOBAL_CHECKPOINT_S": "1000000000",  # Tune's own state is never read again.
    "TUNE_MAX_PENDING_TRIALS_PG": "1000000",  # `_JobSearcher` sets the limit.
    "TUNE_RESULT_BUFFER_LENGTH": "1",
}


def run_jobs(scheduler: Scheduler, cluster: Cluster, meanwhile: Callable[[], None]) -> None:
    """`meanwhile` is called once, while the first worker starts."""
    waiting = _WhileWorkersStart(meanwhile)
    os.environ.update(_TUNE_ENVIRONMENT)
    os.environ.pop("TUNE_RESULT_DIR", None)
    keep_secrets_from_tune()
    while not scheduler.is_exhausted:  # A Tuner keeps all its trials in memory.
        with TemporaryDirectory(prefix="closure-study-", ignore_cleanup_errors=True) as scratch:
            try:
                with _without_mlflow():
                    _tuner(scheduler, cluster, Path(scratch), waiting).fit()
            except tune.TuneError as error:  # It wraps what a callback raises.
                raise error.__context__ or error from None
        gc.collect()


@contextmanager
def _without_mlflow() -> Iterator[None]:
    """Tune imports MLflow if it can, only to count its callbacks, and that takes two seconds."""
    sys.modules.setdefault("mlflow", None)  # type: ignore[arg-type]  # Importing it now fails.
    try:
        yield
    finally:
        if sys.modules["mlflow"] is None:
            del sys.modules["mlflow"]


def _tuner(
    scheduler: Scheduler, cluster: Cluster, scratch: Path, waiting: tune.Callback
) -> tune.Tuner:
    return tune.Tuner(
        ClosureStudyTrainable,
        tune_config=tune.TuneConfig(
            search_alg=_JobSearcher(scheduler, cluster),
            scheduler=_EarlyStopping(scheduler),
            num_samples=-1,
            reuse_actors=True,
            trial_name_creator=lambda trial: trial.trial_id,
            trial_dirname_creator=lambda trial: trial.trial_id,
        ),
        run_config=tune.RunConfig(
            name=scratch.name,
            storage_path=str(scratch),
            callbacks=[_Reports(scheduler), _Notice(scheduler), waiting],
            failure_config=tune.FailureConfig(max_failures=WORKER_DEATHS),
            # Checkpoints go to the study folder. A worker on another host cannot see `scratch`.
            checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
            verbose=0,
        ),
    )


class _WhileWorkersStart(tune.Callback):
    def __init__(self, work: Callable[[], None]) -> None:
        self._due = [work]

    def __getstate__(self) -> dict[str, Any]:
        return {}

    def on_step_end(self, iteration: int, trials: list[TuneTrial], **info: Any) -> None:
        if iteration > 1 and self._due:  # Tune has asked for an actor by its second step.
            self._due.pop()()


class _Adapter:
    """Joins one of Tune's hooks to the study's scheduler."""

    def __init__(self, scheduler: Scheduler) -> None:
        super().__init__()
        self._scheduler = scheduler

    def __getstate__(self) -> dict[str, Any]:
        """Tune pickles its hooks, but a study is resumed from its folder alone."""
        return {}


class _JobSearcher(_Adapter, Searcher):
    """Hands out a job only when there is room for it, so a search draws on all that is known."""

    def __init__(self, scheduler: Scheduler, cluster: Cluster) -> None:
        super().__init__(scheduler)
        self._cluster, self._given = cluster, 0

    def suggest(self, trial_id: str) -> Any:
        if self._given >= JOBS_A_TUNER * max(self._cluster.room(), 2):
            return Searcher.FINISHED
        if has_notice() or len(self._scheduler.running) >= self._cluster.room():
            return None
        if job := self._scheduler.start(trial_id):
            self._given += 1
            return {"job": job, "bundle": self._cluster.resources.bundle}
        return Searcher.FINISHED if self._scheduler.is_exhausted else None

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        """`_Reports` handles that."""

    def save_to_dir(self, checkpoint_dir: str, session_str: str = "default") -> None:
        """The study folder holds the state."""


class _EarlyStopping(_Adapter, FIFOScheduler):
    def on_trial_result(self, tune_controller: Any, trial: TuneTrial, result: dict) -> str:
        goes_on = self._scheduler.goes_on(trial.trial_id, result["report"])
        return self.CONTINUE if goes_on else self.STOP

    def choose_trial_to_run(self, tune_controller: Any) -> None:
        """Pending trials start in turn anyway, and the default scans every trial at every step."""


class _Reports(_Adapter, tune.Callback):
    def on_step_end(self, iteration: int, trials: list[TuneTrial], **info: Any) -> None:
        raise_if_interrupted()

    def on_trial_start(self, iteration: int, trials: list, trial: TuneTrial, **info: Any) -> None:
        self._scheduler.placed(trial.trial_id)

    def on_trial_result(
        self, iteration: int, trials: list, trial: TuneTrial, result: dict, **info: Any
    ) -> None:
        self._scheduler.reported(trial.trial_id, result["report"], last=result["done"])

    def on_trial_recover(self, iteration: int, trials: list, trial: TuneTrial, **info: Any) -> None:
        self._scheduler.lost_worker(trial.trial_id)

    def on_trial_error(self, iteration: int, trials: list, trial: TuneTrial, **info: Any) -> None:
        details = ""
        with suppress(OSError):
            details = str(trial.get_pickled_error() or trial.get_error() or "")
        cause = f"its worker died {WORKER_DEATHS + 1} times, as it does when memory runs out"
        self._scheduler.reported(trial.trial_id, Report(error=cause, traceback=details), last=True)


class _Notice(_Adapter, tune.Callback):
    """After notice of the time limit, ends the run once each job has stored a checkpoint."""

    _awaited: set[str] | None = None

    def on_step_begin(self, iteration: int, trials: list[TuneTrial], **info: Any) -> None:
        if iteration == 0:
            catch_signals()  # Tune has taken SIGUSR1 for itself, and would stop at once.

    def on_step_end(self, iteration: int, trials: list[TuneTrial], **info: Any) -> None:
        if not has_notice():
            return
        training = {trial.trial_id for trial in trials if trial.status == TuneTrial.RUNNING}
        if self._awaited is None:
            self._awaited = training
        if not self._awaited & training:
            interrupt()

    def on_trial_result(
        self, iteration: int, trials: list, trial: TuneTrial, result: dict, **info: Any
    ) -> None:
        if self._awaited:
            self._awaited.discard(trial.trial_id)
