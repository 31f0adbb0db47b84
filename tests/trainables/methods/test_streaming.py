"""Data on disk against data in memory, and the noise on samples."""

import numpy as np
import pytest
from support.numerics import BURGERS
from support.problems import problem_and_train, unequal_fields

from closure_study.closures.problems import dataset, disk_array
from closure_study.closures.problems.dataset import (
    Trajectories,
    read_split,
    scales_of,
    write_dataset,
)
from closure_study.closures.problems.problem import Size
from closure_study.trainables.defaults import resolve
from closure_study.trainables.loop import stage
from closure_study.trainables.loop.checkpoint import Checkpoint
from closure_study.trainables.methods.noise import draw_noise

NETWORK = {"channels": [2, 2, 1], "width": 3, "batch_size": 5, "input_noise": 0.01, "epochs": 3}


@pytest.fixture
def both_ways(tmp_path, monkeypatch):
    def trained(problem, given):
        settings, train = resolve(given, problem), read_split(tmp_path / "data", problem, "train")
        state = Checkpoint(stage.initial_weights(settings, 0))
        prepared = stage.Stage(settings, problem, train, 0, state.weights)
        for done in range(settings.epochs):
            prepared.train_epoch(state, done)
        assert problem.scales in (None, scales_of(problem, train))
        return state, train

    def both_ways(kind, given):
        problem, train = problem_and_train(kind)
        write_dataset(tmp_path / "data", problem, [train])
        held, _ = trained(problem, given)
        for module, name, size in (
            (dataset, "IN_MEMORY", 0),
            (stage, "IN_MEMORY", 0),
            (stage, "_READ_AT_ONCE", 2000),
            (disk_array, "PIECE", 100),
        ):
            monkeypatch.setattr(module, name, size)
        streamed, train = trained(problem, given)
        assert isinstance(train.u, disk_array.DiskArray)
        assert streamed.losses == pytest.approx(held.losses, rel=1e-6)
        return streamed.weights, held.weights

    return both_ways


@pytest.mark.parametrize(
    ("kind", "given"),
    [
        ("forced", {"method": "derivative", "schedule": "cosine"}),
        pytest.param("velocity", {"method": "disc-opt", "n_t": 2}, marks=pytest.mark.slow),
        pytest.param(
            "forced",
            {"method": "derivative", "optimiser": "levenberg-marquardt", "probes": 8},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_streamed_training_has_the_same_bits(both_ways, kind, given):
    np.testing.assert_array_equal(*both_ways(kind, NETWORK | given))


def test_streamed_least_squares_differs_by_the_order_of_its_sums_alone(both_ways):
    given = {"method": "derivative", "closure": "polynomial", "degree": 1, "width": 3}
    np.testing.assert_array_max_ulp(*both_ways("forced", given | {"weight_penalty": 1e-3}))


def noise(problem, keep_mean):
    values = np.empty((2000, *problem.domain.shape), "f4")
    draw_noise(values, problem, 0.1, np.random.default_rng(0), keep_mean)
    return values


def test_noise_keeps_the_mean_for_a_flux():
    values = noise(BURGERS, keep_mean=True)
    assert values.std() == pytest.approx(0.1 * np.sqrt(15 / 16), rel=0.01)
    assert np.abs(values.mean(axis=1)).max() < 1e-7


def test_noise_is_in_each_fields_spread_and_moves_the_mean_for_a_source():
    problem, train = unequal_fields(2.0**20)
    values, spreads = noise(problem, keep_mean=False), train.u.std((0, 1, 3))
    assert values.std((0, 2)) == pytest.approx(0.1 * spreads, rel=0.02)
    assert values.mean(2).std(0) == pytest.approx(0.1 * spreads / np.sqrt(12), rel=0.05)


def test_noise_disturbs_the_inputs_and_not_the_targets():
    """Fitting u_t = -u to inputs with as much noise as signal gives half the slope."""
    problem = BURGERS.model_copy(update={"train": Size(trajectories=200, snapshots=9)})
    u = np.random.default_rng(0).standard_normal((200, 9, 16), "f4")
    train = Trajectories("train", np.arange(200), np.zeros((200, 9)), u, -u)
    given = {"method": "derivative", "closure": "polynomial", "degree": 1, "width": 1}
    settings = resolve(given | {"form": "source", "physics": False, "input_noise": 1}, problem)
    state = Checkpoint(stage.initial_weights(settings, 0))
    stage.Stage(settings, problem, train, 0, state.weights).train_epoch(state)
    assert state.weights == pytest.approx([0, -0.5], abs=0.02)
