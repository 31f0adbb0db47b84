"""What a run still has to train, and what becomes of each worker's report."""

from contextlib import suppress

from ...closures.common.files import publish
from ...search_spaces.plan import Plan
from ...trainables.results.record import TrialRecord
from ..monitoring.progress import Progress
from ..storage.trial_index import TrialIndex
from .grid_queue import GridQueue
from .job import Job, Report


class Scheduler:
    """A job's `key` is the id of the Tune trial that carries it."""

    def __init__(self, plan: Plan, index: TrialIndex, progress: Progress) -> None:
        self._index, self._progress = index, progress
        self._grid = GridQueue(plan, index)
        self._search = None
        if not plan.search.is_grid:
            from .search_queue import SearchQueue  # Optuna is slow to import.

            self._search = SearchQueue(plan, index, self._grid, progress.say)
        self.running: dict[str, Job] = {}
        self.failed: list[TrialRecord] = []
        specs = plan.trials
        for draw in self._search.draws.values() if self._search else ():
            specs += plan.specs(draw.settings)
        ended = {"finished", "diverged"} | ({"pruned"} if self._search else set())
        self._ended = sum(index.record(spec).status in ended for spec in specs)
        self._total = len(specs) + (self._search.trials_to_draw if self._search else 0)
        progress.plan(plan, self._ended, self._total)

    @property
    def is_exhausted(self) -> bool:
        return self._grid.is_exhausted and (not self._search or self._search.is_exhausted)

    def start(self, key: str) -> Job | None:
        job = self._grid.next_job() or (self._search.next_job() if self._search else None)
        if job:
            self.running[key] = job
        return job

    def placed(self, key: str) -> None:
        for record in self._records(key):
            self._note(record)

    def goes_on(self, key: str, report: Report) -> bool:
        if self._search is None or report.rung is None:
            return True
        return self._search.passes_rung(self.running[key], report.rung, report.score)

    def reported(self, key: str, report: Report, last: bool) -> None:
        if report.storage_fault:
            raise OSError(f"on a worker: {report.storage_fault}")
        for notice in report.notices:
            self._progress.say_once(notice)
        for record in report.records:
            if record.warning:
                self._progress.say_once(f"{self._progress.name(record)}: {record.warning}")
            self._note(record)
        if report.error:
            self._fail(key, report)
        if self._search:
            self._search.tick()
        if last:
            self._conclude(key)

    def lost_worker(self, key: str) -> None:
        name = self._progress.name(self._records(key)[0])
        self._progress.say(f"{name} lost its worker, and goes on from its checkpoint")

    def _records(self, key: str) -> list[TrialRecord]:
        return [self._index.record(spec) for spec in self.running[key].specs]

    def _note(self, record: TrialRecord) -> None:
        if record.status == "pending":  # Its seeds take turns, or it has not reported yet.
            record = record.model_copy(update={"status": "running"})
        self._index.note(record)
        if record.status == "running":
            self._progress.running(record)

    def _fail(self, key: str, report: Report) -> None:
        for record in [self._index.reread(each.trial_id) for each in self._records(key)]:
            if record.status not in ("finished", "diverged"):
                self.failed.append(self._index.store(record, "failed", report.error))
                with suppress(OSError):
                    path = self._index.folder.trial(record.trial_id) / "error.txt"
                    publish(path, report.traceback or "")

    def _conclude(self, key: str) -> None:
        job = self.running[key]
        self._grid.conclude(job)
        if self._search:
            self._search.conclude(job)
        for record in self._records(key):
            self._progress.ended(record)
        del self.running[key]
