"""The program under which a private Ray node lives. It kills the node when standard input closes.

Its one argument is a `Node` in JSON. A head prints its address once it is up.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from .interruption import wait_for_parent

RAY = [sys.executable, "-P", "-m", "ray.scripts.scripts"]
"""The `ray` command of this Python, which need not be on the PATH."""
_OBJECT_STORE = 256 * 2**20
_ATTEMPTS = 3


class Node(NamedTuple):
    cpus: int
    gpus: bool
    host: str | None = None
    """The IP address by which other nodes reach it. None: loopback."""
    head: str | None = None
    """The address to join. None: it is the head."""


def kill_tree(pid: int, including_root: bool) -> None:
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


def _leave_out_unused_parts() -> None:
    """The dashboard, the autoscaler and the relay of logs are most of the cost of Ray's start.

    `ray.init` has no option for them. A Ray that renames these parts merely starts them again.
    """
    from ray._private import node, utils

    for owner, name in (
        (node.Node, "start_api_server"),
        (node.Node, "start_monitor"),
        (node.Node, "start_log_monitor"),
        (utils, "get_dashboard_dependency_error"),  # It imports them all, and they are required.
    ):
        setattr(owner, name, lambda *_, **__: None)


def _start_head(node: Node, attempts: int = _ATTEMPTS) -> str:
    """Ray gives its agents a fixed time to start, which a very busy machine can miss."""
    import ray

    _leave_out_unused_parts()
    try:
        ray.init(
            address="local",
            num_cpus=node.cpus,
            num_gpus=None if node.gpus else 0,
            object_store_memory=_OBJECT_STORE,
            include_dashboard=False,
            log_to_driver=False,
            _node_ip_address=node.host,
        )
    except Exception:
        if attempts == 1:
            raise
        kill_tree(os.getpid(), including_root=False)
        return _start_head(node, attempts - 1)
    return str(ray.get_runtime_context().gcs_address)


def _serve_head(node: Node) -> None:
    """A node that the head has given up for dead ends, and joins again as a new one."""
    options = [f"--address={node.head}", f"--node-ip-address={node.host}"]
    options += [f"--num-cpus={node.cpus}", *([] if node.gpus else ["--num-gpus=0"])]
    options += [f"--object-store-memory={_OBJECT_STORE}", f"--temp-dir={Path.home() / 'ray'}"]
    # Ray's fixed ports would clash with those of another job on this node.
    options += ["--dashboard-agent-listen-port=0", "--min-worker-port=0", "--max-worker-port=0"]
    quick_ends = 0
    while quick_ends < _ATTEMPTS:
        begun = time.monotonic()
        subprocess.run([*RAY, "start", "--block", *options], stdout=sys.stderr)
        quick_ends = quick_ends + 1 if time.monotonic() - begun < 60 else 0


def _keep(node: Node) -> None:
    home = Path.home()

    def end_with_driver() -> None:
        wait_for_parent()
        kill_tree(os.getpid(), including_root=False)
        shutil.rmtree(home, ignore_errors=True)
        os._exit(0)

    watcher = threading.Thread(target=end_with_driver, daemon=True)
    watcher.start()
    if node.head:
        _serve_head(node)
    else:
        print("address", _start_head(node), flush=True)
        watcher.join()


if __name__ == "__main__":
    _keep(Node(*json.loads(sys.argv[1])))
