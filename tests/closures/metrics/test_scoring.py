import numpy as np
import pytest
from support.numerics import BURGERS, KS, SMALL

from closure_study.closures import Model
from closure_study.closures.metrics.scoring import score, valid_steps
from closure_study.closures.models.dynamics import card_for
from closure_study.closures.problems.dataset import Trajectories


def standing_still(problem):
    """With no physics and zero weights, every prediction is the initial state."""
    card = card_for(problem, "finite-volume", 1, SMALL, physics=False)
    return Model(card, np.zeros(SMALL.parameters, "f4"))


def uniform_states(problem, levels):
    u = np.repeat(np.array(levels, "f4")[:, :, None], problem.cells, axis=2)
    return Trajectories("test", np.arange(len(u)) + 10, np.zeros(u.shape[:2]), u, u)


def test_rmse_pools_squares_over_trajectories_and_leaves_out_the_start():
    data = uniform_states(BURGERS, [[1] + [4] * 8, [0] + [4] * 8])
    scores = score(standing_still(BURGERS), BURGERS, data)
    assert scores.values.tolist() == [3, 4]
    assert scores.overall == pytest.approx(np.sqrt(12.5))


def test_a_stride_scores_every_start_that_fits():
    problem = BURGERS.model_copy(update={"horizon": 1, "stride": 2})
    scores = score(standing_still(problem), problem, uniform_states(problem, [np.arange(6) ** 2]))
    assert (scores.start.tolist(), scores.values.tolist()) == ([0, 2, 4], [1, 5, 9])
    assert scores.trajectory.tolist() == [10, 10, 10]


@pytest.mark.parametrize("to_the_end", [False, True])
def test_vpt_is_the_first_crossing_in_lyapunov_times(to_the_end):
    problem = KS.model_copy(update={"cells": 16})
    levels = np.ones((20, 28))
    for row in range(19):
        levels[row, row + 8] = -1  # An error of 2 at one step, where the energy is 1.
    levels[19, 5] = 1.39
    scores = score(
        standing_still(problem), problem, uniform_states(problem, levels), to_the_end=to_the_end
    )
    assert scores.values == pytest.approx(np.r_[8:27, 27] * 0.5 / 20)
    assert scores.censored.tolist() == [False] * 19 + [True]


def test_a_state_that_is_not_finite_or_meets_the_limit_is_lost():
    errors = np.array([[0, np.nan, 0], [np.inf, 0, 0], [0, 0, 1]])
    steps, censored = valid_steps(errors, np.ones(3))
    assert (steps.tolist(), censored.any()) == ([2, 1, 3], False)
