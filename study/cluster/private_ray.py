"""A Ray of a run's own, which talks to loopback only and ends when its driver does.

It lives under a keeper process, which is this module run as a program. The keeper starts Ray
while the driver imports Tune, and kills all of it when the pipe from the driver closes.
"""

import os
import secrets
import shutil
import signal
import site
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from ...closures.common.errors import ServiceError
from ...closures.common.processor import granted
from .interruption import wait_for_parent

_LOOPBACK_ONLY = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # Despite its name, this binds Ray to loopback.
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
}
_LEAN = {
    # Workers that start ahead of the run lack its environment, and would never be used.
    "RAY_enable_worker_prestart": "0",
    "RAY_prestart_worker_first_driver": "0",
    "RAY_worker_niceness": "0",  # Ray's 15 would leave training a sliver of a busy machine.
    "RAY_enable_metrics_collection": "0",
    "RAY_task_events_report_interval_ms": "0",
}
_LONGEST_SCRATCH_ROOT = 20  # Ray puts sockets there, whose paths hold about 100 bytes.


@contextmanager
def private_ray(gpus: bool) -> Iterator[Callable[[], str]]:
    """Starts Ray, and gives a function that waits for its address. Enter before importing Ray."""
    token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    os.environ.update(_LOOPBACK_ONLY | _LEAN | token)
    for name in ("RAY_ADDRESS", "RAY_AUTH_TOKEN_PATH", "RAY_JOB_CONFIG_JSON_ENV_VAR"):
        os.environ.pop(name, None)
    root = tempfile.gettempdir()
    home = Path(
        tempfile.mkdtemp("", "ray-", root if len(root) <= _LONGEST_SCRATCH_ROOT else "/tmp")
    )
    # Where this file exists, Ray does not ask the cloud's metadata service where it runs.
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    with (home / "keeper.log").open("w") as log:
        keeper = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, *(["--gpus"] if gpus else [])],
            env=os.environ | _same_packages() | {"HOME": str(home), "RAY_TMPDIR": str(home)},
            cwd=home,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
            start_new_session=True,
        )

    def address() -> str:
        assert keeper.stdout
        for line in keeper.stdout:
            if line.startswith("address "):
                return line.split()[1]
        raise ServiceError(f"Ray did not start:\n{(home / 'keeper.log').read_text()[-2000:]}")

    try:
        yield address
    finally:
        _kill_tree(keeper.pid, including_root=True)
        keeper.communicate()
        shutil.rmtree(home, ignore_errors=True)


def _same_packages() -> dict[str, str]:
    """Ray's processes have another home and another folder, but must import what we do."""
    entries = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    path = os.pathsep.join(str(Path(entry).absolute()) for entry in entries)
    return {"PYTHONUSERBASE": site.getuserbase(), "PYTHONPATH": path}


def _kill_tree(pid: int, including_root: bool) -> None:
    """Nothing in Ray needs saving. Each process is frozen first, so that it starts no other."""
    found: list[psutil.Process] = []
    with suppress(psutil.NoSuchProcess):
        root = psutil.Process(pid)
        family = [root] if including_root else []
        while new := [p for p in family + root.children(recursive=True) if p not in found]:
            found += new
            _send(new, signal.SIGSTOP)
    _send(found, signal.SIGKILL)


def _send(processes: list[psutil.Process], number: int) -> None:
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            process.send_signal(number)


def _start(home: Path, gpus: bool, attempts: int = 3) -> str:
    """Ray gives its agents a fixed time to start, which a very busy machine can miss."""
    import ray

    try:
        ray.init(
            address="local",
            num_cpus=granted().cores,
            num_gpus=None if gpus else 0,
            object_store_memory=256 * 2**20,
            include_dashboard=False,
            log_to_driver=False,
        )
    except Exception:
        if attempts == 1:
            raise
        _kill_tree(os.getpid(), including_root=False)
        return _start(home, gpus, attempts - 1)
    return str(ray.get_runtime_context().gcs_address)


def _keep(gpus: bool) -> None:
    home = Path.home()

    def end_with_driver() -> None:
        wait_for_parent()
        _kill_tree(os.getpid(), including_root=False)
        shutil.rmtree(home, ignore_errors=True)
        os._exit(0)

    watcher = threading.Thread(target=end_with_driver, daemon=True)
    watcher.start()
    print("address", _start(home, gpus), flush=True)
    watcher.join()


if __name__ == "__main__":
    _keep(gpus="--gpus" in sys.argv)
