"""The checks of what a study talks to: the storage, MLflow and Ray. They leave nothing behind."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ...closures.common.errors import InputError, ServiceError, is_storage_fault
from ...closures.common.files import Location, children, locate, publish, remove
from ...search_spaces.schema import Resources
from ..tracking.process import call_mlflow, database_home, is_tracked, named_server, tracking_uri
from .findings import Needs, Outcome

_LITTLE_SPACE = 2**30
_S3_REMEDY = (
    "Check that the bucket exists, and AWS_ENDPOINT_URL, AWS_ACCESS_KEY_ID and "
    "AWS_SECRET_ACCESS_KEY. The key must be allowed to put, get and list objects."
)
_FOLDER_REMEDY = "Get the right to write there, or name another folder with --storage."


@contextmanager
def scratch(parent: Location) -> Iterator[Location]:
    """A hidden folder, which goes afterwards with any parent that was made for it."""
    folder = parent / f".doctor-{uuid.uuid4().hex[:12]}"
    absent = [each for each in folder.parents if isinstance(each, Path) and not _exists(each)]
    try:
        yield folder
    finally:
        with suppress(Exception):  # The check has said what is wrong with this place.
            remove(folder)
            for each in absent:
                each.rmdir()


def _exists(path: Path) -> bool:
    with suppress(OSError):
        return path.exists()
    return True


@contextmanager
def marker_on(place: Location) -> Iterator[str | None]:
    """A file by which other machines know that their storage is this one, if it can be written."""
    with scratch(place) as folder:
        marker: str | None = str(folder / "marker")
        try:
            publish(folder / "marker", "Safe to delete.\n")
        except Exception as error:
            if not is_storage_fault(error):
                raise
            marker = None
        yield marker


def storage(needs: Needs) -> Outcome:
    place = locate(needs.storage)
    remedy = _FOLDER_REMEDY if isinstance(place, Path) else _S3_REMEDY
    try:
        if needs.marker and not locate(needs.marker).is_file():
            remedy = "Give a folder that every node mounts at this path, or s3://bucket/prefix."
            return "failed", f"{place} is not the same place on every machine", remedy
        with scratch(place) as folder:
            return _try_rights(place, folder / "probe")
    except Exception as error:
        if not is_storage_fault(error):
            raise
        return "failed", f"{place}: {getattr(error, 'strerror', None) or error}", remedy


def _try_rights(place: Location, probe: Location) -> Outcome:
    for content in (b"first", b"second"):
        publish(probe, content)
        if probe.read_bytes() != content or len(children(probe.parent)) != 1:
            remedy = "Turn off its caching, or name another place with --storage."
            return "failed", f"{place} does not show a file that was just written", remedy
    try:
        probe.unlink()
    except PermissionError:
        remedy = f"Allow it, or old checkpoints stay and `delete` fails. Remove {probe} yourself."
        return "warning", f"{place} refuses to delete files", remedy
    if isinstance(place, Path) and (free := shutil.disk_usage(place).free) < _LITTLE_SPACE:
        remedy = "Make room, or name another folder with --storage."
        return "warning", f"{place} has only {free >> 20} MiB free", remedy
    return "ok", f"may write, read, list and delete in {place}", ""


def mlflow(needs: Needs) -> Outcome:
    place = locate(needs.storage)
    try:
        if is_tracked(place):
            call_mlflow("check", place)
            return "ok", f"runs and models can be listed at {tracking_uri(place)}", ""
        with scratch(database_home(place)) as folder:
            call_mlflow("check", folder)
        return "ok", f"a database can be made at {tracking_uri(place)}", ""
    except ServiceError as error:
        remedy = "Fix that, or set MLFLOW_TRACKING_URI to a tracking server."
        if named_server():
            remedy = "Check the server and MLFLOW_TRACKING_URI, or unset that to use SQLite."
        return "failed", str(error), remedy


def private_ray(needs: Needs) -> Outcome:
    from ..cluster.connection import connected

    try:
        with connected(None, Resources()) as cluster:
            return "ok", f"starts, with {cluster}", ""
    except (InputError, ServiceError) as error:
        remedy = "Ray needs to listen on 127.0.0.1, and to write in the temporary folder (TMPDIR)."
        return "failed", str(error), remedy
