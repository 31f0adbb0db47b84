import numpy as np
import pytest
from scipy import stats
from support.analysis import MadeUpStudy, burgers, estimates_of, ks, rewrite_as_release_1

from closure_study import analysis
from closure_study.analysis.estimates import Estimates
from closure_study.analysis.records import read_studies
from closure_study.analysis.summary import summarise
from closure_study.analysis.tables import scores
from closure_study.analysis.verdict import verdict

VPTS = np.array([4.0, 6.0, 8.0, 10.0])
NOISE = np.array([0.3, -0.3, 0.2, -0.1])


def contest(finer, cheaper):
    """The winner scores `VPTS`. The eddy viscosity is a poor baseline, but lucky on test data."""
    study = MadeUpStudy(ks())
    study.add({"method": "none"}, (1.0, VPTS - 3.5), rollout_seconds=0.001)
    study.add({"method": "none", "refine": 2}, (5.0, finer), rollout_seconds=0.02)
    classical = {"method": "derivative", "closure": "eddy-viscosity"}
    study.add(classical, (2.0, VPTS - 0.5), rollout_seconds=0.002)
    study.add({"method": "derivative"}, (6.0, cheaper), rollout_seconds=0.005)
    study.add({}, (7.0, VPTS), rollout_seconds=0.01)
    return study


def test_the_margin_is_paired_and_over_the_baseline_that_is_best_on_validation(tmp_path):
    finer = VPTS - 2 + NOISE
    summary = summarise(estimates_of(contest(finer, VPTS - 1), tmp_path))
    low, high = stats.ttest_rel(VPTS, finer).confidence_interval()
    winner, baseline, classical, cheaper = summary.verdict
    assert "the only classical closure, “eddy viscosity, least squares”" in classical
    assert "margin is +0.50, with a paired 95% interval of [+0.50, +0.50]" in classical
    assert "“cnn, disc-opt”, with a test VPT of 7.00 Lyapunov times, at 10.0 ms" in winner
    assert "beats the best baseline, “no closure, 2× finer grid”" in baseline
    assert "at 2 times the winner's cost" in baseline and f"[{low:+.2f}, {high:+.2f}]" in baseline
    assert cheaper.startswith("Nothing stable that is") and "“cnn, derivative”" in cheaper
    assert not summary.warnings


@pytest.mark.parametrize(
    ("rival", "against_baseline", "against_cheaper"),
    [(VPTS + 1, "It does not beat", "is as good"), (VPTS - NOISE, "cannot be told", "may be as")],
)
def test_a_winner_that_is_not_shown_better_says_so(
    tmp_path, rival, against_baseline, against_cheaper
):
    _, baseline, _, cheaper = summarise(estimates_of(contest(rival, rival), tmp_path)).verdict
    assert against_baseline in baseline
    assert against_cheaper in cheaper and "“cnn, derivative” scores" in cheaper


def test_a_lower_rmse_beats_the_baseline(tmp_path):
    study = MadeUpStudy(burgers())
    study.add({"method": "none"}, (0.5, [0.5] * 4))
    study.add({}, (0.1, [0.125] * 4))
    _, baseline, cheaper = summarise(estimates_of(study, tmp_path)).verdict
    assert baseline.startswith("It beats the only baseline") and "margin is +0.375" in baseline
    assert "cost was not recorded" in cheaper


@pytest.mark.parametrize("old", [False, True])
def test_a_tie_at_the_ceiling_is_no_defeat(tmp_path, old):
    study = MadeUpStudy(ks(horizon=7))
    top = study.problem.ceiling, [study.problem.ceiling] * 4
    study.add({"method": "none"}, top)
    study.add({"n_t": 1}, top, top, top)
    study.add({"n_t": 2}, top, top)
    folder = study.write(tmp_path)
    if old:
        rewrite_as_release_1(folder / "results.parquet")
    estimates = Estimates(*read_studies(folder))
    summary = summarise(estimates)
    assert "at least 0.29" in summary.verdict[0] and "both are at the ceiling" in summary.verdict[1]
    warnings = " ".join(summary.warnings)
    assert "at its ceiling" in warnings and "`horizon`" in warnings and "not beat" not in warnings
    assert ("correction to the numerics" in warnings) == old
    assert scores.scores(estimates).sections()[0][0].count("≥ 0.29") == 2
    assert estimates.board["low"].count() == 0
    assert estimates.differences["like_winner"].drop_nulls().to_list() == [True]
    assert analysis.winner(analysis.Report(folder).results).beats_baseline is None


@pytest.mark.parametrize("key", ["processor", "backend", "device"])
def test_costs_that_were_measured_differently_get_a_warning(tmp_path, key):
    study = MadeUpStudy(ks())
    study.add({"method": "none"}, (1.0, VPTS), rollout_seconds=1.0)
    study.add({"n_t": 1}, (2.0, VPTS), rollout_seconds=1.0, **{key: "native"})
    assert estimates_of(study, tmp_path).records.cost_warning is None
    study.add({"n_t": 2}, (2.0, VPTS), rollout_seconds=1.0, **{key: "jax"})
    assert "(jax; native)" in summarise(estimates_of(study, tmp_path)).warnings[-1]


def test_settings_without_a_cost_are_said_to_be_left_out(tmp_path):
    study = contest(VPTS - 2, VPTS - 1)
    study.add({"n_t": 2}, (1.0, VPTS))
    assert "no recorded cost" in summarise(estimates_of(study, tmp_path)).warnings[-1]


def test_a_baseline_that_blew_up_and_a_replaced_equation_are_named(tmp_path):
    study = MadeUpStudy(burgers())
    study.add({"method": "none"}, (0.1, [0.1] * 4))
    study.add({"method": "none", "refine": 4}, "diverged")
    study.add({"physics": False}, (0.05, [0.05] * 4))
    estimates = estimates_of(study, tmp_path)
    assert (
        "physics=false" in verdict(estimates)[0] and "replaces the coarse" in verdict(estimates)[0]
    )
    (warning,) = summarise(estimates).warnings
    assert "not compared with them: no closure, 4× finer grid" in warning


def test_settings_are_not_called_stable_while_a_seed_has_had_no_long_run(tmp_path):
    study = MadeUpStudy(burgers())
    study.add({}, (0.04, [0.05] * 4), (0.05, [0.05] * 4), stable_share=1.0)
    study.records[0] = study.records[0].model_copy(update={"stable_share": None})
    assert estimates_of(study, tmp_path).board["stable_share"].to_list() == [None]


def test_a_model_that_differs_in_its_weights_alone_is_never_called_cheaper(tmp_path):
    study = MadeUpStudy(burgers())
    study.add({"n_t": 4}, (0.04, [0.05] * 4), rollout_seconds=0.002)
    study.add({"n_t": 8}, (0.05, [0.05] * 4), rollout_seconds=0.001)
    assert verdict(estimates_of(study, tmp_path))[2].startswith("Nothing stable in this study")


@pytest.mark.parametrize("order", [1, -1])
def test_only_the_settings_without_the_equation_say_so(tmp_path, order):
    study = MadeUpStudy(burgers())
    for score, physics in zip((0.04, 0.05), [True, False][::order], strict=True):
        study.add({"physics": physics}, (score, [0.05] * 4))
    names = estimates_of(study, tmp_path).board["label"].to_list()
    assert names == ["disc-opt", "disc-opt physics=false"][::order]
