"""What each metric is called, what it measures, and in which unit."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..closures.metrics.thresholds import CORRELATION_THRESHOLD, VPT_THRESHOLD

if TYPE_CHECKING:
    from ..closures.problems.problem import Problem


@dataclass(frozen=True)
class Metric:
    name: str
    ends_when: str | None = None
    """What ends a roll-out's valid time. None for a metric that is an error."""

    @property
    def is_time(self) -> bool:
        """A time is better the higher it is, is a plain mean, and cannot pass the horizon."""
        return self.ends_when is not None

    @property
    def worst(self) -> float:
        """The score of a model that diverged."""
        return 0.0 if self.is_time else math.inf

    @property
    def worst_text(self) -> str:
        return f"a {self.name} of 0" if self.is_time else f"an infinite {self.name}"

    @property
    def lost(self) -> str:
        """The column that counts the roll-outs whose score is not a plain measurement."""
        return "censored" if self.is_time else "blown_up"


METRICS = {
    "rmse": Metric("RMSE"),
    "vpt": Metric("VPT", f"its error reaches {VPT_THRESHOLD} of the truth's root mean square"),
    "correlation": Metric(
        "correlation time", f"its correlation with the truth falls below {CORRELATION_THRESHOLD}"
    ),
}


def metric_of(problem: Problem) -> Metric:
    return METRICS[problem.metric]


def in_lyapunov_times(problem: Problem) -> bool:
    """Whether times are divided by a Lyapunov time. If not, they are the equation's own."""
    return problem.has_exponent or problem.lyapunov_time is not None


def score_unit(problem: Problem) -> str:
    """Empty for an error."""
    if not metric_of(problem).is_time:
        return ""
    return "Lyapunov times" if in_lyapunov_times(problem) else "time units"


def score_name(problem: Problem) -> str:
    """The metric, with its unit."""
    name, unit = metric_of(problem).name, score_unit(problem)
    return f"{name} ({unit})" if unit else name


def score_decimals(problem: Problem) -> int | None:
    """None is three significant digits. An equation's own time may be of any size."""
    if not metric_of(problem).is_time:
        return None
    return 2 if in_lyapunov_times(problem) else max(2, 2 - math.floor(math.log10(problem.ceiling)))


def time_axis(problem: Problem) -> str:
    return "t (Lyapunov times)" if in_lyapunov_times(problem) else "t"
