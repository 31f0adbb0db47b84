"""Each built-in closure against a statement of it in NumPy, and against planted data."""

import json
from itertools import combinations_with_replacement

import jax
import numpy as np
import pytest
from support.numerics import BURGERS, KS, at, paper_burgers, relative_error, some_weights, waves

from closure_study.closures import InputError, Model
from closure_study.closures.architectures.cnn import Network
from closure_study.closures.architectures.eddy_viscosity import EddyViscosity
from closure_study.closures.architectures.polynomial import Polynomial
from closure_study.closures.models.backend import dynamics_of
from closure_study.closures.models.dynamics import Dynamics, card_for
from closure_study.closures.problems.dataset import Trajectories
from closure_study.trainables.defaults import KEYS, resolve
from closure_study.trainables.loop.checkpoint import Checkpoint
from closure_study.trainables.loop.stage import Stage, initial_weights
from closure_study.trainables.methods.strategies import objective_for

DX = 1 / 16
CLOSURES = {
    "cnn-source": Network(channels=(2, 2, 1), width=3, form="source"),
    "polynomial": Polynomial(degree=3, width=3),
    "polynomial-source": Polynomial(degree=2, width=5, form="source"),
    "eddy-viscosity": EddyViscosity(),
}
each_closure = pytest.mark.parametrize("closure", CLOSURES.values(), ids=CLOSURES)


def term(closure, weights, u):
    dynamics = Dynamics(card_for(BURGERS, "finite-volume", 1, closure))
    return np.asarray(dynamics.closure(np.asarray(weights, "f4"), u.astype("f4")))


def smagorinsky(u, constant):
    slope = (at(u, 1) - u) / DX
    stress = (constant * DX) ** 2 * np.abs(slope) * slope
    return (stress - at(stress, -1)) / DX


def fitted(missing, u=None, **given):
    """Trains on Burgers' coarse equation plus the term `missing`."""
    u = np.random.default_rng(0).normal(size=(6, 9, 16)) if u is None else u
    dudt = paper_burgers(u, DX) + missing(u)
    train = Trajectories("train", np.arange(6), np.zeros((6, 9)), u.astype("f4"), dudt.astype("f4"))
    settings = resolve({"method": "derivative", **given}, BURGERS)
    state = Checkpoint(initial_weights(settings, 0))
    stage = Stage(settings, BURGERS, train, 0, state.weights)
    for done in range(settings.epochs):
        stage.train_epoch(state, done)
    return settings.network, state


@pytest.mark.parametrize(("width", "terms"), [(5, 20), (7, 35), (9, 54)])
def test_a_quadratic_flux_has_no_constant(width, terms):
    assert Polynomial(degree=2, width=width).parameters == terms
    assert Polynomial(degree=2, width=width, form="source").parameters == terms + 1


def test_least_squares_recovers_a_planted_polynomial():
    def flux(u):
        return 0.3 * at(u, -1) - 2 * u * at(u, 1) + 0.5 * at(u, -1) * u**2

    closure, state = fitted(
        lambda u: at(flux(u), 1) - flux(u), closure="polynomial", degree=3, width=3
    )
    planted = {(-1,): 0.3, (0, 1): -2, (-1, 0, 0): 0.5}
    for degree in (1, 2, 3):
        offsets = combinations_with_replacement((-1, 0, 1), degree)
        expected = [planted.get(chosen, 0) for chosen in offsets]
        found = closure.unflatten(state.weights)[f"degree_{degree}"]
        np.testing.assert_allclose(found, expected, atol=1e-5)
    assert state.epoch == 1 and state.warning is None and state.losses[0] < 1e-9


def test_least_squares_recovers_a_planted_eddy_viscosity():
    _, state = fitted(lambda u: smagorinsky(u, 0.17), closure="eddy-viscosity")
    assert state.weights == pytest.approx([0.17**2], rel=1e-5)


def test_a_weight_penalty_gives_ridge_regression():
    u = np.random.default_rng(0).normal(size=(6, 9, 16))
    power = np.mean(smagorinsky(u, 1) ** 2)
    _, state = fitted(lambda u: smagorinsky(u, 1), closure="eddy-viscosity", weight_penalty=power)
    assert state.weights == pytest.approx([0.5], rel=1e-5)


def test_a_rank_deficient_fit_is_regularised_and_says_so():
    one_mode = np.sin(2 * np.pi * np.arange(16) / 16 + np.arange(54).reshape(6, 9, 1))
    given = {"closure": "polynomial", "degree": 1, "width": 5}
    closure, state = fitted(lambda u: at(u, 1) - u, one_mode, **given)
    assert "rank-deficient: the data fix 2 of its 5 terms" in state.warning
    assert np.abs(state.weights).max() < 0.3
    u = one_mode[0]
    np.testing.assert_allclose(term(closure, state.weights, u), at(u, 1) - u, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "given",
    [
        {"closure": "polynomial", "degree": 1, "width": 1},
        {"channels": [2, 1], "width": 1, "optimiser": "levenberg-marquardt", "epochs": 20},
    ],
    ids=["polynomial", "cnn"],
)
def test_a_source_repairs_a_drift_of_the_mean_and_a_flux_cannot(given):
    u = waves(4, 16)
    drifts = {}
    for form in ("flux", "source"):
        closure, state = fitted(lambda u: 0.7 - 0.5 * u, form=form, **given)
        drifts[form] = term(closure, state.weights, u).mean(axis=1)
    np.testing.assert_allclose(drifts["source"], 0.7 - 0.5 * u.mean(axis=1), atol=1e-3)
    np.testing.assert_allclose(drifts["flux"], 0, atol=1e-6)


@each_closure
def test_a_flux_alone_conserves_the_mean_of_a_rollout(closure):
    weights = some_weights(closure, scale=0.05).astype("f4")
    model = Model(card_for(BURGERS, "finite-volume", 1, closure), weights)
    drift = np.abs(model.predict(waves(3, 16), 8)[:, -1].mean(axis=1) - 0.1).max()
    assert drift < 1e-6 if closure.form == "flux" else drift > 1e-5


@each_closure
def test_the_kernel_agrees_with_plain_jax(closure):
    # With these cells a vector is left partly filled.
    card = card_for(KS.model_copy(update={"cells": 15}), "spectral", 2, closure)
    weights, u = some_weights(closure, scale=0.02).astype("f4"), waves(11, 15).astype("f4")
    native, plain = dynamics_of(card), Dynamics(card)
    assert native.backend == "native"

    def outputs(dynamics, weights):
        value, pullback = jax.vjp(lambda w, u: dynamics.rollout(w, u, 2), weights, u)
        return value, *pullback(np.cos(np.arange(value.size, dtype="f4")).reshape(value.shape))

    each = np.tile(weights, (11, 1))  # As Levenberg-Marquardt asks for each sample's gradient.
    value, by_each, by_state = jax.jit(outputs, static_argnums=0)(plain, each)
    found = [*outputs(native, each), outputs(native, weights)[1]]
    for ours, theirs in zip(found, [value, by_each, by_state, by_each.sum(axis=0)], strict=True):
        assert relative_error(ours, np.asarray(theirs)) < 2e-5


@each_closure
@pytest.mark.parametrize(
    "method", ["derivative", "disc-opt", pytest.param("opt-disc", marks=pytest.mark.slow)]
)
def test_gradients_match_finite_differences(closure, method):
    given = {"method": method, "optimiser": "adam", "n_t": 2, "rtol": 1e-8, "atol": 1e-10}
    settings = resolve(given | {key: value for key, value in closure if key in KEYS}, BURGERS)
    batch = waves(6, 16).reshape(2, 3, 16)[:, : 2 if method == "derivative" else 3]
    weights, direction = (some_weights(closure, seed, 0.02) for seed in (0, 1))
    with jax.enable_x64(True):
        objective = objective_for(settings, BURGERS, "float64")
        above, below = (
            objective.loss_and_gradient(weights + step * direction, batch)[0]
            for step in (1e-3, -1e-3)
        )
        slope = objective.loss_and_gradient(weights, batch)[1] @ direction
        assert float(slope) == pytest.approx(float(above - below) / 2e-3, rel=1e-3)


@each_closure
def test_a_model_is_stored_whole_in_a_format_that_release_1_refuses(closure, tmp_path):
    model = Model(
        card_for(BURGERS, "finite-volume", 1, closure), some_weights(closure).astype("f4")
    )
    model.save(tmp_path)
    loaded = Model.load(tmp_path)
    assert loaded.card == model.card and loaded.weights.tobytes() == model.weights.tobytes()
    assert json.loads((tmp_path / "model.json").read_text())["format"] == 2
    started = resolve({"method": "disc-opt", "start_from": str(tmp_path)}, BURGERS)
    assert started.network == closure
    with pytest.raises(InputError, match=r"closure: .* not cnn|form: .* not flux"):
        other = {"closure": "cnn", "form": "flux"}
        resolve({"method": "disc-opt", "start_from": str(tmp_path), **other}, BURGERS)


def test_the_papers_network_is_stored_as_release_1_did(tmp_path):
    closure = Network(channels=(2, 1), width=3)
    Model(card_for(BURGERS, "finite-volume", 1, closure), some_weights(closure)).save(tmp_path)
    stored = json.loads((tmp_path / "model.json").read_text())
    assert (stored["format"], stored["network"]) == (1, {"channels": [2, 1], "width": 3})
    assert "refine" not in stored
