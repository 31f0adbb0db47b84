"""States as sums of waves, in which they are refined and their long waves are compared."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...physics.domain import Domain

Array = NDArray[np.floating]
Spectra = NDArray[np.complexfloating]


@dataclass(frozen=True)
class Waves:
    """The modes below the Nyquist one of `coarsest`, the same on any grid that is as fine.

    Between walls they are those of the mirrored state. Without cells, they are the values.
    """

    coarsest: Domain

    @property
    def numbers(self) -> list[NDArray[np.integer]]:
        """Along each axis. The last has only those from 0 up."""
        counts = [(n + 1) // 2 for n in _period(self.coarsest)]
        return [np.r_[:n, 1 - n : 0] for n in counts[:-1]] + [np.arange(n) for n in counts[-1:]]

    @property
    def _index(self) -> Any:
        return (..., *np.ix_(*self.numbers))

    def of(self, u: Array, domain: Domain) -> Spectra:
        """Of rates, or of states less the walls' profile."""
        return self.kept(transform(u, domain), domain)

    def kept(self, spectra: Spectra, domain: Domain) -> Spectra:
        return spectra[self._index] / self._phases(domain)

    def on(self, spectra: Spectra, domain: Domain) -> Array:
        """The inverse of `of`."""
        *whole, halved = period = _period(domain)
        padded = np.zeros((*spectra.shape[: -len(period)], *whole, halved // 2 + 1), complex)
        padded[self._index] = spectra * self._phases(domain)
        u = np.fft.irfftn(padded, period, domain.space_axes, norm="forward")
        return u[..., : domain.sizes[-1]]

    def long(self, spectra: Spectra) -> Array:
        """A Gaussian over the modes, a few times as wide as the band that holds most energy."""
        domain = self.coarsest
        if not domain.dimensions:
            return np.ones(())
        pairs = zip(np.ix_(*self.numbers), domain.lengths, strict=True)
        radii = np.sqrt(sum((n * (max(domain.lengths) / length)) ** 2 for n, length in pairs))
        energy = np.sum(np.abs(spectra.reshape(-1, *radii.shape)) ** 2, axis=0)
        limit = max(_period(domain)) // 2
        shells = np.cumsum(np.bincount(radii.round().astype(int).ravel(), energy.ravel())[1:limit])
        if not shells.size:
            return np.ones(radii.shape)
        # The short waves of a 2-D flow hold much of its vorticity, and outrun the snapshots.
        share, factor = (0.9, 2) if domain.dimensions == 1 else (0.5, 1)
        width = factor * (1 + np.searchsorted(shells, share * shells[-1]))
        return np.exp(-((radii / width) ** 2)) * (radii < min(3 * width, limit))

    def _phases(self, domain: Domain) -> Spectra:
        """Values stand half a cell from the origin. A scalar's keep their first point instead."""
        pairs = zip(np.ix_(*self.numbers), _period(domain), strict=True)
        turns = sum(numbers / points for numbers, points in pairs)
        return np.exp(1j * math.pi * turns * (not domain.is_periodic_scalar))


def transform(u: Array, domain: Domain) -> Spectra:
    """All the modes, as a symbol has them."""
    if not domain.dimensions:
        return u.astype(complex)
    if not domain.periodic:
        u = domain.mirror(u, np.arange(domain.mirror_period))
    return np.fft.rfftn(u.astype(float), axes=domain.space_axes, norm="forward")


def _period(domain: Domain) -> tuple[int, ...]:
    return domain.sizes if domain.periodic else (domain.mirror_period,)
