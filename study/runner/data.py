"""Generates a data set on a Ray cluster, or in the driver if it is small."""

from collections import deque
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from ...closures.architectures.user_module import on_cpu
from ...closures.common.errors import InputError
from ...closures.common.files import Location
from ...closures.problems.dataset import Trajectories
from ...closures.problems.problem import SPLITS, Problem
from ..cluster.connection import Cluster
from ..monitoring.progress import Progress

if TYPE_CHECKING:
    from ray import ObjectRef

_SMALL = 1 << 21
"""Fine values, which take about two seconds: less than a worker needs to import Ray and JAX."""


def is_small(problem: Problem) -> bool:
    if (recipe := problem.recipe) is None:
        return False
    sizes = map(problem.size, SPLITS)
    states = sum(size.trajectories * (recipe.transient + size.snapshots) for size in sizes)
    return states * problem.equation.domain(recipe.fine_cells, "fine_cells").size <= _SMALL


def generate_here(problem: Problem, path: Location, progress: Progress) -> None:
    """In the calling thread, so that Ctrl-C waits for no other."""
    from ...closures.data.generate import generate

    with on_cpu():
        generate(problem, path, progress.data, in_threads=False)


def generate_on(cluster: Cluster, problem: Problem, path: Location, progress: Progress) -> None:
    """A Ray task for each chunk. The driver writes them in order, and holds only a few at once."""
    import ray

    task = ray.remote(num_cpus=cluster.resources.cpus)(_generate_chunk)
    from ...closures.data.generate import chunks, write_generated

    todo = chunks(problem)

    def parts() -> Iterator[Trajectories]:
        ahead: deque[ObjectRef[Any]] = deque()
        for done in range(len(todo)):
            progress.data(done, len(todo))
            for chunk in todo[done + len(ahead) : done + 2 * cluster.room() + 1]:
                ahead.append(task.remote(problem, chunk))
            try:
                yield ray.get(ahead.popleft())
            except ray.exceptions.RayTaskError as error:
                raise (error.cause if isinstance(error.cause, InputError) else error) from None
        progress.data(len(todo), len(todo))

    write_generated(path, problem, parts())


def _generate_chunk(problem: Problem, chunk: Any) -> Trajectories:
    from ...closures.data.generate import generate_chunk

    return generate_chunk(problem, chunk)
