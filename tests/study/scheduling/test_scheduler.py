"""The scheduler with real trials, but without Ray."""

import shutil
import time

import polars as pl
import pytest
from support.runner import run_inline, tiny, weights_of

from closure_study import study
from closure_study.closures.common.errors import InputError
from closure_study.trainables.results.record import TrialRecord

SHORT = {"method": "disc-opt", "n_t": 2, "epochs": 4}


def started(jobs):
    return [(s.settings.method, s.settings.epochs, s.seed) for job in jobs for s in job.specs]


def table(folder, name):
    return pl.read_parquet(folder.path / f"{name}.parquet")


def test_baselines_go_first_and_then_long_trials(tmp_path):
    space = [
        {"method": "derivative", "epochs": 3},
        SHORT | {"epochs": [2, 6], "schedule": "cosine"},
    ]
    _, jobs, _ = run_inline(tiny(space), tmp_path)
    assert [epochs for _, epochs, _ in started(jobs)] == [None, 6, 2, 3]


def test_running_again_trains_only_what_is_missing_and_keeps_the_rest(tmp_path):
    folder, _, _ = run_inline(tiny(SHORT), tmp_path)
    first, uid = weights_of(folder), folder.uid()
    assert run_inline(tiny(SHORT), tmp_path)[1] == []
    assert started(run_inline(tiny(SHORT, seeds=2), tmp_path)[1]) == [("disc-opt", 4, 1)]
    run_inline(tiny(SHORT | {"n_t": 4}), tmp_path)
    assert first.items() < weights_of(folder).items()
    assert folder.uid() == uid
    assert folder.results().height == 4
    assert table(folder, "history").height == 3 * 4
    assert table(folder, "scores").height == 4 * (4 + 4)


def test_more_epochs_continue_the_shorter_trial_to_the_same_bits(tmp_path):
    folder, jobs, _ = run_inline(tiny(SHORT | {"epochs": [12, 4]}), tmp_path / "chained")
    run_inline(tiny(SHORT | {"epochs": 20}), tmp_path / "chained")
    assert [epochs for _, epochs, _ in started(jobs)] == [None, 4, 12]
    history = table(folder, "history")
    assert history.height == 4 + 12 + 20
    assert history["seconds"].n_unique() <= 20, "some epochs were trained twice"
    direct, _, _ = run_inline(tiny(SHORT | {"epochs": 20}), tmp_path / "direct")
    assert weights_of(direct).items() < weights_of(folder).items()


def test_results_from_before_a_correction_are_flagged_and_never_continued(tmp_path):
    folder, jobs, _ = run_inline(tiny(SHORT), tmp_path)
    assert study.status("tiny", storage=tmp_path).stale == 0
    place = folder.trial(jobs[1].specs[0].trial_id)
    TrialRecord.read(place).model_copy(update={"numerics": 0}).write(place)
    _, (longer,), _ = run_inline(tiny(SHORT | {"epochs": 8}), tmp_path)
    assert not longer.shorter
    assert "1 of the trials ran before a correction" in repr(study.status("tiny", storage=tmp_path))


def test_a_diverged_trial_is_a_row_and_is_not_retried(tmp_path):
    space = SHORT | {"learning_rate": [1e-3, 1e30]}
    folder, _, _ = run_inline(tiny(space), tmp_path)
    statuses = dict(folder.results().select("learning_rate", "status").rows())
    assert statuses == {None: "finished", 1e-3: "finished", 1e30: "diverged"}
    assert run_inline(tiny(space), tmp_path)[1] == []


def test_a_failed_trial_says_why_and_is_tried_again(tmp_path):
    folder, _, _ = run_inline(tiny({"method": "none"}), tmp_path)
    data = folder.problem().data_path(tmp_path)
    shutil.copytree(tmp_path, copy := tmp_path.with_name(f"{tmp_path.name}-copy"))
    (copy / "data" / data.name).write_bytes(b"not Parquet")
    broken, (job,), _ = run_inline(tiny(SHORT), copy)
    failed = broken.results().filter(status="failed")
    assert "is not a whole Parquet file" in failed["reason"].item()
    assert "Traceback" in (broken.trial(job.specs[0].trial_id) / "error.txt").read_text()
    shutil.copy(data, copy / "data")
    assert started(run_inline(tiny(SHORT), copy)[1]) == [("disc-opt", 4, 0)]
    assert set(broken.results()["status"]) == {"finished"}


def test_tables_follow_a_running_trial(tmp_path):

    seen = []

    def wait_for_tables(job):
        record = TrialRecord.read(folder := tmp_path / job.trials_folder / job.specs[0].trial_id)
        while record and not seen:
            results = pl.read_parquet(folder.parents[1] / "results.parquet")
            if results.filter(status="running", epoch=record.epoch).height:
                seen.append((record.epoch, pl.read_parquet(folder.parents[1] / "history.parquet")))
            time.sleep(0.1)

    run_inline(tiny(SHORT, checkpoint_seconds=1e-9), tmp_path, before_step=wait_for_tables)
    ((epoch, history),) = seen
    assert history["epoch"].to_list() == [epoch] == [1]


def test_an_interrupted_trial_is_pending_and_goes_on(tmp_path):
    folder, _, _ = run_inline(tiny(SHORT, checkpoint_seconds=1e-9), tmp_path, steps=3)
    assert folder.results().select("status", "epoch").rows() == [("finished", 0), ("pending", 2)]
    assert study.status("tiny", storage=tmp_path).state == "interrupted"
    _, _, lines = run_inline(tiny(SHORT), tmp_path)
    assert any("goes on from epoch 2" in line for line in lines)
    assert table(folder, "history")["epoch"].to_list() == [1, 2, 3, 4]


def test_a_trial_whose_checkpoints_are_gone_is_not_said_to_go_on(tmp_path):
    folder, _, _ = run_inline(tiny(SHORT, checkpoint_seconds=1e-9), tmp_path, steps=3)
    for path in list(folder.path.glob("trials/*/checkpoint*")):
        path.unlink()
    _, _, lines = run_inline(tiny(SHORT), tmp_path)
    assert not any("goes on" in line for line in lines)
    assert table(folder, "history")["epoch"].to_list() == [1, 2, 3, 4]


def test_a_seed_dropped_half_way_neither_bars_a_winner_nor_loses_its_checkpoint(tmp_path):
    run_inline(tiny(SHORT, seeds=2, checkpoint_seconds=1e-9), tmp_path, steps=1 + 4 + 2)
    assert study.status("tiny", storage=tmp_path).winner is None
    run_inline(tiny(SHORT, seeds=1), tmp_path)
    assert study.status("tiny", storage=tmp_path).winner.seed == 0
    assert "goes on from epoch 2" in run_inline(tiny(SHORT, seeds=2), tmp_path)[2][1]


def test_lost_tables_are_rebuilt_and_trimmed_trials_keep_their_rows(tmp_path):
    folder, _, _ = run_inline(tiny(SHORT), tmp_path)
    names = ("results", "history", "scores", "errors")
    before = {name: table(folder, name) for name in names}

    def assert_unchanged():
        run_inline(tiny(SHORT), tmp_path)
        for name in names:
            assert table(folder, name).sort(pl.all()).equals(before[name].sort(pl.all()))

    (folder.path / "history.parquet").write_bytes(b"PAR1 cut short")
    (folder.path / "scores.parquet").unlink()
    assert_unchanged()
    for path in [*folder.path.glob("trials/*/*.parquet"), folder.path / "results.parquet"]:
        path.unlink()
    assert_unchanged()


@pytest.mark.parametrize("name", ["study.json", "trials/*/trial.json"])
def test_files_of_a_newer_format_are_refused(tmp_path, name):
    folder, _, _ = run_inline(tiny({"method": "none"}), tmp_path)
    (path,) = folder.path.glob(name)
    path.write_text(path.read_text().replace('"format": 3', '"format": 4'))
    with pytest.raises(InputError, match=r"has format 4.*Upgrade"):
        run_inline(tiny({"method": "none"}), tmp_path)
