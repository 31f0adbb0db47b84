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
from .inference.options import Options
from .inference.recording import Recording
from .inference.splits import Division, divide
from .readers.findings import Findings
from .survey import Survey, survey

File = str | PathLike[str]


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
    listed = [files] if isinstance(files, str | PathLike) else files
    paths = [Path(file).expanduser() for file in listed]
    target = _check_target(out, paths)
    declared = Equation.named(str(equation), length=1.0)
    for name in chosen.coefficients.keys() - declared.coefficients.keys():
        raise InputError(f"--coefficient: {unknown('name', name, list(declared.coefficients))}")

    findings = Findings()
    recording = Recording(paths, chosen, findings)
    division = divide(recording.trajectories, recording.snapshots, chosen)
    blocks = Blocks(recording, division.parts, chosen.cells, progress or (lambda *_: None))
    _conclude(blocks, division, findings)
    surveyed = survey(blocks, findings)
    blocks.progress("Fitting the equation", 0, 1)
    declared = declared.model_copy(update={"length": recording.length})
    problem = _problem(declared, recording, division, surveyed, chosen, findings)
    write_dataset(target, problem, blocks.stream("Writing"), recording.dtype)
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


def _conclude(blocks: Blocks, division: Division, findings: Findings) -> None:
    recording = blocks.recording
    findings.conclude("trajectories", str(recording.trajectories))
    findings.conclude(
        "cells", f"{blocks.cells}, each the mean of {recording.points / blocks.cells:.4g} points"
    )
    stored = recording.sources[0].dudt if recording.has_derivatives else None
    findings.conclude(
        "derivatives",
        f"from {stored.variable.name}" if stored else "estimated, by differences in time",
    )
    findings.conclude("split", str(division))


def _problem(
    declared: Equation,
    recording: Recording,
    division: Division,
    surveyed: Survey,
    options: Options,
    findings: Findings,
) -> Problem:
    # These import JAX, which a refused file should not wait for.
    from .inference.coefficients import settle_coefficients
    from .inference.score import choose_score, settle_exponent
    from .inference.stability import settle_substeps

    train = division.parts[0]
    equation = settle_coefficients(declared, options.coefficients, recording, train, findings)
    substeps = settle_substeps(equation, recording, surveyed.extremes, options.substeps, findings)
    chaos = settle_exponent(equation, recording, train, options, findings)
    score = choose_score(division, recording.dt, chaos.get("lyapunov_exponent"), options, findings)
    return Problem(
        equation=equation,
        cells=options.cells,
        dt=recording.dt,
        content=surveyed.content,
        split_by=division.by,
        derivatives_estimated=not recording.has_derivatives,
        stable_substeps=substeps,
        **{part.split: part.size for part in division.parts},
        **chaos,
        **score,
    )
