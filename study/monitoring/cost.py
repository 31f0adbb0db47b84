"""What the rest of a study is estimated to cost, and how that is shown."""

from pydantic import computed_field

from ...closures.problems.problem import Frozen
from .footprint import size_text
from .text import table

_PARTS = {
    "data": "generating the data",
    "compiling": "compiling",
    "training": "training",
    "validating": "validating",
    "scoring": "final scores and long runs",
    "services": "Ray, MLflow and the report",
}


class Seconds(Frozen):
    """One core's time for each part of the work."""

    data: float = 0
    compiling: float = 0
    training: float = 0
    validating: float = 0
    scoring: float = 0
    services: float = 0

    @property
    def total(self) -> float:
        return sum(seconds for _, seconds in self)

    def plus(self, other: "Seconds", times: float = 1) -> "Seconds":
        return Seconds(**{part: own + times * getattr(other, part) for part, own in self})


class Cost(Frozen):
    """What `plan --estimate` finds for the trials that are left, on this machine's processor."""

    seconds: Seconds
    """One core's, for `data`, `compiling`, `training`, `validating`, `scoring` and `services`."""
    longest_trial_seconds: float
    """No number of cores ends the study sooner than this."""
    worker_bytes: int
    """The peak memory of one worker, with the program itself."""
    services_bytes: int
    """That of Ray, the driver and MLflow's writer together."""
    assumptions: tuple[str, ...] = ()

    @computed_field  # type: ignore[prop-decorator]
    @property
    def core_hours(self) -> float:
        """For all the work."""
        return self.seconds.total / 3600

    def __str__(self) -> str:
        rows = [(f"  {_PARTS[part]}", time_text(each)) for part, each in self.seconds if each]
        lines = [
            f"About {float(f'{self.core_hours:.2g}'):,g} core-hours, "
            f"or {time_text(self.seconds.total)} on one core like this one:",
            table(rows),
            f"The longest trial takes {time_text(self.longest_trial_seconds)}.",
            f"Peak memory is about {size_text(self.worker_bytes)} for each trial that runs at "
            f"once, and {size_text(self.services_bytes)} besides.",
        ]
        return "\n".join([*lines, *self.assumptions]) if rows else "Nothing is left to train."


def time_text(seconds: float) -> str:
    """In the unit that gives two or three digits."""
    for unit, length, most in (("s", 1, 100), ("min", 60, 100), ("h", 3600, 72)):
        if seconds < most * length:
            return f"{max(seconds / length, 0.1):.{int(seconds < 10 * length)}f} {unit}"
    return f"{seconds / 86400:,.0f} days"
