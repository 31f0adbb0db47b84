"""`plan --estimate`. Times vary, so these tests hold what it counts."""

import json

import pytest
from support.problems import ENTRIES
from support.runner import cli, run_inline, tiny, write_study

from closure_study import study
from closure_study.search_spaces.reader import read_study
from closure_study.study.runner.estimate import Work, trial_seconds, work_left
from closure_study.study.runner.rehearsal import Rehearsal
from closure_study.study.storage.folder import StudyFolder

FITTED = {"method": "derivative", "closure": "polynomial", "degree": 1, "width": 3}
TRAINED = FITTED | {"method": "disc-opt", "n_t": 2}


def left(entries, storage):
    return work_left(read_study(entries).plan, StudyFolder(storage, "tiny"))


def test_a_longer_trial_counts_only_what_it_adds_to_a_shorter(tmp_path):
    work = left(tiny(TRAINED | {"epochs": [10, 30]}, seeds=2), tmp_path)
    assert sorted((each.start, each.end) for each in work) == [
        (0, 0),
        *[(0, 10)] * 2,
        *[(10, 30)] * 2,
    ]
    cosine = left(tiny(TRAINED | {"epochs": [10, 30], "schedule": "cosine"}), tmp_path)
    assert sum(each.end - each.start for each in cosine) == 40


def test_a_search_counts_every_draw_and_early_stopping_spares_most_epochs(tmp_path):
    space = TRAINED | {"epochs": 90, "learning_rate": {"min": 1e-4, "max": 1e-2}}
    search = {"algorithm": "random", "trials": 300}
    for stopping, epochs in [(None, 90), ("asha", 10 + 20 / 3 + 60 / 9)]:
        entries = tiny(space, seeds=2, search=search | {"early_stopping": stopping})
        work = [each for each in left(entries, tmp_path) if each.end]
        assert sum(each.trials for each in work) == pytest.approx(600)
        assert sum(each.trials * each.end for each in work) == pytest.approx(600 * epochs, rel=0.2)


@pytest.mark.slow
def test_a_trial_costs_the_epochs_and_validations_that_it_has_left():
    plan = read_study(tiny(TRAINED | {"epochs": [20, 200], "n_t": [2, "auto"]})).plan
    rehearsal = Rehearsal(plan.problem, None)
    named = {(each.n_t, each.epochs): each for each in plan.settings}
    short, long, rest, pruned, auto = (
        trial_seconds(Work(named[n_t, epochs], 1, start, end), rehearsal)
        for n_t, epochs, start, end in [
            (2, 20, 0, 20), (2, 200, 0, 200), (2, 200, 150, 200), (2, 200, 0, 20),
            ("auto", 200, 0, 200),
        ]
    )  # fmt: skip
    for part in ("training", "validating"):
        times = [getattr(each, part) / getattr(short, part) for each in (long, rest, pruned)]
        assert times == pytest.approx([10, 2.5, 1])
        assert getattr(auto, part) > getattr(long, part)
    assert short.scoring == long.scoring > pruned.scoring == 0


@pytest.mark.slow
def test_the_command_counts_data_until_they_exist_and_writes_nothing(tmp_path):
    entries = tiny(FITTED, problem=ENTRIES["no-cells"])
    ran = cli("plan", write_study(tmp_path, entries), "--estimate", "--json", cwd=tmp_path)
    found = json.loads(ran.stdout)["estimate"]
    assert min(found["seconds"].values()) > 0 and found["worker_bytes"] > 100 << 20
    assert found["core_hours"] == pytest.approx(sum(found["seconds"].values()) / 3600)
    assert [path.name for path in tmp_path.iterdir()] == ["study.yaml"]

    run_inline(entries, tmp_path)
    assert not left(entries, tmp_path)
    more = study.plan(entries | {"space": FITTED | {"degree": 2}}, storage=tmp_path, estimate=True)
    assert more.estimate.seconds.data == 0 < more.estimate.seconds.training
    assert "core-hours" in repr(more)
