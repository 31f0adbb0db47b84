"""The equation's coefficients: given, stated in the file, or estimated; and checked."""

import math
from collections.abc import Mapping
from shlex import quote

import numpy as np

from ...common.errors import InputError
from ...physics.domain import axes_text
from ...physics.equation import Equation
from ...physics.forms import form_of
from ..inference.coarsen import filtered
from ..inference.fine_data import FineData
from ..inference.options import Options
from ..inference.splits import Part
from ..readers.findings import Findings
from .probes import is_lattice, switched_on
from .regression import WINDOW, Fit, Regression, Windows
from .waves import Array

POOR_FIT = 0.05
_CLOSE_FIT = 0.01
_CONTRADICTION = 0.05
_POINTS_IN_2D = {"spectral": 128, "finite-volume": 64}
"""Along each axis. The regression refines these, finite volumes most."""


def with_known(equation: Equation, options: Options, fine: FineData) -> tuple[Equation, set[str]]:
    """The equation with the coefficients that are given or stated, and their names."""
    stated = {n: fine.stated(n) for n in equation.coefficients if n not in options.coefficients}
    known = {n: value for n, value in stated.items() if value is not None} | options.coefficients
    equation = equation.model_copy(update=known)
    try:
        form_of(equation, equation.discretisations[0], options.coarse_cells(fine.points))
    except InputError as error:
        raise InputError(
            f"{error} An import sets coefficients with --coefficient NAME=VALUE, and the "
            "domain's length with --length."
        ) from error.__cause__
    return equation, set(known)


def fit_coefficients(
    equation: Equation,
    options: Options,
    fine: FineData,
    train: Part,
    findings: Findings,
) -> Equation:
    regression, free = _regression(equation, fine, train, options, findings)
    given = options.coefficients
    fixed, origins = dict(given), dict.fromkeys(given, "given")
    for name in (name for name in equation.coefficients if name not in given):
        stated = fine.stated(name)
        if stated is None:
            continue
        if free.residual < POOR_FIT and _contradicts(free, name, stated):
            findings.warn(
                f"the file states {name} = {stated:g}, but the data fit {free.values[name]:.4g}, "
                f"which is used. To keep the file's, give --coefficient {quote(name)}={stated:g}."
            )
        else:
            fixed[name], origins[name] = stated, "stated in the file"
    fit = regression.fit(fixed) if fixed else free
    kept = regression.idle - fixed.keys()
    origins |= dict.fromkeys(kept, "the equation's default")
    if equation.declarations.has_fine_model and fit.residual > POOR_FIT and fit.uncertainty:
        # The data then follow that model, and a fit would hide part of what the closure is for.
        estimates = ", ".join(f"{name} = {fit.values[name]:.4g}" for name in fit.uncertainty)
        findings.warn(
            f"the data fit {estimates}, but too poorly to replace the equation's defaults. "
            "Give the true values with --coefficient."
        )
        origins |= dict.fromkeys(fit.uncertainty, "the equation's default")
        kept |= fit.uncertainty.keys()
        fit = regression.fit(fixed | {name: equation.coefficients[name] for name in kept})
    values = {name: float(f"{value:.5g}") for name, value in fit.values.items()} | fixed
    values |= {name: equation.coefficients[name] for name in kept}
    for name, value in values.items():
        findings.conclude(name, f"{value:g} ({origins.get(name, 'estimated')})")
    findings.conclude("residual", f"{fit.residual:.2%} of the data's change is unexplained")
    _warn(equation, fixed, fit, free, findings)
    return equation.model_copy(update=values)


def _regression(
    equation: Equation, fine: FineData, train: Part, options: Options, findings: Findings
) -> tuple[Regression, Fit]:
    """The regression that suits the equation, and its fit of all the coefficients."""
    cells = options.coarse_cells(fine.points)
    off = [name for name, value in options.coefficients.items() if not value]
    lattice = is_lattice(switched_on(equation, off), cells)
    if lattice and equation.domain(cells).sizes != fine.domain.sizes:
        points = axes_text(fine.points)
        findings.warn(
            f"{equation.name} ignores the grid's spacing. If it is a lattice, it is another "
            f"system on {axes_text(cells)} cells than on the file's {points}: give --cells "
            f"{points.replace(' × ', ',')}."
        )
    sizes = fine.domain.sizes
    if len(sizes) == 2 and not lattice:
        sizes = tuple(min(n, _POINTS_IN_2D[equation.discretisations[0]]) for n in sizes)
    windows = _windows(equation, fine, train, sizes)
    regression = Regression(equation, windows, fine.dt, refine=not lattice)
    fit = regression.fit({})
    if not lattice and fit.residual > _CLOSE_FIT and sizes == fine.domain.sizes:
        # A lattice may also be written with the grid's differences. Only the data tell.
        unrefined = Regression(equation, windows, fine.dt, refine=False)
        if (other := unrefined.fit({})).residual < fit.residual / 10:
            regression, fit, lattice = unrefined, other, True
    if lattice and fine.domain.has_grid:
        findings.conclude("fit", "on the file's own points, as a lattice")
    return regression, fit


def _windows(equation: Equation, fine: FineData, train: Part, sizes: tuple[int, ...]) -> Windows:
    """Spread over the training data, which alone may shape a model."""
    width = min(WINDOW, len(train.snapshots))
    count = int(np.clip(2**14 // math.prod(sizes), 8 if len(sizes) < 2 else 4, 48))
    trajectories = np.linspace(0, len(train.trajectories), count, endpoint=False).astype(int)
    golden = np.arange(count) * (np.sqrt(5) - 1) / 2 % 1  # Evenly spread, also within any part.
    starts = (golden * (len(train.snapshots) - width + 1)).astype(int)
    windows = [
        (train.trajectories[number : number + 1], train.snapshots[start : start + width])
        for number, start in sorted(set(zip(trajectories, starts, strict=True)))
    ]

    def read(derivative: bool) -> Array:
        parts = (fine.read(*window, derivative) for window in windows)
        if sizes != fine.domain.sizes:
            parts = (filtered(u, equation.domain(sizes), "spectral") for u in parts)
        return np.concatenate(list(parts))

    t = np.concatenate([fine.times(*window) for window in windows])
    return Windows(sizes, t, read(False), read(True) if fine.has_derivatives else None)


def _contradicts(free: Fit, name: str, value: float) -> bool:
    estimate, uncertainty = free.values[name], free.uncertainty.get(name, math.inf)
    return abs(value - estimate) > max(_CONTRADICTION * abs(estimate), uncertainty)


def _warn(
    equation: Equation, fixed: Mapping[str, float], fit: Fit, free: Fit, findings: Findings
) -> None:
    for name, value in fixed.items():
        if _contradicts(free, name, value):
            findings.warn(
                f"the data contradict {name} = {value:g}: they fit {free.values[name]:.4g}. "
                f"It stays {value:g}; check it, and --length and --dt."
            )
    drifts = fit.drift > _CLOSE_FIT
    if drifts:
        findings.warn(
            f"the mean drifts in a way that {equation.name} does not explain, by {fit.drift:.0%} "
            "of the data's change. A conservative closure cannot learn that. Add the source, "
            "or the flux through the ends, to the equation."
        )
    if fit.residual**2 - fit.drift**2 > POOR_FIT**2:
        variables = equation.declarations.variables
        suspects = ["--equation"] + ["--boundary"] * bool(equation.boundary)
        suspects += ["the order of the fields"] * (len(variables.fields) > 1)
        suspects += ["the order of x and y"] * (variables.dimensions == 2)
        suspects += ["the vorticity's sign"] * bool(variables.vorticity)
        cause = "The data may follow another equation, or be noisy or under-resolved."
        if equation.declarations.has_fine_model:
            cause = f"Some of that is what its fine model adds, and a closure is for. {cause}"
        findings.warn(
            f"poor fit: {equation.name} leaves {fit.residual:.0%} of the data's change "
            f"unexplained. {cause} "
            f"Check {', '.join(suspects)}, and give the coefficients that you know with "
            "--coefficient."
        )
    if drifts or fit.residual > POOR_FIT:
        return
    for name, spread in fit.uncertainty.items():
        if spread > 0.2 * abs(fit.values[name]):
            findings.warn(
                f"the data hardly determine {name}: {fit.values[name]:.3g} may be off by "
                f"{spread:.2g}. If you know it, give --coefficient {quote(name)}=VALUE."
            )
