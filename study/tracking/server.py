"""MLflow's web interface on a storage."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from typing import Self

from ...closures.common.errors import InputError, ServiceError
from ...closures.common.files import Location, Place
from ..storage.folder import StudyFolder, locate_storage
from .process import (
    NO_TELEMETRY,
    Notify,
    call_mlflow,
    database_home,
    http_server,
    named_server,
    redacted,
    tracking_uri,
    trials_url,
)

_START_SECONDS = 180
# Ends the server's whole process group when its parent's pipe closes, even after a SIGKILL.
_SUPERVISOR = """
import os, select, signal, subprocess, sys
server = subprocess.Popen(sys.argv[1:], stdin=subprocess.DEVNULL)
while server.poll() is None and not select.select([0], [], [], 1)[0]:
    pass
os.killpg(0, signal.SIGTERM)
"""


class Interface:
    """MLflow at `url`. A server that was started for it ends with `close`, or with Python."""

    def __init__(self, url: str, server: subprocess.Popen[bytes] | None = None) -> None:
        self.url, self._server = url, server
        self.trials_urls: dict[str, str] = {}
        """By study: its trials, sorted by score, with the swept settings as columns."""

    @property
    def studies_url(self) -> str:
        """The list of studies. MLflow's front page is laid out for language models instead."""
        return f"{self.url.rstrip('/')}/#/experiments?workflowType=machine_learning"

    @property
    def started_here(self) -> bool:
        return self._server is not None

    def wait(self) -> None:
        if self._server is not None:
            self._server.wait()
            raise ServiceError("MLflow's server has ended. Start it again.")

    def close(self) -> None:
        if self._server is not None:
            with suppress(ProcessLookupError):
                os.killpg(self._server.pid, signal.SIGTERM)
            self._server.communicate()
            self._server = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"MLflow at {self.studies_url}"


_OPEN: list[Interface] = []
"""A notebook's server must outlive the cell that started it."""


def ui(
    *, storage: Place | None = None, port: int | None = None, notify: Notify = print
) -> Interface:
    """Brings MLflow up to date with the storage, and serves it on loopback unless a server does.

    Raises `InputError` if the storage holds no study, or if `port` is taken.

        >>> print(study.ui().url)
    """
    place = locate_storage(storage)
    served = http_server()
    if not served and not StudyFolder.all(place):
        raise InputError(f"{place} has no study. Check --storage, or run one first.")
    port = None if served else _free_port(port)
    experiments = call_mlflow("rebuild", place, notify)
    interface = _serve(place, port) if port else Interface(tracking_uri(place))
    interface.trials_urls = {name: trials_url(interface.url, e) for name, e in experiments.items()}
    _OPEN.append(interface)
    return interface


def _free_port(wanted: int | None) -> int:
    for port in [wanted] if wanted else [5000, 0]:
        with suppress(OSError, OverflowError), socket.create_server(("127.0.0.1", port)) as probe:
            return int(probe.getsockname()[1])
    raise InputError(f"--port: {wanted} is taken, or not allowed. Give another, or leave it out.")


def _serve(storage: Location, port: int) -> Interface:
    server = [sys.executable, "-P", "-m", "mlflow", "server", "--host", "127.0.0.1"]
    server += ["--port", str(port), "--workers", "1", "--no-serve-artifacts"]
    environment = NO_TELEMETRY | {
        "MLFLOW_BACKEND_STORE_URI": named_server() or "sqlite:///mlflow.db",
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    }
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(
            [sys.executable, "-I", "-c", _SUPERVISOR, *server],
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            cwd=None if named_server() else database_home(storage),
            env=os.environ | environment,
            start_new_session=True,
        )
        interface = Interface(f"http://127.0.0.1:{port}", process)
        if _listens(process, port):
            return interface
        interface.close()
        log.seek(0)
        last = log.read().decode(errors="replace").strip().splitlines()[-3:]
    raise ServiceError(redacted("\n".join(["MLflow's server did not start:", *last])))


def _listens(process: subprocess.Popen[bytes], port: int) -> bool:
    deadline = time.monotonic() + _START_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=1):
            return True
        time.sleep(0.25)
    return False
