"""The connection to Ray, and the checks that spare a user a study that waits for ever."""

import logging
import os
import socket
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, chdir, contextmanager
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ...closures.common.errors import InputError, ServiceError
from ...closures.common.processor import granted
from ...search_spaces.schema import Resources
from . import slurm
from .interruption import catch_signals
from .private_ray import RUN_MEMORY, TRIAL_MEMORY, offered_cores, private_ray, trial_memory
from .scaling import request_node

_QUIET = {
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # Else Ray uploads the current folder under `uv run`.
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
    "RAY_AIR_NEW_OUTPUT": "0",
}
_IMPATIENT = {"RAY_NUM_REDIS_GET_RETRIES": "2", "RAY_py_gcs_connect_timeout_s": "5"}
_JOIN_SECONDS = 300
_NO_NODE = "No node that fits a trial is left; waiting for one to join"


@dataclass
class Cluster:
    resources: Resources
    is_private: bool
    say: Callable[[str], None] = print
    _slots: int = 0
    _counted: float = float("-inf")

    def nodes(self) -> list[dict[str, Any]]:
        """The living nodes on which a trial fits."""
        import ray

        return [n for n in ray.nodes() if n["Alive"] and self._fitting(n["Resources"])]

    def room(self) -> int:
        """How many jobs to have under way."""
        if time.monotonic() - self._counted > 5:
            slots = sum(self._fitting(node["Resources"]) for node in self.nodes())
            if slots != self._slots and self._counted > float("-inf"):
                self.say(f"The cluster now has {self}" if slots else _NO_NODE)
            self._slots, self._counted = slots, time.monotonic()
        if self.resources.at_once:
            return self.resources.at_once
        # Jobs that wait for a place are what makes an autoscaler add nodes.
        return max(self._slots, 1) + (0 if self.is_private else 1 + self._slots // 4)

    def check_resources(self) -> None:
        import ray

        if not self.is_private and not self.nodes():
            request_node(self.resources.bundle, self.say)
        if self.nodes():
            return
        shapes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        cpus, gpus = (max(shape.get(kind, 0) for shape in shapes) for kind in ("CPU", "GPU"))
        raise InputError(
            f"resources: a trial asks for {self.resources.cpus} CPUs and {self.resources.gpus:g} "
            f"GPUs, which no node has; the most are {cpus:g} and {gpus:g}"
            f"{'' if self.is_private else ', and the cluster is adding none'}. "
            "Lower resources.cpus or resources.gpus, or add such a node."
        )

    def __str__(self) -> str:
        nodes = self.nodes()
        cpus = sum(node["Resources"].get("CPU", 0) for node in nodes)
        return f"{cpus:g} CPUs on {len(nodes)} {'node' if len(nodes) == 1 else 'nodes'}"

    def _fitting(self, shape: dict[str, float]) -> int:
        bundle = self.resources.bundle
        return min(int(shape.get(kind, 0) / amount + 1e-9) for kind, amount in bundle.items())


def check_address(address: str) -> None:
    if address == slurm.ADDRESS:
        return slurm.check_in_job()
    if address.startswith(("http://", "https://")):
        raise InputError(
            f"--address {address} is a Jobs API. Use `closure-study submit` to send it a study."
        )
    host, _, port = address.rpartition(":")
    if address != "auto" and not (host and "/" not in host and port.isdecimal()):
        raise InputError(
            f"--address {address}: give `auto` or the head's HOST:PORT, on a machine that is part "
            "of the cluster, or `slurm` in a Slurm job. From elsewhere use `closure-study submit`."
        )


@contextmanager
def connected(
    address: str | None,
    resources: Resources,
    say: Callable[[str], None] = print,
    arrays: int = 0,
    meanwhile: Callable[[], None] = lambda: None,
) -> Iterator[Cluster]:
    """Joins the cluster at `address`, or starts a private one: here, or across a Slurm job.

    Here it offers only as many cores as there is memory for workers with `arrays` bytes.
    `meanwhile` is called while Ray starts.
    """
    os.environ.update(_QUIET)
    private, gpus = address in (None, slurm.ADDRESS), resources.gpus > 0
    others = slurm.other_nodes() if address == slurm.ADDRESS else []
    with ExitStack() as stack:
        find_address: Callable[[], str] = lambda: _reachable(str(address))  # noqa: E731
        if private:
            _explain_memory(resources, arrays, say)
            host = slurm.address_seen_by(others[0]) if others else None
            find_address = stack.enter_context(private_ray(gpus, resources.cpus, host, arrays))
            if granted().cores == 1:  # Ray's agents have 15 s to start, so they get the core.
                find_address()
        else:
            os.environ.update(_IMPATIENT | dict(os.environ))
        meanwhile()
        import ray.tune  # It is slow, so this too is done before waiting for Ray.

        warnings.filterwarnings("ignore", module=r"ray\b")
        head = find_address()
        if others:
            step = stack.enter_context(slurm.joining(others, head, gpus, resources.cpus))
        stack.callback(ray.shutdown)
        _join(head, _worker_environment(resources, private))
        if others:
            _await_nodes(1 + len(others), step)
        cluster = Cluster(resources, private, say)
        cluster.check_resources()
        yield cluster


def _explain_memory(resources: Resources, arrays: int, say: Callable[[str], None]) -> None:
    grant = granted()
    cores, memory = offered_cores(grant, resources.cpus, arrays), f"{grant.memory / 2**30:.1f} GiB"
    each = round(trial_memory(arrays) / 2**30, 1)
    need = f"A run needs {RUN_MEMORY / 2**30:g} GiB, and each trial {each:g} more."
    if grant.memory < RUN_MEMORY + TRIAL_MEMORY:
        say(f"Warning: {memory} of memory may be too little. {need}")
    elif cores < grant.cores:
        say(f"Using {cores} of {grant.cores} cores, to stay within {memory} of memory. {need}")


def _await_nodes(count: int, step: subprocess.Popen) -> None:
    """A job that holds nodes which it cannot use should end, not run on a part of them."""
    import ray

    deadline = time.monotonic() + _JOIN_SECONDS
    while (joined := sum(node["Alive"] for node in ray.nodes())) < count:
        if step.poll() is not None or time.monotonic() > deadline:
            raise ServiceError(
                f"only {joined} of the job's {count} nodes joined Ray. Check that each has "
                f"{sys.executable}, and that they may connect to each other on any port."
            )
        time.sleep(0.5)


def _reachable(address: str) -> str:
    host, _, port = address.rpartition(":")
    try:
        if address != "auto":
            socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
    except (OSError, OverflowError) as error:
        raise ServiceError(
            f"no Ray cluster answers at {address} ({error}). Check the address, and that the "
            "head is running."
        ) from None
    return address


def _join(address: str, environment: dict[str, str]) -> None:
    import ray

    try:
        # Ray puts the current folder first on every worker's path, where a user's `random.py` or
        # `optax/` would shadow the real one.
        with TemporaryDirectory() as empty, chdir(empty):
            ray.init(
                address,
                runtime_env={"env_vars": environment},
                logging_level=logging.CRITICAL,
                log_to_driver=False,
            )
    except SystemExit:  # Ray's own answer to SIGTERM.
        raise KeyboardInterrupt from None
    except (OSError, RuntimeError, ValueError, ray.exceptions.RayError) as error:
        remedy = "Check the address and Ray's token, and that this machine is one of its nodes."
        if "mismatch" in str(error).lower():
            remedy = "Install the cluster's versions of Ray and Python here."
        raise ServiceError(
            f"Ray {version('ray')} could not join the cluster at {address}: "
            f"{str(error).strip()}\n{remedy}"
        ) from None
    finally:
        catch_signals()
    logging.getLogger("ray.tune").setLevel(logging.CRITICAL)


def _worker_environment(resources: Resources, private: bool) -> dict[str, str]:
    """XLA heeds only `PJRT_NPROC`, and only if it is set before JAX starts."""
    threads = ("PJRT_NPROC", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
    environment = dict.fromkeys(threads, str(resources.cpus)) | {"RAY_CHDIR_TO_TRIAL_DIR": "0"}
    if resources.gpus:
        environment["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    else:
        environment["JAX_PLATFORMS"] = "cpu"
    return environment | ({"HOME": str(Path.home())} if private else {})
