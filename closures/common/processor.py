"""Which CPU this is, and how much of the machine this process may use."""

import math
import os
import platform
import resource
import subprocess
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath
from typing import NamedTuple


class Grant(NamedTuple):
    cores: int
    memory: int
    """In bytes."""


def cpu_description() -> dict[str, str]:
    try:
        first_core = Path("/proc/cpuinfo").read_text().split("\n\n")[0]
    except OSError:
        return _description_without_proc()
    pairs = (line.partition(":") for line in first_core.splitlines())
    kept = ("model name", "cpu family", "model", "flags", "Features", "CPU part")
    return {key.strip(): value.strip() for key, _, value in pairs if key.strip() in kept}


def _description_without_proc() -> dict[str, str]:
    """To Python every recent Mac is `arm`, and its host name changes with its network."""
    with suppress(OSError, subprocess.CalledProcessError):
        asked = ["sysctl", "-n", "machdep.cpu.brand_string"]
        name = subprocess.check_output(asked, text=True, stderr=subprocess.DEVNULL)
        return {"model name": name.strip()}
    return {"model name": platform.processor(), "host": platform.node()}


@cache
def processor_name() -> str:
    """Virtual machines give unlike CPUs one model name, so the family and vectors follow it."""
    cpu = cpu_description()
    flags = cpu.get("flags", "").split()
    vectors = "AVX-512" if "avx512f" in flags else "AVX2" if "avx2" in flags else "128-bit vectors"
    family = cpu.get("cpu family") or cpu.get("CPU part") or "unknown"
    return f"{cpu.get('model name') or platform.machine()} (family {family}, {vectors})"


def granted(root: Path = Path("/")) -> Grant:
    """The least that the machine, CPU affinity (`taskset`), any cgroup and Slurm allow.

    `root` is where `proc` and `sys` are mounted.
    """
    affinity = getattr(os, "sched_getaffinity", None)  # A Mac has none.
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    limits = [(cores, memory), _slurm_limits(), *map(_cgroup_limits, _cgroups(root))]
    return Grant(*(max(1, int(min(kind))) for kind in zip(*limits, strict=True)))


def _slurm_limits() -> tuple[float, float]:
    """Not every site enforces them."""

    def given(name: str) -> float:
        value = os.environ.get(f"SLURM_{name}", "")
        return int(value) if value.isdecimal() and int(value) else math.inf  # `--mem=0` is all.

    cores = given("CPUS_ON_NODE")
    memory = min(given("MEM_PER_NODE"), given("MEM_PER_CPU") * cores) * 2**20
    if "SLURM_STEP_ID" in os.environ:  # A task of `srun`; a batch script has all its node's tasks.
        cores = min(cores, given("CPUS_PER_TASK"))
        resident = resource.getrlimit(resource.RLIMIT_RSS)[0]  # A bare `srun` sets no MEM variable.
        memory = min(memory, resident if resident > 0 else math.inf)
    return cores, memory


def _cgroups(root: Path) -> Iterator[Path]:
    """The folders of this process's cgroups and of their parents, whose limits hold too."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            own = PurePosixPath(path.lstrip("/"))
            for group in (own, *own.parents):
                yield root / "sys/fs/cgroup" / controllers / group


def _cgroup_limits(folder: Path) -> tuple[float, float]:
    """Version 2's files, or version 1's. No limit is written `max`, -1 or a huge number."""

    def numbers(*names: str) -> list[float]:
        words: list[str] = []
        for name in names:
            with suppress(OSError):
                words += (folder / name).read_text().split()
        return [int(word) if word.isdecimal() else math.inf for word in words]

    quota, period = numbers("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us") or (math.inf, 1)
    return quota / period, min(numbers("memory.max", "memory.limit_in_bytes"), default=math.inf)
