"""A client for the tracking server, or for the storage's own SQLite database."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from filelock import FileLock
from mlflow import MlflowClient

from ...closures.common.files import Location
from .process import database_home, named_server

ARTIFACTS = "mlflow-artifacts"
# Relative to the database's folder, whose name may contain characters that a URL cannot.
LOCAL_URI = "sqlite:///mlflow.db"

_PATH_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)


def connect(storage: Location) -> tuple[MlflowClient, str | None]:
    """With the root of new experiments' artifacts, where None leaves the choice to the server."""
    if uri := named_server():
        served = uri.startswith(("http://", "https://", "databricks"))
        return MlflowClient(uri), None if served else (storage / ARTIFACTS).as_uri()
    home = database_home(storage)
    home.mkdir(parents=True, exist_ok=True)
    os.chdir(home)
    root = (home / ARTIFACTS).as_uri()
    with FileLock(".mlflow.lock"):
        _create_database(home / "mlflow.db")
        _follow_move(home / "mlflow.db", root)
    return MlflowClient(LOCAL_URI, LOCAL_URI), root


def _create_database(path: Path) -> None:
    """Under another name first, because MLflow cannot open one whose migration was cut short."""
    if path.exists() and path.stat().st_size:
        return
    draft = path.with_name(f".mlflow.{os.getpid()}.partial")
    for stale in path.parent.glob(".mlflow.*.partial*"):
        stale.unlink()
    MlflowClient(f"sqlite:///{draft.name}").search_experiments()
    draft.replace(path)


def _follow_move(path: Path, root: str) -> None:
    """MLflow stores absolute paths, which in a copied storage would lead back to the original."""
    with closing(sqlite3.connect(path, timeout=60)) as database, database:
        places = database.execute("SELECT artifact_location FROM experiments").fetchall()
        roots = {str(place).rpartition("/")[0] for (place,) in places}
        for old in {each for each in roots if each.endswith(f"/{ARTIFACTS}")} - {root}:
            for table, column in _PATH_COLUMNS:
                update = f"UPDATE {table} SET {column} = replace({column}, ?, ?)"
                database.execute(update, (old, root))
