"""What a run shows while it works: bars on a terminal, plain lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

from rich import progress as bars
from rich.console import Console

from ...analysis.ceiling import REMEDY
from ...analysis.metrics import metric_of
from ...search_spaces.plan import Plan
from ...trainables.results.record import TrialRecord
from .cost import time_text
from .plan import trial_namer
from .time_left import TimeLeft

_LINE_EVERY = 30.0
_MOST_BARS = 16


def _print(line: str) -> None:
    print(line, flush=True)


class Progress:
    """Plain lines: one when a trial ends, and one every half minute for each that runs."""

    def __init__(self, write: Callable[[str], None] = _print) -> None:
        self._write = write
        self._start = time.monotonic()
        self._shown: dict[str, float] = {}
        self._said: set[str] = set()

    def say(self, line: str) -> None:
        minutes, seconds = divmod(int(time.monotonic() - self._start), 60)
        with suppress(OSError):  # A closed pipe or a full log must not end the study.
            self._write(f"[{minutes:3d}:{seconds:02d}] {line}")

    def say_once(self, line: str) -> None:
        if line not in self._said:
            self._said.add(line)
            self.say(line)

    def plan(self, plan: Plan, ended: int, total: int) -> None:
        self.name, self.problem = trial_namer(plan), plan.problem
        self._ended, self._total = ended, total
        self._time_left = TimeLeft(total - ended)
        self.say(f"{plan.name}: {total} trials, {total - ended} to run")

    def data(self, done: int, total: int) -> None:
        if "data" not in self._shown or done == total or self._is_due("data", 5):
            self._shown.setdefault("data", time.monotonic())
            self.say(f"generating data: {done / total:.0%}")

    def running(self, record: TrialRecord) -> None:
        left = self._left(record)
        if record.trial_id not in self._shown and record.epoch:
            self.say(f"{self.name(record)} goes on from epoch {record.epoch}")
        if self._is_due(record.trial_id, _LINE_EVERY):
            epochs = f"epoch {record.epoch} of {record.settings.total_epochs}"
            self.say(f"{self.name(record)}: {epochs}{self._score(record)}{left}")
            self._explain_ceiling(record)

    def ended(self, record: TrialRecord) -> None:
        self._shown.pop(record.trial_id, None)
        self._ended += 1
        self._time_left.note(record, time.monotonic())
        outcome = f": {record.reason}" if record.reason else self._score(record)
        self.say(f"{self._ended}/{self._total} {self.name(record)} {record.status}{outcome}")
        if record.warning:
            self.say(f"Warning: {self.name(record)}: {record.warning}")
        self._explain_ceiling(record)

    def _left(self, running: TrialRecord | None = None) -> str:
        if running:
            self._time_left.note(running, time.monotonic())
        seconds = self._time_left.seconds()
        return "" if seconds is None else f"; about {time_text(seconds)} left in all"

    def _score(self, record: TrialRecord) -> str:
        if record.val_score is None:
            return ""
        ceiling = " (at its ceiling)" * self.problem.is_at_ceiling(record.val_score)
        return f", validation {metric_of(self.problem).name} {record.val_score:.4g}{ceiling}"

    def _explain_ceiling(self, record: TrialRecord) -> None:
        if self.problem.is_at_ceiling(record.val_score):
            name = metric_of(self.problem).name
            self.say_once(f"At its ceiling, a {name} is only a lower bound. {REMEDY}")

    def _is_due(self, key: str, interval: float) -> bool:
        now = time.monotonic()
        due = now - self._shown.setdefault(key, now) >= interval
        if due:
            self._shown[key] = now
        return due


class _Bars(Progress):
    def __init__(self, display: bars.Progress) -> None:
        super().__init__(partial(display.console.print, markup=False, highlight=False, emoji=False))
        self._display = display
        self._tasks: dict[str, bars.TaskID] = {}

    def data(self, done: int, total: int) -> None:
        self._show("data", "generating data", done, total)
        if done == total:
            self._hide("data")
            self.say("generated the data")

    def running(self, record: TrialRecord) -> None:
        self._show("trials", f"trials{self._left(record)}", self._ended, self._total)
        if record.trial_id in self._tasks or len(self._tasks) <= _MOST_BARS:
            text = f"  {self.name(record)}{self._score(record)}"
            self._show(record.trial_id, text, record.epoch, record.settings.total_epochs or 1)
            self._explain_ceiling(record)

    def ended(self, record: TrialRecord) -> None:
        super().ended(record)
        self._hide(record.trial_id)
        self._show("trials", f"trials{self._left()}", self._ended, self._total)

    def _show(self, key: str, text: str, done: int, total: int) -> None:
        if key not in self._tasks:
            self._tasks[key] = self._display.add_task(text, total=total, completed=done)
        self._display.update(self._tasks[key], description=text, completed=done)

    def _hide(self, key: str) -> None:
        if key in self._tasks:
            self._display.remove_task(self._tasks.pop(key))


@contextmanager
def showing_progress() -> Iterator[Progress]:
    if not sys.stdout.isatty():
        yield Progress()
        return
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
    )
    with bars.Progress(
        *columns, console=Console(), transient=True, refresh_per_second=1
    ) as display:
        yield _Bars(display)
