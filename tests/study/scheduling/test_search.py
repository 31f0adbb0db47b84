"""Searches with real trials, but without Ray."""

import math
import shutil

import polars as pl
import pytest
from support.problems import ENTRIES
from support.runner import run_inline, tiny, weights_of, without_ray

from closure_study.closures import Model
from closure_study.study.scheduling.early_stopping import rung_epochs, survives
from closure_study.trainables import ClosureTrainable

SPACE = {"method": "disc-opt", "n_t": 2, "epochs": 9}
SPACE["learning_rate"] = {"min": 1e-4, "max": 1e-1, "log": True}


def search(trials, space=SPACE, seeds=2, **more):
    entry = {"algorithm": "tpe", "trials": trials, "early_stopping": "asha"} | more
    return tiny(space, seeds=seeds, search=entry)


def test_rungs_fall_at_the_same_share_of_every_budget():
    assert rung_epochs(900) == {0: 100, 1: 300}
    assert rung_epochs(10) == {0: 2, 1: 4}
    assert rung_epochs(1) == {}


@pytest.mark.parametrize(
    ("score", "others", "lower_wins", "higher_wins"),
    [
        (9.0, [1.0], True, True),
        (1.0, [2.0, 3.0], True, False),
        (2.0, [1.0, 3.0], False, False),
        (2.0, [1.0, 3.0, 4.0], True, False),
        (2.0, [2.0, 2.0], True, True),
        (2.0, [None, None], True, True),
        (2.0, [1.0, None, 1e300], True, True),
        (None, [1.0, 2.0], False, False),
    ],
)
def test_the_best_third_survives(score, others, lower_wins, higher_wins):
    assert survives(score, others, higher_is_better=False) == lower_wins
    assert survives(score, others, higher_is_better=True) == higher_wins


def test_settings_are_pruned_whole_by_their_mean_validation_score(tmp_path):
    folder, _, _ = run_inline(search(8, SPACE | {"validate_every": 1}), tmp_path)
    trials = folder.results().filter("searched")
    history = pl.read_parquet(folder.path / "history.parquet").join(trials, on="trial_id")
    arrived = {1: [], 3: []}
    for draw in folder.draws():
        expected = ("finished", 9)
        for epoch, earlier in arrived.items():
            mean = history.filter(settings_id=draw.settings_id, epoch=epoch)["val_score"].mean()
            earlier.append(mean)
            if len(earlier) > 2 and mean not in sorted(earlier)[: math.ceil(len(earlier) / 3)]:
                expected = ("pruned", epoch)
                break
        seeds = trials.filter(settings_id=draw.settings_id).select("status", "epoch")
        assert seeds.rows() == [expected] * 2
    assert set(trials["status"]) == {"finished", "pruned"}
    assert not list(folder.path.glob("trials/*/checkpoint.previous.npz"))


def test_a_search_stopped_again_and_again_ends_as_one_left_alone(tmp_path):
    alone, _, _ = run_inline(search(13), tmp_path / "alone")
    while run_inline(search(13), tmp_path / "stopped", steps=5)[1]:
        pass
    stopped, _, _ = run_inline(search(13), tmp_path / "stopped")
    assert len(stopped.draws()) == 13
    assert stopped.draws() == alone.draws()
    assert weights_of(stopped) == weights_of(alone)


def test_more_trials_or_seeds_extend_a_search_and_repeat_nothing(tmp_path):
    folder, _, _ = run_inline(search(5, seeds=1), tmp_path)
    first = folder.draws()
    _, jobs, _ = run_inline(search(7, seeds=1), tmp_path)
    assert folder.draws()[:5] == first
    assert [job.specs[0].settings for job in jobs] == [draw.settings for draw in folder.draws()[5:]]
    _, jobs, _ = run_inline(search(7, seeds=2), tmp_path)
    assert [job.specs[0].settings for job in jobs] == [
        d.settings for d in folder.draws() if not d.pruned
    ]
    assert {spec.seed for job in jobs for spec in job.specs} == {1}


def test_diverged_settings_end_all_their_seeds_and_the_search_goes_on(tmp_path):
    space = SPACE | {"learning_rate": [1e30, 1e31, 1e32, 1e-3]}
    folder, _, lines = run_inline(search(5, space), tmp_path)
    trials = folder.results().filter("searched")
    assert trials.filter(learning_rate=1e-3)["status"].to_list() == ["finished"] * 2
    assert sorted(trials.filter(learning_rate=1e30)["status"]) == ["diverged", "pruned"]
    assert any("ends at 4 of 5 settings: the space holds no more" in line for line in lines)


def test_a_spent_time_budget_ends_the_drawing_for_later_runs_too(tmp_path):
    folder, _, lines = run_inline(search(5, time_budget="0.001s"), tmp_path)
    assert folder.results().filter("searched")["status"].to_list() == ["finished"] * 2
    assert any("time budget" in line for line in lines)
    assert run_inline(search(5, time_budget="0.001s"), tmp_path)[1] == []
    assert len(run_inline(search(2, time_budget="1h"), tmp_path)[1]) == 1


def test_a_pruned_trial_has_the_score_that_it_was_judged_by(tmp_path):
    folder, _, _ = run_inline(search(8, SPACE | {"validate_every": 2}), tmp_path)
    pruned = [draw for draw in folder.draws() if draw.pruned]
    assert pruned
    for draw in pruned:
        seeds = folder.results().filter(settings_id=draw.settings_id)
        assert seeds["val_score"].mean() == pytest.approx(draw.rungs[max(draw.rungs)], rel=1e-12)
        assert seeds["model_epoch"].equals(seeds["epoch"])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["two-fields-between-walls", "vorticity"])
def test_a_search_by_correlation_resumes_and_a_trainable_repeats_its_trial(kind, tmp_path):
    problem = ENTRIES[kind] | {"metric": "correlation"}
    space = SPACE | {"channels": [2, 2, 1], "width": 3, "select": "last", "validate_every": 3}
    study = search(4, space, seeds=1) | {"problem": problem}
    alone, _, _ = run_inline(study, tmp_path / "alone")
    shutil.copytree(alone.storage / "data", tmp_path / "stopped" / "data")
    while run_inline(study, tmp_path / "stopped", steps=2)[1]:
        pass
    stopped, _, _ = run_inline(study, tmp_path / "stopped")
    assert stopped.draws() == alone.draws() and len(alone.draws()) == 4
    assert weights_of(stopped) == weights_of(alone)

    first = alone.draws()[0]
    config = first.point | {"problem": problem, "storage": alone.storage}
    trainable = without_ray(ClosureTrainable, config)
    while not (result := trainable.train())["done"]:
        pass
    trainable.save_checkpoint(str(tmp_path))
    (row,) = alone.results().filter(settings_id=first.settings_id).to_dicts()
    assert Model.load(tmp_path).weights.tobytes() == weights_of(alone)[row["trial_id"]]
    assert result["val_score"] == row["val_score"] > 0
