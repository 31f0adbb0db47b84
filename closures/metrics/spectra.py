"""Energy spectra."""

import numpy as np
from numpy.typing import NDArray


def energy_spectrum(u: NDArray[np.floating]) -> NDArray[np.float64]:
    """Modes 1 and up of (snapshot, cell), averaged over time. They sum to half of u's variance."""
    energy = np.mean(np.abs(np.fft.rfft(u.astype(float), norm="forward")[:, 1:]) ** 2, axis=0)
    if u.shape[1] % 2 == 0:
        energy[-1] /= 2  # The Nyquist mode has no mirror image.
    return energy
