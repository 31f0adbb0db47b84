"""A study's tables have the rows of every finished trial."""

import threading

import polars as pl
import pytest
from support.storage import FINISHED, TABLES, assert_has_rows, copy_of_kept, drop_rows

from closure_study import study
from closure_study.study.storage import trial_index
from closure_study.study.storage.trial_index import TrialIndex
from closure_study.trainables.results.record import TrialRecord


@pytest.fixture
def folder(tmp_path):
    return copy_of_kept(tmp_path / "storage")


@pytest.fixture
def report(folder):
    return lambda: study.report("kept", storage=folder.storage)


@pytest.fixture
def index(folder, tmp_path):
    """A driver's, whose worker has reported a finished trial that cannot be seen yet."""
    drop_rows(folder, FINISHED)
    folder.trial(FINISHED).rename(tmp_path / "unseen")
    index = TrialIndex(folder, folder.problem())
    index.write_tables()
    return index


def test_the_next_run_repairs_tables_that_lack_a_trial(folder):
    drop_rows(folder, FINISHED)
    TrialIndex(folder, folder.problem()).write_tables()
    assert_has_rows(folder, FINISHED)


def test_so_does_a_report_also_for_a_history_that_ends_early(folder, report):
    history = pl.read_parquet(folder.path / "history.parquet")
    drop_rows(folder, FINISHED)
    history.filter(epoch=1).write_parquet(folder.path / "history.parquet")
    report()
    assert_has_rows(folder, FINISHED)


@pytest.mark.slow
def test_a_report_warns_of_rows_that_are_lost_for_good(folder, report, caplog):
    for name in TABLES:
        (folder.trial(FINISHED) / name).unlink()
    report()
    assert not caplog.text
    drop_rows(folder, FINISHED)
    report()
    assert caplog.text.count(f"lacks the rows of 1 finished trials, such as {FINISHED}") == 3


def test_a_trial_is_not_listed_as_finished_without_its_rows(folder, index, tmp_path, monkeypatch):
    monkeypatch.setattr(trial_index, "_VISIBLE_SECONDS", 0, raising=False)
    with pytest.raises(FileNotFoundError, match=FINISHED), index.kept_current():
        index.note(TrialRecord.read(tmp_path / "unseen"))
    assert FINISHED not in folder.results().filter(status="finished")["trial_id"]


def test_the_end_of_a_run_waits_for_files_that_appear_late(folder, index, tmp_path):
    with index.kept_current():
        index.note(TrialRecord.read(tmp_path / "unseen"))
        threading.Timer(0.3, (tmp_path / "unseen").rename, [folder.trial(FINISHED)]).start()
    assert_has_rows(folder, FINISHED)
