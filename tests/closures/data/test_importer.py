"""Whole imports: coefficients, stability, the score, and the data set that results."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from scipy.integrate import solve_ivp
from support.importing import DT, LENGTH, VISCOSITY, T, U, X, burgers, save, solve

from closure_study.closures.common.errors import InputError
from closure_study.closures.data.importer import import_data
from closure_study.closures.data.inference.options import Options
from closure_study.closures.data.inference.score import choose_score
from closure_study.closures.data.inference.splits import split_data
from closure_study.closures.data.readers.findings import Findings
from closure_study.closures.models.dynamics import Dynamics, card_for
from closure_study.closures.physics.equation import Equation
from closure_study.closures.problems.dataset import read_problem, read_split
from closure_study.closures.problems.problem import SPLITS
from closure_study.trainables.defaults import resolve
from closure_study.trainables.loop.trial import Trial
from closure_study.trainables.settings import TrialSpec

PUBLIC = Path(__file__).parents[4] / "shared" / "reference" / "public"
KAWAHARA = """
COEFFICIENTS = {"third": 1.0, "width": 1.0}

def spectral(grid, third, width):
    return -third * grid.derivative(3) + width**2 * grid.derivative(5), grid.convection()
"""
LORENZ_96 = """
import jax.numpy as jnp

COEFFICIENTS = {"forcing": 1.0}

def finite_volume(grid, forcing):
    def rate(u):
        return (jnp.roll(u, -1, -1) - jnp.roll(u, 2, -1)) * jnp.roll(u, 1, -1) - u + forcing

    return None, rate
"""
HEAT = """
COEFFICIENTS = {"diffusion": 1.0}

def spectral(grid, diffusion):
    return diffusion * grid.%s(2), None
"""


def imported(folder, equation="burgers", cells=16, arrays=None, **options):
    path = save(folder, **{"u": U, "x": X, "t": T} | (arrays or {}))
    return import_data(path, equation=equation, cells=cells, out=folder / "out.parquet", **options)


def test_one_trajectory_becomes_three_blocks_of_its_own_times(tmp_path):
    t = 0.1 + DT * np.arange(40)
    u = burgers(t=t, trajectories=1)
    result = imported(tmp_path, arrays={"u": u, "t": t, "trajectory": [17]})
    problem = read_problem(result.path)
    assert problem == result.problem and not result.warnings
    assert problem.equation.length == LENGTH and problem.dt == DT
    # Upwinding's own viscosity on this grid is a fifth of the true one.
    exact = {"convection": 1, "viscosity": VISCOSITY}
    assert problem.equation.coefficients == pytest.approx(exact, rel=2e-3)
    assert (problem.split_by, problem.derivatives_estimated) == ("time", True)
    assert (problem.metric, problem.horizon, problem.stride) == ("rmse", 5, 1)
    assert [read_split(result.path, problem, split).u.shape[1] for split in SPLITS] == [28, 6, 6]

    rows = pq.read_table(result.path).to_pydict()
    assert rows["t"] == t.tolist() and set(rows["trajectory"]) == {17}
    np.testing.assert_allclose(rows["u"], u.reshape(40, 16, 2).mean(axis=-1), atol=1e-15)
    slope = (burgers(t=t + 1e-6)[0] - burgers(t=t - 1e-6)[0]) / 2e-6
    np.testing.assert_allclose(rows["dudt"], slope.reshape(40, 16, 2).mean(axis=-1), atol=1e-3)

    again = import_data(result.path, equation="burgers", cells=16, out=tmp_path / "again.parquet")
    assert again.problem == problem


def test_a_users_equation_is_fitted_even_where_it_is_not_linear(tmp_path):
    (tmp_path / "kawahara.py").write_text(KAWAHARA)
    x = np.arange(64) * 20 / 64
    start = np.cos(np.pi * x / 10) + 0.5 * np.sin(np.pi * x * 3 / 10)
    u = solve(lambda k: 0.6j * k**3 + 0.09j * k**5, 1, start, 20, 0.1, 30, 20)
    arrays = {"u": u, "x": x, "t": 0.1 * np.arange(30)}
    equation = imported(tmp_path, tmp_path / "kawahara.py", 32, arrays).problem.equation
    assert equation.coefficients == pytest.approx({"third": 0.6, "width": 0.3}, rel=0.01)
    assert equation.source == KAWAHARA


def test_ks_takes_general_coefficients_from_noisy_data(tmp_path):
    x = np.arange(64) * 20 / 64
    start = np.cos(np.pi * x / 10) * (1 + np.sin(np.pi * x / 10 + 1))
    u = solve(lambda k: 0.8 * k**2 - 0.5 * k**4, 2, start, 20, 0.2, 200, 10)
    u += 1e-3 * np.random.default_rng(0).normal(size=u.shape)
    arrays = {"u": u, "x": x, "t": 0.2 * np.arange(200)}
    result = imported(tmp_path, "ks", 32, arrays, lyapunov_exponent=0.1)
    exact = {"convection": 2, "anti_diffusion": 0.8, "hyper_diffusion": 0.5}
    assert result.problem.equation.coefficients == pytest.approx(exact, rel=0.02)
    assert (result.problem.lyapunov_exponent, result.problem.lyapunov_estimated) == (0.1, False)


def imported_lattice(folder, source, rate, start, cells):
    (folder / "lattice.py").write_text(source)
    t = 0.02 * np.arange(60)
    u = solve_ivp(lambda _, u: rate(u), t[[0, -1]], start, t_eval=t, rtol=1e-9, atol=1e-9).y.T
    arrays = {"u": u, "x": np.arange(len(start)), "t": t}
    return imported(folder, folder / "lattice.py", cells, arrays)


@pytest.mark.slow
@pytest.mark.parametrize("cells", [24, 12])
def test_a_lattice_is_fitted_on_its_own_points(tmp_path, cells):
    def rate(u):
        return (np.roll(u, -1) - np.roll(u, 2)) * np.roll(u, 1) - u + 10

    result = imported_lattice(tmp_path, LORENZ_96, rate, 4 * np.sin(np.arange(24.0) ** 2), cells)
    assert result.problem.equation.coefficients["forcing"] == pytest.approx(10, rel=1e-4)
    assert ["give --cells 24" in text for text in result.warnings] == [True] * (cells != 24)


def test_a_lattice_may_be_written_with_the_grids_differences(tmp_path):
    def rate(u):
        return 0.7 * (np.roll(u, -1) - 2 * u + np.roll(u, 1))

    start = np.sin(np.arange(24.0) ** 2)
    result = imported_lattice(tmp_path, HEAT % "difference", rate, start, 24)
    assert result.problem.equation.coefficients["diffusion"] == pytest.approx(0.7, rel=1e-4)


@pytest.mark.parametrize(
    ("source", "damping", "noise", "drifts"),
    [(0.5, 0, 0, True), (0.005, 0, 0, True), (0, 0.2, 0, True), (0, 0, 0.005, False)],
    ids=["source", "weak source", "damped mean", "noise"],
)
def test_a_drifting_mean_is_named(tmp_path, source, damping, noise, drifts):
    (tmp_path / "heat.py").write_text(HEAT % "derivative")
    t = DT * np.arange(40)[:, None]
    u = np.sin(np.pi * X) * np.exp(-0.05 * np.pi**2 * t) + source * t + np.exp(-damping * t)
    u += noise * np.random.default_rng(0).normal(size=u.shape)
    result = imported(tmp_path, tmp_path / "heat.py", arrays={"u": u, "t": t})
    assert result.problem.equation.coefficients["diffusion"] == pytest.approx(0.05, rel=0.02)
    said = [bool(re.search("mean drifts.*conservative closure", w)) for w in result.warnings]
    assert said == [True] if drifts else not any(said)


@pytest.mark.slow
def test_a_contradicted_coefficient_is_kept_with_a_warning(tmp_path):
    result = imported(tmp_path, coefficients={"viscosity": 0.06})
    assert result.problem.equation.coefficients["viscosity"] == 0.06
    assert "contradict viscosity = 0.06: they fit 0.04" in result.warnings[0]


def test_the_files_coefficient_is_used_unless_the_data_contradict_it(tmp_path):
    result = imported(tmp_path, arrays={"nu": 0.0401})
    assert result.conclusions["viscosity"] == "0.0401 (stated in the file)"
    result = imported(tmp_path, arrays={"nu": VISCOSITY * np.pi})
    assert result.problem.equation.coefficients["viscosity"] == pytest.approx(VISCOSITY, rel=0.01)
    assert "the file states viscosity = 0.125664" in result.warnings[0]


def test_another_equation_is_a_poor_fit(tmp_path):
    result = imported(tmp_path, "kdv")
    assert "poor fit" in result.warnings[0] and result.path.exists()


def test_substeps_are_what_an_explicit_solver_needs(tmp_path):
    t = 0.4 * np.arange(12)
    result = imported(tmp_path, cells=32, arrays={"u": burgers(t=t), "t": t})
    problem = result.problem
    # Tsit5 is stable up to 3.5 on the real axis, and diffusion's fastest rate is 4 ν / dx².
    least = problem.dt * 4 * VISCOSITY / X[1] ** 2 / 3.5
    assert least < problem.stable_substeps < 2 * least
    test = read_split(result.path, problem, "test").u
    dynamics = Dynamics(card_for(problem, "finite-volume", problem.stable_substeps))
    np.testing.assert_allclose(
        dynamics.rollout(np.empty(0), test[:, 0], 11), test[:, 1:], atol=0.02
    )


@pytest.mark.parametrize(
    ("shape", "exponent", "options", "expected"),
    [
        ((20, 65), None, {}, ("rmse", 64, None)),
        ((20, 481), 0.1, {}, ("vpt", 480, None)),
        ((20, 65), 0.1, {}, ("rmse", 20, 1)),
        ((1, 251), 0.1, {}, ("rmse", 10, 1)),
        ((1, 10_000), 0.1, {}, ("vpt", 400, 5)),
        ((1, 251), 0.1, {"metric": "vpt", "horizon": 30, "stride": 2}, ("vpt", 30, 2)),
    ],
)
def test_the_score_suits_the_data(shape, exponent, options, expected):
    chosen = Options(cells=4, **options)
    equation = Equation.named("ks")
    score = choose_score(equation, split_data(*shape, chosen), 0.5, exponent, chosen, Findings())
    assert tuple(score.values()) == expected


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"arrays": {"u": np.where(U[2, 7, 5] == U, np.nan, U)}}, "NaN"),
        ({"cells": 2}, "--cells: must be greater than or equal to 4"),
        ({"dt": float("nan")}, "--dt"),
        ({"split": (1, 1)}, "--split: must be three"),
        ({"horizon": 12}, "Give 11 or fewer"),
        ({"coefficients": {"viscocity": 1}}, "Did you mean 'viscosity'"),
        ({"lenght": 1}, "Did you mean 'length'"),
        ({"equation": "burger"}, "Did you mean 'burgers'"),
    ],
)
def test_a_refusal_leaves_no_output(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        imported(tmp_path, **options)
    assert [path.name for path in tmp_path.iterdir()] == ["data.npz"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cells": 2**16 + 1}, "--cells: .* 65536"),
        ({"substeps": 100_001}, "--substeps: .* 100000"),
        ({"horizon": 10**30}, "--horizon: .* 100000000"),
        ({"stride": 10**30}, "--stride: .* 1000000000"),
        ({"channel": 10**30}, "--channel: .* 1000000"),
        ({"length": 1e308}, "--length: .* 1e30"),
        ({"dt": 1e-320}, "--dt: .* 1e-30"),
        ({"lyapunov_exponent": 1e-320}, "--lyapunov-exponent: .* 1e-30"),
        ({"split": (1e308,) * 3}, "--split"),
        ({"coefficients": {"viscosity": 1e308}}, "--coefficient: .* 1e30"),
        ({"files": ["absent.npy"] * 100_001}, "limit of 100,000"),
    ],
)
def test_a_size_over_its_limit_is_refused_before_any_file_is_read(tmp_path, options, cause):
    usual = {"files": "absent.npy", "equation": "burgers", "cells": 16}
    with pytest.raises(InputError, match=cause):
        import_data(**usual | options, out=tmp_path / "out.parquet")


def test_only_a_data_set_is_ever_replaced(tmp_path):
    (tmp_path / "out.parquet").write_text("precious")
    with pytest.raises(InputError, match="exists, and is not a data set"):
        imported(tmp_path)
    assert (tmp_path / "out.parquet").read_text() == "precious"


@pytest.fixture(scope="module")
def public(tmp_path_factory):
    if not PUBLIC.is_dir():
        pytest.skip("needs the public files of DeepHPMs and PINNs")

    @cache
    def import_public(name, equation):
        out = tmp_path_factory.mktemp(name) / "out.parquet"
        return import_data(PUBLIC / f"{name}.mat", equation=equation, cells=128, out=out)

    return import_public


@pytest.mark.parametrize(
    ("name", "equation", "length", "coefficients"),
    [
        ("deephpms_KS_chaotic", "ks", 32 * np.pi, [1, 1, 1]),
        ("deephpms_burgers_sine", "burgers", 16, [1, 0.1]),
        ("pinns_KdV", "kdv", 2, [1, 0.0025]),
        ("pinns_burgers_shock", "burgers", 2, [1, 0.01 / np.pi]),
    ],
)
def test_public_files_need_no_flags(public, name, equation, length, coefficients):
    problem = public(name, equation).problem
    assert problem.equation.length == pytest.approx(length, rel=1e-12)
    assert list(problem.equation.coefficients.values()) == pytest.approx(coefficients, rel=0.05)
    assert problem.lyapunov_exponent == (pytest.approx(0.09, rel=0.1) if equation == "ks" else None)


def test_a_closure_beats_none_from_every_start_of_the_public_ks_test_block(public, tmp_path):
    data = public("deephpms_KS_chaotic", "ks")

    def scores_of(seed, **given):
        spec = TrialSpec(problem=data.problem, settings=resolve(given, data.problem), seed=seed)
        folder = tmp_path / spec.trial_id
        trial = Trial(spec, data.path, folder)
        trial.advance()
        assert trial.record.status == "finished"
        rows = pq.read_table(folder / "scores.parquet", filters=[("split", "=", "test")])
        return rows["score"].to_numpy()

    trained = scores_of(0, method="disc-opt", n_t=1, epochs=30, init="zero", learning_rate=3e-3)
    assert data.problem.horizon == 10 and len(trained) == data.problem.test.snapshots - 10
    assert (trained < scores_of(None, method="none")).all()
