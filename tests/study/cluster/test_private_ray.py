import pytest

from closure_study.closures.common.processor import Grant
from closure_study.study.cluster.private_ray import offered_cores


@pytest.mark.parametrize(
    ("cores", "gibibytes", "cpus", "offered"),
    [(8, 64, 1, 8), (32, 4, 1, 5), (32, 4, 4, 20), (4, 1, 2, 2), (1, 64, 4, 1)],
)
def test_no_more_trials_run_than_memory_holds_but_always_one(cores, gibibytes, cpus, offered):
    assert offered_cores(Grant(cores, gibibytes * 2**30), cpus) == offered
