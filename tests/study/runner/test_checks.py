"""What is refused before a study is stored."""

import re
import shutil

import jax
import numpy as np
import pytest
from support.problems import ENTRIES, problem_and_train
from support.runner import cli, private_disk, write_study

from closure_study import study
from closure_study.closures.common.processor import Grant
from closure_study.search_spaces.reader import read_study
from closure_study.study.cluster.private_ray import offered_cores
from closure_study.study.runner.checks import try_equation
from closure_study.trainables.defaults import resolve
from closure_study.trainables.memory import training_bytes
from closure_study.trainables.methods.strategies import objective_for

FLOW, WATER, RING = ({"equation": name} for name in ("kolmogorov", "shallow-water", "lorenz96"))
LARGE = {"n_t": 100, "substeps": 1000, "batch_size": 8}
REACTION = """import jax.numpy as jnp
import numpy as np
STATE = {"fields": ["A", "B"]}
PROBLEM = {"length": 1.0, "cells": 16, "fine_cells": 64, "dt": 0.1, "snapshots": 9}
def finite_volume(grid):
    def react(state):
        a, b = grid.split(state)
        return grid.join(-a * b, 0)
    return [grid.difference(2), 0], react
def initial_state(grid, rng):
    return [np.cos(grid.x), np.sin(grid.x)]
"""


def mapping(problem, **settings):
    return {"name": "a", "problem": problem, "space": {"method": "disc-opt"} | settings}


@pytest.mark.parametrize(
    ("problem", "settings", "reason"),
    [
        (FLOW | {"boundary": "dirichlet"}, {}, "walls need a 1-D equation on finite volumes"),
        (FLOW | {"cells": [8, 8, 8]}, {}, "is for 3 dimensions, and kolmogorov has 2"),
        (FLOW | {"length": 5}, {}, "the forcing has 3.183 periods"),
        (FLOW, {"discretisation": "finite-volume"}, "has no finite-volume form"),
        (WATER | {"cells": [64, 64]}, {}, "is for 2 dimensions, and shallow-water has 1"),
        (WATER | {"boundary": {"h": "neumann"}}, {}, "it names h, and the fields are h, u"),
        (WATER | {"boundary": "neumann", "filter": "gaussian"}, {}, "needs a periodic grid"),
        (WATER, {"high_pass": 0.5}, "high_pass: it is for two dimensions"),
        (WATER, {"strain": True}, "follows from a 2-D flow's vorticity"),
        ({"equation": "kdv", "boundary": "dirichlet"}, {}, "holds only even differences"),
        (RING, {"closure": "eddy-viscosity"}, "an eddy viscosity needs a grid"),
        (RING, {"method": "none", "refine": 2}, "has no grid to refine"),
        (RING | {"cells": 2, "metric": "correlation"}, {}, "always ±1"),
        (ENTRIES["no-cells"], {"form": "flux"}, "a flux goes between cells"),
        (ENTRIES["no-cells"] | {"cells": 8}, {}, "lorenz63 has no cells"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(problem, settings, reason, tmp_path):
    with pytest.raises(study.InputError, match=reason):
        study.plan(mapping(problem, **settings), storage=tmp_path)


def test_what_does_not_fit_in_memory_is_refused_with_the_estimate(tmp_path):
    needed = study.plan(mapping(FLOW, **LARGE), storage=tmp_path, memory=64).footprint.memory
    said = f"batch_size=8.* needs about {needed / 2**30:.1f} GiB of memory, and that machine has 8"
    with pytest.raises(study.InputError, match=said):
        study.plan(mapping(FLOW, **LARGE), storage=tmp_path, memory=8)
    searched = mapping(FLOW, **LARGE | {"batch_size": {"min": 1, "max": 8}})
    with pytest.raises(study.InputError, match=said):
        search = {"algorithm": "tpe", "trials": 4}
        study.plan(searched | {"search": search}, storage=tmp_path, memory=8)
    with pytest.raises(study.InputError, match=r"generating the data needs .* Lower fine_cells"):
        study.plan(mapping(FLOW | {"fine_cells": 4096}), storage=tmp_path, memory=8)


def test_run_refuses_it_too_and_stores_nothing(tmp_path):
    file = write_study(tmp_path, mapping(FLOW, **LARGE))
    done = cli("run", file, cwd=tmp_path, SLURM_MEM_PER_NODE="4096")
    assert (done.returncode, "this machine has 4.0 GiB" in done.stderr) == (2, True)
    assert list(tmp_path.iterdir()) == [file]


def test_large_trials_get_fewer_cores():
    machine = Grant(cores=8, memory=16 * 2**30)
    assert [offered_cores(machine, 1, size * 2**30) for size in (0, 4, 10)] == [8, 3, 1]


def test_data_that_do_not_fit_on_the_disk_are_refused(tmp_path):
    with private_disk(tmp_path / "small") as (_, disk):
        assert shutil.disk_usage(disk).free <= 32 * 2**20
        # 26 trajectories of 101 snapshots, each with two float32 arrays of 64² cells.
        with pytest.raises(study.InputError, match=r"about 82 MiB of disk, .* has 32 MiB free"):
            study.plan(mapping(FLOW), storage=disk)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("vorticity", {"method": "disc-opt", "channels": [2, 32, 32, 1]}),
        ("two-fields", {"method": "disc-opt", "channels": [2, 32, 32, 1]}),
    ],
)
def test_the_estimate_is_near_what_xla_assigns_to_a_gradient(kind, settings):
    problem, train = problem_and_train(kind)
    resolved = resolve(settings | {"n_t": 4, "batch_size": 6}, problem)
    objective, weights = objective_for(resolved, problem), np.zeros(resolved.network.parameters)
    batch, t = np.tile(train.u[:, :5].T, 2).T, np.zeros(6)
    program = jax.jit(jax.grad(objective.loss)).lower(weights, batch, None, t).compile()
    adam = 6 * 4 * weights.size  # The weights and two moments, before and after a step.
    assigned = program.memory_analysis().temp_size_in_bytes + adam
    assert 0.5 < training_bytes(resolved, problem) / assigned < 2


def tried(folder, source, **given):
    (folder / "reaction.py").write_text(source)
    problem = read_study(mapping({"equation": folder / "reaction.py", **given})).problem
    try_equation(problem)
    return problem


def test_fields_in_capitals_get_their_own_walls(tmp_path):
    problem = tried(tmp_path, REACTION, boundary={"B": "neumann", "A": "dirichlet"})
    assert [walls.left.kind for walls in problem.domain.walls] == ["dirichlet", "neumann"]


@pytest.mark.parametrize(
    ("old", "new", "parts"),
    [
        ("grid.join(-a * b, 0)", "-a * b", ["line 5", "(3, 2, 16)", "(3, 16)"]),
        ("grid.join(-a * b, 0)", "jnp.stack([a, b])", ["(3, 2, 16)", "(2, 3, 16)"]),
        ("grid.join(-a * b, 0)", "a, b", ["gave a tuple", "grid.join"]),
        ("(2), 0]", "(2), 0, 0]", ["(3, 9)", "(2, 16)"]),
        ("(2), 0]", "(2), None]", ["write 0"]),
        ('STATE = {"fields": ["A", "B"]}', "", ["STATE has the fields ['u']"]),
        ("[np.cos(grid.x), np.sin(grid.x)]", "grid.x", ["line 10", "(64,)", "(2, 64)"]),
        ("np.cos(grid.x)", "np.exp(1j * grid.x)", ["the state is complex"]),
        ("np.cos(grid.x)", "np.nan * grid.x", ["the state is not finite"]),
        (
            "def initial_state",
            "def fine_to_coarse(grid, u):\n    return u[..., ::2]\ndef initial_state",
            ["fine_to_coarse", "2, 32)", "2, 16)"],
        ),
    ],
)
def test_a_mistake_in_an_equations_file_is_named(tmp_path, old, new, parts):
    assert old in REACTION
    with pytest.raises(study.InputError, match=".*".join(map(re.escape, parts))):
        tried(tmp_path, REACTION.replace(old, new))
