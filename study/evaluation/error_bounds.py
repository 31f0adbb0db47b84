"""The constants of the paper's two error bounds, measured on test data.

Both theorems take a map (the right-hand side g, or one step G), its largest error ε along the
reference, and its Lipschitz constant C. The norm is that of the scores: the root mean square over
a state, with each of several fields divided by its spread. A map that depends on time is compared
with itself at the same time.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from numpy.typing import NDArray

from ...closures.models.dynamics import Dynamics
from ...closures.models.model import Model
from ...closures.problems.dataset import Trajectories
from ...closures.problems.problem import Problem

JACOBIANS = 2
"""For each roll-out."""
LANCZOS_STEPS, LANCZOS_TOLERANCE = 64, 1e-4

Values = NDArray[np.floating]


@dataclass(frozen=True, eq=False)
class Map:
    """A function of states and their times, which takes and gives (sample, value), scaled."""

    function: Callable[[jax.Array, jax.Array], jax.Array]
    scale: Values
    """It has a state's shape."""

    def __call__(self, states: Values, t: Values) -> Values:
        return np.stack(list(map(self._of_one, states, t)))

    def jacobian_norm(self, state: Values, t: float) -> float:
        """From below, by Lanczos' method: a 2-D state's Jacobian is too large to write out."""
        basis, images, norm = np.empty((0, state.size)), [], 0.0
        direction = np.random.default_rng(0).normal(size=state.size)
        for _ in range(min(LANCZOS_STEPS, state.size)):
            basis = np.linalg.qr(np.vstack([basis, direction]).T)[0].T
            image, direction = jax.device_get(self._there_and_back(state, t, basis[-1]))
            if not np.isfinite(direction).all():
                return np.nan
            images.append(image)
            before, norm = norm, float(np.linalg.norm(images, 2))
            if norm - before <= LANCZOS_TOLERANCE * norm:
                break
        return norm

    @partial(jax.jit, static_argnums=0)
    def _of_one(self, state: Any, t: Any) -> Any:
        u = state.reshape(self.scale.shape) * self.scale
        return (self.function(u[None], t[None])[0] / self.scale).ravel()

    @partial(jax.jit, static_argnums=0)
    def _there_and_back(self, state: Any, t: Any, direction: Any) -> tuple[Any, Any]:
        """J v, and Jᵀ J v."""
        forward = jax.linearize(lambda state: self._of_one(state, t), state)[1]
        image = forward(direction)
        return image, jax.linear_transpose(forward, state)(image)[0]


def bound_rows(model: Model, problem: Problem, test: Trajectories, rollouts: int) -> pl.DataFrame:
    """A row per step with the largest actual error, and the four constants."""
    scale = problem.domain.join(*(np.full(problem.domain.sizes, each) for each in problem.spreads))
    dynamics, errors, constants = Dynamics(model.card), [], []
    with jax.enable_x64(True), np.errstate(all="ignore"):
        weights = jnp.asarray(model.weights, float)
        rhs = Map(partial(dynamics.rhs, weights), scale)
        step = Map(lambda u, t: dynamics.rollout(weights, u, 1, t)[:, 0], scale)
        for row in range(min(rollouts, len(test.u))):
            used = np.s_[row, : problem.horizon + 1]
            t = test.t[used].astype(float)
            truth, slopes = ((v[used] / scale).reshape(len(t), -1) for v in (test.u, test.dudt))
            path = [truth[:1]]
            for now in t[:, None]:
                path.append(step(path[-1], now))
            predicted, stepped = np.vstack(path[:-1]), np.vstack(path[1:])
            errors.append(_norm(predicted - truth)[1:])
            constants.append(
                _constants("rhs", rhs, truth, t, slopes, predicted, rhs(predicted, t))
                | _constants("step", step, truth, t, truth[1:], predicted, stepped)
            )
    steps = {"step": np.arange(1, problem.horizon + 1), "error": np.max(errors, axis=0)}
    largest = {key: np.max([each[key] for each in constants]) for key in constants[0]}
    return pl.DataFrame(steps).with_columns(rollouts=len(errors), **largest)


def _constants(
    name: str,
    function: Map,
    truth: Values,
    t: Values,
    targets: Values,
    predicted: Values,
    of_predicted: Values,
) -> dict[str, float]:
    """C is a lower estimate: the largest of two kinds of ratio.

    One is the Jacobian's norm at some true states. The other is between each true state and its
    prediction, which are the pairs that the proofs use.
    """
    of_truth = function(truth, t)
    ratios = (_norm(of_truth - of_predicted) / _norm(truth - predicted))[1:]
    chosen = np.unique(np.linspace(1, len(t) - 1, JACOBIANS).astype(int))
    ratios = np.r_[ratios, [function.jacobian_norm(truth[n], float(t[n])) for n in chosen]]
    return {
        f"{name}_epsilon": float(_norm(of_truth[: len(targets)] - targets).max()),
        f"{name}_lipschitz": float(max(ratios[np.isfinite(ratios)], default=np.nan)),
    }


def _norm(states: Values) -> Values:
    return np.sqrt(np.mean(states**2, axis=-1))
