"""What the terminal says of scores: in `status`, in a run's progress and in `evaluate`."""

import json

import pytest
from support.analysis import TINY_BURGERS, MadeUpStudy, ks, rewrite_as_release_1, train
from support.runner import run_inline
from typer.testing import CliRunner

from closure_study import study
from closure_study.search_spaces.reader import read_study
from closure_study.study.cli import app
from closure_study.study.monitoring.progress import Progress
from closure_study.study.storage.folder import StudyFolder
from closure_study.trainables.results.record import TrialRecord

BRIEF = TINY_BURGERS | {"metric": "vpt", "lyapunov_exponent": 1, "horizon": 1}
SPACE = {"method": "derivative", "init": "zero", "epochs": 1}
AT_CEILING = {"name": "brief", "problem": BRIEF, "space": SPACE}


def status_of(made_up, storage):
    given = {"name": "made-up", "problem": {"equation": "ks", "trajectories": {"test": 4}}}
    StudyFolder(storage, "made-up").write_plan(read_study(given | {"space": SPACE}).plan)
    made_up.write(storage)
    return study.status("made-up", storage=storage)


def test_status_gives_costs_and_says_who_was_passed_over_and_who_is_not_beaten(tmp_path):
    made_up = MadeUpStudy(ks())
    made_up.add({"method": "none"}, (1.0, [1] * 4))
    made_up.add({"method": "none", "refine": 4}, (8.0, [12] * 4))
    made_up.add({"n_t": 1}, (9.0, [9] * 4), stable_share=0.5)
    made_up.add({"n_t": 2}, (5.0, [20, 4, 4, 4]), rollout_seconds=0.012345, warning="it creaked.")
    status = status_of(made_up, tmp_path)
    text = " ".join(repr(status).split())
    assert "disc-opt n_t=2 finished 1/1 5 >=8 12.3 24" in text and "finished, unstable" in text
    assert "It beats no closure, which scores 1." in text
    assert "It does NOT beat the best baseline (no closure, 4x finer grid)" in text
    assert "despite a better validation score: disc-opt n_t=1." in text and "it creaked." in text
    assert "1 of the winner's test roll-outs was censored" in text and "`snapshots`" in text
    assert json.loads(json.dumps(status.to_json()))["warnings"] == status.warnings


@pytest.fixture(scope="module")
def brief(tmp_path_factory):
    return train(AT_CEILING, tmp_path_factory.mktemp("storage"))


def test_status_says_that_scores_are_at_the_ceiling_also_for_release_1(brief):
    for stale in (0, 2):
        status = study.status("brief", storage=brief.storage)
        text, best = repr(status), status.to_json()["winner"]
        assert "ties at the ceiling with no closure" in text and "NOT" not in text
        assert "test VPT is at its ceiling" in text and "a longer `horizon`" in text
        assert (best["test_at_ceiling"], best["beats_baseline"]) == (True, None)
        assert status.stale == stale
        if not stale:
            rewrite_as_release_1(brief.path / "results.parquet")


def test_progress_marks_each_score_at_the_ceiling_and_gives_the_remedy_once(brief):
    lines = []
    progress = Progress(lines.append)
    progress.plan(brief.plan(), 0, 2)
    for record in brief.records():
        progress.ended(record)
    assert sum(line.endswith("(at its ceiling)") for line in lines) == 2
    assert sum("a longer `horizon`" in line for line in lines) == 1


def test_evaluate_says_that_a_score_is_at_the_ceiling(brief):
    model = brief.trial(brief.plan().trials[-1].trial_id) / "model"
    data = brief.problem().data_path(brief.storage)
    done = CliRunner().invoke(app, ["evaluate", str(model), "--data", str(data)])
    assert "at its ceiling" in done.output and "a longer `horizon`" in done.output


@pytest.mark.parametrize(("problem", "continued"), [(TINY_BURGERS, True), (BRIEF, False)])
def test_a_trial_of_version_1_is_continued_unless_it_is_stale(tmp_path, problem, continued):
    short = AT_CEILING | {"problem": problem}
    folder, jobs, _ = run_inline(short, tmp_path)
    place = folder.trial(jobs[1].specs[0].trial_id)
    TrialRecord.read(place).model_copy(update={"numerics": 1}).write(place)
    _, (longer,), _ = run_inline(short | {"space": SPACE | {"epochs": 2}}, tmp_path)
    assert bool(longer.shorter) == continued
