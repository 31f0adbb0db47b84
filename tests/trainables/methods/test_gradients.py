"""Gradients against finite differences, and the adjoint against the discrete gradient."""

from functools import cache

import jax
import numpy as np
import pytest
from support.numerics import BURGERS, KS, SMALL, relative_error, some_weights

from closure_study.closures.data.generate import Chunk, generate_chunk
from closure_study.closures.problems.dataset import Trajectories
from closure_study.trainables.defaults import resolve
from closure_study.trainables.methods.objective import decaying_weights
from closure_study.trainables.methods.samples import Samples
from closure_study.trainables.methods.strategies import objective_for, samples_for

FORMS = [(BURGERS, "finite-volume"), (KS, "finite-volume"), (KS, "spectral")]
IDS = ["burgers", "ks-finite-volume", "ks-spectral"]
WEIGHTS = some_weights(SMALL)


@cache
def prepared(problem, discretisation, dtype="float32", **given):
    given = {"discretisation": discretisation, "n_t": 4, **SMALL.model_dump(), **given}
    settings = resolve({"c": 2 if problem is KS else 0, **given}, problem)
    objective = objective_for(settings, problem, dtype)
    train = generate_chunk(problem, Chunk("train", range(1)))
    return objective, samples_for(settings, train)[:2].astype(dtype)


def gradient(*form, **given):
    objective, batch = prepared(*form, **given)
    with jax.enable_x64(batch.dtype == np.float64):
        return np.asarray(objective.loss_and_gradient(WEIGHTS.astype(batch.dtype), batch)[1])


@cache
def finite_differences(*form, **given):
    objective, batch = prepared(*form, "float64", **given)
    with jax.enable_x64(True):
        loss = jax.jit(lambda weights: objective.loss(weights, batch))
        steps = 1e-5 * np.eye(len(WEIGHTS))
        return np.array([loss(WEIGHTS + step) - loss(WEIGHTS - step) for step in steps]) / 2e-5


@pytest.mark.parametrize("form", FORMS, ids=IDS)
@pytest.mark.parametrize("method", ["derivative", "disc-opt"])
def test_gradients_match_finite_differences(form, method):
    given = {"method": method, "weight_penalty": 1e-3}
    assert relative_error(gradient(*form, **given), finite_differences(*form, **given)) < 1e-4


@pytest.mark.parametrize(
    "form", [FORMS[0], pytest.param(FORMS[1], marks=pytest.mark.slow), FORMS[2]], ids=IDS
)
def test_the_adjoint_approaches_the_discrete_gradient_as_tolerances_tighten(form):
    exact = finite_differences(*form, method="disc-opt", substeps=128)
    loose = relative_error(gradient(*form, method="opt-disc"), exact)
    tight = relative_error(
        gradient(*form, "float64", method="opt-disc", rtol=1e-8, atol=1e-11), exact
    )
    assert loose < 0.05
    assert tight < min(1e-5, loose / 30)


def test_an_adaptive_solve_that_blows_up_gives_nan_rather_than_hanging():
    objective, batch = prepared(KS, "spectral", method="opt-disc")
    loss, found = objective.loss_and_gradient(1e6 * WEIGHTS.astype("f4"), batch)
    assert np.isnan(loss)
    assert np.isnan(found).any()


def test_cutting_keeps_the_loss_and_treats_each_pieces_start_as_data():
    whole, batch = prepared(KS, "spectral", method="disc-opt", n_t=5, c=0)
    cut, _ = prepared(KS, "spectral", method="disc-opt", n_t=5, c=0, cut_every=2)
    weights, dynamics = WEIGHTS.astype("f4"), whole.strategy.dynamics
    states = np.hstack([batch[:, :1], dynamics.rollout(weights, batch[:, 0], 5)])

    def piece(weights, start, steps):
        found = dynamics.rollout(weights, states[:, start], steps)
        return ((found - batch[:, start + 1 : start + 1 + steps]) ** 2).mean() * steps / 5

    expected = sum(jax.grad(piece)(weights, *part) for part in [(0, 2), (2, 2), (4, 1)])
    loss, found = cut.loss_and_gradient(weights, batch)
    assert loss == pytest.approx(((states - batch)[:, 1:] ** 2).mean(), rel=1e-5)
    assert relative_error(found, expected) < 1e-5
    assert relative_error(whole.loss_and_gradient(weights, batch)[1], expected) > 0.1


def test_the_loss_is_the_papers_weighted_error():
    objective, batch = prepared(KS, "spectral", method="disc-opt", weight_penalty=1e-3)
    weights = WEIGHTS.astype("f4")
    errors = (objective.strategy.dynamics.rollout(weights, batch[:, 0], 4) - batch[:, 1:]) ** 2
    decay = np.exp(-2 * 2 * 0.05 * 0.5 * np.arange(1, 5))
    expected = (
        np.einsum("t,stx->", decay, errors) / (32 * 2 * decay.sum()) + 1e-3 * weights @ weights
    )
    assert objective.loss(weights, batch) == pytest.approx(expected, rel=1e-5)
    assert decaying_weights(3, 1.0, 1e6).tolist() == [1, 0, 0]


def test_windows_share_end_points_and_drop_what_is_left():
    u = np.arange(9).reshape(1, 9, 1)
    train = Trajectories("train", np.arange(1), u[..., 0] / 2, u, -u)
    assert Samples(train, 9, 3)[:][..., 0].tolist() == [[0, 1, 2, 3], [3, 4, 5, 6]]
    assert Samples(train, 9, 3).times(np.s_[:]).tolist() == [0, 1.5]
    assert Samples(train, 9, 8)[:][..., 0].tolist() == [list(range(9))]
    assert Samples(train, 3)[:][..., 0].tolist() == [[0, 0], [1, -1], [2, -2]]
