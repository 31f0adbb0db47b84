"""Kennedy and Carpenter's IMEX step, for a stiff part that acts on each Fourier mode."""

from typing import Any, ClassVar

import diffrax
import equinox
import jax
import jax.numpy as jnp

from ..physics.fourier import FourierDomain

_STOCK: Any = diffrax.KenCarp4
_EXPLICIT, _IMPLICIT = _STOCK.tableau.tableaus
_DENSE = _STOCK.interpolation_cls.coeffs
_DIAGONAL = float(_IMPLICIT.a_diagonal[-1])

Parts = tuple[jax.Array, ...]


class _Interpolation(diffrax.AbstractLocalInterpolation):
    """KenCarp4's cubic dense output. `k` holds its coefficients, highest power first."""

    t0: Any  # type: ignore[misc]  # mypy reads Equinox's abstract fields as class variables.
    t1: Any  # type: ignore[misc]
    y0: Parts
    k: Parts

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True) -> Parts:
        s = (t0 - self.t0) / jnp.where(self.t1 == self.t0, 1, self.t1 - self.t0)
        return _add(self.y0, tuple(((k[0] * s + k[1]) * s + k[2]) * s for k in self.k))


class FourierKenCarp4(diffrax.AbstractAdaptiveSolver):
    """diffrax's KenCarp4, with each Newton iteration replaced by one division.

    The state is a tuple. The term is its explicit slope, and the linear operator with
    `symbol` acts on its first part as well, implicitly.
    """

    symbol: jax.Array
    grid: FourierDomain = equinox.field(static=True)

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar = _Interpolation

    def order(self, terms: Any) -> int:
        return 4

    def error_order(self, terms: Any) -> int:
        return 4

    def init(self, terms: Any, t0: Any, t1: Any, y0: Parts, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Parts, args: Any) -> Parts:
        first, *rest = terms.vf(t0, y0, args)
        return (first + self.grid.apply(self.symbol, y0[0]), *rest)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Parts, args: Any, solver_state: None, made_jump: Any
    ) -> tuple[Parts, Parts, dict[str, Any], None, Any]:
        h = t1 - t0
        inverse = self._inverse_of_one_minus(_DIAGONAL * h * self.symbol)
        explicit = [terms.vf(t0, y0, args)]
        implicit = [self.grid.apply(self.symbol, y0[0])]

        def change(explicit_weights: Any, implicit_weights: Any) -> Parts:
            first, *rest = (
                _combine(explicit_weights, part) for part in zip(*explicit, strict=True)
            )
            return tuple(h * x for x in (first + _combine(implicit_weights, implicit), *rest))

        rows = zip(_EXPLICIT.c.tolist(), _EXPLICIT.a_lower, _IMPLICIT.a_lower, strict=True)
        for c, explicit_row, implicit_row in rows:
            known, *rest = _add(y0, change(explicit_row, implicit_row))
            stage = self.grid.apply(inverse, known)
            # Equal to L stage, without amplifying rounding by the stiffest eigenvalue.
            implicit.append((stage - known) / (_DIAGONAL * h))
            explicit.append(terms.vf(t0 + c * h, (stage, *rest), args))

        y1 = _add(y0, change(_EXPLICIT.b_sol, _IMPLICIT.b_sol))
        error = change(_EXPLICIT.b_error, _IMPLICIT.b_error)
        powers = [change(column, column) for column in _DENSE.T]
        k = tuple(jnp.stack(part) for part in zip(*powers, strict=True))
        return y1, error, {"y0": y0, "k": k}, None, diffrax.RESULTS.successful

    def _inverse_of_one_minus(self, symbol: jax.Array) -> jax.Array:
        if not self.grid.couples(symbol):
            return 1 / (1 - symbol)
        matrices = jnp.eye(len(symbol), dtype=symbol.dtype) - jnp.moveaxis(symbol, (0, 1), (-2, -1))
        return jnp.moveaxis(jnp.linalg.inv(matrices), (-2, -1), (0, 1))


def _combine(weights: Any, slopes: Any) -> Any:
    return sum(w * slope for w, slope in zip(weights.tolist(), slopes, strict=True) if w)


def _add(state: Parts, change: Parts) -> Parts:
    return tuple(jax.tree.map(jnp.add, state, change))
