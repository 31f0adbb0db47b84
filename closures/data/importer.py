"""From other programs' files to a data set."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from ..common.errors import InputError, unknown
from ..common.files import Location, locate
from ..physics.domain import axes_text
from ..physics.equation import FEWEST_CELLS, Equation
from ..physics.filters import Filter
from ..problems.dataset import read_problem, write_dataset
from ..problems.problem import Problem
from .blocks import Blocks, Progress
from .checks import check_data
from .inference.fine_data import FineData
from .inference.options import Options
from .inference.score import choose_score, own_defaults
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
    out: File,
    cells: int | Sequence[int] | str | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Imported:
    """Writes the trajectories in `files` to `out` as a data set, whole or not at all.

    `equation` is a built-in name or a Python file, and `cells` the coarse grid's size: one
    number, or one for x and one for y. A system of ODEs needs none. `options` are the flags of
    `closure-study data import`. Raises `InputError` for a file that it cannot use.

        >>> study.import_data("u.npy", equation="ks", cells=64, out="u.parquet", dt=0.5, length=64)
    """
    chosen = Options.parse({"cells": cells, **options})
    listed = [files] if isinstance(files, str | PathLike) else list(files)
    if len(listed) > FILE_LIMIT:
        raise InputError(f"{len(listed):,} files are over the limit of {FILE_LIMIT:,}. Join some.")
    paths = [Path(file).expanduser() for file in listed]
    target = _check_target(out, paths)
    declared = _declared(equation, chosen)

    findings = Findings()
    fine = FineData(paths, declared.domain(FEWEST_CELLS), chosen, findings)
    declared = Equation(**dict(declared) | {"length": fine.length})
    splits = split_data(fine.trajectories, fine.snapshots, chosen)
    size = chosen.coarse_cells(fine.points)
    kind = _filter(declared, fine, chosen)
    blocks = Blocks(fine, splits.parts, declared.domain(size), kind, progress or (lambda *_: None))
    _conclude(blocks, splits, findings)
    if chosen.points or not fine.domain.is_periodic_scalar:
        declared = _placed(declared, fine, chosen)
    content, extremes = check_data(blocks, findings)
    blocks.progress("Fitting the equation", 0, 1)
    # These import JAX, which a refused file should not wait for.
    from .fitting.coefficients import fit_coefficients
    from .fitting.exponent import choose_exponent
    from .fitting.stability import choose_substeps

    train = splits.parts[0]
    fitted = fit_coefficients(declared, chosen, fine, train, findings)
    substeps = choose_substeps(fitted, fine, size, extremes, chosen.substeps, findings)
    lyapunov = choose_exponent(fitted, fine, train, chosen, findings)
    exponent, own = lyapunov.get("lyapunov_exponent"), own_defaults(fitted)
    problem = Problem(
        equation=fitted,
        cells=size,
        filter=kind,
        dt=fine.dt,
        content=content,
        split_by=splits.by,
        derivatives_estimated=not fine.has_derivatives,
        stable_substeps=substeps,
        **{part.split: part.size for part in splits.parts},
        **{key: own[key] for key in ("form", "long_runs", "long_run_steps") if key in own},
        **lyapunov,
        **choose_score(fitted, splits, fine.dt, exponent, chosen, findings),
    )
    write_dataset(target, problem, blocks.stream("Writing"), fine.dtype)
    return Imported(target, problem, findings.conclusions, findings.warnings)


def _declared(name: File, options: Options) -> Equation:
    """The equation, with a length that means nothing yet."""
    walls = {} if options.boundary is None else {"boundary": options.boundary}
    equation = Equation.named(str(name), length=1.0, **walls)
    for key in options.coefficients.keys() - equation.coefficients.keys():
        raise InputError(f"--coefficient: {unknown('name', key, list(equation.coefficients))}")
    options.check(equation.domain(FEWEST_CELLS))
    return equation


def _filter(equation: Equation, fine: FineData, options: Options) -> Filter:
    cells = equation.domain(options.coarse_cells(fine.points)).sizes
    if equation.declarations.has_own_filter and not options.filter and cells != fine.domain.sizes:
        raise InputError(
            f"{equation.name} has its own `fine_to_coarse`, which an import does not apply. Save "
            "the coarse states and give their --cells, or choose a --filter."
        )
    own = own_defaults(equation).get("filter") if fine.domain.periodic else None
    return options.filter or Options.parse({"filter": own}).filter or "cell-mean"


def _placed(equation: Equation, fine: FineData, options: Options) -> Equation:
    """Puts the data where the equation's terms expect them, by the coefficients that are known."""
    from .fitting.coefficients import with_known
    from .fitting.probes import depends_on_position, switched_on

    equation, known = with_known(equation, options, fine)
    if fine.domain.periodic and fine.domain.has_grid:
        cells = options.coarse_cells(fine.points)
        fine.align(depends_on_position(switched_on(equation, known), cells))
    return equation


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
    cells, points = blocks.coarse.sizes, fine.domain.sizes
    ratios = " × ".join(f"{n / count:.4g}" for n, count in zip(points, cells, strict=True))
    how = {
        "cell-mean": f"each the mean of {ratios} points",
        "spectral": "with the modes below their Nyquist one (--filter spectral)",
        "gaussian": "after a Gaussian filter and a spectral cut (--filter gaussian)",
    }
    if fine.domain.has_grid:
        findings.conclude("cells", f"{axes_text(cells)}, {how[blocks.filter]}")
    stored = fine.sources[0].dudt if fine.has_derivatives else None
    names = stored and ", ".join(field.variable.name for field in stored.arrays)
    findings.conclude(
        "derivatives", f"from {names}" if names else "estimated, by differences in time"
    )
    findings.conclude("split", str(splits))
