from pathlib import Path

import jax
import numpy as np
import pytest
from support.numerics import SMALL, relative_error, some_weights, waves

from closure_study.closures import InputError, Model
from closure_study.closures.data.generate import Chunk, generate, generate_chunk
from closure_study.closures.models.backend import dynamics_of
from closure_study.closures.models.dynamics import Dynamics, card_for
from closure_study.closures.physics.equation import Equation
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


def test_a_key_never_sets_both_a_coefficient_and_the_data(tmp_path):
    with pytest.raises(InputError, match="seed: this would also set the coefficient"):
        problem_of(tmp_path, HEAT.replace("decay", "seed"), seed=3)


def test_only_a_switch_may_be_true_or_false(tmp_path):
    with pytest.raises(InputError, match="decay: must not be true"):
        problem_of(tmp_path, decay=True)
    switched = problem_of(tmp_path, HEAT.replace("0.25", "True"), decay=False)
    assert switched.equation.coefficients["decay"] == 0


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
        ("import numpy as np", "import absent", "heat.py, line 3: .*raised ModuleNotFoundError"),
        ("import numpy as np", "raise SystemExit", "heat.py, line 3: .*raised SystemExit"),
        ("import numpy as np", "print(__file__)", "line 3: .*runs without its folder"),
        ("grid.derivative(2)", "grid.derivativ(2)", "heat.py, line 9: spectral raised Attri"),
        ("grid, diffusion, decay", "grid", "heat.py, line 8: spectral raised TypeError"),
        ("np.cos(2 * grid.x)", "1 / 0", "heat.py, line 12: initial_state raised ZeroDivision"),
        ("0.25}", "0.25}; COEFFICIENTS['decay'] = 1", "line 5: COEFFICIENTS is read without"),
        ("5}\n\n", "5}\nPROBLEM = {'dt': 1}\n", "line 7: PROBLEM is read without"),
        ("5}\n\n", "5}\nif True: PROBLEM.update(dt=1)\n", "line 7: PROBLEM is read without"),
        ("5}\n\n", "5}\nfinite_volume = print\n", "line 7: .*`def finite_volume"),
        ('"dt": 0.5', '"dt": 0.5, "decay": 1', "'decay' has another value in PROBLEM"),
        ('"dt": 0.5', '"dt": True', "dt: must not be true"),
        ("0.25", "None", "line 5: the coefficient 'decay' is None"),
        ("decay", "source", "'source' has a name that cannot be stored"),
        ("-decay * u", "np.roll(u, 1, axis=-1)", "written with jax.numpy"),
        ("-decay * u", "jnp.roll(u, 1)", "mixes trajectories"),
        ("-decay * u", "jnp.fft.rfft(u)", "gave complex"),
        ("np.cos(2 * grid.x)", "np.ones(3)", r"has shape \(3,\).*of shape \(8,\)"),
    ],
)
def test_mistakes_in_the_file_are_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        generate_chunk(problem_of(tmp_path, HEAT.replace(old, new)), Chunk("train", range(1)))


SPLIT = HEAT.replace("-decay * u", "-rates.FACTOR * decay * u") + "import rates\n"


def split_problem(folder, factor, source=SPLIT):
    (folder / "rates.py").write_text(f"FACTOR = {factor}")
    return problem_of(folder, source)


def test_a_file_without_imports_is_stored_as_the_first_release_stored_it(tmp_path):
    problem = split_problem(tmp_path, 1, HEAT)
    assert problem.fingerprint == "27df694a14d85d97"
    assert list(problem.equation.model_dump()) == ["name", "length", "source", "diffusion", "decay"]


def test_imported_files_count_in_the_identity_and_travel_with_models(tmp_path):
    problems = {factor: split_problem(tmp_path, factor) for factor in (1, 2)}
    assert problems[1].fingerprint != problems[2].fingerprint
    (tmp_path / "rates.py").unlink()
    for factor, problem in problems.items():
        Model(card_for(problem, "spectral", 4), np.empty(0, "f4")).save(tmp_path / "model")
        found = Model.load(tmp_path / "model", trust_code=True).predict(np.ones((1, 8)), 1)
        np.testing.assert_allclose(found[0, 1], np.exp(-0.125 * factor), rtol=1e-5)


def test_data_are_refused_once_an_imported_file_has_changed(tmp_path):
    problem, entry = split_problem(tmp_path, 1), {"data": "d.parquet", "equation": "heat.py"}
    generate(problem, tmp_path / "d.parquet")
    assert parse_problem(entry, tmp_path) == problem
    split_problem(tmp_path, 2)
    with pytest.raises(InputError, match="another version of its files"):
        parse_problem(entry, tmp_path)


@pytest.mark.parametrize("names", ["*", "COEFFICIENTS, PROBLEM, spectral"])
def test_the_declarations_can_be_imported(tmp_path, names):
    (tmp_path / "base.py").write_text(HEAT)
    problem = problem_of(tmp_path, f"from base import {names}")
    assert (problem.dt, problem.equation.coefficients) == (0.5, {"diffusion": 0.5, "decay": 0.25})


def test_a_built_in_equation_cannot_carry_untrusted_imports():
    with pytest.raises(ValueError, match="a built-in equation has none"):
        Equation(name="ks", length=1, imports={"typing.py": "print('ran')"})
