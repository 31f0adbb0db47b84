"""Data sets: one Parquet file, a row per snapshot, with the problem in its metadata."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import DTypeLike, NDArray
from pydantic import ValidationError

from ..common.errors import InputError, unreadable
from ..common.files import FORMAT, NUMERICS_VERSION, Location, digest, parse_json, publishing
from .disk_array import DiskArray, pieces
from .problem import Problem, Scales, Split

METADATA_KEY = b"closure_study"
_ROWS_KEY = b"closure_study.rows"

IN_MEMORY = 64 << 20
"""The bytes of a split that are held in memory. A larger one is read from disk as it is used."""
_VALUES_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class Trajectories:
    """Equally long trajectories of one split."""

    split: Split
    ids: NDArray[np.integer]  # (trajectory,)
    t: NDArray[np.floating]  # (trajectory, snapshot)
    u: Any
    """(trajectory, snapshot, *state). It may be a `DiskArray`, so index it, or take `pieces`."""
    dudt: Any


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
    size, stored = problem.domain.size, problem.model_dump(mode="json", exclude={"scales"})
    state = pa.list_(pa.from_numpy_dtype(np.dtype(dtype)), size)
    schema = pa.schema(
        {"trajectory": pa.int64(), "split": pa.string(), "t": pa.float64()}
        | {"u": state, "dudt": state},
        format_metadata(format=problem.format, problem=stored),
    )
    # Floats neither repeat nor compress, and trying costs more than generating them.
    options = {"use_dictionary": ["split"], "compression": "none", "write_page_checksum": True}
    with publishing(path) as stream, pq.ParquetWriter(stream, schema, **options) as writer:
        written = _RowsHash()
        for part, piece in ((each, cut) for each in parts for cut in pieces(each.u.shape)):
            states = [
                pa.FixedSizeListArray.from_arrays(values[piece].astype(dtype).ravel(), size)
                for values in (part.u, part.dudt)
            ]
            t = part.t[piece]
            ids = np.repeat(part.ids[piece[0]], t.shape[1])
            columns = [ids, pa.repeat(part.split, ids.size), t.ravel(), *states]
            rows = pa.record_batch(columns, schema=schema)
            writer.write_batch(rows)
            written.add(rows)
        writer.add_key_value_metadata({_ROWS_KEY: written.value})


def check_unedited(path: Location) -> None:
    """A set's identity is read from its metadata, which editing its rows may leave as it was."""
    with _opened(path) as file:
        stored, found = (file.metadata.metadata or {}).get(_ROWS_KEY), _RowsHash()
        for group in range(file.num_row_groups if stored else 0):
            for rows in file.iter_batches(_rows_at_once(file), [group], use_threads=False):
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
    size, state = problem.size(split), problem.domain.shape
    shape = (size.trajectories, size.snapshots)
    rows, skipped = shape[0] * shape[1], size.snapshots - problem.snapshots(split)
    ids, t = np.empty(rows, np.int64), np.empty(rows)
    allocate: Any = np.empty if 8 * rows * problem.domain.size <= IN_MEMORY else DiskArray
    u, dudt = (allocate((shape[0], shape[1] - skipped, *state), np.float32) for _ in range(2))
    found = 0
    with _opened(path) as file:
        for batch in _batches(file, split):
            here = slice(found, found + batch.num_rows)
            found = here.stop
            if found > rows:
                break
            ids[here], t[here] = batch["trajectory"].to_numpy(), batch["t"].to_numpy()
            row, snapshot = np.divmod(np.arange(here.start, here.stop), size.snapshots)
            used = snapshot >= skipped
            for name, values in (("u", u), ("dudt", dudt)):
                states = batch[name].flatten().to_numpy().reshape(-1, *state)
                values[row[used], snapshot[used] - skipped] = states[used]
    if found != rows or (np.diff(t.reshape(shape)) <= 0).any():
        raise InputError(
            f"{path}: the {split} rows are not the {shape[0]} trajectories of {shape[1]} "
            "snapshots that its metadata lists. Import the edited file, or make it again."
        )
    return Trajectories(split, ids.reshape(shape)[:, 0], t.reshape(shape)[:, skipped:], u, dudt)


def scales_of(problem: Problem, train: Trajectories) -> Scales:
    """A field that never varies keeps its own unit."""
    domain, origin = problem.domain, train.u[0, 0].astype(float)
    # Sums about one state's means lose no digits to a large offset.
    origin = np.array([field.mean() for field in domain.split(origin)])
    sums = np.zeros((2, len(origin)))
    for piece in pieces(train.u.shape):
        fields = domain.split(train.u[piece] - domain.per_field(origin))
        sums += [[np.sum(field**power) for field in fields] for power in (1, 2)]
    mean, square = sums * len(origin) / np.prod(train.u.shape)
    spreads = np.sqrt(np.maximum(square - mean**2, 0))
    spreads[spreads <= 1e-7 * np.abs(origin)] = 1
    # Rounded as the data are, so that the order of the sums does not show.
    return Scales(means=np.float32(origin + mean).tolist(), spreads=np.float32(spreads).tolist())


def _rows_at_once(file: pq.ParquetFile) -> int:
    return max(1, _VALUES_AT_ONCE // getattr(file.schema_arrow.field("u").type, "list_size", 256))


def _batches(file: pq.ParquetFile, split: Split) -> Iterator[pa.RecordBatch]:
    import pyarrow.compute as pc

    for group in range(file.num_row_groups):
        if split in file.read_row_group(group, ["split"])["split"].unique().to_pylist():
            for batch in file.iter_batches(_rows_at_once(file), [group], use_threads=False):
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
