"""Removing a study whole."""

import shutil
from pathlib import Path

from ...closures.common.errors import ServiceError
from ...closures.common.files import Location, Place
from ..storage.folder import StudyFolder, locate_storage
from ..storage.lock import LOCKS, locked
from .process import call_mlflow, database_home, named_server


def delete(name: str, *, storage: Place | None = None) -> None:
    """Removes a study's folder, its MLflow runs and its registered model, without asking.

    Data sets stay, because studies share them. Raises `InputError` if the study is missing or
    running, and `ServiceError` if MLflow fails; the folder is then kept.

        >>> study.delete("quickstart")
    """
    folder = StudyFolder.existing(locate_storage(storage), name)
    with locked(folder.path):
        # MLflow comes first: only the folder says which of its runs are this study's.
        if named_server() or (database_home(folder.storage) / "mlflow.db").exists():
            try:
                call_mlflow("delete", folder.storage, name=name, uid=folder.uid())
            except ServiceError as error:
                raise ServiceError(f"{error} The study's folder is kept; try again.") from None
        # `study.json` goes last, so that a deletion that is cut short can be repeated.
        inside: list[Location] = [*folder.path.iterdir()]
        for path in inside:
            if path.name not in ("study.json", LOCKS):
                _remove(path)
    _remove(folder.path)


def _remove(path: Location) -> None:
    if not isinstance(path, Path):
        path.fs.rm(path.path, recursive=True)
    elif path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink()
