from pathlib import Path

import jax
import numpy as np
import pytest
from support.numerics import SMALL, relative_error, some_weights, waves

from closure_study.closures import InputError, Model
from closure_study.closures.data.generate import Chunk, generate, generate_chunk
from closure_study.closures.models.backend import dynamics_of
from closure_study.closures.models.dynamics import Dynamics, card_for
from closure_study.closures.problems.entry import parse_problem

HEAT = """
import jax.numpy as jnp
import numpy as np

COEFFICIENTS = {"diffusion": 0.5, "decay": 0.25}
PROBLEM = {"length": 6.283185307179586, "cells": 8, "fine_cells": 8, "dt": 0.5, "snapshots": 5}

def spectral(grid, diffusion, decay):
    return diffusion * grid.derivative(2), lambda u: -decay * u

def initial_state(grid, rng):
    return np.cos(2 * grid.x)
"""


def problem_of(folder: Path, source=HEAT, encoding="utf-8", **given):
    (folder / "heat.py").write_bytes(source.encode(encoding))
    few = {"train": 1, "validation": 1, "test": 1}
    return parse_problem({"equation": "heat.py", "trajectories": few, **given}, folder)


def test_a_users_equation_gives_its_analytic_solution(tmp_path):
    data = generate_chunk(problem_of(tmp_path, decay=1), Chunk("train", range(1)))
    exact = np.exp(-3 * data.t[0, :, None]) * np.cos(2 * (np.arange(8) + 0.5) * np.pi / 4)
    np.testing.assert_allclose(data.u[0], exact, atol=2e-5)
    np.testing.assert_allclose(data.dudt[0], -3 * exact, atol=6e-5)


def test_a_users_term_runs_beside_the_native_network(tmp_path):
    card = card_for(problem_of(tmp_path), "spectral", 1, SMALL)
    weights, u = some_weights(SMALL).astype("f4"), waves(3, 8).astype("f4")

    def gradient(dynamics):
        return jax.grad(lambda weights: (dynamics.rollout(weights, u, 2) ** 2).sum())(weights)

    assert dynamics_of(card).backend == "native"
    assert relative_error(gradient(dynamics_of(card)), gradient(Dynamics(card))) < 1e-4


def test_the_source_is_part_of_the_identity_but_the_way_it_was_saved_is_not(tmp_path):
    plain = problem_of(tmp_path).fingerprint
    assert problem_of(tmp_path, HEAT.replace("\n", "\r\n"), "utf-8-sig").fingerprint == plain
    assert problem_of(tmp_path, HEAT.replace("-decay", "decay")).fingerprint != plain


def test_carried_code_runs_only_when_trusted(tmp_path):
    problem = problem_of(tmp_path)
    Model(card_for(problem, "spectral", 4), np.empty(0, "f4")).save(tmp_path / "model")
    with pytest.raises(InputError, match="--trust-code"):
        Model.load(tmp_path / "model")
    found = Model.load(tmp_path / "model", trust_code=True).predict(np.ones((1, 8)), 1)
    np.testing.assert_allclose(found[0, 1], np.exp(-0.125), rtol=1e-5)

    generate(problem, tmp_path / "heat.parquet")
    with pytest.raises(InputError, match="never run from a data file"):
        parse_problem({"data": "heat.parquet"}, tmp_path)
    assert parse_problem({"data": "heat.parquet", "equation": "heat.py"}, tmp_path) == problem


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("def spectral", "def spectrum", "needs a function `spectral` or `finite_volume`"),
        ("def spectral", "def spectral:", "line 8 is not Python"),
        ("6.283185307179586", "2 * np.pi", "line 6: PROBLEM must be a dictionary of plain values"),
        ('"dt": 0.5, ', "", "dt: Field required"),
        ('"dt": 0.5, ', '"dt": 0.5, "transeint": 1, ', "Did you mean 'transient'"),
        ("import numpy as np", "import absent", "raised ModuleNotFoundError"),
        ("-decay * u", "np.roll(u, 1, axis=-1)", "written with jax.numpy"),
        ("-decay * u", "jnp.roll(u, 1)", "mixes trajectories"),
        ("-decay * u", "jnp.fft.rfft(u)", "gave complex"),
        ("np.cos(2 * grid.x)", "np.ones(3)", "one value for each of grid.x"),
    ],
)
def test_mistakes_in_the_file_are_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        generate_chunk(problem_of(tmp_path, HEAT.replace(old, new)), Chunk("train", range(1)))
