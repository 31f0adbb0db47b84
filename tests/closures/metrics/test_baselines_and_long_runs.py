import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.numerics import BURGERS, waves

from closure_study.closures import Model
from closure_study.closures.architectures.polynomial import Polynomial
from closure_study.closures.metrics.long_runs import long_run, long_run_starts, stable_share
from closure_study.closures.metrics.scoring import score
from closure_study.closures.models.dynamics import card_for
from closure_study.closures.physics.domain import Domain
from closure_study.closures.physics.filters import lift
from closure_study.closures.problems.dataset import Trajectories

NO_WEIGHTS = np.empty(0, "f4")


def data(u):
    return Trajectories("test", np.arange(len(u)), np.zeros(u.shape[:2]), u, np.zeros_like(u))


def means(fine, cells):
    return fine.reshape(*fine.shape[:-1], cells, -1).mean(axis=-1)


@given(st.integers(4, 33), st.integers(1, 7))
def test_the_filter_gives_back_a_lifted_state(cells, refine):
    u = np.random.default_rng(cells).normal(size=(2, cells))
    np.testing.assert_allclose(means(lift(u, Domain(1, cells), refine), cells), u, atol=1e-12)


def test_lifting_recovers_a_smooth_state_from_its_cell_means():
    fine = waves(2, 48)
    np.testing.assert_allclose(lift(means(fine, 16), Domain(1, 16), 3), fine, atol=1e-12)


def test_a_finer_baseline_keeps_its_fine_state_through_a_whole_scored_rollout(tmp_path):
    """The truth is the fine solver's own, so only a second lift could lose anything."""
    problem = BURGERS.model_copy(update={"horizon": 60})
    fine = Model(card_for(problem.model_copy(update={"cells": 64}), "finite-volume", 4), NO_WEIGHTS)
    truth = means(fine.predict(waves(3, 64), 60), 16)
    Model(card_for(problem, "finite-volume", 4, refine=4), NO_WEIGHTS).save(tmp_path)
    refined, coarse = Model.load(tmp_path), Model(card_for(problem, "finite-volume", 4), NO_WEIGHTS)
    np.testing.assert_allclose(refined.predict(truth[:, 0], 60), truth, atol=1e-4)
    assert score(refined, problem, data(truth)).overall < 1e-5
    assert score(coarse, problem, data(truth)).overall > 1e-2


def riccati(sign):
    """du/dt = ±u², whose solution from a constant u ends at t = ±1/u."""
    closure = Polynomial(degree=2, width=1, form="source")
    return Model(card_for(BURGERS, "finite-volume", 1, closure), np.array([0, 0, sign], "f4"))


def constants(values):
    return data(np.ones((len(values), 9, 16), "f4") * np.array(values, "f4")[:, None, None])


def test_long_runs_last_twenty_horizons_and_count_those_that_blow_up():
    # 160 steps end at t = 1.25, and one horizon at 0.0625.
    starts = constants([0.1, 0.2, 0.5, 0.7, 0.75, 0.9, 1, 2])
    assert stable_share(riccati(1), BURGERS, starts) == 5 / 8
    assert stable_share(riccati(-1), BURGERS, starts) == 1
    states = np.hstack(list(long_run(riccati(1), BURGERS, starts)))
    assert states.shape == (8, 160, 16)
    assert states[2, -1] == pytest.approx(0.5 / (1 - 0.5 * 1.25), rel=1e-5)
    assert np.isnan(states[-1, 64:]).all() and np.isfinite(states[-1, :62]).all()


def test_a_finite_run_far_outside_the_data_has_blown_up():
    closure = Polynomial(degree=1, width=1, form="source")
    card = card_for(BURGERS, "finite-volume", 1, closure)
    growing = [Model(card, np.array([0, rate], "f4")) for rate in (3.5, 3.8)]  # 79 and 116 times
    assert [stable_share(model, BURGERS, constants([1])) for model in growing] == [1, 0]


def test_one_trajectory_gives_several_starts():
    u = np.arange(40, dtype="f4")[None, :, None] * np.ones(16, "f4")
    assert u[long_run_starts(BURGERS, data(u))][:, 0].tolist() == list(range(0, 40, 5))
