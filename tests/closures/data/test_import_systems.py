"""Whole imports beyond one periodic scalar, and training on what they write."""

from dataclasses import replace

import numpy as np
import pyarrow.parquet as pq
import pytest
from support import systems
from support.importing import save
from support.systems import EQUATIONS, T, flow

from closure_study.closures.common.errors import InputError
from closure_study.closures.data.generate import with_statistics
from closure_study.closures.data.importer import import_data
from closure_study.closures.data.inference.coarsen import filtered
from closure_study.closures.data.inference.options import Options
from closure_study.closures.data.inference.score import choose_score
from closure_study.closures.data.inference.splits import split_data
from closure_study.closures.data.readers.findings import Findings
from closure_study.closures.physics.equation import Equation
from closure_study.closures.problems.dataset import read_problem, read_split
from closure_study.closures.problems.entry import parse_problem
from closure_study.trainables.defaults import resolve
from closure_study.trainables.loop.trial import Trial
from closure_study.trainables.settings import TrialSpec

RING, NODES = np.arange(32) / 8, np.linspace(0, 1, 33)
X, Y = np.arange(32) * np.pi / 8, np.arange(24) * np.pi / 12
CASES = {
    "two fields": (
        lambda: {"q": systems.water(), "x": RING},
        {"equation": "shallow-water", "cells": 12},
        {"gravity": 3, "depth": 1, "viscosity": 0.05},
    ),
    "complex": (
        lambda: {"psi": systems.wave_function(), "x": RING},
        {"equation": str(EQUATIONS / "schroedinger.py"), "cells": 8},
        {"dispersion": 0.5, "focusing": 1},
    ),
    "2-D": (
        lambda: {"u": flow(X, Y, "u"), "v": flow(X, Y, "v"), "x": X, "y": Y},
        {"equation": "kolmogorov", "cells": (20, 16), "filter": "cell-mean"},
        {"viscosity": 0.05, "drag": 0.2, "forcing": 3, "wavenumber": 4, "pulsation": 0},
    ),
    "walls": (
        lambda: {"u": systems.between_walls(NODES), "x": NODES},
        {"equation": "burgers", "cells": 12, "boundary": "dirichlet"},
        {"convection": 1, "viscosity": 0.1},
    ),
}


def imported(folder, arrays, **options):
    return import_data(save(folder, t=T, **arrays), out=folder / "out.parquet", **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_coefficients_are_found_and_a_closure_learns_from_the_data(tmp_path, name):
    arrays, options, exact = CASES[name]
    result = imported(tmp_path, arrays(), **options)
    found = result.problem.equation.coefficients
    assert {key: found[key] for key in exact} == pytest.approx(exact, rel=2e-3)
    assert not result.warnings

    entry = {"data": str(result.path), "equation": options["equation"]}
    problem = with_statistics(parse_problem(entry), result.path)
    given = {"method": "derivative", "epochs": 20, "init": "zero", "validate_every": 20}
    spec = TrialSpec(problem=problem, settings=resolve(given, problem), seed=0)
    trial = Trial(spec, result.path, tmp_path / "trial")
    trial.advance()
    assert trial.record.status == "finished"
    losses = pq.read_table(tmp_path / "trial" / "history.parquet")["loss"].drop_null().to_numpy()
    scores = pq.read_table(tmp_path / "trial" / "scores.parquet")["score"].to_numpy()
    assert losses[-1] < losses[0] and 0 < scores.max() < 0.1


def imported_flow(folder, vorticity):
    return imported(folder, {"w": vorticity, "x": X, "y": Y}, equation="kolmogorov", cells="20x16")


def test_a_flow_on_nodes_becomes_its_long_waves_at_the_centres(tmp_path):
    result = imported_flow(tmp_path, flow(X, Y))
    problem = read_problem(result.path)
    assert (problem.cells, problem.filter, problem.form) == ((20, 16), "spectral", "source")
    exact = {"viscosity": 0.05, "drag": 0.2, "forcing": 3, "wavenumber": 4, "pulsation": 0}
    assert problem.equation.coefficients == pytest.approx(exact | {"frequency": 1}, rel=1e-3)
    # The forcing fixes y. Along x, the first fine cell starts half a step before its point.
    x, y = (np.arange(20) + 0.5) * np.pi / 5, (np.arange(16) + 0.5) * np.pi / 8
    expected = flow(x - X[1] / 2, y)[2:]
    np.testing.assert_allclose(read_split(result.path, problem, "test").u, expected, atol=1e-5)
    assert not result.warnings


@pytest.mark.slow
def test_a_flow_of_the_other_sign_is_a_poor_fit_that_keeps_the_defaults(tmp_path):
    result = imported_flow(tmp_path, -flow(X, Y))
    assert result.problem.equation.coefficients["viscosity"] == 1e-3
    assert "too poorly to replace" in result.warnings[0]
    assert "poor fit" in result.warnings[1] and "the vorticity's sign" in result.warnings[1]


def test_a_length_that_the_equation_refuses_names_the_flags(tmp_path):
    with pytest.raises(InputError, match=r"change wavenumber.*--coefficient.*--length"):
        imported(tmp_path, {"w": flow(X, Y)}, equation="kolmogorov", cells=8, length=1)


def test_a_ring_needs_no_cells_and_its_data_set_can_be_imported_again(tmp_path):
    result = imported(tmp_path, {"X": systems.lorenz_96()}, equation="lorenz96", axes="stx")
    problem = result.problem
    assert (problem.cells, problem.form, result.warnings) == (8, "source", [])
    assert problem.equation.coefficients["forcing"] == pytest.approx(8, rel=1e-4)
    again = import_data(result.path, equation="lorenz96", out=tmp_path / "again.parquet")
    assert again.problem == problem


@pytest.mark.parametrize("kind", ["cell-mean", "spectral", "gaussian"])
def test_each_filter_scales_a_wave_as_it_should_on_cells_that_do_not_divide(kind):
    coarse = Equation.named("kolmogorov", length=(4 * np.pi, 2 * np.pi)).domain((10, 14))
    fine = replace(coarse, cells=(63, 48))
    half_widths = [np.array([0.5 * each.dx, 2 * each.dy]) / 2 for each in (coarse, fine)]
    gain = {
        "cell-mean": np.divide(*(np.prod(np.sin(a) / a) for a in half_widths)),
        "spectral": 1,
        "gaussian": np.exp(-np.sum((4 * half_widths[0]) ** 2) / 24),
    }[kind]
    found = filtered(np.sin(0.5 * fine.x + 2 * fine.y), coarse, kind)
    np.testing.assert_allclose(found, gain * np.sin(0.5 * coarse.x + 2 * coarse.y), atol=1e-5)


@pytest.mark.parametrize(
    ("equation", "shape", "dt", "options", "expected"),
    [
        ("kolmogorov", (20, 101), 0.1, {}, ("correlation", 100, None)),
        ("kolmogorov", (20, 401), 0.1, {}, ("correlation", 100, 57)),
        ("kolmogorov", (20, 21), 0.1, {}, ("rmse", 5, 3)),
        ("kolmogorov", (20, 21), 0.1, {"metric": "correlation"}, ("correlation", 20, None)),
        ("lorenz96", (1, 20_000), 0.01, {}, ("vpt", 500, 10)),
    ],
)
def test_the_equations_own_score_is_kept_if_the_data_last(equation, shape, dt, options, expected):
    chosen = Options(**options)
    splits = split_data(*shape, chosen)
    score = choose_score(Equation.named(equation), splits, dt, None, chosen, Findings())
    assert tuple(score.values()) == expected
