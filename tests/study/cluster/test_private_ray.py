import os
from pathlib import Path

import psutil
import pytest

from closure_study.closures.common.processor import Grant
from closure_study.study.cluster.private_ray import offered_cores, private_ray


@pytest.mark.parametrize(
    ("cores", "gibibytes", "cpus", "offered"),
    [(8, 64, 1, 8), (32, 4, 1, 5), (32, 4, 4, 20), (4, 1, 2, 2), (1, 64, 4, 1)],
)
def test_no_more_trials_run_than_memory_holds_but_always_one(cores, gibibytes, cpus, offered):
    assert offered_cores(Grant(cores, gibibytes * 2**30), cpus) == offered


@pytest.mark.services
def test_a_private_ray_has_no_dashboard_autoscaler_or_relay_of_logs(monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ.copy())
    earlier = set(psutil.Process().children(recursive=True))
    with private_ray(gpus=False) as address:
        assert address().startswith("127.0.0.1:")
        started = set(psutil.Process().children(recursive=True)) - earlier
        programs = {Path(word).name for process in started for word in process.cmdline()[:3]}
    assert programs >= {"gcs_server", "raylet"}
    assert not programs & {"dashboard.py", "monitor.py", "log_monitor.py"}
