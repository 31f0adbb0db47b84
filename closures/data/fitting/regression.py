"""An equation's coefficients, fitted to trajectories.

Over a few snapshots, u(end) - u(start) is the integral of the right-hand side. That is fitted on
the long waves only, so that neither time nor space derivatives of noise enter.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import least_squares

from ...common.errors import InputError
from ...physics.domain import Cells
from ...physics.equation import Equation
from ...physics.forms import form_of
from .waves import Array, Spectra, Waves, transform

WINDOW = 5
_NEWTON_COTES = {2: [1, 1], 3: [1, 4, 1], 4: [1, 3, 3, 1], 5: [7, 32, 12, 32, 7]}
_MAX_POINTS = 4096
# Refinements of the data's grid, and their weights. Finite volumes err by a h + b h^2, where the
# first term is the numerical viscosity of upwinding; Richardson's extrapolation cancels both.
_LEVELS = {"spectral": {2: 1.0}, "finite-volume": {2: 1 / 3, 4: -2.0, 8: 8 / 3}}


@dataclass(frozen=True)
class Fit:
    values: dict[str, float]
    uncertainty: dict[str, float]
    """How far a misfit as large as the residual could move each value."""
    residual: float
    """The share of the data's change that the equation leaves unexplained."""
    drift: float = 0.0
    """The part of the residual that is a change of the spatial mean, if noise cannot explain it."""


class Windows(NamedTuple):
    """Short stretches of trajectories. Each array starts with (window, snapshot)."""

    cells: Cells
    t: Array
    u: Array
    dudt: Array | None


class Regression:
    def __init__(self, equation: Equation, windows: Windows, dt: float, refine: bool) -> None:
        """A PDE is `refine`d, and a lattice not."""
        self.equation, self.t = equation, windows.t
        self.discretisation = equation.discretisations[0]
        self.domain = domain = equation.domain(windows.cells)
        u, dudt = windows.u.astype(float), windows.dudt
        rule = np.array(_NEWTON_COTES[u.shape[1]])
        self.rule = rule / rule.sum()
        spreads = [field.std() or 1 for field in domain.split(u)] if domain.has_field_axis else [1]
        self.spreads = domain.per_field(spreads)
        coarsest = equation.domain(tuple(min(n, _MAX_POINTS) for n in domain.sizes))
        self.waves = Waves(coarsest)
        spectra = self.waves.of(u if domain.periodic else u - domain.profile(), domain)
        self.filter = self.waves.long(spectra / self.spreads)
        self.levels = [(1.0, domain, u)]
        if refine:
            self.levels = []
            for level, weight in _LEVELS[self.discretisation].items():
                finer = coarsest.refined(level)
                states = self.waves.on(spectra, finer) + (0 if finer.periodic else finer.profile())
                self.levels.append((weight, finer, states))
        if dudt is None:
            change: Spectra = (spectra[:, -1] - spectra[:, 0]) / (dt * (len(rule) - 1))
            self.noise = self._noise_in_mean(u) * np.sqrt(2) / (dt * (len(rule) - 1))
        else:
            change = self.waves.of(self._mean(dudt), domain)
            self.noise = self._noise_in_mean(dudt)
        self.target = self._filtered(change)
        self.idle = self._idle()
        """The coefficients that cannot be estimated, and keep their values."""

    def fit(self, fixed: Mapping[str, float]) -> Fit:
        """The best values of all the other coefficients."""
        start = self.equation.coefficients | dict(fixed)
        free = [name for name in start if name not in {*fixed, *self.idle}]
        guess = np.array([start[name] for name in free])
        weights = np.full((len(self.target), 1), 1 / (np.linalg.norm(self.target) or 1))

        def misfit(values: Array) -> Array:
            trial = start | dict(zip(free, values.tolist(), strict=True))
            return weights * (self._predict(trial) - self.target)

        if not np.isfinite(misfit(guess)).all():
            return Fit(start, dict.fromkeys(free, np.inf), np.inf)
        guess, _ = _solve(misfit, guess)
        # A few windows, such as a stiff start, may be far off. They must not decide the fit.
        errors = np.linalg.norm(misfit(guess), axis=1, keepdims=True)
        weights *= np.minimum(1, (3 * np.quantile(errors, 0.75) + 1e-12) / (errors + 1e-300))
        weights /= np.linalg.norm(weights * self.target) or 1
        best, slopes = _solve(misfit, guess)
        errors = misfit(best)
        means = errors.reshape(*self.noise.shape, -1)[..., 0]
        residual, drift = float(np.linalg.norm(errors)), float(np.linalg.norm(means))
        drift *= bool(self.domain.has_grid and drift > 3 * np.linalg.norm(weights * self.noise))
        spread = _sensitivity(slopes) * max(residual, 1e-6)
        values = start | dict(zip(free, best.tolist(), strict=True))
        return Fit(values, dict(zip(free, spread.tolist(), strict=True)), residual, drift)

    def _idle(self) -> set[str]:
        """Those that are not free to vary, such as a forcing's wavenumber, or have no effect."""
        values = self.equation.coefficients
        rigid = {name for name in values if not self._may_vary(name)}
        # One that is 0 may hide another's effect.
        base = {name: value or float(name not in rigid) for name, value in values.items()}
        try:
            usual = self._predict(base)
            changes = {
                name: np.abs(self._predict(base | {name: 2 * base[name]}) - usual).max()
                for name in values.keys() - rigid
            }
        except InputError:
            return rigid
        return rigid | {name for name in changes if changes[name] <= 1e-11 * np.abs(usual).max()}

    def _may_vary(self, name: str) -> bool:
        """Not so if the equation refuses it, or if it would make a steady forcing unsteady."""
        value, cells = self.equation.coefficients[name], self.levels[0][1].cells
        usual = form_of(self.equation, self.discretisation, cells)
        changed = self.equation.model_copy(update={name: 1.01 * value or 0.01})
        try:
            return bool(usual.forcing) or not form_of(changed, self.discretisation, cells).forcing
        except InputError:
            return False

    def _predict(self, coefficients: dict[str, float]) -> Array:
        equation = self.equation.model_copy(update=coefficients)
        total = np.zeros_like(self.target)
        for weight, domain, u in self.levels:
            form = form_of(equation, self.discretisation, domain.cells)
            with jax.enable_x64(True):
                explicit = np.asarray(form.explicit(jnp.asarray(u), jnp.asarray(self.t)))
                rate = transform(self._mean(explicit), domain)
                if form.linear is not None:  # In modes, where short waves cannot swamp long ones.
                    modes = jnp.asarray(transform(self._mean(u), domain))
                    rate += np.asarray(form.grid.multiply(form.linear, modes))
            total += weight * self._filtered(self.waves.kept(rate, domain))
        return total

    def _mean(self, u: Array) -> Array:
        """Over each window's time."""
        return np.tensordot(self.rule, u, (0, 1))

    def _filtered(self, spectra: Spectra) -> Array:
        """(window, value), field by field. Each field's first value is its mean."""
        shape = (len(spectra), len(self.domain.fields), -1)
        kept = (spectra * self.filter / self.spreads).reshape(shape)[..., np.ravel(self.filter) > 0]
        return np.concatenate([kept.real, kept.imag], axis=-1).reshape(len(kept), -1)

    def _noise_in_mean(self, u: Array) -> Array:
        """(window, field), from the highest difference in time, which leaves little of a trend."""
        order, means = u.shape[1] - 1, (u / self.spreads).mean(axis=self.domain.space_axes)
        noise = np.diff(means, order, axis=1) / math.sqrt(math.comb(2 * order, order))
        return noise.reshape(len(u), -1)


def _solve(misfit: Callable[[Array], Array], guess: Array) -> tuple[Array, Array]:
    """The least-squares values, and the misfit's Jacobian there."""
    if not guess.size:
        return guess, np.empty((1, 0))
    result = least_squares(
        lambda values: misfit(values).ravel(), guess, method="lm", x_scale="jac", max_nfev=60,
        ftol=1e-6, xtol=1e-6,
    )  # fmt: skip
    if not (np.isfinite(result.x).all() and np.isfinite(result.jac).all()):
        return guess, np.zeros_like(result.jac)
    return result.x, result.jac


def _sensitivity(slopes: Array) -> Array:
    """Each value's change for a unit misfit. It is huge where terms cannot be told apart."""
    sizes = np.linalg.norm(slopes, axis=0) + 1e-150
    overlap = (slopes / sizes).T @ (slopes / sizes) + 1e-14 * np.eye(len(sizes))
    return np.sqrt(np.diag(np.linalg.inv(overlap))) / sizes
