import pytest
from support.numerics import BURGERS

from closure_study.study.monitoring.cost import time_text
from closure_study.study.monitoring.time_left import TimeLeft
from closure_study.trainables.defaults import resolve
from closure_study.trainables.results.record import TrialRecord


def record(name, epoch=0, status="running", method="derivative"):
    settings = resolve({"method": method, "epochs": 100}, BURGERS)
    return TrialRecord(trial_id=name, settings_id="", settings=settings, epoch=epoch, status=status)


def test_it_follows_the_pace_of_this_run_and_not_that_of_baselines_or_earlier_runs():
    left = TimeLeft(4)
    left.note(record("baseline", method="none"), 0)
    left.note(record("baseline", status="finished", method="none"), 10)
    left.note(record("resumed", 50), 10)
    left.note(record("resumed", 51), 15)
    assert left.seconds() is None
    left.note(record("resumed", 70), 50)  # Two seconds an epoch.
    assert left.seconds() == pytest.approx(2 * (30 + 100 + 100))
    left.note(record("resumed", 100, "finished"), 110)
    assert left.seconds() == pytest.approx(2 * 200)


def test_the_last_trials_end_with_the_slowest():
    left = TimeLeft(2)
    for name in ("fast", "slow"):
        left.note(record(name), 0)
    left.note(record("fast", 90), 10)
    left.note(record("slow", 10), 10)
    assert left.seconds() == pytest.approx(90)
    for name in ("fast", "slow"):
        left.note(record(name, 100, "finished"), 100)
    assert left.seconds() is None


def test_an_epoch_of_roll_outs_counts_for_its_stages():
    stages = [{"method": "derivative", "epochs": 40}, {"method": "disc-opt", "epochs": 5}]
    settings = resolve({"stages": stages, "substeps": 2}, BURGERS)
    left = TimeLeft(1)
    for epoch in (0, 40):
        left.note(record("staged", epoch).model_copy(update={"settings": settings}), epoch / 4)
    assert left.seconds() == pytest.approx(10)


def test_times_have_two_or_three_digits():
    times = map(time_text, [0.01, 7.24, 99, 150, 5400, 9000, 10**6])
    assert list(times) == ["0.1 s", "7.2 s", "99 s", "2.5 min", "90 min", "2.5 h", "12 days"]
