"""The study's tables that gather each trial's own: history, scores and errors."""

import errno
import logging
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ...closures.common.files import Location, publishing
from ...trainables.results.tables import ERRORS, HISTORY, SCORES
from .folder import StudyFolder
from .lock import locked

TrialState = tuple[str, str, int]
"""A trial's id, status and epoch."""

_SCHEMAS = {"history.parquet": HISTORY, "scores.parquet": SCORES, "errors.parquet": ERRORS}
_ROW_GROUP = 2**16
_log = logging.getLogger(__name__)


def listed_states(folder: StudyFolder) -> list[TrialState]:
    return folder.results().select("trial_id", "status", "epoch").rows()


def gather(
    folder: StudyFolder,
    trials: list[TrialState],
    changed: Collection[str] = (),
    required: Collection[str] = (),
) -> None:
    """Brings in the rows that the tables lack, and replaces those of the `changed` trials.

    A trial whose own file was trimmed away keeps the rows that it has. If it is `required`, the
    table is left as it is, and FileNotFoundError is raised.
    """
    for name, schema in _SCHEMAS.items():
        path = folder.path / name
        present = _rows_by_trial(path)
        found, absent = _own_files(folder, name, trials, present, changed)
        for trial in absent.keys() & required:
            raise FileNotFoundError(errno.ENOENT, "No whole file", str(absent[trial]))
        if present is not None and not found:
            continue
        with publishing(path) as stream, pq.ParquetWriter(stream, schema) as writer:
            for group in _grouped(_merged(path if present else None, found), schema):
                writer.write_table(group)


def repair_tables(folder: StudyFolder) -> None:
    """Brings in the rows that the tables lack, unless a driver is there to do it."""
    trials, repairable = listed_states(folder), False
    finished = {trial for trial, status, _ in trials if status == "finished"}
    for name in _SCHEMAS:
        found, absent = _own_files(folder, name, trials, _rows_by_trial(folder.path / name))
        repairable |= bool(found)
        if lost := sorted(absent.keys() & finished):
            _log.warning(
                f"warning: {folder.path / name} lacks the rows of {len(lost)} finished trials, "
                f"such as {lost[0]}, and so do their own folders. Restore them from a copy."
            )
    if repairable and not folder.is_running():
        with locked(folder.path, _log.warning):
            gather(folder, listed_states(folder))


def without(table: pa.Table, trial_ids: list[str]) -> pa.Table:
    return table.filter(pc.invert(pc.is_in(table["trial_id"], pa.array(trial_ids, pa.string()))))


def _own_files(
    folder: StudyFolder,
    name: str,
    trials: list[TrialState],
    present: Counter[str] | None,
    changed: Collection[str] = (),
) -> tuple[dict[str, Location], dict[str, Location]]:
    """The files that a table needs, by trial: those that are whole, and those that are not."""
    found: dict[str, Location] = {}
    absent: dict[str, Location] = {}
    for trial, status, epoch in trials:
        least = epoch if _SCHEMAS[name] is HISTORY else int(status == "finished")
        if least and (trial in changed or not present or present[trial] < least):
            file = folder.trial(trial) / name
            own = _rows_by_trial(file)
            (found if own and own[trial] >= least else absent)[trial] = file
    return found, absent


def _rows_by_trial(path: Location) -> Counter[str] | None:
    """None for a missing or truncated file."""
    rows: Counter[str] = Counter()
    with suppress(FileNotFoundError, pa.ArrowInvalid):
        for part in _row_groups(path, ["trial_id"]):
            for each in pc.value_counts(part["trial_id"]).to_pylist():
                rows[each["values"]] += each["counts"]
        return rows
    return None


def _merged(table: Location | None, files: dict[str, Location]) -> Iterator[pa.Table]:
    if table is not None:
        yield from (without(part, list(files)) for part in _row_groups(table))
    for file in files.values():
        yield from _row_groups(file)


def _row_groups(path: Location, columns: list[str] | None = None) -> Iterator[pa.Table]:
    with path.open("rb") as stream:
        file = pq.ParquetFile(stream)
        for group in range(file.num_row_groups):
            yield file.read_row_group(group, columns, use_threads=False)


def _grouped(parts: Iterable[pa.Table], schema: pa.Schema) -> Iterator[pa.Table]:
    """Joins small tables, as a row group for each trial would make the file slow to read."""
    group, rows = [], 0
    for part in parts:
        # An earlier release's table lacks the newer columns.
        whole = pa.concat_tables([schema.empty_table(), part], promote_options="permissive")
        group.append(whole.cast(schema))
        rows += part.num_rows
        if rows >= _ROW_GROUP:
            yield pa.concat_tables(group)
            group, rows = [], 0
    if rows:
        yield pa.concat_tables(group)
