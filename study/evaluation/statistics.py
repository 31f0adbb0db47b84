"""Means over the snapshots of one field. A run is summed a stretch at a time, to fit in memory."""

from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from ...closures.metrics.spectra import energy_spectrum, shell_wavenumbers
from ...closures.physics.domain import Domain

BINS = 80

Values = NDArray[np.floating]


class Statistic(Protocol):
    def total(self, u: Values) -> NDArray[Any]:
        """The sum over (snapshot, *cells)."""

    def columns(self, mean: Values) -> dict[str, Values]:
        """A table, from the `total` of one snapshot on average."""


@dataclass(frozen=True)
class Spectrum:
    domain: Domain
    field: str

    def total(self, u: Values) -> Values:
        vorticity = self.field == self.domain.variables.vorticity
        return len(u) * energy_spectrum(u, self.domain.lengths, vorticity=vorticity)

    def columns(self, mean: Values) -> dict[str, Values]:
        return {"k": shell_wavenumbers(self.domain.sizes, self.domain.lengths), "energy": mean}


@dataclass(frozen=True)
class Profile:
    """Between walls, where Fourier modes would take the jump from one wall to the other as real."""

    domain: Domain

    def total(self, u: Values) -> Values:
        return np.stack([np.sum(u.astype(float) ** power, axis=0) for power in (1, 2)])

    def columns(self, mean: Values) -> dict[str, Values]:
        deviation = np.sqrt(np.maximum(mean[1] - mean[0] ** 2, 0))
        return {"x": self.domain.x, "mean": mean[0], "deviation": deviation}


@dataclass(frozen=True)
class Distribution:
    edges: Values

    @classmethod
    def around(cls, low: float, high: float) -> Self:
        margin = (high - low) / 4 or 1.0
        return cls(np.linspace(low - margin, high + margin, BINS + 1))

    def total(self, u: Values) -> Values:
        return np.histogram(u, self.edges)[0] / u[0].size

    def columns(self, mean: Values) -> dict[str, Values]:
        return {"u": (self.edges[:-1] + self.edges[1:]) / 2, "density": mean / np.diff(self.edges)}
