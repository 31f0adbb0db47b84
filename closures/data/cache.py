"""A storage's data sets, each of which is made once."""

from collections.abc import Callable
from pathlib import Path

from filelock import FileLock

from ..common.cache import cache_folder
from ..common.errors import InputError
from ..common.files import Location, copy_file
from ..problems.dataset import check_unedited, read_problem
from ..problems.problem import Problem


def generated(
    problem: Problem, storage: Location, progress: Callable[[int, int], None] | None = None
) -> Location:
    """The data set's path. If it is missing, one process makes it while the others wait."""
    path = problem.data_path(storage)
    if not path.is_file():
        from .generate import generate

        # S3 has no locks, so there each machine makes the set once.
        locks = path.parent if isinstance(path, Path) else cache_folder()
        with FileLock(locks / f".{path.stem}.lock"):
            if not path.is_file():
                generate(problem, path, progress)
    return path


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
