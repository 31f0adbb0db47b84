"""The truth of problems beyond one periodic scalar, and its identity."""

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.numerics import KS, relative_error
from support.problems import ENTRIES

from closure_study.closures import InputError
from closure_study.closures.data.fine_model import fine_model_of, initial_states
from closure_study.closures.data.generate import (
    Chunk,
    generate_chunk,
    with_statistics,
)
from closure_study.closures.physics.filters import lift
from closure_study.closures.physics.forms import form_of
from closure_study.closures.problems.dataset import Trajectories, scales_of, write_dataset
from closure_study.closures.problems.entry import parse_problem
from closure_study.trainables.defaults import resolve

OWN = """
import jax.numpy as jnp
import numpy as np
COEFFICIENTS = {"offset": 0.0}
PROBLEM = {"cells": 4, "dt": 0.5, "snapshots": 4, "transient": 1}

def ode(grid, offset):
    return None, lambda u: offset - u, lambda t: jnp.cos(6 * t)

def initial_state(grid, rng, **coefficients):
    return coefficients["offset"] + np.arange(4.0)

def fine_to_coarse(grid, u):
    return jnp.roll(u, 1, axis=1)
"""


def own(folder, source=OWN, **given):
    (folder / "own.py").write_text(source)
    return parse_problem({"equation": "own.py", **given}, folder)


def test_a_users_filter_maps_states_and_their_slopes_at_the_stored_times(tmp_path):
    problem = own(tmp_path, OWN.replace("jnp.roll(u, 1, axis=1)", "jnp.roll(u, 1, axis=1) ** 2"))
    data, t = generate_chunk(problem, Chunk("train", range(2))), np.array([[0.5], [1], [1.5]])
    u = (np.r_[3, 0, 1, 2] - 1 / 37) * np.exp(-t) + (np.cos(6 * t) + 6 * np.sin(6 * t)) / 37
    np.testing.assert_allclose(data.t[1], t[:, 0])
    np.testing.assert_allclose(data.u[1], u**2, atol=1e-3)
    np.testing.assert_allclose(data.dudt[1], 2 * u * (np.cos(6 * t) - u), atol=2e-3)


def test_no_finer_grid_is_started_from_a_filter_that_is_unknown(tmp_path):
    problem = own(tmp_path, OWN.replace("def ode", "def spectral"), length=1)
    with pytest.raises(InputError, match=r"refine: .* cannot be undone"):
        resolve({"method": "none", "refine": 2}, problem)


def test_an_offset_does_not_excuse_coarse_steps(tmp_path):
    models = [fine_model_of(own(tmp_path, offset=offset)) for offset in (0, 300)]
    plain, shifted = (model.dynamics.card.solver.substeps for model in models)
    assert shifted == plain > 2


def test_after_a_coarse_transient_the_fine_model_goes_on_from_its_state_and_time():
    entry = ENTRIES["vorticity"] | {"snapshots": 5, "transient": 2, "coarse_transient": 2}
    problem = parse_problem(entry)
    data = generate_chunk(problem, Chunk("train", range(1)))
    with jax.enable_x64(True):
        model = fine_model_of(problem)
        coarse = jax.jit(form_of(problem.equation, "spectral", problem.cells).rhs)
        fine = jax.jit(model.dynamics.form.rhs)

        def after(rhs, u, span):
            def slope(t, flat):
                return np.ravel(rhs(flat.reshape(u.shape), np.float64(t)))

            return solve_ivp(slope, span, u.ravel(), rtol=1e-7, atol=1e-8).y[:, -1].reshape(u.shape)

        spun_up = after(
            coarse, model.coarse(initial_states(problem, "train", range(1)))[0], (0, 0.2)
        )
        end = model.coarse(after(fine, lift(spun_up, problem.domain, 2, "spectral"), (0.2, 0.4)))
    assert data.t[0] == pytest.approx([0.2, 0.3, 0.4])
    assert relative_error(data.u[0, 0], spun_up) < 1e-3
    assert relative_error(data.u[0, 2], end) < 1e-3


@pytest.mark.parametrize(
    "change",
    [
        {"stable_substeps": 16},
        {"filter": "gaussian"},
        {"coarse_transient": 100},
        {"cells": [64, 32]},
    ],
    ids=lambda change: next(iter(change)),
)
def test_what_changes_the_data_changes_their_identity(change):
    changed = parse_problem({"equation": "kolmogorov", **change})
    assert changed.fingerprint != parse_problem("kolmogorov").fingerprint


@pytest.mark.slow
def test_a_chaotic_trajectory_does_not_depend_on_those_solved_with_it():
    problem = parse_problem({"equation": "lorenz96", "snapshots": 104})
    together = generate_chunk(problem, Chunk("train", range(8))).u[3]
    alone = generate_chunk(problem, Chunk("train", range(3, 4))).u[0]
    np.testing.assert_array_equal(alone, together)


def test_scales_are_each_fields_mean_and_spread():
    u = np.random.default_rng(0).normal([[1e5], [0]], [[3], [1e-4]], (3, 9, 2, 16)).astype("f4")
    train = Trajectories("train", np.arange(3), np.zeros((3, 9)), u, u)
    scales = scales_of(parse_problem(ENTRIES["two-fields"]), train)
    assert scales.means == pytest.approx(u.mean((0, 1, 3), float))
    assert scales.spreads == pytest.approx(u.std((0, 1, 3), float))


@pytest.mark.slow
def test_imported_data_can_have_their_exponent_estimated(tmp_path):
    imported = KS.model_copy(update={"recipe": None, "content": "measured"})
    write_dataset(tmp_path / "d.parquet", imported, [generate_chunk(KS, Chunk("train", range(6)))])
    problem = parse_problem({"data": "d.parquet", "lyapunov_exponent": "estimate"}, tmp_path)
    found = with_statistics(problem, tmp_path / "d.parquet").lyapunov_exponent
    assert found == pytest.approx(0.045, rel=0.2)
