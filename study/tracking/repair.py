"""Repairs what a killed driver or a moved storage has left wrong in MLflow."""

import logging
import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import unquote

from ...closures.common.cache import user_cache
from ...closures.common.errors import InputError, ServiceError
from ...closures.common.files import digest, publish
from ..storage.folder import StudyFolder
from ..storage.lock import is_renewed, lock_files
from .process import ARTIFACTS, call_mlflow, database_home, is_tracked, tracking_uri

_PATH_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)
_log = logging.getLogger(__name__)


def repair_mlflow(folder: StudyFolder) -> None:
    """Quick if nothing is wrong. A failure is a warning, as the caller needs only the folder."""
    try:
        if is_tracked(folder.storage) and not folder.is_running():
            follow_move(database_home(folder.storage))
            _end_killed_runs(folder)
    except (InputError, ServiceError, OSError, sqlite3.Error) as error:
        _log.warning(f"warning: MLflow's view of {folder.name} may be out of date: {error}")


def follow_move(home: Path) -> None:
    """MLflow stores absolute paths, which in a copied storage would lead back to the original."""
    path, root = home / "mlflow.db", (home / ARTIFACTS).as_uri()
    if not path.is_file() or not path.stat().st_size:
        return
    with closing(sqlite3.connect(path, timeout=60)) as database, database:
        for (place,) in database.execute("SELECT artifact_location FROM experiments").fetchall():
            _, ours, name = str(place).rpartition(f"/{ARTIFACTS}/")
            # Another storage's study may be tracked in this database too.
            folders = (home / part / unquote(name) for part in ("studies", ARTIFACTS))
            if ours and place != (new := f"{root}/{name}") and any(map(Path.is_dir, folders)):
                for table, column in _PATH_COLUMNS:
                    database.execute(
                        f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                        f"WHERE instr({column} || '/', :old || '/') = 1",
                        {"old": place, "new": new},
                    )


def _end_killed_runs(folder: StudyFolder) -> None:
    """Once for each dead lock. Only the next driver may remove that, so it is noted here."""
    locks = lock_files(folder.path)
    noted = user_cache() / "killed" / digest([tracking_uri(folder.storage), *map(str, locks)])
    if locks and not noted.exists() and not any(map(is_renewed, locks)):
        _log.warning(f"The driver of {folder.name} was killed. Ending its runs in MLflow.")
        call_mlflow("end_runs", folder.storage, name=folder.name)
        publish(noted, "")
