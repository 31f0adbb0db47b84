"""Energy spectra of periodic fields, summed over shells of wavenumbers."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]


def energy_spectrum(
    u: NDArray[np.floating], lengths: Sequence[float] = (1.0,), *, vorticity: bool = False
) -> Values:
    """Shells 1 and up of (snapshot, *cells), averaged over time. They sum to half of u's variance.

    Shell n holds the modes whose |k| is nearest to n times the smallest wavenumber. If u is a
    `vorticity`, the energy is its velocity's, |ω̂|² / 2|k|², and sums to the mean kinetic energy.
    """
    modes = np.fft.fftn(u.astype(float), axes=range(1, u.ndim), norm="forward")
    energy, k = np.mean(np.abs(modes) ** 2, axis=0).ravel()[1:] / 2, _moduli(u.shape[1:], lengths)
    sums = np.bincount(_shells(k, lengths), energy / k**2 if vorticity else energy)
    return np.asarray(sums[1:], float)


def shell_wavenumbers(cells: Sequence[int], lengths: Sequence[float]) -> Values:
    """Those of `energy_spectrum`'s shells, in radians per unit length."""
    last = _shells(_moduli(cells, lengths), lengths).max(initial=0)
    return 2 * np.pi * np.arange(1, last + 1) / max(lengths)


def _moduli(cells: Sequence[int], lengths: Sequence[float]) -> Values:
    """|k| of every mode but the mean."""
    along = (np.fft.fftfreq(n, length / n) for n, length in zip(cells, lengths, strict=True))
    return 2 * np.pi * np.linalg.norm(np.meshgrid(*along, indexing="ij"), axis=0).ravel()[1:]


def _shells(k: Values, lengths: Sequence[float]) -> NDArray[np.int64]:
    # A mode that lies between two shells goes to the outer one, however it was rounded.
    return np.floor(k * max(lengths) / (2 * np.pi) + 0.5 + 1e-9).astype(np.int64)
