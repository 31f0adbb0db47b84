"""The child process in which MLflow is used.

MLflow is slow to import, talkative, and configured through globals. In a process of its own it
neither delays Tune's loop nor touches a notebook's MLflow, and it can be ended when it hangs.
"""

import json
import os
import queue
import re
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...closures.common.cache import user_cache
from ...closures.common.errors import InputError, ServiceError
from ...closures.common.files import Location, digest

Notify = Callable[[str], None]

ARTIFACTS = "mlflow-artifacts"

TIMEOUT_SECONDS = 180
"""How long the child may go without a sign of progress."""

NO_TELEMETRY = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_MODEL_CATALOG_URI": ""}
"""Keeps MLflow from reporting its use, and from fetching a catalogue of language models."""

_CHILD = NO_TELEMETRY | {
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_ENABLE_ASYNC_LOGGING": "false",
    # A retried POST can create a run twice, so a failed pass is repeated whole instead.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
    "MPLBACKEND": "agg",
    "OPENBLAS_NUM_THREADS": "1",
    "POLARS_MAX_THREADS": "1",
}
# Imports make many objects and no garbage, so collect less often.
_PROGRAM = f"import gc; gc.set_threshold(50_000); from {__package__}.worker import main; main()"
_SECRET_NAME = re.compile("PASSWORD|SECRET|TOKEN$")

VIEW = "trials"
"""The name of the table view that each study saves in its experiment."""


def trials_url(server: str, experiment: str) -> str:
    page = f"experiments/{experiment}/runs?viewStateShareKey={VIEW}&workflowType=machine_learning"
    return f"{server.rstrip('/')}/#/{page}"


def named_server() -> str | None:
    return os.environ.get("MLFLOW_TRACKING_URI", "").strip() or None


def http_server() -> str | None:
    """The named server's address for a browser, without credentials. None for a database."""
    server = named_server() or ""
    return redacted(server) if server.startswith(("http://", "https://")) else None


def database_home(storage: Location) -> Path:
    """The folder of the default SQLite database and its artifacts."""
    if isinstance(storage, Path):
        return storage
    return user_cache() / "tracking" / digest(str(storage).rstrip("/"))


def is_tracked(storage: Location) -> bool:
    return bool(named_server()) or (database_home(storage) / "mlflow.db").exists()


def tracking_uri(storage: Location) -> str:
    """Where this storage is tracked, fit to be shown."""
    return redacted(named_server() or f"sqlite:///{database_home(storage) / 'mlflow.db'}")


def redacted(text: str) -> str:
    """`text` without the credentials of its URLs or of the environment."""
    for name, value in os.environ.items():
        if _SECRET_NAME.search(name) and len(value) >= 8:
            text = text.replace(value, "***")
    text = re.sub(r"(?<=://)[^/\s]*@", "", text)
    return re.sub(r"(?i)(password|signature|credential|token)=[^&\s]+", r"\1=***", text)


class MlflowProcess:
    """Runs one function of `worker.py`, which answers in JSON lines."""

    def __init__(self, task: str, storage: Location, notify: Notify, **arguments: Any) -> None:
        self._notify, self._uri = notify, tracking_uri(storage)
        self._events: queue.Queue[dict[str, Any]] = queue.Queue()
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (closed by `result`)
        request = json.dumps({"task": task, "storage": str(storage), **arguments})
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, request],
            stdin=subprocess.PIPE,  # The child ends when this closes, so it is never an orphan.
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=os.environ | _CHILD,
            start_new_session=True,  # Ctrl-C is the parent's to handle.
            text=True,
        )
        threading.Thread(target=self._listen, daemon=True).start()

    @property
    def alive(self) -> bool:
        return self._child.poll() is None

    def send(self, line: str) -> None:
        assert self._child.stdin
        with suppress(OSError):  # `result` reports a dead child.
            print(line, file=self._child.stdin, flush=True)

    def result(self, timeout: float = TIMEOUT_SECONDS) -> Any:
        """Waits for as long as the child makes progress, and then ends it."""
        try:
            while "result" not in (event := self._events.get(timeout=timeout)):
                if "refused" in event:
                    raise InputError(redacted(event["refused"]))
                if "failed" in event:
                    raise self._failure(event["failed"] or self._exit_message())
            return event["result"]
        except queue.Empty:
            raise self._failure(f"no answer for {timeout:.0f} s") from None
        finally:
            self._child.kill()
            self._child.wait()
            self._log.close()
            with suppress(OSError):
                self._child.stdin.close()  # type: ignore[union-attr]

    def _listen(self) -> None:
        assert self._child.stdout
        with self._child.stdout as lines:
            for line in lines:
                with suppress(json.JSONDecodeError):  # A killed child's last line may be cut.
                    event = json.loads(line)
                    self._events.put(event)
                    if "notice" in event:
                        self._notify(redacted(event["notice"]))
        self._events.put({"failed": None})

    def _exit_message(self) -> str:
        self._log.seek(0)
        last = self._log.read().decode(errors="replace").strip().splitlines()[-1:]
        return " ".join([f"its client ended with status {self._child.wait()}", *last])

    def _failure(self, cause: str) -> ServiceError:
        return ServiceError(redacted(f"MLflow at {self._uri}: {cause.rstrip('.')}."))


def call_mlflow(task: str, storage: Location, notify: Notify = print, **arguments: Any) -> Any:
    return MlflowProcess(task, storage, notify, **arguments).result()
