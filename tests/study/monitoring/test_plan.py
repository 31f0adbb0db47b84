import pytest
from support.problems import ENTRIES

from closure_study.analysis.labels import labels
from closure_study.search_spaces.reader import read_study
from closure_study.study.monitoring.plan import plan_on, trial_namer
from closure_study.study.storage.folder import StudyFolder
from closure_study.trainables.results.record import TrialRecord
from closure_study.trainables.results.tables import results_table


def test_an_ablations_trials_are_named_by_what_each_changes():
    changes = {"init": "zero", "width": 3, "c": 1, "substeps": 2, "batch_size": 4, "epochs": 9}
    changes["select"] = "last"
    space = [{}, {"n_t": 4}, *({key: value} for key, value in changes.items())]
    study = {"name": "ablation", "problem": "ks", "train": {"method": "disc-opt"}, "space": space}
    plan = read_study(study).plan
    expected = {"no closure", "disc-opt n_t=30", "disc-opt n_t=4"}
    expected |= {f"disc-opt n_t=30 {key}={value}" for key, value in changes.items()}

    records = [TrialRecord.pending(spec).model_copy(update={"seed": None}) for spec in plan.trials]
    rows = results_table(plan.problem, records).to_pylist()
    for names in (map(trial_namer(plan), records), labels(rows)):
        assert {frozenset(name.split()) for name in names} == {
            frozenset(name.split()) for name in expected
        }


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("ring", "lorenz96 for X on a ring of 8 (ODEs)"),
        ("no-cells", "lorenz63 for x, y, z (ODEs)"),
        ("velocity", "for u, v on 12 × 8 cells, length 3 × 2"),
        ("velocity", "A state has shape (2, 12, 8)"),
        ("vorticity", "fine_model on 24 × 32 cells, through the spectral filter"),
        ("walls", "Walls: u = 0.5 on the left, u_x = -1 on the right."),
    ],
)
def test_the_problem_is_described(kind, words, tmp_path):
    study = {"name": "a", "problem": ENTRIES[kind], "space": {"method": "derivative"}}
    resolved = read_study(study).plan
    assert words in repr(plan_on(StudyFolder(tmp_path, "a"), resolved))
