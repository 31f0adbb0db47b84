import subprocess
import sys

import numpy as np
import pytest
import yaml
from support.importing import DT, LENGTH, U

from closure_study.closures.physics.equation import Equation
from closure_study.closures.problems.dataset import read_problem
from closure_study.study.cli.data_import import _boundary


def run(folder, flags):
    np.save(folder / "run,1.npy", U.T)
    command = [sys.executable, "-m", "closure_study.study", "data", "import", "run,1.npy"]
    command += ["--equation", "kdv", "--cells", "16", *flags.split()]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_it_prints_its_conclusions_and_goes_on_after_a_warning(tmp_path):
    done = run(
        tmp_path,
        f"--axes xts --dt {DT} --length {LENGTH} --coefficient dispersion=1e-3 --substeps 7 "
        "--split 2,1,1 --split-by time --lyapunov-exponent 0.5 --metric vpt --horizon 2",
    )
    assert done.returncode == 0, done.stderr
    assert "array (32, 12, 3), as (space, time, trajectory)" in done.stdout
    entry = yaml.safe_load(done.stdout.partition("In a study file: ")[2])
    assert entry == {"problem": {"data": "run,1-16.parquet"}}
    assert "warning: poor fit" in done.stderr
    problem = read_problem(tmp_path / "run,1-16.parquet")
    assert (problem.equation.coefficients["dispersion"], problem.stable_substeps) == (1e-3, 7)
    assert (problem.train.trajectories, problem.train.snapshots) == (3, 6)
    assert (problem.metric, problem.horizon, problem.time_unit) == ("vpt", 2, 2)


@pytest.mark.parametrize("text", ["h=neumann,u=dirichlet", "{h: neumann, u: {dirichlet: 0}}"])
def test_walls_are_written_as_in_a_study_file_or_without_braces(text):
    walls = Equation.named("shallow-water", boundary=_boundary(text)).boundary
    assert [(each.left.kind, each.right.value) for each in walls] == [
        ("neumann", 0),
        ("dirichlet", 0),
    ]


def test_an_ambiguous_file_is_bad_input(tmp_path):
    done = run(tmp_path, "--dt 1 --length 1")
    assert done.returncode == 2
    assert "--axes" in done.stderr and "Traceback" not in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["run,1.npy"]
