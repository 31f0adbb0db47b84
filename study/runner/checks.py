"""Refuses a study before it is stored: one that does not fit, or whose equation cannot run."""

import math
import os
import shutil
from pathlib import Path

import numpy as np

from ...closures.architectures.user_module import on_cpu
from ...closures.common.cache import user_cache
from ...closures.common.errors import InputError
from ...closures.common.files import Location
from ...closures.common.processor import granted
from ...closures.physics.equation import Equation
from ...closures.problems.dataset import IN_MEMORY
from ...closures.problems.problem import Problem
from ...trainables.settings import Settings
from ..cluster.private_ray import RUN_MEMORY, TRIAL_MEMORY
from ..monitoring.footprint import Footprint, size_text

_ELSEWHERE = "To check it for a larger machine, give `plan` that one's --memory."


def check_memory(footprint: Footprint, gibibytes: float | None = None) -> None:
    """Against this machine's, unless another's `gibibytes` are given."""
    if gibibytes is not None and not 0 < gibibytes < math.inf:
        raise InputError(f"memory: {gibibytes:g} is no size. Give a machine's GiB, such as 64.")
    memory = granted().memory if gibibytes is None else gibibytes * 2**30
    # A small study is worth a try on any machine.
    free = max(memory - RUN_MEMORY - TRIAL_MEMORY, TRIAL_MEMORY)
    owner, advice = ("that", "") if gibibytes else ("this", f" {_ELSEWHERE}")

    def refuse(work: str, size: int, remedy: str) -> InputError:
        return InputError(
            f"{work} needs about {size_text(size)} of memory, and {owner} machine has "
            f"{size_text(memory)}, of which {size_text(free)} are free for it. {remedy}{advice}"
        )

    if footprint.generating > free:
        remedy = "Lower fine_cells, cells or snapshots."
        raise refuse("problem: generating the data", footprint.generating, remedy)
    if footprint.largest and footprint.trial > free:
        sizes = _sizes(footprint.largest)
        stated = ", ".join(f"{key}={value}" for key, value in sizes.items())
        remedy = f"Lower {'one of those, or ' * bool(sizes)}problem.cells."
        work = f"space: {footprint.largest.method} with {stated}" if sizes else "space: a roll-out"
        raise refuse(work, footprint.trial, remedy)


def _sizes(settings: Settings) -> dict[str, object]:
    keys = ["refine", "batch_size", "n_t", "channels", "degree", "options"]
    keys += ["substeps"] * bool(settings.n_t) + ["width"] * bool(settings.degree)
    flat = settings.flat()
    return {key: flat[key] for key in keys if flat[key]}


def check_disk(footprint: Footprint, problem: Problem, storage: Location, here: bool) -> None:
    """Workers unpack large data into their cache, which is this machine's if they run `here`."""
    needs = []
    if isinstance(storage, Path) and not problem.data_path(storage).is_file():
        needs.append((storage, "Name another --storage"))
    if here and footprint.largest and footprint.data > 3 * IN_MEMORY:
        needs.append((user_cache(), "Set CLOSURE_STUDY_CACHE to a folder with room"))
    taken: dict[int, int] = {}
    for folder, remedy in needs:
        existing = next(filter(os.path.exists, [folder.absolute(), *folder.absolute().parents]))
        disk, free = existing.stat().st_dev, shutil.disk_usage(existing).free
        taken[disk] = taken.get(disk, 0) + footprint.data
        if taken[disk] > free:
            copy = ", with a worker's copy," * (taken[disk] > footprint.data)
            raise InputError(
                f"problem: the data{copy} need about {size_text(taken[disk])} of disk, and "
                f"{folder} has {size_text(free)} free. {remedy}, or lower trajectories, snapshots "
                "or cells."
            )


def try_changed_built_in(problem: Problem) -> None:
    """Only its code knows which walls and coefficients it takes. Other plans need no JAX."""
    equation = problem.equation
    if equation.source is None and equation != Equation.named(equation.name):
        try_equation(problem)


def try_equation(problem: Problem) -> None:
    """Calls each function of the equation's file once, which shows a wrong shape at its line."""
    if problem.equation.source is not None or not problem.domain.is_periodic_scalar:
        with on_cpu():
            _call_each_function(problem)


def _call_each_function(problem: Problem) -> None:
    import jax

    from ...closures.data.fine_model import fine_model_of, initial_states
    from ...closures.physics.forms import form_of

    equation = problem.equation
    for discretisation in equation.discretisations:
        form_of(equation, discretisation, problem.cells)
    if problem.recipe is None:
        return
    initial = initial_states(problem, "train", range(2))
    if equation.declarations.has_fine_model or equation.declarations.has_own_filter:
        one_step = problem.recipe.model_copy(update={"fine_substeps": 1})
        model = fine_model_of(problem.model_copy(update={"recipe": one_step}))
        with jax.enable_x64(True):
            model.filtered(initial[:, None], np.zeros((2, 1)))
