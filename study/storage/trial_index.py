"""The driver's view of every trial, and the study's Parquet tables that follow it."""

import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ...closures.common.errors import InputError
from ...closures.common.files import Location, publishing
from ...closures.problems.problem import Problem
from ...trainables.results.record import Status, TrialRecord
from ...trainables.results.tables import ERRORS, HISTORY, SCORES, results_table, write_table
from ...trainables.settings import TrialSpec
from .folder import StudyFolder

_GATHERED = {"history.parquet": HISTORY, "scores.parquet": SCORES, "errors.parquet": ERRORS}
_ENDED = ("finished", "diverged", "pruned")
_ROW_GROUP = 2**16
_SHORTEST_PAUSE, _LONGEST_PAUSE = 3.0, 8.0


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
            self.write_tables()

    def restate(self, problem: Problem) -> None:
        """The same problem, now that its Lyapunov exponent has been estimated."""
        with self._lock:
            self.problem = problem
            self._changed.update(self.records)

    def write_tables(self) -> None:
        """`results.parquet` comes last, so the other tables have at least what it lists."""
        with self._lock:
            changed = [self.records[trial_id] for trial_id in self._changed]
            order, ungathered = list(self.records), self._ungathered
            self._changed, self._ungathered = set(), set()
        if not changed:
            return
        try:
            begun = [r for r in changed if r.trial_id in ungathered and _has_rows(r)]
            for name, schema in _GATHERED.items():
                self._gather(name, schema, begun)
            self._write_results(changed, order)
        except BaseException:
            with self._lock:
                self._changed.update(record.trial_id for record in changed)
                self._ungathered.update(ungathered)
            raise

    def _write_results(self, changed: list[TrialRecord], order: list[str]) -> None:
        new = results_table(self.problem, changed, self.searched)
        table = pa.concat_tables([new, _without(self._results, new["trial_id"].to_pylist())])
        self._results = table.take(pc.index_in(pa.array(order), table["trial_id"]))
        write_table(self.folder.path / "results.parquet", self._results)

    def _gather(self, name: str, schema: pa.Schema, records: list[TrialRecord]) -> None:
        """Replaces these trials' rows. The others' are streamed from the table as it is."""
        path = self.folder.path / name
        if schema is not HISTORY:
            records = [record for record in records if record.status == "finished"]
        # A trial whose own file was trimmed away keeps the rows that it has.
        files = {r.trial_id: self.folder.trial(r.trial_id) / name for r in records}
        files = {trial_id: file for trial_id, file in files.items() if file.is_file()}
        if not files and _is_readable(path):
            return

        def parts() -> Iterator[pa.Table]:
            yield from (_without(part, list(files)) for part in _parts(path))
            yield from (part for file in files.values() for part in _parts(file))

        with publishing(path) as stream, pq.ParquetWriter(stream, schema) as writer:
            for group in _grouped(part.cast(schema) for part in parts()):
                writer.write_table(group)

    def _out_of_date(self) -> set[str]:
        """The trials that went on after the tables were last written."""
        if not all(_is_readable(self.folder.path / name) for name in _GATHERED):
            return set(self.records)
        try:
            listed = self.folder.results().select("trial_id", "status", "epoch").rows()
        except InputError:
            return set(self.records)
        states = {(r.trial_id, r.status, r.epoch) for r in self.records.values()}
        return {trial_id for trial_id, *_ in states.difference(listed)}


def _not_running(record: TrialRecord) -> TrialRecord:
    return record.model_copy(update={"status": "pending"}) if record.status == "running" else record


def _has_rows(record: TrialRecord) -> bool:
    return record.epoch > 0 or record.status == "finished"


def _without(table: pa.Table, trial_ids: list[str]) -> pa.Table:
    return table.filter(pc.invert(pc.is_in(table["trial_id"], pa.array(trial_ids, pa.string()))))


def _is_readable(path: Location) -> bool:
    try:
        with path.open("rb") as stream:
            pq.read_metadata(stream)
    except (FileNotFoundError, pa.ArrowInvalid):
        return False
    return True


def _parts(path: Location) -> Iterator[pa.Table]:
    """A file's row groups. A missing or truncated file has none."""
    with suppress(FileNotFoundError, pa.ArrowInvalid), path.open("rb") as stream:
        file = pq.ParquetFile(stream)
        for group in range(file.num_row_groups):
            yield file.read_row_group(group, use_threads=False)


def _grouped(parts: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Joins small tables, as a row group for each trial would make the file slow to read."""
    group, rows = [], 0
    for part in parts:
        group.append(part)
        rows += part.num_rows
        if rows >= _ROW_GROUP:
            yield pa.concat_tables(group)
            group, rows = [], 0
    if rows:
        yield pa.concat_tables(group)
