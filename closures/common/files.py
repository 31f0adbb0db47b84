"""Stored files: where they are, how they are published, and their format number."""

from __future__ import annotations

import hashlib
import json
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, TypeAlias, Union

from .errors import InputError

if TYPE_CHECKING:
    from upath import UPath

FORMAT = 1
NUMERICS_VERSION = 1
"""Raise this with any correction that changes results, so that older ones are flagged."""

Location: TypeAlias = Union[Path, "UPath"]  # upath is slow to import, and only S3 needs it.


def locate(place: str | os.PathLike[str] | Location) -> Location:
    """An absolute local path, or an `s3://` one with the same methods."""
    text = str(place)
    if "://" not in text:
        return Path(text).expanduser().absolute()
    if not text.startswith("s3://"):
        raise InputError(f"{text}: only folders and s3:// are supported. Give one of those.")
    from .s3 import SharedS3Path

    # Other processes write here too, so a cached listing would be stale.
    return SharedS3Path(text, use_listings_cache=False)


@contextmanager
def publishing(path: Location) -> Iterator[IO[bytes]]:
    """A stream whose content appears at `path` whole, or not at all."""
    if not isinstance(path, Path):
        with _uploading(path) as stream:
            yield stream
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


@contextmanager
def _uploading(path: UPath) -> Iterator[IO[bytes]]:
    from tempfile import NamedTemporaryFile

    with NamedTemporaryFile() as draft:
        yield draft
        draft.flush()
        path.fs.put_file(draft.name, path.path)


def publish(path: Location, content: bytes | str) -> None:
    with publishing(path) as stream:
        stream.write(content.encode() if isinstance(content, str) else content)


def check_format(number: object, place: object) -> None:
    if not isinstance(number, int) or number < 1:
        raise InputError(f"{place} has no format number: it is damaged, or not ours. Restore it.")
    if number > FORMAT:
        raise InputError(
            f"{place} has format {number}, and this release reads formats up to {FORMAT}. "
            "Upgrade closure-study to open it."
        )


def parse_json(content: bytes | str, place: object) -> dict[str, Any]:
    """A stored JSON object whose format this release can read."""
    try:
        stored = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{place} is not valid JSON ({error}). Restore it from a copy.") from None
    check_format(stored.get("format") if isinstance(stored, dict) else None, place)
    return dict(stored)


def digest(content: object) -> str:
    """A short, stable hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def output_file(out: str | os.PathLike[str]) -> Location:
    """Refuses an impossible place before the work is done, not after."""
    target = locate(out)
    if target.is_dir():
        raise InputError(f"--out {out} is a folder. Name a file.")
    return target


def copy_file(source: Location, target: Location) -> None:
    with source.open("rb") as original, publishing(target) as copy:
        shutil.copyfileobj(original, copy, 2**22)
