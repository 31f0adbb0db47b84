"""Runs a study to its end: data, trials, tables, report, tracking and registry."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Literal

from ...closures.common.files import Location
from ...closures.data.cache import copy_imported
from ...search_spaces.plan import Plan
from ..cluster.connection import check_address, connected
from ..cluster.interruption import interrupt
from ..monitoring.progress import Progress
from ..scheduling.scheduler import Scheduler
from ..storage.folder import StudyFolder
from ..storage.lock import locked
from ..storage.trial_index import TrialIndex
from ..tracking.tracker import Tracker
from .data import generate_on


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
        with locked(self.folder.path, self.progress.say, self._on_lost_lock):
            plan = self._adopted(plan) if plan else self.folder.plan()
            copy_imported(data, plan.problem, self.folder.storage)
            _clear_drafts(self.folder.path)
            self.folder.write_plan(plan)
            index = TrialIndex(self.folder, plan.problem)
            work = Scheduler(plan, index, self.progress)
            tracker, complete = Tracker(self.folder, self.progress.say), False
            try:
                with index.kept_current():
                    tracker.start()
                    self._train(plan, index, work)
                _clear_drafts(self.folder.path / "trials")
                ended: Literal["finished", "failed"] = "failed" if self.faults else "finished"
                self._report()
                complete = True
            finally:
                outcome = tracker.close(interrupted=not complete)
                if not outcome.ok:
                    self.faults.append(outcome.message)
                elif outcome.message:
                    self.progress.say(outcome.message)
            self.folder.write_outcome(ended)

    def _on_lost_lock(self) -> None:
        self.progress.say("Another driver has taken this study over, or it was deleted.")
        interrupt()

    def _adopted(self, plan: Plan) -> Plan:
        if not self.folder.exists():
            return plan
        self.folder.check_same_problem(plan.problem)
        exponent = {"lyapunov_exponent": self.folder.problem().lyapunov_exponent}  # If estimated.
        return plan.model_copy(update={"problem": plan.problem.model_copy(update=exponent)})

    def _train(self, plan: Plan, index: TrialIndex, work: Scheduler) -> None:
        path = plan.problem.data_path(self.folder.storage)
        if work.is_exhausted and path.is_file():
            self._estimate_exponent(plan, index)
            return
        with connected(self.address, plan.resources) as cluster:
            from ..cluster.preflight import check_workers
            from .tuner import run_jobs

            if not cluster.is_private:
                check_workers(cluster, self.folder)
                self.progress.say(f"Cluster: {cluster}")
            if not path.is_file():
                generate_on(cluster, plan.problem, path, self.progress)
            self._estimate_exponent(plan, index)
            run_jobs(work, cluster)
        if work.failed:
            first = work.failed[0]
            self.faults.append(
                f"{len(work.failed)} of the trials failed; the first: {first.reason} (see "
                f"{self.folder.trial(first.trial_id) / 'error.txt'}). Fix the cause, and "
                f"`{self.folder.command('resume')}` tries them again."
            )

    def _estimate_exponent(self, plan: Plan, index: TrialIndex) -> None:
        if plan.problem.awaits_exponent:
            from ...closures.data.generate import with_exponent

            problem = with_exponent(plan.problem, plan.problem.data_path(self.folder.storage))
            self.progress.say(f"estimated the Lyapunov exponent: {problem.lyapunov_exponent:.3g}")
            self.folder.write_plan(plan.model_copy(update={"problem": problem}))
            index.restate(problem)

    def _report(self) -> None:
        self.progress.say("writing the report")
        from ..evaluation.rollouts import report, write_rollouts

        try:
            try:
                write_rollouts(self.folder)  # `report` alone never runs a user's equation.
            finally:
                report(self.folder.name, storage=str(self.folder.storage))
        except Exception as error:  # The models must still reach the registry.
            self.faults.append(
                f"the report could not be written ({type(error).__name__}: {error}). "
                f"`{self.folder.command('report')}` tries again."
            )


def _clear_drafts(folder: Location) -> None:
    """Half-written files that a killed run or worker left. Uploads to S3 leave none."""
    if "://" not in str(folder):
        for draft in folder.glob("**/.*.partial"):
            if draft.parent.name != "holds":
                with suppress(OSError):
                    draft.unlink()
