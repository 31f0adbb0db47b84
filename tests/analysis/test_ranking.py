import math
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from support.analysis import MadeUpStudy, as_release_1, burgers, ks

from closure_study.analysis import labels, leaderboard, winner
from closure_study.analysis.ranking import baselines, featured, frontier
from closure_study.analysis.results import completed
from closure_study.trainables import settings


def seed(validation, test=1.0):
    return validation, [test] * 4


def test_the_best_mean_wins_and_then_its_best_seed():
    study = MadeUpStudy(ks())
    study.add({"n_t": 1}, seed(9.0), seed(1.0))
    steady = study.add({"n_t": 4}, seed(5.0, test=8.0), seed(6.0, test=2.0))
    best = winner(study.results())
    assert (best.settings_id, best.seed, best.label) == (steady, 1, "disc-opt n_t=4")
    assert (best.val_score, best.mean_val_score) == (6.0, 5.5)
    assert (best.test_score, best.mean_test_score) == (2.0, 5.0)


def test_the_lowest_rmse_wins():
    study = MadeUpStudy(burgers())
    study.add({"n_t": 1}, seed(0.5))
    low = study.add({"n_t": 4}, seed(0.2), seed(0.1))
    derivative = study.add({"method": "derivative"}, seed(3.0))
    results = study.results()
    assert (winner(results).settings_id, winner(results).seed) == (low, 1)
    assert winner(results, "derivative").settings_id == derivative
    assert winner(results, "opt-disc") is None


@pytest.mark.parametrize("status", ["diverged", "pruned", "failed", "running", "pending"])
def test_settings_with_an_unfinished_seed_never_win(status):
    study = MadeUpStudy(ks())
    study.add({"n_t": 1}, seed(19.0), status)
    assert winner(study.results()) is None
    modest = study.add({"n_t": 4}, seed(2.0), seed(2.0))
    assert winner(study.results()).settings_id == modest
    assert leaderboard(study.results())["status"].to_list() == ["finished", status]


@pytest.mark.parametrize(("problem", "mean"), [(ks, 3.0), (burgers, math.inf)])
def test_a_diverged_seed_stays_in_the_mean(problem, mean):
    study = MadeUpStudy(problem())
    study.add({}, seed(6.0, test=6.0), "diverged")
    row = leaderboard(study.results()).row(0, named=True)
    assert (row["val_score"], row["test_score"], row["diverged"]) == (mean, mean, 1)


def test_a_seed_that_blows_up_on_test_data_stays_in_the_mean():
    study = MadeUpStudy(burgers())
    study.add({"method": "none"}, seed(0.3, test=0.3))
    study.add({}, seed(0.1, test=math.nan), seed(0.2, test=0.2))
    best = winner(study.results())
    assert (best.test_score, best.mean_test_score) == (math.inf, math.inf)
    assert best.beats_baseline is False


def test_the_baseline_never_wins_and_is_that_of_the_winners_discretisation():
    study = MadeUpStudy(ks())
    study.add({}, seed(3.0, test=3.0))
    study.add({"method": "none", "discretisation": "finite-volume"}, seed(2.0, test=2.0))
    assert winner(study.results()).beats_baseline is None
    study.add({"method": "none"}, seed(4.0, test=4.5))
    best = winner(study.results())
    assert (best.method, best.baseline_test_score, best.beats_baseline) == ("disc-opt", 4.5, False)


def test_neither_test_scores_nor_the_order_of_rows_affect_a_choice():
    rng, study = np.random.default_rng(0), MadeUpStudy(ks())
    for method in ("disc-opt", "opt-disc"):
        for n_t in range(1, 12):  # Whole numbers, so that there are ties to break.
            study.add({"method": method, "n_t": n_t}, *map(seed, rng.integers(1, 4, 2) * 1.0))
    results = study.results()
    order = leaderboard(results).select("settings_id", "trial_id", "eligible")
    for number in range(10):
        scores = pl.Series(rng.choice([0.0, 3.0, 20.0, np.nan], results.height))
        other = results.with_columns(test_score=scores).sample(
            fraction=1, shuffle=True, seed=number
        )
        assert leaderboard(other).select(order.columns).equals(order)
        assert winner(other).trial_id == winner(results).trial_id


def test_an_empty_study_has_no_winner():
    assert winner(MadeUpStudy(ks()).results()) is None


@pytest.mark.parametrize(
    ("space", "expected"),
    [
        ([{"method": "derivative"}, {"n_t": 4}], ["derivative", "disc-opt"]),
        ([{"n_t": 4}, {"n_t": 144}], ["disc-opt n_t=4", "disc-opt n_t=144"]),
        ([{}, {"clip_radius": 0.01}], ["disc-opt", "disc-opt clip=0.01"]),
        ([{"snapshots": 61}, {}], ["disc-opt snapshots=61", "disc-opt snapshots=121"]),
        (
            [{"method": "none"}, {"discretisation": "finite-volume"}],
            ["no closure spectral", "disc-opt finite-volume"],
        ),
        (
            [{"stages": [{"method": "derivative"}, {"n_t": 2}, {"n_t": 8}]}],
            ["disc-opt, after derivative, then disc-opt n_t=2"],
        ),
    ],
)
def test_labels_name_only_what_varies(space, expected):
    study = MadeUpStudy(ks())
    for place, given in enumerate(space):
        study.add(given, seed(10.0 - place))
    assert leaderboard(study.results())["label"].to_list() == expected


def test_settings_that_round_alike_get_different_labels():
    study = MadeUpStudy(ks())
    for rate in (0.0010001, 0.0010002):
        study.add({"learning_rate": rate}, seed(1.0))
    assert leaderboard(study.results())["label"].n_unique() == 2


def test_labels_know_every_setting_and_method():
    known = {*labels.SETTINGS, "method", "score_at", *settings.DERIVED_KEYS}
    assert known == set(settings.Settings.model_fields)
    assert labels.METHODS == settings.METHODS


def test_ranking_imports_nothing_slow():
    code = (
        "import sys; from closure_study.analysis import winner; "
        "print(*{'matplotlib', 'pandas', 'scipy', 'jax'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_beating_the_baseline_is_judged_by_the_mean_over_seeds():
    study = MadeUpStudy(ks())
    study.add({"method": "none"}, seed(4.0, test=4.0))
    study.add({}, seed(5.0, test=4.2), seed(4.0, test=3.0))
    best = winner(study.results())
    assert (best.test_score, best.beats_baseline) == (4.2, False)


def test_a_winner_with_fewer_seeds_than_its_rivals_is_flagged():
    study = MadeUpStudy(ks())
    study.add({"n_t": 4}, seed(5.0), seed(5.0), seed(5.0))
    assert winner(study.results()).seed_warning is None
    study.add({"n_t": 30}, seed(6.0))
    assert "has 1 of the 3 seeds" in winner(study.results()).seed_warning


def test_an_ablation_names_a_setting_that_it_switches_off():
    changes = [{"epochs": 5}, {"batch_size": 4}, {"learning_rate": 1}, {"init": "zero"}, {"c": 1}]
    changes += [{"width": 3}, {"clip_radius": None}, {}]
    study = MadeUpStudy(ks())
    for place, change in enumerate(changes):
        study.add({"clip_radius": 0.01} | change, seed(10.0 - place))
    assert leaderboard(study.results())["label"][-2:].to_list() == [
        "disc-opt clip=none",
        "disc-opt",
    ]


def test_an_ablation_names_an_optimiser_that_is_usual_for_one_method_only():
    study = MadeUpStudy(ks())
    for n_t in (1, 2, 4, 8, 16):
        study.add({"n_t": n_t}, seed(5.0))
    study.add({"method": "derivative", "schedule": "cosine", "init": "zero"}, seed(6.0))
    for epochs in (1, 2, 3):
        lm = {"method": "derivative", "optimiser": "levenberg-marquardt", "epochs": epochs}
        study.add(lm | {"substeps": epochs, "probes": epochs, "snapshots": epochs}, seed(7.0))
    board = leaderboard(study.results())
    for label, optimiser in board.select("label", "optimiser").rows():
        assert (" LM" in label) == (optimiser == "levenberg-marquardt")


FITTED = {"method": "derivative", "closure": "polynomial"}
CLASSICAL = {"method": "derivative", "closure": "eddy-viscosity"}


def test_unstable_settings_win_only_if_none_are_stable():
    study = MadeUpStudy(ks())
    study.add({"n_t": 1}, seed(9.0), seed(9.0), stable_share=1.0)
    study.records[1] = study.records[1].model_copy(update={"stable_share": 0.75})
    study.add({"n_t": 2}, seed(3.0), stable_share=0.0)
    assert "The winner is unstable: 25% of" in winner(study.results()).stability_warning
    unmeasured = study.add({"n_t": 4}, seed(5.0))
    study.add({"n_t": 8}, seed(4.0), stable_share=1.0)
    best = winner(study.results())
    assert (best.settings_id, best.passed_over) == (unmeasured, ("disc-opt n_t=1",))
    assert best.stability_warning.endswith("better validation score: disc-opt n_t=1.")


def test_ties_go_to_the_lower_error_although_means_differ_in_their_last_bit():
    study = MadeUpStudy(ks())
    study.add({"method": "none"}, seed(0.1))
    rounded_up = study.add({"n_t": 1}, *[seed(0.1)] * 3, val_error=0.5)
    accurate = study.add({"n_t": 2}, *[seed(0.1)] * 2, val_error=0.3)
    study.records[-1] = study.records[-1].model_copy(update={"val_error": 0.2})
    study.add({"n_t": 4}, seed(0.09), val_error=0.01)
    results = study.results()
    assert leaderboard(results).filter(settings_id=rounded_up)["val_score"].item() > 0.1
    assert (winner(results).settings_id, winner(results).seed) == (accurate, 1)


def test_one_tied_trial_without_an_error_keeps_the_order_of_release_1():
    study = MadeUpStudy(ks())
    ids = [study.add({"n_t": n_t}, seed(20.0), seed(20.0)) for n_t in range(1, 7)]
    results = study.results().sort("settings_id", "seed")
    errors = pl.Series([9.0, 8.0, 7.0, 6.0, 5.0, None, 4.0, 3.0, 2.0, 1.0, 0.5, 0.1])
    board = leaderboard(results.with_columns(val_error=errors))
    assert board["settings_id"].to_list() == sorted(ids)
    assert board["seed"].to_list() == [1, 1, 0, 1, 1, 1]


def test_a_table_of_release_1_reads_as_the_papers_cnn():
    study = MadeUpStudy(ks())
    study.add({"method": "none"}, seed(1.0))
    study.add({}, seed(2.0))
    board = leaderboard(as_release_1(study.results()))
    assert board.select("closure", "form").rows() == [("cnn", "flux"), (None, None)]
    assert board.equals(leaderboard(study.results()))


@pytest.mark.parametrize(
    ("name", "trial"),
    [
        ("ks-fair", "99f7eb78b4a1"),
        ("paper-burgers", "33227baad942"),
        ("paper-checks", "9b4ca085708c"),
        ("paper-ks", "d0699c21836f"),
        ("quickstart", "cd01867253fc"),
    ],
)
def test_studies_of_release_1_keep_their_winners(name, trial):
    path = Path(__file__).parents[2] / "docs" / "results" / name / "results.parquet"
    assert winner(pl.read_parquet(path)).trial_id == trial


def test_a_finer_grid_is_a_rival_but_neither_the_winner_nor_its_own_baseline():
    study = MadeUpStudy(ks())
    for refine, score in ((1, 2.0), (2, 7.0), (4, 9.0)):
        study.add({"method": "none", "refine": refine, "substeps": 8}, seed(score, 11 - score))
    study.add(CLASSICAL, seed(3.0, test=12.0))
    study.add({}, seed(5.0, test=10.0))
    study.add(FITTED, seed(4.0))
    best, board = winner(study.results()), leaderboard(study.results())
    assert (best.label, best.baseline_val_score, best.beats_baseline) == ("cnn, disc-opt", 2, True)
    assert best.not_beaten == ("eddy viscosity, least squares",)
    assert baselines(board, best.settings_id)["val_score"].to_list() == [9, 7, 3, 2]
    classical = board.filter(closure="eddy-viscosity")["settings_id"].item()
    assert baselines(board, classical)["val_score"].to_list() == [9, 7, 2]
    assert featured(board)["val_score"].to_list() == [5, 4, 3, 9, 2]


def test_the_frontier_is_chosen_on_validation_data_among_stable_settings():
    study = MadeUpStudy(burgers())
    study.add({"method": "none"}, seed(0.5), rollout_seconds=1.0)
    study.add({"n_t": 1}, seed(0.6, test=0.01), rollout_seconds=2.0)
    study.add({"n_t": 2}, seed(0.1), rollout_seconds=3.0, stable_share=0.5)
    study.add({"n_t": 3}, seed(0.3, test=9.0), rollout_seconds=4.0)
    study.add({"n_t": 4}, seed(0.3), rollout_seconds=5.0)
    assert frontier(leaderboard(study.results()))["rollout_seconds"].to_list() == [1, 4]


@pytest.mark.parametrize(
    ("numerics", "score", "stale"),
    [(0, 5.0, True), (1, 5.0, False), (1, 20.0, True), (2, 20.0, False)],
)
def test_of_version_1_only_results_at_the_ceiling_are_stale(numerics, score, stale):
    study = MadeUpStudy(ks())
    study.add({}, seed(score), numerics=numerics)
    assert completed(study.results(), study.problem)["stale"].to_list() == [stale]


def test_labels_of_several_closures_name_a_setting_only_where_it_varies():
    refined = {"closure": "polynomial", "width": 9}
    expected = {
        "no closure": {"method": "none"},
        "no closure, 2x finer grid": {"method": "none", "refine": 2, "substeps": 16},
        "eddy viscosity, least squares": CLASSICAL,
        "polynomial width=9, least squares": FITTED | {"width": 9},
        "polynomial source width=3, least squares": FITTED | {"width": 3, "form": "source"},
        "polynomial width=9, disc-opt, after least squares": refined
        | {"stages": [{"method": "derivative"}, {"n_t": 4}]},
        "cnn, derivative": {"method": "derivative"},
    }
    study = MadeUpStudy(ks())
    for place, given in enumerate(expected.values()):
        study.add(given, seed(10.0 - place))
    assert leaderboard(study.results())["label"].to_list() == list(expected)


def test_labels_name_only_the_options_that_vary():
    study = MadeUpStudy(ks())
    study.add({}, seed(1.0))
    (row,) = (
        study.results().with_columns(closure=pl.lit("fno.py"), form=pl.lit("source")).to_dicts()
    )
    rows = [row | {"options": f"depth=2 modes={modes}"} for modes in (4, 8)]
    assert labels.labels(rows) == ["fno.py modes=4, disc-opt", "fno.py modes=8, disc-opt"]
