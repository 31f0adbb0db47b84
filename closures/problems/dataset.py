"""Data sets: one Parquet file, a row per snapshot, with the problem in its metadata."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import DTypeLike, NDArray
from pydantic import ValidationError

from ..common.errors import InputError, unreadable
from ..common.files import FORMAT, NUMERICS_VERSION, Location, digest, parse_json, publishing
from ..common.limits import check_memory
from .problem import Problem, Split

METADATA_KEY = b"closure_study"
_ROWS_KEY = b"closure_study.rows"


@dataclass(frozen=True)
class Trajectories:
    """Equally long trajectories of one split."""

    split: Split
    ids: NDArray[np.integer]  # (trajectory,)
    t: NDArray[np.floating]  # (trajectory, snapshot)
    u: NDArray[np.floating]  # (trajectory, snapshot, cell)
    dudt: NDArray[np.floating]  # (trajectory, snapshot, cell)


def problem_metadata(problem: Problem) -> dict[bytes, bytes]:
    """The Parquet metadata that `read_problem` reads."""
    return format_metadata(problem=problem.model_dump(mode="json"))


def format_metadata(**content: object) -> dict[bytes, bytes]:
    versions = {"format": FORMAT, "numerics": NUMERICS_VERSION}
    return {METADATA_KEY: json.dumps(versions | content).encode()}


class _RowsHash:
    """A hash of a data set's numbers, however they are cut into batches."""

    def __init__(self) -> None:
        self._columns = {name: hashlib.sha256() for name in ("trajectory", "t", "u", "dudt")}

    def add(self, rows: pa.RecordBatch) -> None:
        for name, column in self._columns.items():
            values = rows[name].flatten() if name in ("u", "dudt") else rows[name]
            column.update(values.to_numpy(zero_copy_only=False))

    @property
    def value(self) -> bytes:
        return digest([column.hexdigest() for column in self._columns.values()]).encode()


def write_dataset(
    path: Location, problem: Problem, parts: Iterable[Trajectories], dtype: DTypeLike = np.float32
) -> None:
    """Streams `parts` to `path`. Within a split, rows go by trajectory and then by time."""
    state = pa.list_(pa.from_numpy_dtype(np.dtype(dtype)), problem.cells)
    schema = pa.schema(
        {"trajectory": pa.int64(), "split": pa.string(), "t": pa.float64()}
        | {"u": state, "dudt": state},
        format_metadata(format=problem.format, problem=problem.model_dump(mode="json")),
    )
    # Floats neither repeat nor compress, and trying costs more than generating them.
    options = {"use_dictionary": ["split"], "compression": "none", "write_page_checksum": True}
    with publishing(path) as stream, pq.ParquetWriter(stream, schema, **options) as writer:
        written = _RowsHash()
        for part in parts:
            states = [
                pa.FixedSizeListArray.from_arrays(values.astype(dtype).ravel(), problem.cells)
                for values in (part.u, part.dudt)
            ]
            ids = np.repeat(part.ids, part.t.shape[1])
            columns = [ids, pa.repeat(part.split, ids.size), part.t.ravel(), *states]
            rows = pa.record_batch(columns, schema=schema)
            writer.write_batch(rows)
            written.add(rows)
        writer.add_key_value_metadata({_ROWS_KEY: written.value})


def check_unedited(path: Location) -> None:
    """A set's identity is read from its metadata, which editing its rows may leave as it was."""
    with _opened(path) as file:
        stored, found = (file.metadata.metadata or {}).get(_ROWS_KEY), _RowsHash()
        for rows in file.iter_batches(4096, use_threads=False) if stored else ():
            found.add(rows)
    if found.value != stored:
        raise InputError(
            f"{path} was rewritten by another program, so its metadata may describe other data. "
            "Make a data set of it with `closure-study data import`."
        )


def read_problem(path: Location) -> Problem:
    """The problem that a Parquet file's metadata describes."""
    with _opened(path) as file:
        metadata = file.schema_arrow.metadata or {}
    if METADATA_KEY not in metadata:
        raise InputError(
            f"{path} is Parquet, but not a data set. Convert it with `closure-study data import`."
        )
    try:
        return Problem.model_validate(parse_json(metadata[METADATA_KEY], path).get("problem"))
    except ValidationError as error:
        raise unreadable(path, error, "Make it again.") from None


def read_split(path: Location, problem: Problem, split: Split) -> Trajectories:
    """The split's usable snapshots, in float32."""
    size = problem.size(split)
    shape = (size.trajectories, size.snapshots)
    rows = shape[0] * shape[1]
    remedy = "Use a machine with more, or a smaller data set."
    check_memory(f"the {split} data of {path}", rows * (16 + 8 * problem.cells), remedy)
    ids, t = np.empty(rows, np.int64), np.empty(rows)
    u, dudt = (np.empty((rows, problem.cells), np.float32) for _ in range(2))
    found = 0
    with _opened(path) as file:
        for batch in _batches(file, split):
            here = slice(found, found + batch.num_rows)
            found = here.stop
            if found > rows:
                break
            ids[here], t[here] = batch["trajectory"].to_numpy(), batch["t"].to_numpy()
            for name, values in (("u", u), ("dudt", dudt)):
                values[here] = batch[name].flatten().to_numpy().reshape(-1, problem.cells)
    if found != rows or (np.diff(t.reshape(shape)) <= 0).any():
        raise InputError(
            f"{path}: the {split} rows are not the {shape[0]} trajectories of {shape[1]} "
            "snapshots that its metadata lists. Import the edited file, or make it again."
        )
    used = np.s_[:, size.snapshots - problem.snapshots(split) :]
    u, dudt = (values.reshape(*shape, -1)[used] for values in (u, dudt))
    return Trajectories(split, ids.reshape(shape)[:, 0], t.reshape(shape)[used], u, dudt)


def _batches(file: pq.ParquetFile, split: Split) -> Iterator[pa.RecordBatch]:
    import pyarrow.compute as pc

    for group in range(file.num_row_groups):
        if split in file.read_row_group(group, ["split"])["split"].unique().to_pylist():
            for batch in file.iter_batches(4096, [group], use_threads=False):
                yield batch.filter(pc.equal(batch["split"], split))


@contextmanager
def _opened(path: Location) -> Iterator[pq.ParquetFile]:
    if not path.is_file():
        raise InputError(f"{path} is not a file. Check the path.")
    with path.open("rb") as stream:
        try:
            yield pq.ParquetFile(stream, page_checksum_verification=True)
        except (pa.ArrowInvalid, OSError) as error:
            if getattr(error, "errno", None):  # The storage failed, not the file.
                raise
            raise InputError(
                f"{path} is not a whole Parquet file ({error}). Copy or make it again; "
                "for other formats use `closure-study data import`."
            ) from None
