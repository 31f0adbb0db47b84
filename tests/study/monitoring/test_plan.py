from closure_study.analysis.labels import labels
from closure_study.search_spaces.reader import read_study
from closure_study.study.monitoring.plan import trial_namer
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
