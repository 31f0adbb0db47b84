"""Brings a study's data set onto its storage."""

import os
import shutil
from collections import deque
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from ..closures.dataset import Trajectories, check_unedited, read_problem, read_split, write_dataset
from ..closures.errors import InputError
from ..closures.files import Location, locate, publishing
from ..closures.problem import SPLITS, Problem
from .cluster import Cluster
from .progress import Progress

if TYPE_CHECKING:
    from ray import ObjectRef


def copy_imported(source: Location | None, problem: Problem, storage: Location) -> None:
    """So that workers and later runs need nothing but the storage."""
    path = problem.data_path(storage)
    if source is not None:
        check_unedited(source)
    if path.is_file():
        read_problem(path)
    elif source is not None:
        copy_file(source, path)
    elif problem.recipe is None:
        raise InputError(
            f"{path} is missing, and imported data cannot be made again. "
            "Run the study file once more, with its data file."
        )


def copy_file(source: Location, target: Location) -> None:
    with source.open("rb") as original, publishing(target) as copy:
        shutil.copyfileobj(original, copy, 2**22)


def export(cached: Location, problem: Problem, target: Location) -> None:
    """A copy with this problem's score. The cached set has that of whoever first asked for it."""
    from ..closures.generate import with_exponent

    whole = with_exponent(problem, cached).model_copy(update={"skip": 0})
    write_dataset(target, whole, (read_split(cached, whole, split) for split in SPLITS))


def output_file(out: str | os.PathLike[str]) -> Location:
    """Refuses an impossible place before the work is done, not after."""
    target = locate(out)
    if target.is_dir():
        raise InputError(f"--out {out} is a folder. Name a file.")
    return target


def generate_here(problem: Problem, storage: Location, notify: Callable[[str], None]) -> Location:
    """On this machine's cores, without Ray, unless the storage has the data already."""
    path = problem.data_path(storage)
    if not path.is_file():
        from ..closures.generate import generate

        generate(problem, path, Progress(notify).data)
    return path


def generate_on(cluster: Cluster, problem: Problem, path: Location, progress: Progress) -> None:
    """A Ray task for each chunk. The driver writes them in order, and holds only a few at once."""
    import ray

    task = ray.remote(num_cpus=cluster.resources.cpus)(_generate_chunk)
    from ..closures.generate import chunks, write_generated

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
    from ..closures.generate import generate_chunk

    return generate_chunk(problem, chunk)
