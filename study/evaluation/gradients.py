"""The size of the loss's gradient at a model's weights, and the adjoint's error in it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import jax
import numpy as np
import polars as pl
from numpy.typing import NDArray

from ...closures.models.adjoint import Adaptive
from ...closures.models.backend import dynamics_of
from ...closures.models.card import ModelCard
from ...closures.models.dynamics import Dynamics, Weights
from ...closures.models.model import Model
from ...closures.physics.forms import Times
from ...closures.physics.fourier import State
from ...closures.problems.dataset import Trajectories
from ...closures.problems.problem import Problem
from ...trainables.defaults import resolve
from ...trainables.methods.disc_opt import DiscreteFitting
from ...trainables.methods.objective import Objective, Strategy, decaying_weights
from ...trainables.methods.opt_disc import AdjointFitting
from ...trainables.methods.samples import Batch, Samples

REFINEMENT = 4
"""The reference takes this many times the steps that an opt-disc model is scored by."""

Gradient = NDArray[np.float64]


def converged_gradient(
    card: ModelCard,
    weights: NDArray[np.floating],
    batch: Batch,
    t: NDArray[np.floating],
    spreads: NDArray[np.float64],
) -> Gradient:
    """That of the scaled mean-square error in float64, back-propagated a snapshot at a time.

    So one compilation serves every window, and the many small steps never fill the memory.
    """
    with jax.enable_x64(True):
        dynamics, weights = dynamics_of(card, "float64"), weights.astype(float)
        states, targets = [batch[:, 0].astype(float)], batch[:, 1:].swapaxes(0, 1)
        times = t + card.dt * np.arange(len(targets))[:, None]
        for now in times:
            states.append(np.asarray(dynamics.rollout(weights, states[-1], 1, now))[:, 0])
        gradient, by_state = np.zeros_like(weights), np.zeros_like(states[0])
        for k in reversed(range(len(targets))):
            by_state = by_state + 2 * (states[k + 1] - targets[k]) / (targets.size * spreads**2)
            by_weights, by_state = _pull_back(dynamics, weights, states[k], times[k], by_state)
            gradient += np.asarray(by_weights)
    return gradient


@partial(jax.jit, static_argnums=0)
def _pull_back(dynamics: Dynamics, weights: Weights, u: State, t: Times, cotangent: State) -> Any:
    return jax.vjp(lambda w, u: dynamics.rollout(w, u, 1, t)[:, 0], weights, u)[1](cotangent)


@dataclass(frozen=True)
class GradientProbe:
    model: Model
    batch: Batch
    """Shorter windows are its beginnings, so that only their length differs."""
    t: NDArray[np.float32]
    """When each window starts."""
    spreads: NDArray[np.float64]
    substeps: int
    """Those of an opt-disc trial, which limit its adaptive solves."""

    @classmethod
    def of(
        cls, model: Model, problem: Problem, train: Trajectories, longest: int, windows: int
    ) -> Self:
        every = Samples(train, train.u.shape[1], longest)
        in_first = len(every) // len(train.u) * min(windows, len(train.u))
        chosen = np.unique(np.linspace(0, in_first - 1, windows).astype(int))
        default = resolve({"method": "none"}, problem).substeps  # The same as opt-disc's.
        substeps = max(default, model.card.solver.substeps)
        spreads = problem.domain.per_field(problem.spreads)
        return cls(model, every[chosen], every.times(chosen), spreads, substeps)

    def norm_row(self, n_t: int) -> pl.DataFrame:
        gradient = self._gradient(DiscreteFitting(dynamics_of(self.model.card), n_t, None), n_t)
        row = {"n_t": n_t, "norm": np.linalg.norm(gradient), "windows": len(self.batch)}
        return pl.DataFrame([row])

    def adjoint_rows(self, n_t: int, tolerances: Sequence[float]) -> pl.DataFrame:
        """`uncertainty` is how far the reference is from one with half its steps."""
        reference = self._converged(n_t, REFINEMENT)

        def error(gradient: Gradient) -> float:
            with np.errstate(all="ignore"):
                return float(np.linalg.norm(gradient - reference) / np.linalg.norm(reference))

        dynamics, spreads = dynamics_of(self._card(1)), tuple(self.spreads.ravel().tolist())
        # atol keeps the ratio to rtol that the defaults have.
        solves = [Adaptive(dynamics, n_t, rtol, rtol / 1000, spreads) for rtol in tolerances]
        errors = [error(self._gradient(AdjointFitting(solve), n_t)) for solve in solves]
        uncertainty = error(self._converged(n_t, REFINEMENT // 2))
        return pl.DataFrame(
            {"n_t": n_t, "rtol": tolerances, "error": errors, "uncertainty": uncertainty}
        )

    def _converged(self, n_t: int, refinement: int) -> Gradient:
        card, batch = self._card(refinement), self.batch[:, : n_t + 1]
        with np.errstate(all="ignore"):
            return converged_gradient(card, self.model.weights, batch, self.t, self.spreads)

    def _card(self, refinement: int) -> ModelCard:
        card = self.model.card
        solver = card.solver.model_copy(update={"substeps": refinement * self.substeps})
        return card.model_copy(update={"solver": solver})

    def _gradient(self, strategy: Strategy, n_t: int) -> Gradient:
        """As training computes it."""
        evenly, batch = decaying_weights(n_t, self.model.card.dt, 0.0), self.batch[:, : n_t + 1]
        objective = Objective(strategy, evenly, 0.0, self.spreads)
        gradient = objective.loss_and_gradient(self.model.weights, batch, t=self.t)[1]
        return np.asarray(gradient, float)
