"""The cores and memory that a process is granted."""

import os
import shutil
import subprocess
import sys

import psutil
import pytest

from closure_study.closures.common.processor import granted

MIB = 2**20
ALL = psutil.virtual_memory().total


@pytest.fixture(autouse=True)
def large_machine(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"JOB_ID": 7, "CPUS_ON_NODE": 8, "CPUS_PER_TASK": 2}, (8, ALL)),
        ({"STEP_ID": 0, "CPUS_ON_NODE": 8, "CPUS_PER_TASK": 2}, (2, ALL)),
        ({"CPUS_ON_NODE": 4, "MEM_PER_CPU": 100}, (4, 400 * MIB)),
        ({"CPUS_ON_NODE": 128, "MEM_PER_NODE": 500}, (64, 500 * MIB)),
        ({"CPUS_ON_NODE": "", "MEM_PER_NODE": 0}, (64, ALL)),
    ],
)
def test_slurm(variables, expected, monkeypatch, tmp_path):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert granted(tmp_path) == expected


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "max 100000", "memory.max": "max"}, (64, ALL)),
        ("0::/", {"cpu.max": "50000 100000"}, (1, ALL)),
        (
            "0::/job/step",
            {"job/memory.max": MIB, "job/step/memory.max": "max", "job/step/cpu.max": "35 10"},
            (3, MIB),
        ),
        (
            "4:memory:/docker/unseen\n2:cpu,cpuacct:/job\n1:name=systemd:/",
            {
                "memory/memory.limit_in_bytes": MIB,
                "cpu,cpuacct/cpu.cfs_quota_us": -1,
                "cpu,cpuacct/cpu.cfs_period_us": 100000,
                "cpu,cpuacct/job/cpu.cfs_quota_us": 200000,
                "cpu,cpuacct/job/cpu.cfs_period_us": 100000,
            },
            (2, MIB),
        ),
    ],
)
def test_cgroups(groups, files, expected, tmp_path):
    files = {f"sys/fs/cgroup/{name}": content for name, content in files.items()}
    for name, content in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert granted(tmp_path) == expected


def test_a_system_without_affinity_or_cgroups(monkeypatch, tmp_path):
    monkeypatch.delattr(os, "sched_getaffinity")
    assert granted(tmp_path) == (os.cpu_count(), ALL)


@pytest.mark.skipif(not shutil.which("taskset"), reason="needs taskset")
def test_taskset(monkeypatch):
    monkeypatch.undo()
    show = "from closure_study.closures.common.processor import granted; print(granted().cores)"
    core = str(min(os.sched_getaffinity(0)))
    assert subprocess.check_output(["taskset", "-c", core, sys.executable, "-c", show]) == b"1\n"
