"""Each method, closure and optimiser on each kind of problem."""

from itertools import product

import jax
import numpy as np
import pytest
from support.numerics import relative_error, some_weights
from support.problems import ENTRIES, EQUATIONS, problem_and_train, unequal_fields

from closure_study.closures import InputError
from closure_study.trainables.defaults import resolve
from closure_study.trainables.loop.checkpoint import Checkpoint
from closure_study.trainables.loop.stage import Stage, initial_weights
from closure_study.trainables.methods.strategies import objective_for, samples_for

METHODS = ["derivative", "disc-opt", "opt-disc"]
CLOSURES = {
    "cnn": {"channels": [2, 2, 1], "width": 3, "init": "zero"},
    "polynomial": {"closure": "polynomial", "degree": 1, "width": 3},
    "eddy-viscosity": {"closure": "eddy-viscosity"},
    "flax": {"closure": str(EQUATIONS / "flax_closure.py")},
}
OPTIMISERS = {
    "adam": {"learning_rate": 1e-4, "batch_size": 100},
    "levenberg-marquardt": {"probes": 32, "batch_size": 100},
    "least-squares": {},
}


def cases(*lists, default):
    """Every combination. Those that are not in `default` are slow."""
    return [
        pytest.param(*case, marks=[] if case in default else pytest.mark.slow)
        for case in product(*lists)
    ]


def two_samples(problem, train, dtype, **given):
    """The objective's arguments for samples that start at different times, neither of them 0."""
    settings = resolve({"n_t": 3, "optimiser": "adam", **given}, problem)
    samples = samples_for(settings, train)
    chosen = [1, len(samples) - 1]
    batch, t = samples[chosen].astype(dtype), samples.times(chosen).astype(dtype)
    weights = some_weights(settings.network, scale=0.05).astype(dtype)
    return objective_for(settings, problem, dtype), weights, batch, None, t


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize(
    ("kind", "method"),
    cases(ENTRIES, METHODS, default=[("vorticity", "disc-opt")]),
)
def test_gradients_match_finite_differences(kind, method):
    given = {"method": method, "rtol": 1e-9, "atol": 1e-12, **CLOSURES["cnn"]}
    objective, weights, *samples = two_samples(*problem_and_train(kind), "float64", **given)
    gradient = objective.loss_and_gradient(weights, *samples)[1]
    for direction in np.random.default_rng(1).normal(size=(2, weights.size)):
        above, below = (
            objective.loss_and_gradient(weights + step * direction, *samples)[0]
            for step in (1e-4, -1e-4)
        )
        assert np.dot(gradient, direction) == pytest.approx(float(above - below) / 2e-4, rel=1e-4)


@pytest.mark.parametrize("method", cases(METHODS, default=[("derivative",)]))
def test_a_fields_unit_changes_neither_the_loss_nor_its_gradient(method):
    def loss_and_gradient(unit):
        given = {"method": method, **CLOSURES["polynomial"]}
        objective, *arguments = two_samples(*unequal_fields(unit), "float32", **given)
        return jax.device_get(objective.loss_and_gradient(*arguments))

    for found, expected in zip(loss_and_gradient(2.0**20), loss_and_gradient(1.0), strict=True):
        assert relative_error(found, expected) < 1e-4


@pytest.mark.parametrize(
    "given",
    [
        pytest.param({"method": "derivative"}, marks=pytest.mark.slow),
        {"method": "disc-opt", "cut_every": 2},
        pytest.param({"method": "opt-disc", "rtol": 1e-6}, marks=pytest.mark.slow),
    ],
    ids=lambda given: given["method"],
)
def test_the_true_model_has_no_loss_because_each_sample_keeps_its_time(given):
    problem, train = problem_and_train("forced", fine_cells=16)
    given = {"substeps": 8, "closure": "eddy-viscosity", **given}
    objective, weights, batch, _, t = two_samples(problem, train, "float32", **given)
    on_time, late = (
        jax.jit(objective.loss)(0 * weights, batch, None, t + lag) for lag in (0, 0.02)
    )
    assert on_time < 1e-5 * late


def refusal(kind, closure, optimiser):
    if closure == "eddy-viscosity" and kind in ("ring", "no-cells"):
        return "an eddy viscosity needs a grid"
    if optimiser == "least-squares" and closure in ("cnn", "flax"):
        return "a closure that is linear in its parameters"
    return None


@pytest.mark.parametrize(
    ("kind", "closure"), cases(ENTRIES, CLOSURES, default=[("no-cells", "flax")])
)
def test_each_closure_and_optimiser_trains_or_is_refused(kind, closure):
    problem, train = problem_and_train(kind)
    # Compiling takes seconds, so these two take turns. Each meets every kind and every closure.
    turn = ([*ENTRIES].index(kind) + [*CLOSURES].index(closure)) % 2
    for optimiser in (("adam", "levenberg-marquardt")[turn], "least-squares"):
        given = {"method": "derivative", "optimiser": optimiser}
        given |= CLOSURES[closure] | OPTIMISERS[optimiser]
        if reason := refusal(kind, closure, optimiser):
            with pytest.raises(InputError, match=reason):
                resolve(given, problem)
            continue
        settings = resolve(given, problem)
        state = Checkpoint(initial_weights(settings, 0))
        stage = Stage(settings, problem, train, 0, state.weights)
        stage.train_epoch(state)
        if optimiser == "least-squares":
            batch, t = stage.samples[:], stage.samples.times(np.s_[:])
            loss = jax.jit(stage.objective.loss)
            less, fitted, more = (loss(k * state.weights, batch, None, t) for k in (0.5, 1, 1.5))
            assert fitted < min(less, more)
            assert state.losses == pytest.approx([float(fitted)], rel=1e-3, abs=1e-6 * float(less))
        else:
            stage.train_epoch(state, 1)
            assert state.losses[1] < state.losses[0]
