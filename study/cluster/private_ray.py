"""A Ray of a run's own, which ends when its driver does. On one machine it talks to loopback only.

It lives under a keeper process, which starts Ray while the driver imports Tune. Its folder, its
token and its ports are its own, so two on one machine do not meet.
"""

import json
import os
import secrets
import shutil
import site
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from ...closures.common.errors import ServiceError
from ...closures.common.processor import Grant, granted
from . import keeper
from .keeper import Node, kill_tree

RUN_MEMORY, TRIAL_MEMORY = 1.5 * 2**30, 0.5 * 2**30
"""Bytes for Ray, the driver and MLflow's writer together, and for the worker of a small trial."""
_IDLE_WORKER = 0.4 * 2**30

_NO_REPORTS = {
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


def trial_memory(arrays: int) -> float:
    return max(TRIAL_MEMORY, _IDLE_WORKER + arrays)


def offered_cores(grant: Grant, cpus: int, arrays: int = 0) -> int:
    """The granted cores, less those whose trials of `cpus` each would not fit in memory."""
    trials = int((grant.memory - RUN_MEMORY) // trial_memory(arrays))
    return min(grant.cores, max(trials, 1) * cpus)


@contextmanager
def private_ray(
    gpus: bool, cpus: int = 1, host: str | None = None, arrays: int = 0
) -> Iterator[Callable[[], str]]:
    """Starts Ray, and gives a function that waits for its address. Enter before importing Ray.

    A trial takes `cpus`, and its `arrays` so many bytes. With `host`, this machine's IP address,
    other nodes can join.
    """
    token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    os.environ.update(_NO_REPORTS | _LEAN | token)
    # Despite its name, 0 binds Ray to loopback on any system.
    os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "1" if host else "0"
    for name in ("RAY_ADDRESS", "RAY_AUTH_TOKEN_PATH", "RAY_JOB_CONFIG_JSON_ENV_VAR"):
        os.environ.pop(name, None)
    with private_node(Node(offered_cores(granted(), cpus, arrays), gpus, host)) as address:
        yield address


@contextmanager
def private_node(node: Node) -> Iterator[Callable[[], str]]:
    """Gives a function that waits for a head's address, and raises if the node ends first."""
    root = tempfile.gettempdir()
    home = Path(
        tempfile.mkdtemp("", "ray-", root if len(root) <= _LONGEST_SCRATCH_ROOT else "/tmp")
    )
    # Where this file exists, Ray does not ask the cloud's metadata service where it runs.
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    with (home / "keeper.log").open("w") as log:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", keeper.__name__, json.dumps(node)],
            env=os.environ | same_packages() | {"HOME": str(home), "RAY_TMPDIR": str(home)},
            cwd=home,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
            start_new_session=True,
        )

    @cache
    def address() -> str:
        assert process.stdout
        for line in process.stdout:
            if line.startswith("address "):
                return line.split()[1]
        raise ServiceError(f"Ray did not start:\n{(home / 'keeper.log').read_text()[-2000:]}")

    try:
        yield address
    finally:
        kill_tree(process.pid, including_root=True)
        process.communicate()
        shutil.rmtree(home, ignore_errors=True)


def same_packages() -> dict[str, str]:
    """Ray's processes have another home and another folder, but must import what we do."""
    entries = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    path = os.pathsep.join(str(Path(entry).absolute()) for entry in entries)
    return {"PYTHONUSERBASE": site.getuserbase(), "PYTHONPATH": path}
