"""The steps that take spectral derivatives in 2-D, in real arithmetic.

Hartley's modes are cas kx = cos kx + sin kx. The derivative of mode k is k times mode -k.
"""

import numpy as np

from ..physics.domain import Domain
from ..physics.grid import Grid
from .program import Program, Transform

_TINY = "1e-30"
"""Keeps 0 / 0 from the mean's mode, and is the one under the model's root of |S|."""


def strain_of_vorticity(program: Program, domain: Domain) -> None:
    """The array `strain`, with S_xx and S_xy."""
    _modes(program, domain)
    squared = f"(k2_x[x] + k2_y[y] + {_TINY})"
    normal = f"{_derivative(program, 'modes', 0, 'xy')} / {squared}"
    shear = f"0.5 * (k2_x[x] - k2_y[y]) * modes[0, x, y] / {squared}"
    comment = "The modes of S_xx = psi_xy and S_xy = (psi_yy - psi_xx) / 2, for a stream function"
    program.define("strain", f"{comment} psi.", (1, normal), (1, shear))
    _transform(program, "strain", "Their values in the cells.")


def eddy_viscosity(program: Program, domain: Domain) -> None:
    def d(channel: int, axes: str) -> str:
        return _derivative(program, "strain", channel, axes)

    xx, xy, yy = (program.at("strain", n) for n in range(3))
    if len(domain.viscous_fields) == 1:
        strain_of_vorticity(program, domain)
        yy, what = xx, "the curl of its divergence"
        terms = [f"(k2_y[y] - k2_x[x]) * {xy} - 2.0 * {d(0, 'xy')}"]
    else:
        _strain_of_velocity(program, domain)
        terms, what = [f"{d(0, 'x')} + {d(1, 'y')}", f"{d(1, 'x')} + {d(2, 'y')}"], "its divergence"
    program.table("area", domain.dx * domain.dy, "The area of a cell.")
    norm = f"sqrt(2.0 * ({xx} * {xx} + 2.0 * {xy} * {xy} + {yy} * {yy}) + {_TINY})"
    program.define("nu", "The eddy viscosity.", (1, f"c_squared * area * {norm}"))
    stress = program.arrays["strain"][0], "2.0 * nu[0, x, y] * strain[c, x, y]"
    program.define("strain", "The stress 2 nu S takes the place of the strain.", stress)
    _transform(program, "strain", "Its modes.")
    program.define("modes", f"The modes of {what}.", *((1, term) for term in terms))
    _transform(program, "modes", "Their values in the cells.")
    found = {name: program.at("modes", n) for n, name in enumerate(domain.viscous_fields)}
    program.define("out", "The term.", *((1, found.get(name, "0.0")) for name in domain.fields))


def high_pass(program: Program, domain: Domain, share: float) -> None:
    """Takes the large scales out of `out`."""
    _hartley_tables(program)
    dropped = (Grid.on(domain).high_pass(share) == 0).sum(axis=1)
    columns = np.arange(domain.sizes[1])
    program.table("cut", dropped - 0.5, "For each mode along x, those along y beyond this stay.")
    program.table("mode_y", 1.0 * np.minimum(columns, len(columns) - columns), "Their numbers.")
    fields, beyond = len(domain.fields), "(mode_y[y] - cut[x])"
    program.define("term", "The term so far.", (fields, program.at("out")))
    _transform(program, "term", "Its Hartley transform: a real Fourier transform.")
    kept = f"0.5 * (1.0 + {beyond} / abs({beyond})) * {program.at('term')}"
    program.define("term", f"Its modes beyond {share:g} of the Nyquist wavenumber.", (fields, kept))
    _transform(program, "term", "Their values in the cells.")
    program.define("out", "The term.", (fields, program.at("term")))


def _strain_of_velocity(program: Program, domain: Domain) -> None:
    _modes(program, domain)
    u_x, u_y, v_x, v_y = (_derivative(program, "modes", n, axis) for n in (0, 1) for axis in "xy")
    parts = (1, u_x), (1, f"0.5 * ({u_y} + {v_x})"), (1, v_y)
    program.define("strain", "The modes of S_xx, S_xy and S_yy.", *parts)
    _transform(program, "strain", "Their values in the cells.")


def _modes(program: Program, domain: Domain) -> None:
    """The array `modes`, of the vorticity or the velocity, and the tables that go with it."""
    _hartley_tables(program)
    for axis, n, width in zip(program.axes, domain.sizes, domain.spacings, strict=True):
        k = 2 * np.pi * np.fft.fftfreq(n, width)
        program.table(f"k2_{axis}", k**2, f"The square of each mode's wavenumber along {axis}.")
        program.table(
            f"d_{axis}",
            np.where(2 * np.arange(n) == n, 0, 0 - k),
            f"Mode k of a derivative along {axis} is this times mode -k. Nyquist's is 0.",
        )
    name = "vorticity" if len(domain.viscous_fields) == 1 else "velocity"
    parts = ((1, program.at("u", domain.fields.index(each))) for each in domain.viscous_fields)
    program.define("modes", f"The {name}.", *parts)
    _transform(program, "modes", "Its Hartley transform: a real Fourier transform.")


def _hartley_tables(program: Program) -> None:
    for axis, n in zip(program.axes, program.cells, strict=True):
        angle = 2 * np.pi * np.arange(n) / n
        cas = (np.cos(angle) + np.sin(angle)) / np.sqrt(n)
        program.table(f"cas_{axis}", cas, f"(cos + sin)(2 pi j / {n}) / sqrt({n}).")


def _transform(program: Program, array: str, comment: str) -> None:
    program.arrays["halfway"] = (1, *program.cells)
    program.add(Transform(comment, array, program.arrays[array]))


def _derivative(program: Program, array: str, channel: int, axes: str) -> str:
    """A mode of the first derivative along each of `axes`."""
    pairs = zip(program.axes, program.cells, strict=True)
    mode = [f"({n} - {axis}) % {n}" if axis in axes else axis for axis, n in pairs]
    return " * ".join([*(f"d_{axis}[{axis}]" for axis in axes), program.at(array, channel, *mode)])
