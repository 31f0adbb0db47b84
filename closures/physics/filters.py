"""From a fine grid to a coarse one, and back."""

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.floating]


def block_means(fine: Values, cells: int) -> Values:
    if fine.shape[-1] == cells:
        return fine
    return fine.reshape(*fine.shape[:-1], cells, -1).mean(axis=-1)


def lift(u: Values, refine: int) -> Values:
    """The state on `refine` times the cells that has no new modes, and `u` as its block means."""
    if refine == 1:
        return u
    cells = u.shape[-1]
    phases = np.outer(np.arange(cells // 2 + 1), np.arange(refine)) / (cells * refine)
    spectrum = np.fft.rfft(u.astype(float)) / np.exp(2j * np.pi * phases).mean(axis=1)
    if cells % 2 == 0:  # The fine grid tells the Nyquist mode from its mirror, and each gets half.
        spectrum[..., -1] /= 2
    return (refine * np.fft.irfft(spectrum, cells * refine)).astype(u.dtype)
