"""From other programs' files to a data set."""

from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from ..common.errors import InputError, unknown
from ..common.files import Location, locate
from ..physics.equation import Equation
from ..problems.dataset import read_problem, write_dataset
from ..problems.problem import Problem
from .blocks import Blocks, Progress
from .checks import check_data
from .inference.fine_data import FineData
from .inference.options import Options
from .inference.splits import Splits, split_data
from .readers.findings import Findings

File = str | PathLike[str]

FILE_LIMIT = 100_000


@dataclass(frozen=True)
class Imported:
    path: Location
    problem: Problem
    conclusions: dict[str, str]
    """What was worked out, by topic, for a person to check."""
    warnings: list[str]


def import_data(
    files: File | Iterable[File],
    *,
    equation: File,
    cells: int,
    out: File,
    progress: Progress | None = None,
    **options: Any,
) -> Imported:
    """Writes the trajectories in `files` to `out` as a data set, whole or not at all.

    `equation` is a built-in name or a Python file, and `cells` the coarse grid's size. `options`
    are the flags of `closure-study data import`. Raises `InputError` for a file that it cannot use.

        >>> study.import_data("u.npy", equation="ks", cells=64, out="u.parquet", dt=0.5, length=64)
    """
    chosen = Options.parse({"cells": cells, **options})
    listed = [files] if isinstance(files, str | PathLike) else list(files)
    if len(listed) > FILE_LIMIT:
        raise InputError(f"{len(listed):,} files are over the limit of {FILE_LIMIT:,}. Join some.")
    paths = [Path(file).expanduser() for file in listed]
    target = _check_target(out, paths)
    declared = Equation.named(str(equation), length=1.0)
    for name in chosen.coefficients.keys() - declared.coefficients.keys():
        raise InputError(f"--coefficient: {unknown('name', name, list(declared.coefficients))}")

    findings = Findings()
    fine = FineData(paths, chosen, findings)
    splits = split_data(fine.trajectories, fine.snapshots, chosen)
    blocks = Blocks(fine, splits.parts, chosen.cells, progress or (lambda *_: None))
    _conclude(blocks, splits, findings)
    content, extremes = check_data(blocks, findings)
    blocks.progress("Fitting the equation", 0, 1)
    # These import JAX, which a refused file should not wait for.
    from .inference.coefficients import fit_coefficients
    from .inference.score import choose_exponent, choose_score
    from .inference.stability import choose_substeps

    train = splits.parts[0]
    declared = declared.model_copy(update={"length": fine.length})
    fitted = fit_coefficients(declared, chosen, fine, train, findings)
    substeps = choose_substeps(fitted, fine, extremes, chosen.substeps, findings)
    lyapunov = choose_exponent(fitted, fine, train, chosen, findings)
    problem = Problem(
        equation=fitted,
        cells=chosen.cells,
        dt=fine.dt,
        content=content,
        split_by=splits.by,
        derivatives_estimated=not fine.has_derivatives,
        stable_substeps=substeps,
        **{part.split: part.size for part in splits.parts},
        **lyapunov,
        **choose_score(splits, fine.dt, lyapunov.get("lyapunov_exponent"), chosen, findings),
    )
    write_dataset(target, problem, blocks.stream("Writing"), fine.dtype)
    return Imported(target, problem, findings.conclusions, findings.warnings)


def _check_target(out: File, paths: list[Path]) -> Location:
    """An earlier data set may be replaced, and nothing else."""
    target = locate(out)
    if isinstance(target, Path):
        if any(path.resolve() == target.resolve() for path in paths):
            raise InputError(f"--out: {out} is also being imported. Give another name.")
        if not (folder := next(p for p in target.parents if p.exists())).is_dir():
            raise InputError(f"--out: {folder} is not a folder. Give another path.")
    if target.exists():
        try:
            read_problem(target)
        except InputError:
            raise InputError(
                f"--out: {out} exists, and is not a data set. Give another name, or remove it."
            ) from None
    return target


def _conclude(blocks: Blocks, splits: Splits, findings: Findings) -> None:
    fine = blocks.fine
    findings.conclude("trajectories", str(fine.trajectories))
    findings.conclude(
        "cells", f"{blocks.cells}, each the mean of {fine.points / blocks.cells:.4g} points"
    )
    stored = fine.sources[0].dudt if fine.has_derivatives else None
    findings.conclude(
        "derivatives",
        f"from {stored.variable.name}" if stored else "estimated, by differences in time",
    )
    findings.conclude("split", str(splits))
