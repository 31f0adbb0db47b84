"""Trajectories from an independent float64 solver, and the models of the paper's authors."""

import jax
import numpy as np
import pytest

from closure_study.closures import Model
from closure_study.closures.data.fine_model import fine_model_of
from closure_study.closures.models.dynamics import card_for
from closure_study.closures.physics.filters import block_means
from closure_study.closures.problems.entry import parse_problem

KS_MODELS = ["derivative", "opt-disc-24", "opt-disc-144", "disc-opt-30", "disc-opt-120"]


@pytest.fixture(scope="module")
def arrays(reference):
    return np.load(reference / "trajectories.npz")


def assert_reproduces(model, expected):
    found = model.predict(expected[:, 0], expected.shape[1] - 1)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-3)


@pytest.mark.parametrize("name", ["ks", "burgers"])
def test_fine_solutions(arrays, name):
    problem, truth = parse_problem(name), arrays[f"{name}_truth"]
    with jax.enable_x64(True):
        initial, steps = arrays[f"{name}_fine_initial"], truth.shape[1] - 1
        fine = np.asarray(fine_model_of(problem).dynamics.rollout(np.empty(0), initial, steps))
    np.testing.assert_allclose(block_means(fine, problem.cells), truth[:, 1:], rtol=0, atol=3e-5)


@pytest.mark.parametrize(
    ("key", "name", "discretisation", "substeps"),
    [
        ("ks_none_finite_volume", "ks", "finite-volume", 4),
        ("ks_none_spectral", "ks", "spectral", 1),
        ("burgers_none", "burgers", "finite-volume", 4),
    ],
)
def test_baselines(arrays, key, name, discretisation, substeps):
    card = card_for(parse_problem(name), discretisation, substeps)
    assert_reproduces(Model(card, np.empty(0, "f4")), arrays[key])


@pytest.mark.parametrize("name", ["burgers-small", *(f"ks-{name}" for name in KS_MODELS)])
def test_the_authors_models(arrays, reference, name):
    assert_reproduces(Model.load(reference / "models" / name), arrays[name.replace("-", "_")])
