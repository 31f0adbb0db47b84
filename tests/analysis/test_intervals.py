import numpy as np
import pytest
from scipy import signal, stats

from closure_study.analysis import intervals

REPEATS = 1500  # The observed coverage then has a standard error of 0.6%.


def covered(estimates, truth):
    return np.mean([estimate.low <= truth <= estimate.high for estimate in estimates])


def crossed(rng, seeds, shared, seed_scatter):
    own = rng.normal(size=(seeds, shared.size))
    return 50 + seed_scatter * rng.normal(size=(seeds, 1)) + shared + own


def test_one_seed_gives_students_interval():
    scores = np.array([4.0, 6.5, 5.0, 9.0, 5.5])
    estimate = intervals.mean_interval(scores[None])
    expected = stats.ttest_1samp(scores, 0).confidence_interval()
    assert (estimate.mean, estimate.low, estimate.high) == pytest.approx((6.0, *expected))


def test_seeds_that_alone_differ_give_students_interval_over_seeds():
    by_seed = np.array([5.0, 5.5, 6.3])
    estimate = intervals.mean_interval(np.tile(by_seed[:, None], 20))
    expected = stats.ttest_1samp(by_seed, 0).confidence_interval()
    assert (estimate.low, estimate.high) == pytest.approx(tuple(expected))


def test_one_seed_each_gives_the_paired_t_interval():
    first, second = np.random.default_rng(0).normal(size=(2, 12))
    estimate = intervals.paired_interval(first[None], second[None])
    expected = stats.ttest_rel(first, second).confidence_interval()
    assert (estimate.low, estimate.high) == pytest.approx(tuple(expected))


@pytest.mark.parametrize("seed_scatter", [0, 0.3, 2])
@pytest.mark.parametrize(("seeds", "trajectories"), [(2, 100), (3, 10), (3, 100), (5, 32)])
def test_means_are_covered(seeds, trajectories, seed_scatter):
    rng = np.random.default_rng(1)
    estimates = [
        intervals.mean_interval(crossed(rng, seeds, rng.normal(size=trajectories), seed_scatter))
        for _ in range(REPEATS)
    ]
    # Two seeds say little about the scatter between seeds, as the docs warn.
    assert (0.90 if seeds == 2 else 0.93) < covered(estimates, 50) < 0.98


@pytest.mark.parametrize(("other_seeds", "other_scatter"), [(1, 0), (3, 0.3)])
def test_paired_differences_are_covered_and_cancel_what_is_shared(other_seeds, other_scatter):
    rng, estimates = np.random.default_rng(2), []
    for _ in range(REPEATS):
        shared = 10 * rng.normal(size=50)
        first = crossed(rng, 3, shared, 0.3) + 1
        second = crossed(rng, other_seeds, shared, other_scatter)
        estimates.append(intervals.paired_interval(first, second))
    assert 0.93 < covered(estimates, 1) < 0.99
    assert np.median([estimate.high - estimate.low for estimate in estimates]) < 3


def test_skewed_rmses_are_covered():
    rng, estimates = np.random.default_rng(3), []
    for _ in range(REPEATS):
        logs = 0.05 * rng.normal(size=(3, 1)) + 0.3 * rng.normal(size=32)
        rmses = np.exp(logs + 0.1 * rng.normal(size=(3, 32)))
        estimates.append(intervals.mean_interval(intervals.linearised_rmse(rmses)))
    assert estimates[-1].mean == pytest.approx(np.sqrt((rmses**2).mean(axis=1)).mean())
    log_normal_truth = np.exp(0.05**2 / 2 + 0.3**2 + 0.1**2)
    assert 0.92 < covered(estimates, log_normal_truth) < 0.98


def test_overlapping_rollouts_are_covered_by_blocks_but_not_one_by_one():
    rng, horizon, starts = np.random.default_rng(4), 10, np.arange(203)
    units = intervals.independent_units(np.zeros_like(starts), starts, 2 * horizon)
    noise = rng.normal(size=(REPEATS, 1, starts.size + horizon))
    series = 50 + signal.lfilter(np.ones(horizon), 1, noise)[..., horizon:]
    blocked = [intervals.mean_interval(intervals.by_unit(scores, units)) for scores in series]
    assert blocked[0].mean == pytest.approx(series[0].mean())
    assert 0.92 < covered(blocked, 50) < 0.98
    assert covered(map(intervals.mean_interval, series), 50) < 0.6


def test_rollouts_of_one_trajectory_share_a_unit():
    trajectory, start = np.repeat([7, 9], 100), np.tile(np.arange(100), 2)
    assert intervals.independent_units(trajectory, start, 5).tolist() == [0] * 100 + [1] * 100


@pytest.mark.parametrize("scores", [[[1.0]], [[1.0], [2.0]], [[1.0, np.inf]]])
def test_no_interval_is_made_up(scores):
    assert intervals.mean_interval(np.array(scores)).low is None
