"""The equation's coefficients: given, stated in the file, or estimated; and checked."""

from collections.abc import Mapping
from functools import partial
from shlex import quote

import numpy as np

from ...physics.equation import Equation
from ..readers.findings import Findings
from .fine_data import FineData
from .options import Options
from .regression import WINDOW, Array, Fit, Regression, is_lattice
from .splits import Part

POOR_FIT = 0.05
_CLOSE_FIT = 0.01
_CONTRADICTION = 0.05


def fit_coefficients(
    equation: Equation,
    options: Options,
    fine: FineData,
    train: Part,
    findings: Findings,
) -> Equation:
    regression, free = _regression(equation, fine, train, options.cells, findings)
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
    values = {name: float(f"{value:.5g}") for name, value in fit.values.items()} | fixed
    for name, value in values.items():
        findings.conclude(name, f"{value:g} ({origins.get(name, 'estimated')})")
    findings.conclude("residual", f"{fit.residual:.2%} of the data's change is unexplained")
    _warn(equation, fixed, fit, free, findings)
    return equation.model_copy(update=values)


def _regression(
    equation: Equation, fine: FineData, train: Part, cells: int, findings: Findings
) -> tuple[Regression, Fit]:
    """The regression that suits the equation, and its fit of all the coefficients."""
    on_grid = partial(Regression, equation, *_windows(fine, train), fine.dt)
    lattice = is_lattice(equation, fine.points)
    if lattice and cells != fine.points:
        findings.warn(
            f"{equation.name} ignores the grid's spacing. If it is a lattice, it is another "
            f"system on {cells} cells than on the file's {fine.points}: give --cells {fine.points}."
        )
    regression = on_grid(refine=not lattice)
    fit = regression.fit({})
    if not lattice and fit.residual > _CLOSE_FIT:
        # A lattice may also be written with the grid's differences. Only the data tell.
        unrefined = on_grid(refine=False)
        if (other := unrefined.fit({})).residual < fit.residual / 10:
            regression, fit, lattice = unrefined, other, True
    if lattice:
        findings.conclude("fit", "on the file's own points, as a lattice")
    return regression, fit


def _windows(fine: FineData, train: Part) -> tuple[Array, Array | None]:
    """u and du/dt, spread over the training data, which alone may shape a model."""
    width = min(WINDOW, len(train.snapshots))
    count = int(np.clip(2**14 // fine.points, 8, 48))
    trajectories = np.linspace(0, len(train.trajectories), count, endpoint=False).astype(int)
    golden = np.arange(count) * (np.sqrt(5) - 1) / 2 % 1  # Evenly spread, also within any part.
    starts = (golden * (len(train.snapshots) - width + 1)).astype(int)
    windows = [
        (train.trajectories[number : number + 1], train.snapshots[start : start + width])
        for number, start in sorted(set(zip(trajectories, starts, strict=True)))
    ]
    u = np.concatenate([fine.read(*window) for window in windows])
    dudt = None
    if fine.has_derivatives:
        dudt = np.concatenate([fine.read(*window, derivative=True) for window in windows])
    return u, dudt


def _contradicts(free: Fit, name: str, value: float) -> bool:
    estimate = free.values[name]
    return abs(value - estimate) > max(_CONTRADICTION * abs(estimate), free.uncertainty[name])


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
        findings.warn(
            f"poor fit: {equation.name} leaves {fit.residual:.0%} of the data's change "
            "unexplained. The data may follow another equation, or be noisy or under-resolved. "
            "Check --equation, and give the coefficients that you know with --coefficient."
        )
    if drifts or fit.residual > POOR_FIT:
        return
    for name, spread in fit.uncertainty.items():
        if spread > 0.2 * abs(fit.values[name]):
            findings.warn(
                f"the data hardly determine {name}: {fit.values[name]:.3g} may be off by "
                f"{spread:.2g}. If you know it, give --coefficient {quote(name)}=VALUE."
            )
