"""An equation's coefficients, fitted to trajectories.

Over a few snapshots, u(end) - u(start) is the integral of the right-hand side. That is fitted on
the long waves only, so that neither time nor space derivatives of noise enter.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from ...physics.equation import Equation
from ...physics.forms import form_of

Array = NDArray[np.floating]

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


class Regression:
    def __init__(
        self, equation: Equation, u: Array, dudt: Array | None, dt: float, refine: bool
    ) -> None:
        """`u` and `dudt` are (window, snapshot, point). A PDE is `refine`d, and a lattice not."""
        self.equation = equation
        self.discretisation = equation.discretisations[0]
        rule = np.array(_NEWTON_COTES[u.shape[1]])
        self.rule = rule / rule.sum()
        spectra = _spectrum(u)
        points = min(u.shape[-1], _MAX_POINTS)
        self.filter = _long_waves(spectra[..., : points // 2])
        kept = spectra[..., : (points + 1) // 2]
        self.levels = [(1.0, u.astype(float))]
        if refine:
            self.levels = [
                (weight, np.fft.irfft(kept, level * points, norm="forward"))
                for level, weight in _LEVELS[self.discretisation].items()
            ]
        if dudt is None:
            change = (spectra[:, -1] - spectra[:, 0]) / (dt * (len(rule) - 1))
            self.noise = _noise_in_mean(u) * np.sqrt(2) / (dt * (len(rule) - 1))
        else:
            change = self.rule @ _spectrum(dudt)
            self.noise = _noise_in_mean(dudt)
        self.target = self._filtered(change)

    def fit(self, fixed: Mapping[str, float]) -> Fit:
        """The best values of all the other coefficients."""
        start = self.equation.coefficients | dict(fixed)
        free = [name for name in start if name not in fixed]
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
        residual, drift = float(np.linalg.norm(errors)), float(np.linalg.norm(errors[:, 0]))
        drift *= bool(drift > 3 * np.linalg.norm(weights[:, 0] * self.noise))
        spread = _sensitivity(slopes) * max(residual, 1e-6)
        values = start | dict(zip(free, best.tolist(), strict=True))
        return Fit(values, dict(zip(free, spread.tolist(), strict=True)), residual, drift)

    def _predict(self, coefficients: dict[str, float]) -> Array:
        equation = self.equation.model_copy(update=coefficients)
        total = np.zeros_like(self.target)
        for weight, u in self.levels:
            form = form_of(equation, self.discretisation, u.shape[-1])
            with jax.enable_x64(True):
                rate = _spectrum(self.rule @ np.asarray(form.explicit(jnp.asarray(u))))
            if form.linear is not None:
                rate += form.linear * _spectrum(self.rule @ u)
            total += weight * self._filtered(rate)
        return total

    def _filtered(self, spectra: NDArray[np.inexact]) -> Array:
        kept = spectra[:, : len(self.filter)] * self.filter
        return np.hstack([kept.real, kept.imag])


def is_lattice(equation: Equation, cells: int) -> bool:
    """Whether the equation ignores the grid's spacing, as Lorenz 96 does."""
    coefficients = {name: value or 1.0 for name, value in equation.coefficients.items()}
    lengths = (equation.length, 2 * equation.length)
    stretched = [equation.model_copy(update=coefficients | {"length": n}) for n in lengths]
    form = equation.discretisations[0]
    with jax.enable_x64(True):
        u = jnp.asarray(np.random.default_rng(0).uniform(0.5, 1, cells))
        rates = [np.asarray(form_of(each, form, cells).rhs(u)) for each in stretched]
    return bool(np.abs(np.subtract(*rates)).max() <= 1e-12 * np.abs(rates).max())


def _noise_in_mean(u: Array) -> Array:
    """For each window, from the highest difference in time, which leaves little of a trend."""
    order = u.shape[1] - 1
    return np.diff(u.mean(axis=2, dtype=float), order)[:, 0] / math.sqrt(
        math.comb(2 * order, order)
    )


def _spectrum(u: Array) -> NDArray[np.complexfloating]:
    return np.fft.rfft(u.astype(float), norm="forward")


def _long_waves(spectra: NDArray[np.complexfloating]) -> Array:
    """A Gaussian over the modes, a few times as wide as the band that holds most energy."""
    energy = np.cumsum(np.sum(np.abs(spectra[..., 1:]) ** 2, axis=(0, 1)))
    width = 2 * (1 + np.searchsorted(energy, 0.9 * energy[-1]))
    return np.exp(-((np.arange(min(3 * width, spectra.shape[-1])) / width) ** 2))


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
