"""Removing a study whole."""

from ...closures.common.errors import ServiceError, is_storage_fault
from ...closures.common.files import Location, Place, publish, remove
from ..storage.folder import StudyFolder, locate_storage
from ..storage.lock import LOCKS, locked
from .process import call_mlflow, is_tracked


def delete(name: str, *, storage: Place | None = None) -> None:
    """Removes a study's folder, its MLflow runs and its registered model, without asking.

    Data sets stay, because studies share them. Raises `InputError` if the study is missing or
    running, and `ServiceError` unless all is removed.

        >>> study.delete("quickstart")
    """
    folder = StudyFolder.existing(locate_storage(storage), name)
    outcome = "Nothing was deleted"
    try:
        with locked(folder.path):
            publish(probe := folder.path / LOCKS / "may-delete", "")
            probe.unlink()
            # MLflow comes first: only the folder says which of its runs are this study's.
            outcome = "The study's folder is kept"
            if is_tracked(folder.storage):
                call_mlflow("delete", folder.storage, name=name, uid=folder.uid())
            # `study.json` goes last, so that a deletion that is cut short can be repeated.
            outcome = "A part of the study's folder remains"
            inside: list[Location] = [*folder.path.iterdir()]
            for path in inside:
                if path.name not in ("study.json", LOCKS):
                    remove(path)
            remove(folder.path / "study.json")
        remove(folder.path)
    except Exception as error:
        if not isinstance(error, ServiceError) and not is_storage_fault(error):
            raise
        cause = str(error).rstrip(".")
        raise ServiceError(f"{cause}. {outcome}; fix that, and try again.") from None
