"""About how much memory and disk a study takes, before any of it has run."""

from dataclasses import dataclass
from typing import Self

from ...closures.common.files import Location
from ...closures.problems.problem import SPLITS, Problem
from ...search_spaces.plan import Plan
from ...trainables.memory import scoring_bytes, solver_bytes, training_bytes
from ...trainables.settings import Settings
from ...trainables.windows import windows


@dataclass(frozen=True)
class Footprint:
    """In bytes. Memory counts the arrays of one worker, and not the program itself."""

    data: int
    generating: int
    """0 for data that exist."""
    trial: int
    largest: Settings | None
    """The settings of the stage that takes that much."""

    @classmethod
    def of(cls, plan: Plan, settings: list[Settings], data: Location) -> Self:
        """`settings` are those that will run. A search is judged at the ends of its ranges."""
        problem = plan.problem
        ends = (plan.resolve(point) for block in plan.blocks for point in block.probes())
        stages = [stage for each in (*settings, *ends) for stage in each.all_stages]
        sizes = [(_stage_bytes(stage, problem), stage) for stage in stages]
        trial, largest = max(sizes, key=lambda pair: pair[0], default=(0, None))
        rows = sum(size.trajectories * size.snapshots for size in map(problem.size, SPLITS))
        generating = 0 if data.is_file() else _generating_bytes(problem)
        return cls(8 * rows * problem.domain.size, generating, trial, largest)

    @property
    def memory(self) -> int:
        return max(self.generating, self.trial)


def _stage_bytes(stage: Settings, problem: Problem) -> int:
    longest = stage.at_window(windows(stage, problem)[-1]) if stage.n_t == "auto" else stage
    return max(training_bytes(longest, problem), scoring_bytes(stage, problem))


def _generating_bytes(problem: Problem) -> int:
    """A worker holds its trajectories' coarse states, and a few fine ones, in float64."""
    if problem.recipe is None:
        return 0
    fine = problem.equation.domain(problem.recipe.fine_cells, "fine_cells")
    sizes, in_2d = list(map(problem.size, SPLITS)), fine.dimensions == 2
    together = 1 if in_2d else min(8, max(size.trajectories for size in sizes))
    snapshots = max(size.snapshots for size in sizes)
    held = min(16 if in_2d else 64, snapshots) * fine.size + 2 * snapshots * problem.domain.size
    return max(16 * together * held, solver_bytes(fine, problem.equation.discretisations[-1]))


def size_text(size: float) -> str:
    """Two or three digits, which is all that an estimate has."""
    if size < 1000 * 2**20:
        return f"{max(1, round(size / 2**20))} MiB"
    return f"{size / 2**30:,.{int(size < 100 * 2**30)}f} GiB"
