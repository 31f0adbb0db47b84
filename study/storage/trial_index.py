"""The driver's view of every trial, and the study's Parquet tables that follow it."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import pyarrow as pa
import pyarrow.compute as pc

from ...closures.common.errors import InputError
from ...closures.problems.problem import Problem
from ...trainables.results.record import Status, TrialRecord
from ...trainables.results.tables import results_table, write_table
from ...trainables.settings import TrialSpec
from .folder import StudyFolder
from .tables import TrialState, gather, listed_states, without

_ENDED = ("finished", "diverged", "pruned")
_SHORTEST_PAUSE, _LONGEST_PAUSE = 3.0, 8.0
_VISIBLE_SECONDS = 75.0
"""How long a worker's file may take to be seen here. NFS caches a lookup for up to 60 s."""


class TrialIndex:
    """Only the owner of a study's lock has one.

    It lists every trial that has a result, and the unfinished ones that this run asks for. One
    that an edit of the study dropped half-way keeps its folder, but would bar its other seeds
    from winning if it were listed.
    """

    def __init__(self, folder: StudyFolder, problem: Problem) -> None:
        self.folder, self.problem = folder, problem
        stored = {record.trial_id: _not_running(record) for record in folder.records()}
        self.records = {key: r for key, r in stored.items() if r.status in _ENDED}
        self._unplanned = {key: r for key, r in stored.items() if r.status not in _ENDED}
        self.searched = {draw.settings_id for draw in folder.draws()}
        self._lock = threading.Lock()
        self._results = results_table(problem, [])
        self._changed = set(self.records)
        self._ungathered = self._out_of_date()
        # Only these can have been trimmed of their own tables.
        self._finished_before = {key for key, r in stored.items() if r.status == "finished"}

    def record(self, spec: TrialSpec) -> TrialRecord:
        """The trial's record, which is listed from now on."""
        trial_id = spec.trial_id
        if trial_id not in self.records:
            earlier = self._unplanned.pop(trial_id, None)
            self.note(earlier or TrialRecord.pending(spec))
        return self.records[trial_id]

    def note(self, record: TrialRecord) -> None:
        with self._lock:
            self.records[record.trial_id] = record
            self._changed.add(record.trial_id)
            self._ungathered.add(record.trial_id)

    def store(self, record: TrialRecord, status: Status, reason: str | None = None) -> TrialRecord:
        """Gives a trial that no worker has a new status."""
        record = record.model_copy(update={"status": status, "reason": reason})
        record.write(self.folder.trial(record.trial_id))
        self.note(record)
        return record

    def reread(self, trial_id: str) -> TrialRecord:
        """Takes the record from storage, after a worker has left without reporting."""
        record = TrialRecord.read(self.folder.trial(trial_id)) or self.records[trial_id]
        self.note(_not_running(record))
        return self.records[trial_id]

    @contextmanager
    def kept_current(self) -> Iterator[None]:
        """Writes the tables now, every few seconds off the caller's thread, and at the end."""
        closed = threading.Event()

        def follow() -> None:
            pause = _SHORTEST_PAUSE
            while not closed.wait(pause):
                start = time.thread_time()
                with suppress(Exception):  # The last write, below, reports a fault that lasts.
                    self.write_tables()
                pause = min(max(50 * (time.thread_time() - start), _SHORTEST_PAUSE), _LONGEST_PAUSE)

        self.write_tables()
        follower = threading.Thread(target=follow, daemon=True)
        follower.start()
        try:
            yield
        finally:
            closed.set()
            follower.join()
            for record in [r for r in self.records.values() if r.status == "running"]:
                self.reread(record.trial_id)
            self._write_once_visible()

    def restate(self, problem: Problem) -> None:
        """The same problem, now that its Lyapunov exponent has been estimated."""
        with self._lock:
            self.problem = problem
            self._changed.update(self.records)

    def write_tables(self) -> None:
        """`results.parquet` comes last, so the other tables have at least what it lists."""
        with self._lock:
            changed = [self.records[trial_id] for trial_id in self._changed]
            states, ungathered = self._states(), self._ungathered
            self._changed, self._ungathered = set(), set()
        if not changed:
            return
        try:
            finished = {trial_id for trial_id, status, _ in states if status == "finished"}
            gather(self.folder, states, ungathered, required=finished - self._finished_before)
            self._write_results(changed, [trial_id for trial_id, *_ in states])
        except BaseException:
            with self._lock:
                self._changed.update(record.trial_id for record in changed)
                self._ungathered.update(ungathered)
            raise

    def _write_once_visible(self) -> None:
        deadline = time.monotonic() + _VISIBLE_SECONDS
        while time.monotonic() < deadline:
            with suppress(FileNotFoundError):
                return self.write_tables()
            time.sleep(1)
        self.write_tables()

    def _write_results(self, changed: list[TrialRecord], order: list[str]) -> None:
        new = results_table(self.problem, changed, self.searched)
        table = pa.concat_tables([new, without(self._results, new["trial_id"].to_pylist())])
        self._results = table.take(pc.index_in(pa.array(order), table["trial_id"]))
        write_table(self.folder.path / "results.parquet", self._results)

    def _out_of_date(self) -> set[str]:
        """The trials that went on after the tables were last written."""
        try:
            listed = listed_states(self.folder)
        except InputError:
            return set(self.records)
        return {trial_id for trial_id, *_ in set(self._states()).difference(listed)}

    def _states(self) -> list[TrialState]:
        return [(r.trial_id, r.status, r.epoch) for r in self.records.values()]


def _not_running(record: TrialRecord) -> TrialRecord:
    return record.model_copy(update={"status": "pending"}) if record.status == "running" else record
