import numpy as np
import pytest

from closure_study.closures.metrics.spectra import energy_spectrum, shell_wavenumbers
from closure_study.closures.physics.domain import Domain, Variables

PLANE = Variables(dimensions=2)


@pytest.mark.parametrize(("cells", "lengths"), [((16, 16), (2, 2)), ((24, 10), (2, 1))])
def test_waves_fall_in_the_shells_of_their_wavenumbers(cells, lengths):
    """The stream function is 2 sin(π(3x + 4y)) + cos(2πy), so |k| is 5π and 2π."""
    grid = Domain(lengths, cells, PLANE)
    oblique, upright = np.pi * (3 * grid.x + 4 * grid.y), 2 * np.pi * grid.y
    vorticity = np.pi**2 * (50 * np.sin(oblique) + 4 * np.cos(upright))
    u = np.pi * (8 * np.cos(oblique) - 2 * np.sin(upright))
    v = -6 * np.pi * np.cos(oblique)

    energy = energy_spectrum(vorticity[None] + 7, lengths, vorticity=True)
    k = shell_wavenumbers(cells, lengths)
    assert k[energy > 1e-20] == pytest.approx([2 * np.pi, 5 * np.pi])
    assert energy[energy > 1e-20] == pytest.approx([np.pi**2, 25 * np.pi**2])
    assert energy.sum() == pytest.approx(np.mean(u**2 + v**2) / 2)
    components = energy_spectrum(u[None], lengths) + energy_spectrum(v[None], lengths)
    assert components == pytest.approx(energy)


@pytest.mark.parametrize("cells", [(8, 12), (7, 4), (9,)])
def test_no_mode_is_lost_or_counted_twice(cells):
    u, lengths = np.random.default_rng(0).normal(size=(3, *cells)), (1.0, 3.7)[: len(cells)]
    energy = energy_spectrum(u, lengths)
    assert energy.sum() == pytest.approx(np.mean([each.var() for each in u]) / 2)
    assert energy.shape == shell_wavenumbers(cells, lengths).shape
