"""The kernel for closures of several fields, two dimensions and walls, against plain JAX."""

import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support.numerics import some_weights
from support.problems import ENTRIES

from closure_study.closures.models.dynamics import Dynamics
from closure_study.closures.models.native import closures
from closure_study.closures.models.native.stencil import NativeStencil
from closure_study.closures.problems.entry import parse_problem
from closure_study.closures.problems.problem import Scales
from closure_study.trainables.defaults import resolve
from closure_study.trainables.methods.strategies import card_of

CNN = {"closure": "cnn", "channels": [2, 7, 3, 1], "width": 3}
POLYNOMIAL = {"closure": "polynomial", "width": 3}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def card(name, settings, **changes):
    problem = parse_problem(ENTRIES[name] | changes)
    fields = len(problem.domain.fields)
    scales = Scales(means=(0.3, -0.2)[:fields], spreads=(1.5, 0.8)[:fields])
    problem = problem.model_copy(update={"scales": scales})
    return card_of(resolve({"method": "derivative", **settings}, problem), problem)


def inputs(card, samples):
    weights = some_weights(card.network, scale=1 / np.sqrt(card.network.parameters))
    u = np.random.default_rng(1).normal(size=(samples, *card.domain.shape))
    return weights.astype("f4"), u.astype("f4")


def value_and_gradients(function, weights, u):
    def run(weights, u):
        value, pullback = jax.vjp(function, weights, u)
        return value, *pullback(jnp.cos(jnp.arange(value.size, dtype="f4")).reshape(value.shape))

    return jax.jit(run)(weights, u)


def assert_agree(first, second, weights, u):
    results = (value_and_gradients(function, weights, u) for function in (first, second))
    for found, wanted in zip(*results, strict=True):
        np.testing.assert_allclose(found, wanted, atol=3e-5 * np.abs(wanted).max())


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("vorticity", CNN | {"strain": True, "form": "flux"}),
        ("velocity", POLYNOMIAL | {"form": "source"}),
        ("two-fields-between-walls", CNN),
        slow("vorticity", POLYNOMIAL | {"width": 7, "degree": 1}),
        slow("velocity", CNN | {"width": 5}),
        slow("two-fields", POLYNOMIAL | {"degree": 3}),
        slow("walls", POLYNOMIAL),
        slow("ring", CNN | {"width": 5}),
    ],
)
def test_each_samples_term_and_gradients_agree(name, settings):
    model = card(name, settings)
    weights, u = inputs(model, 9)
    closures = NativeStencil(model).closure, Dynamics(model).closure
    assert_agree(*closures, np.tile(weights, (9, 1)), u)


@pytest.mark.parametrize(
    ("lanes", "cells"), [(16, [5, 4]), slow(4, [7, 9]), slow(8, [40, 66]), slow(16, [66, 40])]
)
def test_every_vector_length_and_grid_agrees(lanes, cells, monkeypatch):
    flags = os.environ.get("CLOSURE_STUDY_CXXFLAGS", "")
    monkeypatch.setenv("CLOSURE_STUDY_CXXFLAGS", f"{flags} -DVECTOR_BYTES={4 * lanes}")
    model = card("vorticity", CNN, cells=cells, fine_cells=128)
    native, (weights, u) = NativeStencil(model), inputs(model, 2)
    value_and_gradients(native.closure, weights, u * np.nan)  # It must leave nothing behind.
    assert_agree(native.closure, Dynamics(model).closure, weights, u)


@pytest.mark.slow
def test_a_gradient_is_the_same_whether_stages_are_kept_or_not(monkeypatch):
    model = card("vorticity", CNN | {"substeps": 2})
    weights, u = inputs(model, 2)

    def rollout(kept_bytes):
        def run(weights, u):
            monkeypatch.setattr(closures, "TAPE_LIMIT", kept_bytes)
            return NativeStencil(model).rollout(weights, u, 2, np.zeros(2, "f4"))

        return run

    assert_agree(rollout(0), rollout(1 << 30), weights, u)
