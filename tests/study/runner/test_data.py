"""Which data the driver makes itself, and that they are the same as any other's."""

from support.runner import TINY

from closure_study.closures.data.cache import generated
from closure_study.closures.problems.entry import parse_problem
from closure_study.study.monitoring.progress import Progress
from closure_study.study.runner.data import generate_here, is_small


def test_only_small_data_are_left_to_the_driver():
    assert is_small(parse_problem(TINY))
    assert not is_small(parse_problem(TINY | {"snapshots": 10_000, "transient": 9_991}))
    assert not any(is_small(parse_problem(name)) for name in ("burgers", "ks", "kolmogorov"))


def test_the_driver_makes_the_same_file_as_data_generate(tmp_path):
    problem, path = parse_problem(TINY), tmp_path / "here.parquet"
    generate_here(problem, path, Progress(lambda line: None))
    assert path.read_bytes() == generated(problem, tmp_path).read_bytes()
