"""The constants of the paper's two error bounds, measured on test data.

Both theorems take a map (the right-hand side g, or one step G), its largest error ε along the
reference, and its Lipschitz constant C. The norm is the root mean square over cells.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from numpy.typing import NDArray

from ...closures.models.dynamics import Dynamics
from ...closures.models.model import Model
from ...closures.problems.dataset import Trajectories
from ...closures.problems.problem import Problem

ROLLOUTS = 8
JACOBIANS = 16

States = NDArray[np.float64]
Map = Callable[[jax.Array], jax.Array]
"""From (sample, cell) to (sample, cell)."""


def bound_rows(model: Model, problem: Problem, test: Trajectories) -> pl.DataFrame:
    """A row per step with the largest actual error, and the four constants."""
    used = np.s_[:ROLLOUTS, : problem.horizon + 1]
    truth, slopes = test.u[used].astype(float), test.dudt[used].astype(float)
    with jax.enable_x64(True), np.errstate(all="ignore"):
        dynamics, weights = Dynamics(model.card), jnp.asarray(model.weights, float)
        rhs = jax.jit(lambda u: dynamics.rhs(weights, u))
        step = jax.jit(lambda u: dynamics.rollout(weights, u, 1)[:, 0])
        predicted = np.asarray(dynamics.rollout(weights, truth[:, 0], problem.horizon))
        constants = {
            "rhs_epsilon": _norm(_apply(rhs, truth) - slopes).max(),
            "rhs_lipschitz": sampled_lipschitz(rhs, truth[:, 1:], predicted),
            "step_epsilon": _norm(_apply(step, truth)[:, :-1] - truth[:, 1:]).max(),
            "step_lipschitz": sampled_lipschitz(step, truth[:, 1:], predicted),
        }
        errors = _norm(predicted - truth[:, 1:]).max(axis=0)
    steps = {"step": np.arange(1, problem.horizon + 1), "error": errors}
    return pl.DataFrame(steps).with_columns(rollouts=len(truth), **constants)


def sampled_lipschitz(function: Map, truth: States, predicted: States) -> float:
    """A lower estimate: the largest of two kinds of ratio.

    One is the Jacobian's norm at some true states. The other is between each true state and its
    prediction, which are the pairs that the proofs use.
    """
    ratios = _norm(_apply(function, truth) - _apply(function, predicted)) / _norm(truth - predicted)
    jacobian = jax.jit(jax.jacfwd(lambda u: function(u[None])[0]))
    states = truth.reshape(-1, truth.shape[-1])
    chosen = np.unique(np.linspace(0, len(states) - 1, JACOBIANS).astype(int))
    matrices = (np.asarray(jacobian(u)) for u in states[chosen])
    norms = [np.linalg.norm(matrix, 2) for matrix in matrices if np.isfinite(matrix).all()]
    return float(max([*norms, *ratios[np.isfinite(ratios)]], default=np.nan))


def _apply(function: Map, states: States) -> States:
    return np.stack([function(jnp.asarray(trajectory)) for trajectory in states])


def _norm(states: States) -> NDArray[np.float64]:
    return np.sqrt(np.mean(states**2, axis=-1))
