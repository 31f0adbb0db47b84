"""The native kernel against the plain JAX path, which defines it."""

import os
import subprocess
import sys
from functools import cache, partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.numerics import SMALL, some_weights, waves

from closure_study.closures.architectures.cnn import Network
from closure_study.closures.architectures.polynomial import Polynomial
from closure_study.closures.models.adjoint import Adaptive
from closure_study.closures.models.backend import adaptive_of
from closure_study.closures.models.card import ModelCard, Solver
from closure_study.closures.models.dynamics import Dynamics
from closure_study.closures.models.native import dynamics as native
from closure_study.closures.models.native.dynamics import NativeDynamics
from closure_study.closures.physics.equation import Equation

FORMS = [
    ("burgers", "finite-volume", "tsit5"),
    ("ks", "spectral", "etdrk4"),
    ("ks", "finite-volume", "etdrk4"),
    ("kdv", "spectral", "etdrk4"),
]


def card(form, cells, network, substeps=2):
    name, discretisation, solver = form
    return ModelCard(
        equation=Equation.named(name, length=cells, convection=-0.7),
        cells=cells,
        dt=0.1,
        discretisation=discretisation,
        solver=Solver(name=solver, substeps=substeps),
        network=network,
    )


@st.composite
def cards(draw):
    hidden = draw(st.lists(st.integers(1, 13), max_size=2))
    network = Network(channels=(2, *hidden, 1), width=2 * draw(st.integers(0, 7)) + 1)
    return card(draw(st.sampled_from(FORMS)), draw(st.integers(4, 45)), network)


def outputs(dynamics, operation, weights, u):
    """The value, and the gradients of a fixed projection of it."""

    def run(weights, u):
        if operation == "rollout":
            return dynamics.rollout(weights, u, 2)
        return dynamics.explicit(weights, u)

    value, pullback = jax.vjp(run, weights, u)
    return value, *pullback(jnp.cos(jnp.arange(value.size, dtype="f4")).reshape(value.shape))


@cache
def defined(card, operation, samples):
    weights = some_weights(card.network, scale=0.5 / np.sqrt(card.network.parameters)).astype("f4")
    u = waves(samples, card.cells).astype("f4")
    return (
        weights,
        u,
        jax.jit(outputs, static_argnums=(0, 1))(Dynamics(card), operation, weights, u),
    )


def assert_agrees(card, operation, samples):
    weights, u, expected = defined(card, operation, samples)
    for found, wanted in zip(
        outputs(NativeDynamics(card), operation, weights, u), expected, strict=True
    ):
        np.testing.assert_allclose(found, wanted, atol=3e-5 * max(1, np.abs(wanted).max()))


@settings(max_examples=int(os.environ.get("KERNEL_EXAMPLES", 5)))
@given(cards(), st.integers(1, 19))
def test_any_shape_agrees(card, samples):
    assert_agrees(card, "field", samples)


@pytest.mark.parametrize(("form", "cells"), list(zip(FORMS, [7, 24, 15, 14], strict=True)))
def test_rollouts_agree_with_and_without_a_tape(form, cells, monkeypatch):
    assert_agrees(card(form, cells, SMALL, substeps=1 + cells % 2), "rollout", 11)
    monkeypatch.setattr(native, "TAPE_LIMIT", 0)
    assert_agrees(card(form, cells, SMALL, substeps=1 + cells % 2), "rollout", 11)


@pytest.mark.parametrize(("cells", "lanes", "width"), [(170, 8, 5), (15, 8, 5), (22, 4, 7)])
def test_layers_that_pair_their_cells_agree(cells, lanes, width, monkeypatch):
    """Cells that fill two pieces, that leave one unpaired, and that leave a tile unfilled."""
    flags = os.environ.get("CLOSURE_STUDY_CXXFLAGS", "")
    monkeypatch.setenv("CLOSURE_STUDY_CXXFLAGS", f"{flags} -DVECTOR_BYTES={4 * lanes}")
    network = Network(channels=(2, 4, 7, 6, 1), width=width)
    assert_agrees(card(FORMS[0], cells, network), "field", 11)


@pytest.mark.slow
def test_a_layer_with_more_weights_than_a_stack_holds_agrees():
    network = Network(channels=(2, 1200, 1200, 1), width=5)
    assert_agrees(card(FORMS[0], 8, network), "field", 2)


@pytest.mark.parametrize("lanes", [4, 8, 16])
def test_every_vector_length_agrees(lanes, monkeypatch):
    flags = os.environ.get("CLOSURE_STUDY_CXXFLAGS", "")
    monkeypatch.setenv("CLOSURE_STUDY_CXXFLAGS", f"{flags} -DVECTOR_BYTES={4 * lanes}")
    assert_agrees(card(FORMS[2], 15, SMALL), "rollout", 11)
    assert_agrees(card(FORMS[2], 15, SMALL), "field", 11)
    assert_each_sample_has_its_own_gradient(card(FORMS[2], 15, SMALL))


def assert_each_sample_has_its_own_gradient(card):
    dynamics, (weights, u, _) = NativeDynamics(card), defined(card, "rollout", 11)
    gradient = jax.grad(lambda weights, u: jnp.sum(dynamics.rollout(weights, u, 2) ** 2))
    alone = [gradient(weights, state[None]) for state in u]
    np.testing.assert_allclose(gradient(np.tile(weights, (11, 1)), u), alone, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize(
    ("lanes", "form", "samples"),
    [(16, "source", 7), pytest.param(4, "flux", 11, marks=pytest.mark.slow)],
)
def test_the_adaptive_solve_and_its_adjoint_take_the_steps_of_diffrax(
    lanes, form, samples, monkeypatch
):
    """In float64, since rounding in an error's estimate changes the next step."""
    flags = os.environ.get("CLOSURE_STUDY_CXXFLAGS", "")
    monkeypatch.setenv("CLOSURE_STUDY_CXXFLAGS", f"{flags} -DVECTOR_BYTES={4 * lanes}")
    model = card(FORMS[0], 15, Polynomial(degree=2, width=3, form=form), substeps=4)
    weights, u = some_weights(model.network, scale=0.02), 8 * waves(samples, 15)
    native = adaptive_of(NativeDynamics(model, "float64"), 6, 1e-3, 1e-6)

    @partial(jax.jit, static_argnums=0)
    def run(solve, weights):
        value, pullback = jax.vjp(solve, weights, u)
        return value, *pullback(jnp.cos(jnp.arange(value.size, dtype="f8")).reshape(value.shape))

    assert type(native) is not Adaptive
    with jax.enable_x64(True):
        assert all(np.isnan(part).all() for part in run(native, 1e200 * weights))
        expected = run(Adaptive(Dynamics(model), 6, 1e-3, 1e-6), weights)
        for found, wanted in zip(run(native, weights), expected, strict=True):
            np.testing.assert_allclose(found, wanted, atol=1e-8 * np.abs(wanted).max().item())


def test_the_adjoint_runs_in_jax_if_only_its_own_kernel_cannot_be_built(monkeypatch):
    dynamics = NativeDynamics(card(FORMS[0], 7, SMALL))
    monkeypatch.setenv("CLOSURE_STUDY_CXXFLAGS", "--no-such-option")
    assert type(adaptive_of(dynamics, 6, 1e-3, 1e-6)) is Adaptive


@cache
def both_fields():
    shared = card(FORMS[0], 7, SMALL)
    run = jax.jit(outputs, static_argnums=(0, 1))
    paths = NativeDynamics(shared), Dynamics(shared)
    return lambda *inputs: [run(dynamics, "field", *inputs) for dynamics in paths]


@given(st.integers(0, 8), st.integers(0, 6), st.sampled_from([np.nan, np.inf, -np.inf]))
def test_a_lost_value_spreads_but_not_to_other_trajectories(row, cell, value):
    weights, u = some_weights(SMALL).astype("f4"), waves(9, 7).astype("f4")
    u[row, cell] = value
    (found, by_weights, _), (expected, *_) = both_fields()(weights, u)
    np.testing.assert_array_equal(np.isfinite(found), np.isfinite(expected))
    assert np.isfinite(found).all(axis=1).tolist() == [other != row for other in range(9)]
    assert np.isnan(by_weights).any()


@given(st.integers(0, SMALL.parameters - 1))
def test_a_nan_weight_reaches_every_value(index):
    weights = some_weights(SMALL).astype("f4")
    weights[index] = np.nan
    assert np.isnan(both_fields()(weights, waves(9, 7).astype("f4"))[0][0]).all()


@given(st.integers(-20, 15), st.integers(0, 99))
def test_tiny_and_huge_states_agree(exponent, seed):
    weights, u = some_weights(SMALL, seed), 10.0**exponent * waves(9, 7, seed)
    found, expected = both_fields()(weights.astype("f4"), u.astype("f4"))
    for part in (0, 2):
        scale = max(1, np.abs(expected[part]).max())
        np.testing.assert_allclose(found[part], expected[part], atol=1e-4 * scale)
    assert np.isfinite(found[1]).all()


PREDICT = """
from support.numerics import *
from closure_study.closures import Model
from closure_study.closures.models.backend import dynamics_of
from closure_study.closures.models.dynamics import card_for
for substeps in (1, 2):
    card = card_for(BURGERS, "finite-volume", substeps)
    states = Model(card, np.empty(0, "f4")).predict(waves(1, 16), 3)
print(dynamics_of(card).backend, f"{states.std():.5f}")
"""


def start_predicting(cache, **environment):
    environment |= {"CLOSURE_STUDY_CACHE": str(cache), "PYTHONPATH": str(Path(__file__).parents[2])}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", PREDICT], env=os.environ | environment, **pipes)


def test_workers_share_one_build_and_do_without_a_compiler(tmp_path):
    compiler = tmp_path / "counting-c++"
    compiler.write_text(f'#!/bin/sh\necho >> "{tmp_path}/builds"\nexec c++ "$@"\n')
    compiler.chmod(0o700)
    workers = [start_predicting(tmp_path / "cache", CXX=str(compiler)) for _ in range(2)]
    workers.append(start_predicting(tmp_path / "empty", CXX="no-such-compiler"))
    (first, quiet), (second, _), (plain, notice) = (worker.communicate() for worker in workers)

    assert first == second == plain.replace("jax", "native") != plain
    assert (tmp_path / "builds").read_text() == "\n"
    assert (tmp_path / "cache").stat().st_mode & 0o777 == 0o700
    assert (notice.count("Install a C++17 compiler"), quiet) == (1, "")
