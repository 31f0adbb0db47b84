"""A private Ray across a Slurm job's nodes. `srun` runs this module on each but the driver's."""

import os
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ...closures.common.errors import InputError, ServiceError
from ...closures.common.processor import granted
from .interruption import catch_signals, end_with_parent
from .keeper import Node
from .private_ray import offered_cores, private_node, same_packages

ADDRESS = "slurm"
"""What `--address` calls this."""
_ABOUT_TASKS = ("SLURM_CPUS_PER_TASK", "SRUN_CPUS_PER_TASK", "SLURM_TRES_PER_TASK")
"""They describe the job's tasks, and `srun` would apply them to our one task a node."""


def check_in_job() -> None:
    if not {"SLURM_JOB_NODELIST", "SLURMD_NODENAME"} <= os.environ.keys():
        raise InputError(
            f"--address {ADDRESS} needs to run on a node of a Slurm job. "
            "Submit the study with `sbatch deploy/slurm/study.sbatch STUDY`."
        )


def other_nodes() -> list[str]:
    if os.environ["SLURM_JOB_NODELIST"] == os.environ["SLURMD_NODENAME"]:
        return []
    names = _ask("scontrol", "show", "hostnames", os.environ["SLURM_JOB_NODELIST"])
    return [name for name in names if name != os.environ["SLURMD_NODENAME"]]


def address_seen_by(node: str) -> str:
    """This machine's IP address on the network that Slurm uses to reach that node."""
    (host, *_) = _ask("sinfo", "--all", "--noheader", "--Node", f"--nodes={node}", "--format=%o")
    return _address_towards(host)


@contextmanager
def joining(nodes: list[str], head: str, gpus: bool, cpus: int) -> Iterator[subprocess.Popen]:
    """Has the nodes join, until this process ends. The token travels in their environment."""
    count = len(nodes)
    command = ["srun", f"--nodelist={','.join(nodes)}", f"--nodes={count}", f"--ntasks={count}"]
    command += ["--ntasks-per-node=1", "--whole", "--overlap", "--cpu-bind=none", "--mpi=none"]
    command += ["--kill-on-bad-exit=0", "--wait=0", "--export=ALL", "--chdir=/", "--job-name=ray"]
    command += [sys.executable, "-P", "-m", __name__, head, str(int(gpus)), str(cpus)]
    environment = {name: value for name, value in os.environ.items() if name not in _ABOUT_TASKS}
    step = subprocess.Popen(
        command, env=environment | same_packages(), stdin=subprocess.PIPE, start_new_session=True
    )
    try:
        yield step
    finally:
        with suppress(subprocess.TimeoutExpired):  # Slurm ends what is left with the job.
            step.communicate(timeout=10)
        step.kill()


def _ask(*command: str) -> list[str]:
    try:
        return subprocess.check_output(command, text=True, timeout=120).split()
    except (OSError, subprocess.SubprocessError) as error:
        raise ServiceError(
            f"Slurm did not name this job's nodes ({error}). Check that `{command[0]}` works on "
            "a compute node, or ask for one node."
        ) from None


def _address_towards(host: str) -> str:
    """A machine's own name often stands for loopback, so the route decides. Nothing is sent."""
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        try:
            probe.connect((host, 9))
        except OSError as error:
            raise ServiceError(
                f"{socket.gethostname()} has no IPv4 route to {host} ({error}). Ask for one node."
            ) from None
        return str(probe.getsockname()[0])


def _join(head: str, gpus: bool, cpus: int) -> None:
    catch_signals()
    end_with_parent()
    host = _address_towards(head.rpartition(":")[0])
    with private_node(Node(offered_cores(granted(), cpus), gpus, host, head)) as wait:
        wait()


if __name__ == "__main__":
    try:
        _join(sys.argv[1], sys.argv[2] == "1", int(sys.argv[3]))
    except KeyboardInterrupt:
        pass
    except ServiceError as error:
        sys.exit(f"{socket.gethostname()}: {error}")
