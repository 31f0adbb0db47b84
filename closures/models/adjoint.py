"""Adaptive roll-outs whose gradient is the interpolating adjoint.

With du/dt = g(u; w), the forward solve keeps a dense interpolant of u. Along it,

    dy/dt = -y dg/du,    dz/dt = -y dg/dw,    y(T) = z(T) = 0

are solved backwards, and the loss's gradient at each snapshot is added to y. Then z(0) is the
gradient for w. Nothing is differentiated through a solver. A batch is solved as one system.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import diffrax
import jax
import jax.numpy as jnp

from ..physics.forms import Times
from ..physics.fourier import State
from ..solvers.kencarp import FourierKenCarp4, Parts
from .dynamics import Dynamics, Rollout, Weights


@dataclass(frozen=True)
class Adaptive:
    """Tsit5, or KenCarp4 where there is a stiff part. A solve that gives up yields NaN."""

    dynamics: Dynamics
    steps: int
    rtol: float
    atol: float
    spreads: tuple[float, ...] = (1.0,)
    """The solves are in units of these, so that `atol` means the same for every field."""

    @property
    def allowance(self) -> int:
        """Solver steps a snapshot before giving up, which also sizes the interpolant."""
        return round(2 * self.dynamics.card.solver.substeps * max(1, 1e-3 / self.rtol) ** (1 / 3))

    @property
    def most_steps(self) -> int:
        return self.allowance * (self.steps + 8)

    @property
    def most_adjoint_steps(self) -> int:
        """From one snapshot back to the one before."""
        return 16 * self.allowance

    def __call__(self, weights: Weights, initial: State, t: Times = None) -> Rollout:
        unit, t = self._unit(initial), t if self.dynamics.form.forcing else None
        return unit * _rollout(self, weights, initial / unit, t)

    def forward(self, weights: Weights, initial: State, t: Times = None) -> tuple[Rollout, Any]:
        dt = self.dynamics.card.dt
        times = jnp.arange(1, self.steps + 1, dtype=initial.dtype) * dt
        solution = self._solve(
            lambda now, state, _args: (self._explicit(weights, state[0], _after(t, now)),),
            (initial,),
            span=(jnp.zeros_like(times[0]), times[-1]),
            first_step=dt / self.dynamics.card.solver.substeps,
            saveat=diffrax.SaveAt(ts=times, dense=True),
            max_steps=self.most_steps,
        )
        kept = (weights, solution.interpolation, t)
        return _or_nan(solution, solution.ys[0].swapaxes(0, 1)), kept

    def backward(self, kept: Any, cotangent: Rollout) -> tuple[Weights, State, None]:
        weights, path, t = kept
        dt = self.dynamics.card.dt

        def interval(carry: Any, snapshot: Any) -> tuple[Any, None]:
            (y, z, steps_before), (end, jump) = carry, snapshot

            def slope(elapsed: Any, state: Parts, _args: None) -> Parts:
                (u,) = path.evaluate(jnp.clip(end - elapsed, path.t0, path.t1))
                explicit = partial(self._explicit, t=_after(t, end - elapsed))
                by_weights, by_state = jax.vjp(explicit, weights, u)[1](state[0])
                return by_state, by_weights

            solution = self._solve(
                slope,
                (y + jump, z),
                span=(jnp.zeros_like(end), jnp.full_like(end, dt)),
                first_step=dt / steps_before.astype(end.dtype),
                max_steps=self.most_adjoint_steps,
                transposed=True,
            )
            y, z = (_or_nan(solution, part[0]) for part in solution.ys)
            return (y, z, jnp.maximum(1, solution.stats["num_accepted_steps"]).astype("i4")), None

        ends = jnp.arange(1, self.steps + 1, dtype=cotangent.dtype) * dt
        start = (jnp.zeros_like(cotangent[:, 0]), jnp.zeros_like(weights), jnp.int32(1))
        (y, z, _), _ = jax.lax.scan(interval, start, (ends, cotangent.swapaxes(0, 1)), reverse=True)
        # Intervals after a failure were skipped, which left z as it was.
        return jnp.where(jnp.isfinite(y).all(), z, jnp.nan), y, None

    def _unit(self, u: State) -> Any:
        return self.dynamics.grid.per_field(self.spreads).astype(u.dtype)

    def _explicit(self, weights: Weights, u: State, t: Times) -> State:
        unit = self._unit(u)
        return self.dynamics.explicit(weights, unit * u, t) / unit

    def _solve(
        self,
        slope: Any,
        state: Parts,
        span: tuple[Any, Any],
        first_step: Any,
        transposed: bool = False,
        **options: Any,
    ) -> Any:
        linear, grid = self.dynamics.form.linear, self.dynamics.grid
        solver: diffrax.AbstractSolver = diffrax.Tsit5()
        if linear is not None:
            if grid.couples(linear):
                unit = grid.per_field(self.spreads)
                linear = linear * unit / unit[:, None]
            symbol = grid.transposed(linear) if transposed else linear
            solver = FourierKenCarp4(jnp.asarray(symbol, jnp.result_type(state[0], 1j)), grid)
        # Once a solve has failed, later ones have nothing to find and end at once.
        end = jnp.where(jnp.isfinite(state[0]).all(), span[1], span[0])
        return diffrax.diffeqsolve(
            diffrax.ODETerm(slope),
            solver,
            span[0],
            end,
            first_step,
            state,
            stepsize_controller=diffrax.PIDController(rtol=self.rtol, atol=self.atol),
            adjoint=diffrax.ForwardMode(),  # Plain loops: nothing differentiates them.
            throw=False,
            **options,
        )


def _after(t: Times, elapsed: Any) -> Times:
    return None if t is None else t + elapsed


def _or_nan(solution: diffrax.Solution, values: jax.Array) -> jax.Array:
    return jnp.where(solution.result == diffrax.RESULTS.successful, values, jnp.nan)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _rollout(adaptive: Adaptive, weights: Weights, initial: State, t: Times) -> Rollout:
    return adaptive.forward(weights, initial, t)[0]


_rollout.defvjp(
    lambda adaptive, *arguments: adaptive.forward(*arguments),
    lambda adaptive, *arguments: adaptive.backward(*arguments),
)
