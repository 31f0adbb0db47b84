"""The program that `process.MlflowProcess` runs: a request in, JSON lines out."""

import json
import os
import queue
import signal
import sys
import threading
import time
import uuid
from contextlib import suppress
from typing import Any

from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

from ...closures.common.errors import InputError, ServiceError
from ...closures.common.files import Location, locate
from ..storage.folder import StudyFolder
from .connection import connect
from .process import named_server, tracking_uri
from .registry import download, find_model, sync_registry
from .runs import OWNED, STUDY, StudyView, study_runs

_POLL_SECONDS = 5
_FINAL_PAUSES = (1, 2, 4)
_messages: queue.Queue[str] = queue.Queue()


def follow(storage: Location, name: str) -> str:
    """Keeps up with a running study until the parent says how it ended. Gives its experiment."""
    folder, view, down, pause = StudyFolder(storage, name), None, False, 0.0
    while (ending := _next_message(pause)) in (None, "changed"):
        started = time.monotonic()
        try:
            if (folder.path / "results.parquet").exists():
                view = view or StudyView(folder, _heartbeat)
                view.sync(running=True, stop=lambda: not _messages.empty())
                if down:
                    _emit(notice="MLflow answers again, and has caught up.")
                down = False
        except Exception as error:  # Whatever it is, training goes on.
            if not down:
                _emit(
                    notice=f"MLflow at {tracking_uri(storage)}: {_cause(error)}. "
                    "Training goes on, and MLflow catches up later."
                )
            view, down = None, True
        # At most a tenth of one core, however many trials are running.
        pause = min(30, max(_POLL_SECONDS, 9 * (time.monotonic() - started)))
    for pause in _FINAL_PAUSES if ending == "finished" else ():
        try:
            return sync(storage, name)
        except InputError:
            raise
        except Exception:
            time.sleep(pause)
    return sync(storage, name)


def sync(storage: Location, name: str) -> str:
    """Brings MLflow up to date with a study that is not running. Gives its experiment."""
    view = StudyView(StudyFolder(storage, name), _heartbeat)
    view.sync(running=False)
    sync_registry(view)
    return view.experiment


def rebuild(storage: Location) -> dict[str, str]:
    """Syncs each study that has no driver to do it, and gives each study's experiment."""
    client, _ = connect(storage)
    client.search_experiments(max_results=1)
    experiments = {}
    for folder in StudyFolder.all(storage):
        try:
            if not folder.is_running():
                _emit(notice=f"Bringing {folder.name} up to date")
                sync(storage, folder.name)
            if experiment := client.get_experiment_by_name(folder.name):
                experiments[folder.name] = experiment.experiment_id
        except Exception as error:  # A damaged study does not stop the others.
            _emit(notice=f"{folder.name}: {_cause(error)}")
    return experiments


def end_runs(storage: Location, name: str) -> None:
    """Ends the runs that a killed driver left. A study that is not tracked here stays so."""
    folder, (client, _) = StudyFolder(storage, name), connect(storage)
    experiment = client.get_experiment_by_name(name)
    runs = study_runs(client, experiment.experiment_id, folder.uid()) if experiment else ()
    if any(run.info.status == "RUNNING" for run in runs) and not folder.is_running():
        StudyView(folder, _heartbeat).sync(running=False)


def check(storage: Location) -> None:
    """Raises unless both the runs and the registry answer."""
    client, _ = connect(storage)
    client.search_experiments(max_results=1)
    client.search_registered_models(max_results=1)


def fetch(storage: Location, name: str, version: str, out: str) -> int:
    client, _ = connect(storage)
    return download(client, name, version, out)


def delete(storage: Location, name: str, uid: str) -> None:
    """Removes what belongs to this study, and nothing else of the same name."""
    client, _ = connect(storage)
    model = find_model(client, name)
    if model is not None and model.tags.get(STUDY) == uid:
        client.delete_registered_model(name)
    experiment = client.get_experiment_by_name(name)
    if experiment is None or experiment.lifecycle_stage != "active":
        return
    for run in list(study_runs(client, experiment.experiment_id, uid)):
        artifacts = get_artifact_repository(run.info.artifact_uri, client.tracking_uri)
        if artifacts.list_artifacts():
            artifacts.delete_artifacts()
            if artifacts.list_artifacts():  # MLflow ignores the keys that S3 refuses.
                raise ServiceError(f"the files in {run.info.artifact_uri} may not be deleted")
        client.delete_run(run.info.run_id)
        _heartbeat()
    ours = experiment.tags.items() >= OWNED.items()
    if ours and not client.search_runs([experiment.experiment_id], max_results=1):
        # MLflow reserves a deleted experiment's name.
        client.rename_experiment(experiment.experiment_id, f"{name}-deleted-{uuid.uuid4().hex[:8]}")
        client.delete_experiment(experiment.experiment_id)


def _cause(error: Exception) -> str:
    text = " ".join(str(error).split())
    if "Connection" in text and "API request" in text:
        return "timed out" if "timeout" in text.lower() else "cannot connect"
    if "not authenticated" in text or "error code 401" in text:
        return "it refuses the credentials. Set MLFLOW_TRACKING_USERNAME and _PASSWORD"
    if not named_server() and ("not a database" in text or "malformed" in text):
        return "the database is damaged. Delete it; it is rebuilt from the study folders"
    if not named_server() and ("is locked" in text or "disk I/O" in text):
        return (
            "SQLite cannot lock or write its file. On a network disk, or with many studies at "
            "once, set MLFLOW_TRACKING_URI to a tracking server"
        )
    return text[:400] or type(error).__name__


def _next_message(seconds: float) -> str | None:
    with suppress(queue.Empty):
        return _messages.get(timeout=seconds)
    return None


def _read_messages() -> None:
    for line in sys.stdin:
        _messages.put(line.strip())
    os._exit(1)  # The parent is dead, and its successor must be the only writer.


def _emit(**event: object) -> None:
    print(json.dumps(event), file=sys.__stdout__, flush=True)


def _heartbeat() -> None:
    _emit(progress=True)


_TASKS: dict[str, Any] = {
    task.__name__: task for task in (follow, rebuild, end_runs, check, fetch, delete)
}


def main() -> None:
    sys.stdout = sys.stderr  # MLflow prints links.
    # Stopping a job signals all its processes, and this one has the runs to end first.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    threading.Thread(target=_read_messages, daemon=True).start()
    request = json.loads(sys.argv[1])
    try:
        _emit(result=_TASKS[request.pop("task")](locate(request.pop("storage")), **request))
    except InputError as error:
        _emit(refused=str(error))
    except Exception as error:
        _emit(failed=_cause(error))
