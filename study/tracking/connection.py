"""A client for the tracking server, or for the storage's own SQLite database."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

import mlflow
from filelock import FileLock
from mlflow import MlflowClient

from ...closures.common.cache import cache_folder
from ...closures.common.files import Location, publish
from .process import ARTIFACTS, database_home, named_server
from .repair import follow_move

# Relative to the database's folder, whose name may contain characters that a URL cannot.
LOCAL_URI = "sqlite:///mlflow.db"


def connect(storage: Location) -> tuple[MlflowClient, str | None]:
    """With the root of new experiments' artifacts, where None leaves the choice to the server."""
    home = database_home(storage)
    if uri := named_server():
        if uri.startswith("sqlite:"):  # It may be the storage's own database.
            follow_move(home)
        served = uri.startswith(("http://", "https://", "databricks"))
        return MlflowClient(uri), None if served else (storage / ARTIFACTS).as_uri()
    home.mkdir(parents=True, exist_ok=True)
    os.chdir(home)
    with FileLock(".mlflow.lock"):
        _create_database(home / "mlflow.db")
        follow_move(home)
    return MlflowClient(LOCAL_URI, LOCAL_URI), (home / ARTIFACTS).as_uri()


def _create_database(path: Path) -> None:
    """From a copy in the cache, as MLflow's migrations take two seconds."""
    if path.exists() and path.stat().st_size:
        return
    for stale in path.parent.glob(".mlflow.*.partial*"):
        stale.unlink()
    empty = cache_folder() / f"mlflow-{mlflow.__version__}.db"
    if not empty.exists():
        publish(empty, _empty_database())
    publish(path, empty.read_bytes())


def _empty_database() -> bytes:
    """Made under another name, because MLflow cannot open one whose migration was cut short."""
    draft = Path(f".mlflow.{os.getpid()}.partial")
    MlflowClient(f"sqlite:///{draft}").search_experiments()
    with closing(sqlite3.connect(draft)) as database, database:
        database.execute("DELETE FROM experiments")  # The default one names this folder.
    content = draft.read_bytes()
    draft.unlink()
    return content
