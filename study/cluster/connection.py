"""The connection to Ray, and the checks that spare a user a study that waits for ever."""

import logging
import os
import socket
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
from ...search_spaces.schema import Resources
from .interruption import catch_signals
from .private_ray import private_ray

_QUIET = {
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # Else Ray uploads the current folder under `uv run`.
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",
    "RAY_AIR_NEW_OUTPUT": "0",
}
_IMPATIENT = {"RAY_NUM_REDIS_GET_RETRIES": "2", "RAY_py_gcs_connect_timeout_s": "5"}


@dataclass
class Cluster:
    resources: Resources
    is_private: bool
    _slots: int = 0
    _counted: float = float("-inf")

    def nodes(self) -> list[dict[str, Any]]:
        """The living nodes on which a trial fits."""
        import ray

        return [n for n in ray.nodes() if n["Alive"] and self._fitting(n["Resources"])]

    def room(self) -> int:
        """How many jobs to have under way."""
        if self.resources.at_once:
            return self.resources.at_once
        if time.monotonic() - self._counted > 5:
            self._slots = sum(self._fitting(node["Resources"]) for node in self.nodes())
            self._counted = time.monotonic()
        # Jobs that wait for a place are what makes an autoscaler add nodes.
        return max(self._slots, 1) + (0 if self.is_private else 1 + self._slots // 4)

    def check_resources(self) -> None:
        import ray

        shapes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        if any(map(self._fitting, shapes)):
            return
        cpus, gpus = (max(shape.get(kind, 0) for shape in shapes) for kind in ("CPU", "GPU"))
        raise InputError(
            f"resources: a trial asks for {self.resources.cpus} CPUs and {self.resources.gpus:g} "
            f"GPUs, which no node has; the most are {cpus:g} and {gpus:g}. "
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
    if address.startswith(("http://", "https://")):
        raise InputError(
            f"--address {address} is a Jobs API. Use `closure-study submit` to send it a study."
        )
    host, _, port = address.rpartition(":")
    if address != "auto" and not (host and "/" not in host and port.isdecimal()):
        raise InputError(
            f"--address {address}: give `auto` or the head's HOST:PORT, on a machine that is part "
            "of the cluster. From elsewhere use `closure-study submit`."
        )


@contextmanager
def connected(address: str | None, resources: Resources) -> Iterator[Cluster]:
    """Joins the cluster at `address`, or starts a private one."""
    os.environ.update(_QUIET)
    with ExitStack() as stack:
        find_address: Callable[[], str] = lambda: _reachable(str(address))  # noqa: E731
        if address is None:
            find_address = stack.enter_context(private_ray(gpus=resources.gpus > 0))
        else:
            os.environ.update(_IMPATIENT | dict(os.environ))
        import ray.tune  # It takes as long as Ray does to start.

        warnings.filterwarnings("ignore", module=r"ray\b")
        stack.callback(ray.shutdown)
        _join(find_address(), _worker_environment(resources, private=address is None))
        cluster = Cluster(resources, is_private=address is None)
        cluster.check_resources()
        yield cluster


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
