"""Runs a study to its end: plan, data, trials, report, registry."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import cache, partial
from importlib import import_module
from typing import Literal

from ...closures.common.files import Location
from ...closures.data.cache import copy_imported
from ...closures.problems.dataset import read_split
from ...search_spaces.plan import Plan
from ...search_spaces.schema import Resources
from ..cluster import slurm
from ..cluster.connection import Cluster, check_address, connected
from ..cluster.interruption import interrupt
from ..monitoring.plan import plan_on
from ..monitoring.progress import Progress
from ..scheduling.scheduler import Scheduler
from ..storage.folder import StudyFolder
from ..storage.lock import locked
from ..storage.trial_index import TrialIndex
from ..tracking.tracker import Tracker
from .checks import check_disk, check_memory, try_equation
from .data import generate_here, generate_on, is_small


@dataclass
class Driver:
    """It changes the process's environment and signals, so it needs a process of its own."""

    folder: StudyFolder
    address: str | None
    progress: Progress
    faults: list[str] = field(default_factory=list)
    """What failed without ending the run."""

    def run(self, plan: Plan | None = None, data: Location | None = None) -> None:
        """Without a plan, finishes the stored one. `data` is the imported set that it names."""
        if self.address is not None:
            check_address(self.address)
        arrays = self._check(plan)
        with locked(self.folder.path, self.progress.say, self._on_lost_lock):
            plan = self._store_plan(plan, data)
            index = TrialIndex(self.folder, plan.problem)
            scheduler = Scheduler(plan, index, self.progress)
            tracker = Tracker(self.folder, self.progress.say)
            try:
                with index.kept_current(), ExitStack() as stack:
                    cluster = cache(partial(self._connect, plan, arrays, stack))  # Only for work.
                    self._make_data(plan, index, cluster)
                    self._check_closures(plan)
                    self._train(scheduler, cluster, tracker)
                outcome: Literal["finished", "failed"] = "failed" if self.faults else "finished"
                tracker.catch_up()
                self._report()
            except BaseException:
                tracker.close(interrupted=True)
                raise
            self._register(tracker)
            self.folder.write_outcome(outcome)

    def _check(self, given: Plan | None) -> int:
        """Returns the bytes that a worker's arrays may take. A cluster's nodes are not checked."""
        plan, here = given or self.folder.plan(), self.address in (None, slurm.ADDRESS)
        footprint = plan_on(self.folder, plan).footprint
        if here:
            check_memory(footprint)
        check_disk(footprint, plan.problem, self.folder.storage, here)
        if given:
            try_equation(plan.problem)
        return footprint.memory

    def _on_lost_lock(self) -> None:
        self.progress.say("Another driver has taken this study over, or it was deleted.")
        interrupt()

    def _store_plan(self, plan: Plan | None, data: Location | None) -> Plan:
        plan = plan or self.folder.plan()
        if self.folder.exists():
            self.folder.check_same_problem(plan.problem)
            estimated = {"lyapunov_exponent": self.folder.problem().lyapunov_exponent}
            plan = plan.model_copy(update={"problem": plan.problem.model_copy(update=estimated)})
        copy_imported(data, plan.problem, self.folder.storage)
        _clear_drafts(self.folder.path)
        self.folder.write_plan(plan)
        return plan

    def _connect(self, plan: Plan, arrays: int, stack: ExitStack) -> Cluster:
        resources, meanwhile = _resources(plan), partial(self._make_small_data, plan)
        connection = connected(self.address, resources, self.progress.say, arrays, meanwhile)
        cluster = stack.enter_context(connection)
        if self.address is not None:
            from ..cluster.preflight import check_workers

            check_workers(cluster, self.folder)
            self.progress.say(f"Cluster: {cluster}")
        return cluster

    def _make_small_data(self, plan: Plan) -> None:
        path = plan.problem.data_path(self.folder.storage)
        if self.address is None and is_small(plan.problem) and not path.is_file():
            generate_here(plan.problem, path, self.progress)

    def _make_data(self, plan: Plan, index: TrialIndex, cluster: Callable[[], Cluster]) -> None:
        path = plan.problem.data_path(self.folder.storage)
        if not path.is_file():
            ready = cluster()
            if not path.is_file():  # Small data were made while Ray started.
                generate_on(ready, plan.problem, path, self.progress)
        if plan.problem.awaits_exponent or plan.problem.awaits_scales:
            from ...closures.data.generate import with_statistics

            problem = with_statistics(plan.problem, path)
            if plan.problem.awaits_exponent:
                exponent = problem.lyapunov_exponent
                self.progress.say(f"estimated the Lyapunov exponent: {exponent:.3g}")
            self.folder.write_plan(plan.model_copy(update={"problem": problem}))
            index.restate(problem)
            self.progress.problem = problem

    def _check_closures(self, plan: Plan) -> None:
        """A user's closure may be finite on the state that `plan` tried, and not on the data."""
        if modules := plan.modules():
            train = read_split(plan.problem.data_path(self.folder.storage), plan.problem, "train")
            for module in modules:
                module.check_start(train.u)

    def _train(
        self, scheduler: Scheduler, cluster: Callable[[], Cluster], tracker: Tracker
    ) -> None:
        if scheduler.is_exhausted:
            return
        ready = cluster()  # It sets the environment that Ray reads when it is imported.
        from .tuner import run_jobs

        run_jobs(scheduler, ready, partial(_prepare_outputs, tracker))
        if scheduler.failed:
            first = scheduler.failed[0]
            self.faults.append(
                f"{len(scheduler.failed)} of the trials failed; the first: {first.reason} (see "
                f"{self.folder.trial(first.trial_id) / 'error.txt'}). Fix the cause, and "
                f"`{self.folder.command('resume')}` tries them again."
            )

    def _report(self) -> None:
        _clear_drafts(self.folder.path / "trials")
        self.progress.say("writing the report")
        from ..evaluation.rollouts import report, write_rollouts

        try:
            try:
                write_rollouts(self.folder, self.progress.say)  # `report` runs no user's code.
            finally:
                report(self.folder.name, storage=str(self.folder.storage))
        except Exception as error:  # The models must still reach the registry.
            self.faults.append(
                f"the report could not be written ({type(error).__name__}: {error}). "
                f"`{self.folder.command('report')}` tries again."
            )

    def _register(self, tracker: Tracker) -> None:
        outcome = tracker.close(interrupted=False)
        if not outcome.ok:
            self.faults.append(outcome.message)


def _prepare_outputs(tracker: Tracker) -> None:
    """Any sooner, these slow imports would take a core from Ray's start, which all waits for."""
    with suppress(Exception):  # The report gives the cause, once the trials are stored.
        import_module("...analysis.page", __package__)
    tracker.start()


def _resources(plan: Plan) -> Resources:
    """On small data, a lone trial's baselines take less time than a second worker's start."""
    trained = sum(spec.settings.method != "none" for spec in plan.trials)
    if plan.search.is_grid and trained <= 1 and is_small(plan.problem):
        return plan.resources.model_copy(update={"at_once": plan.resources.at_once or 1})
    return plan.resources


def _clear_drafts(folder: Location) -> None:
    """Half-written files that a killed run or worker left. Uploads to S3 leave none."""
    if "://" not in str(folder):
        for draft in folder.glob("**/.*.partial"):
            if draft.parent.name != "holds":
                with suppress(OSError):
                    draft.unlink()
