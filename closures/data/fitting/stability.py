"""How many fixed steps a snapshot the coarse solver needs, found by running it."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from ...physics.domain import Cells, axes_text
from ...physics.equation import Discretisation, Equation
from ...physics.forms import Form, form_of
from ...physics.fourier import State
from ...solvers.fixed_step import Etdrk4, Tsit5
from ..inference.fine_data import FineData
from ..readers.findings import Findings

_SUBSTEP_COUNTS = [1, *(base * 2**power for power in range(11) for base in (2, 3))]
_MARGIN = 1.25  # A closure changes the speeds a little, so steps this much longer must hold too.
_FEW_SNAPSHOTS = 4
_AGREEMENT = 0.02
_BLOWN_UP = 5  # Times the largest value in the data.
_LONGEST_RUN, _LONGEST_RUN_IN_2D = 256, 32  # Snapshots.


def choose_substeps(
    equation: Equation,
    fine: FineData,
    cells: Cells,
    states: NDArray[np.floating],
    given: int | None,
    findings: Findings,
) -> int:
    """Enough for each of the equation's forms, from the data's hardest `states`."""
    needs, longest = [], _LONGEST_RUN if fine.domain.dimensions < 2 else _LONGEST_RUN_IN_2D
    for form in equation.discretisations:
        stability = Stability(equation, form, cells, fine.dt, states)
        count, holds = stability.substeps(min(fine.snapshots - 1, longest))
        needs.append(count)
        if not (holds or fine.domain.has_grid):
            findings.warn(
                "without a closure, the equation blows up, also with shorter steps. "
                "Check the coefficients."
            )
        elif not holds:
            findings.warn(
                f"without a closure, the {form} form blows up on {axes_text(cells)} cells, also "
                "with shorter steps. Give more --cells, or check the coefficients."
            )
    if given and given < max(needs):
        findings.warn(f"--substeps {given} is under the {max(needs)} that stability needs.")
    origin = "given" if given else "what stability needs"
    findings.conclude("substeps", f"{given or max(needs)} ({origin})")
    return given or max(needs)


class Stability:
    def __init__(
        self,
        equation: Equation,
        form: Discretisation,
        cells: Cells,
        dt: float,
        states: NDArray[np.floating],
    ) -> None:
        self.form = form_of(equation, form, cells)
        self.dt, self.states = dt, jnp.asarray(states, jnp.float32)
        sizes = np.array([np.abs(field).max() for field in self.form.grid.split(states)])
        self.sizes = self.form.grid.per_field(np.where(sizes, sizes, 1)).astype(np.float32)
        self._advance = jax.jit(partial(_advance, self.form))

    def substeps(self, snapshots: int) -> tuple[int, bool]:
        """The fewest that hold for this long, and whether any do: the grid may be to blame."""
        accurate = next((count for count in _SUBSTEP_COUNTS if self._converged(count)), None)
        if accurate is None:
            return 1, False
        for count in (count for count in _SUBSTEP_COUNTS if accurate <= count <= 16 * accurate):
            # Most methods take at least four, and dispersive waves may resonate at any count.
            steps = {self.dt / count, _MARGIN * self.dt / count, self.dt / max(count, 4)}
            if all(self._run(h, snapshots * self.dt) is not None for h in steps):
                return count, True
        return accurate, False

    def _converged(self, count: int) -> bool:
        """An instability can also level off at a wrong state, so halving must change little."""
        coarse = self._run(self.dt / count, _FEW_SNAPSHOTS * self.dt)
        if coarse is None:
            return False
        fine = self._run(self.dt / count / 2, _FEW_SNAPSHOTS * self.dt)
        size = np.linalg.norm(self.states / self.sizes)
        return fine is not None and bool(np.linalg.norm(coarse - fine) <= _AGREEMENT * size)

    def _run(self, h: float, duration: float) -> NDArray[np.floating] | None:
        """The end states, relative to each field's size, or None if they blow up."""
        linear, step = self.form.linear, None
        if linear is not None:
            with np.errstate(all="ignore"):  # An ill-posed equation overflows, which is a blow-up.
                step = Etdrk4.of(linear, h, self.form.grid.couples(linear))
        bounds = _BLOWN_UP * self.sizes
        u = np.asarray(self._advance(step, h, round(duration / h), self.states, bounds))
        return u / self.sizes if (np.abs(u) <= bounds).all() else None


def _advance(
    form: Form, step: Etdrk4 | None, h: float, count: int, states: State, bounds: Any
) -> State:
    """The step is an argument, so that one compilation serves every count."""

    def body(carry: tuple[Any, State]) -> tuple[Any, State]:
        done, u = carry

        def time(share: float) -> Any:
            return jnp.full(len(u), (done + share) * h)

        if step is None:
            return done + 1, Tsit5.of(1.0).step(lambda v, share: h * form.rhs(v, time(share)), u)
        return done + 1, step.step(
            lambda v, u, share: form.explicit_modes(v, u, time(share)), u, form.grid
        )

    def unfinished(carry: tuple[Any, State]) -> Any:
        return (carry[0] < count) & (jnp.abs(carry[1]) <= bounds).all()

    return jax.lax.while_loop(unfinished, body, (0, states))[1]
