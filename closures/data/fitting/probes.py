"""What an equation's terms depend on, found by evaluating them on a random state."""

from collections.abc import Collection

import jax
import jax.numpy as jnp
import numpy as np

from ...physics.domain import Cells
from ...physics.equation import Equation
from ...physics.forms import form_of
from .waves import Array


def is_lattice(equation: Equation, cells: Cells) -> bool:
    """Whether the equation ignores the grid's spacing, as Lorenz 96 does."""
    if equation.length is None:
        return True
    u = _random_state(equation, cells)
    stretched = equation.model_copy(update={"length": _doubled(equation.length)})
    return _agree(_rate(equation, cells, u), _rate(stretched, cells, u), 1e-12)


def depends_on_position(equation: Equation, cells: Cells) -> str:
    """The letters of the periodic axes along which a shift changes the equation."""
    u = _random_state(equation, cells)
    rate = _rate(equation, cells, u)
    return "".join(
        letter
        for letter, axis in zip("xy", equation.domain(cells).space_axes, strict=False)
        if not _agree(_rate(equation, cells, np.roll(u, 1, axis)), np.roll(rate, 1, axis), 1e-10)
    )


def switched_on(equation: Equation, known: Collection[str]) -> Equation:
    """With 1 for each coefficient that is 0 and may yet be fitted, so that its term shows."""
    ones = {n: 1.0 for n, value in equation.coefficients.items() if not value and n not in known}
    return equation.model_copy(update=ones)


def _doubled(length: float | tuple[float, ...]) -> float | tuple[float, ...]:
    return tuple(2 * each for each in length) if isinstance(length, tuple) else 2 * length


def _random_state(equation: Equation, cells: Cells) -> Array:
    return np.random.default_rng(0).uniform(0.5, 1, equation.domain(cells).shape)


def _rate(equation: Equation, cells: Cells, u: Array) -> Array:
    with jax.enable_x64(True):
        form = form_of(equation, equation.discretisations[0], cells)
        return np.asarray(form.rhs(jnp.asarray(u), jnp.ones(())))


def _agree(one: Array, other: Array, tolerance: float) -> bool:
    return bool(np.abs(one - other).max() <= tolerance * np.abs([one, other]).max())
