"""What the driver sends to a worker, and what comes back."""

from ...closures.problems.problem import Frozen
from ...trainables.results.record import TrialRecord
from ...trainables.settings import TrialSpec


class Job(Frozen):
    """One trial of a grid, or all unfinished seeds of settings that a search drew."""

    specs: tuple[TrialSpec, ...]
    data: str
    trials_folder: str
    shorter: dict[str, str]
    """By trial id, the finished trial that it continues."""
    checkpoint_seconds: float
    rungs: dict[int, int] = {}
    """The epoch of each rung of early stopping that lies ahead."""
    stops_together: bool = False
    """Whether one diverged seed ends the others, as their settings can no longer win."""


class Report(Frozen):
    """The outcome of one step."""

    records: tuple[TrialRecord, ...] = ()
    done: bool = False
    rung: int | None = None
    score: float | None = None
    """The seeds' mean validation score at `rung`, if it is finite."""
    notices: tuple[str, ...] = ()
    """Warnings that the worker has logged, such as that it has no compiler."""
    error: str | None = None
    traceback: str | None = None
    storage_fault: str | None = None


class Superseded(Exception):
    """Another worker has stored a trial while this one trained it."""
