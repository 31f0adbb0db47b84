"""Stored files: where they are, how they are published, and their format number."""

from __future__ import annotations

import hashlib
import json
import logging
import os
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PosixPath
from tempfile import NamedTemporaryFile, TemporaryFile
from typing import IO, TYPE_CHECKING, Any, TypeAlias, Union

from .errors import InputError

if TYPE_CHECKING:
    from .s3 import SharedS3Path

FORMAT = 3
NUMERICS_VERSION = 2
"""Raise this with any correction that changes results, so that older ones are flagged."""

Location: TypeAlias = Union[Path, "SharedS3Path"]  # That is slow to import.
Place: TypeAlias = str | os.PathLike[str]


class SharedPath(PosixPath):
    """A path on a disk that other machines write to.

    A network disk's client remembers for a minute or so that a file was absent, or how long it was.
    This path has it ask the server again at each use.
    """

    def __fspath__(self) -> str:
        _refresh(Path(str(self)))
        return str(self)


def _refresh(path: Path) -> None:
    try:
        os.close(os.open(path.parent, os.O_DIRECTORY))  # NFS checks a folder that is opened.
    except FileNotFoundError:
        _refresh(path.parent)
    except OSError:
        pass
    # FUSE checks a name that is about to be made. Nothing is made: a folder cannot be linked.
    with suppress(OSError):
        os.link("/dev", path)


def locate(place: Place | Location) -> Location:
    """An absolute local path, or an `s3://` one with the same methods."""
    text = str(place)
    if "://" not in text:
        return SharedPath(text).expanduser().absolute()
    if not text.startswith("s3://"):
        raise InputError(f"{text}: only folders and s3:// are supported. Give one of those.")
    from .s3 import SharedS3Path

    # Other processes write here too, so a cached listing would be stale.
    return SharedS3Path(text, use_listings_cache=False)


@contextmanager
def publishing(path: Location) -> Iterator[IO[bytes]]:
    """A stream whose content appears at `path` whole, or not at all."""
    if not isinstance(path, Path):
        with NamedTemporaryFile() as upload:
            yield upload
            upload.flush()
            path.upload(upload.name)
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with draft.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def publish(path: Location, content: bytes | str) -> None:
    with publishing(path) as stream:
        stream.write(content.encode() if isinstance(content, str) else content)


def publish_json(path: Location, fields: dict[str, Any]) -> None:
    publish(path, json.dumps({"format": FORMAT, **fields}, indent=1) + "\n")


def read_json(path: Location) -> dict[str, Any]:
    """The fields that `publish_json` was given."""
    stored = parse_json(path.read_bytes(), path)
    del stored["format"]
    return stored


def remove(path: Location) -> None:
    """Deletes a file, or a folder with all that is in it. Raises OSError if anything stays."""
    if not isinstance(path, Path):
        path.remove()
    elif path.is_dir() and not path.is_symlink():
        for child in path.iterdir():
            remove(child)
        path.rmdir()
    else:
        path.unlink(missing_ok=True)


def discard(path: Location) -> None:
    """Deletes a file that would only take up space, so a refusal is just a warning."""
    try:
        path.unlink(missing_ok=True)
    except PermissionError:
        logging.getLogger(__name__).warning(f"the storage refuses to delete {path.name}; it stays")


def age(path: Location) -> float:
    """Seconds since the file was written, by the storage's own clock."""
    if not isinstance(path, Path):
        return path.age()
    with path.open("rb") as stream:
        written = os.fstat(stream.fileno()).st_mtime
    with suppress(OSError), TemporaryFile(prefix=".", dir=path.parent) as new:
        return os.fstat(new.fileno()).st_mtime - written
    return time.time() - written  # A disk that cannot be written does not tell its time.


def children(folder: Location) -> list[Location]:
    """The published files and folders in this one, which need not exist."""
    try:
        return sorted((p for p in folder.iterdir() if not p.name.startswith(".")), key=str)
    except (FileNotFoundError, NotADirectoryError):
        return []


def parse_json(content: bytes | str, place: object) -> dict[str, Any]:
    """A stored JSON object whose format this release can read."""
    try:
        stored = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{place} is not valid JSON ({error}). Restore it from a copy.") from None
    number = stored.get("format") if isinstance(stored, dict) else None
    if not isinstance(number, int) or number < 1:
        raise InputError(f"{place} has no format number: it is damaged, or not ours. Restore it.")
    if number > FORMAT:
        raise InputError(
            f"{place} has format {number}, and this release reads formats up to {FORMAT}. "
            "Upgrade closure-study to open it."
        )
    return dict(stored)


def digest(content: object) -> str:
    """A short, stable hash of any JSON value."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def output_file(out: Place) -> Location:
    """Refuses an impossible place before the work is done, not after."""
    target = locate(out)
    if target.is_dir():
        raise InputError(f"--out {out} is a folder. Name a file.")
    return target


def copy_file(source: Location, target: Location) -> None:
    with source.open("rb") as original, publishing(target) as copy:
        shutil.copyfileobj(original, copy, 2**22)
