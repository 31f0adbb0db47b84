from typing import get_args

import numpy as np
import pytest
from scipy import stats
from support.analysis import MadeUpStudy, estimates_of, ks

from closure_study import analysis
from closure_study.analysis import metrics
from closure_study.analysis.summary import describe, summarise
from closure_study.closures.metrics import scoring
from closure_study.closures.problems.entry import parse_problem
from closure_study.closures.problems.problem import Metric

TIMES = np.array([3.0, 4.0, 4.5, 6.5])
NOISE = np.array([0.1, -0.2, 0.0, 0.1])
FIT = {"method": "derivative", "epochs": 1}


def problem_of(equation, **changes):
    return parse_problem({"equation": equation, "trajectories": {"test": 4}} | changes)


def test_each_metric_is_described_as_it_is_scored():
    assert set(metrics.METRICS) == set(get_args(Metric))
    for key, metric in metrics.METRICS.items():
        assert metric.is_time == ks().model_copy(update={"metric": key}).higher_is_better
    assert str(scoring.CORRELATION_THRESHOLD) in metrics.METRICS["correlation"].ends_when
    assert str(scoring.VPT_THRESHOLD) in metrics.METRICS["vpt"].ends_when


@pytest.mark.parametrize(
    ("equation", "changes", "name"),
    [
        ("ks", {}, "VPT (Lyapunov times)"),
        ("ks", {"metric": "correlation"}, "correlation time (Lyapunov times)"),
        ("lorenz96", {}, "VPT (time units)"),
        ("kolmogorov", {}, "correlation time (time units)"),
        ("shallow-water", {}, "RMSE"),
    ],
)
def test_a_score_has_the_unit_that_it_was_divided_by(equation, changes, name):
    problem = problem_of(equation, **changes)
    assert metrics.score_name(problem) == name
    assert ("Lyapunov" in metrics.time_axis(problem)) == (problem.time_unit != 1)


def test_the_longest_correlation_time_wins_and_is_paired_with_each_baseline(tmp_path):
    study = MadeUpStudy(problem_of("kolmogorov", cells=[32, 64]))
    study.add({"method": "none"}, (2.0, TIMES - 2))
    study.add({"method": "none", "refine": 2}, (8.0, TIMES + 2 + NOISE))
    study.add(FIT | {"closure": "eddy-viscosity"}, (3.0, TIMES - 1 + NOISE))
    study.add({"strain": True}, (5.0, TIMES))
    study.add({}, (6.0, TIMES + 1), "diverged")
    board = analysis.leaderboard(study.results())
    assert board.filter(diverged=1)["val_score"].item() == 3  # The mean of 6 and 0.

    summary = summarise(estimates_of(study, tmp_path))
    winner, finer, classical, _ = summary.verdict
    low, high = stats.ttest_rel(TIMES, TIMES - 1 + NOISE).confidence_interval()
    assert "strain=true, disc-opt”, with a test correlation time of 4.50 time units" in winner
    assert finer.startswith("It does not beat the best baseline, “no closure, 2× finer grid”")
    assert classical.startswith("It beats the only classical closure, “eddy viscosity")
    assert f"+1.00, with a paired 95% interval of [{low:+.2f}, {high:+.2f}]" in classical
    assert summary.facts["Gain"].startswith("+2.00 over its own baseline")
    assert "on 32 × 64 cells, filtered from 256 × 256 by a spectral cut" in summary.facts["Problem"]


def test_without_a_grid_the_classical_closure_is_a_polynomial_of_the_local_value(tmp_path):
    study, polynomial = MadeUpStudy(problem_of("lorenz96")), FIT | {"closure": "polynomial"}
    study.add({"method": "none"}, (0.4, TIMES / 10))
    study.add(polynomial | {"width": 1, "degree": 4}, (1.4, TIMES / 3))
    study.add(polynomial | {"width": 5, "degree": 4}, (1.6, TIMES / 2))
    estimates = estimates_of(study, tmp_path)
    assert "the best baseline, “polynomial width=1, least" in summarise(estimates).verdict[1]
    assert estimates.records.featured["width"].to_list() == [5, 1, None]
    assert "on a ring of 8 variables" in describe(study.problem)
