"""Estimates of the bytes that a trial's arrays take at their peak.

The factors were fitted to the buffers that XLA assigns. Planning uses them, so they need no JAX.
"""

import math

from ..closures.architectures.polynomial import Polynomial
from ..closures.architectures.user_module import UserModule
from ..closures.physics.domain import Domain
from ..closures.problems.problem import Problem
from .settings import Settings

_STAGES = 4
"""Evaluations of the right-hand side in a solver's step."""
_PHYSICS = 15
"""Values that one of those keeps of the equation's own terms, for each value of the state."""


def trial_bytes(settings: Settings, problem: Problem) -> int:
    """The most that any of its stages takes to train, or to score."""
    return max(
        max(training_bytes(stage, problem), _scoring_bytes(stage, problem))
        for stage in settings.all_stages
    )


def training_bytes(settings: Settings, problem: Problem) -> int:
    """`n_t: auto` counts as its first window."""
    if settings.network is None:
        return 0
    domain, weights = problem.domain, settings.network.parameters
    if settings.optimiser == "least-squares":  # Its matrix, and one state's terms, in float64.
        return 8 * 4 * weights * (weights + domain.size)
    n_t = settings.n_t if isinstance(settings.n_t, int) else 1
    each = (settings.snapshots or 1) - (settings.method != "derivative")
    samples = min(settings.batch_size or 1, problem.train.trajectories * (each // n_t))
    optimiser = 8 * 4 * weights**2 if settings.optimiser == "levenberg-marquardt" else 24 * weights
    return optimiser + 4 * samples * _gradient_values(settings, domain, n_t)


def solver_bytes(domain: Domain, discretisation: str) -> int:
    """ETDRK4 averages its coefficients over 32 points for each mode."""
    return 1344 * math.prod(domain.sizes) if discretisation == "spectral" else 0


def _gradient_values(settings: Settings, domain: Domain, n_t: int) -> int:
    """For one sample."""
    steps, features = n_t * settings.substeps, _features(settings, domain)
    if settings.method == "derivative":
        states, evaluations = 2, 1
    elif settings.method == "opt-disc":  # The interpolant has room for every step that is allowed.
        allowance = round(2 * settings.substeps * max(1, 1e-3 / (settings.rtol or 1)) ** (1 / 3))
        states, evaluations = 4 * allowance * (n_t + 8) + 4 * n_t, _STAGES
    elif domain.dimensions == 2:  # It keeps each step's state, and computes its stages again.
        states, evaluations = steps + 2 * n_t, _STAGES
    elif domain.is_ring and not isinstance(settings.network, UserModule):  # The native kernel.
        states, evaluations = steps + 2 * n_t, 1
    else:
        states, evaluations = steps + 2 * n_t, _STAGES * steps
    return (states + evaluations * _PHYSICS) * domain.size + evaluations * features + features // 2


def _features(settings: Settings, domain: Domain) -> int:
    """The values that a gradient keeps of one evaluation of the closure."""
    closure = settings.network
    shapes = list(closure.shapes.values()) if closure else []
    if isinstance(closure, Polynomial):
        in_a_cell = (closure.degree + 1) * sum(shape[0] for shape in shapes)
    else:  # Each layer's output, and its activation.
        in_a_cell = 2 * sum(shape[-1] for shape in shapes if len(shape) > 1)
    return in_a_cell * math.prod(domain.sizes)


def _scoring_bytes(settings: Settings, problem: Problem) -> int:
    """A stretch of roll-outs is held in float32, and compared with the truth in float64."""
    domain = problem.domain.refined(settings.refine) if settings.refine else problem.domain
    states = min(problem.horizon, 12) if domain.dimensions == 2 else 16 * min(problem.horizon, 24)
    rolling = 36 * states * domain.size + 4 * _features(settings, domain)
    return max(rolling, solver_bytes(domain, settings.discretisation))
