"""Estimates of the bytes that a trial's arrays take at their peak.

The factors were fitted to the buffers that XLA assigns. Planning uses them, so they need no JAX.
"""

import math

from ..closures.architectures.polynomial import Polynomial
from ..closures.models.native.closures import has_kernel, kept_stages
from ..closures.physics.domain import Domain
from ..closures.problems.problem import Problem
from .settings import Settings

_STAGES = 4
"""Evaluations of the right-hand side in a solver's step."""
_PHYSICS = 15
"""Values that one of those keeps of the equation's own terms, for each value of the state."""


def training_bytes(settings: Settings, problem: Problem) -> int:
    """Of one stage, with a fixed window. A closure that has a kernel is taken to run on it."""
    if settings.network is None:
        return 0
    domain, weights = problem.domain, settings.network.parameters
    if settings.optimiser == "least-squares":  # Its matrix, and one state's terms, in float64.
        return 8 * 4 * weights * (weights + domain.size)
    n_t = settings.window or 1
    each = (settings.snapshots or 1) - (settings.method != "derivative")
    samples = min(settings.batch_size or 1, problem.train.trajectories * (each // n_t))
    optimiser = 8 * 4 * weights**2 if settings.optimiser == "levenberg-marquardt" else 24 * weights
    states, evaluations = _kept(settings, domain, n_t)
    # A kernel computes the closure's features again, so it holds them only once.
    native = has_kernel(settings.network, "float32")
    features = 1 if native else samples * (evaluations + 0.5)
    values = samples * (states + evaluations * _PHYSICS) * domain.size
    if native and settings.method == "disc-opt" and domain.dimensions == 2:
        values += kept_stages(n_t * settings.substeps, 4 * samples * domain.size) // 4
    return optimiser + 4 * round(values + features * _features(settings, domain))


def scoring_bytes(settings: Settings, problem: Problem) -> int:
    """A stretch of roll-outs is held in float32, and compared with the truth in float64."""
    domain = problem.domain.refined(settings.refine) if settings.refine else problem.domain
    states = min(problem.horizon, 12) if domain.dimensions == 2 else 16 * min(problem.horizon, 24)
    rolling = 36 * states * domain.size + 4 * _features(settings, domain)
    return max(rolling, solver_bytes(domain, settings.discretisation))


def solver_bytes(domain: Domain, discretisation: str) -> int:
    """ETDRK4 averages its coefficients over 32 points for each mode."""
    return 1344 * math.prod(domain.sizes) if discretisation == "spectral" else 0


def _kept(settings: Settings, domain: Domain, n_t: int) -> tuple[int, int]:
    """The states that a sample's gradient keeps, and the evaluations of the right-hand side."""
    steps = n_t * settings.substeps
    if settings.method == "derivative":
        return 2, 1
    if settings.method == "opt-disc":  # The interpolant has room for every step that is allowed.
        allowance = round(2 * settings.substeps * max(1, 1e-3 / (settings.rtol or 1)) ** (1 / 3))
        return 4 * allowance * (n_t + 8) + 4 * n_t, _STAGES
    is_native = domain.is_periodic_scalar and settings.module is None
    computes_again = is_native or domain.dimensions == 2
    return steps + 2 * n_t, _STAGES * (1 if computes_again else steps)


def _features(settings: Settings, domain: Domain) -> int:
    """The values that a gradient keeps of one evaluation of the closure."""
    closure = settings.network
    shapes = list(closure.shapes.values()) if closure else []
    if isinstance(closure, Polynomial):
        in_a_cell = (closure.degree + 1) * sum(shape[0] for shape in shapes)
    else:  # Each layer's output, and its activation.
        in_a_cell = 2 * sum(shape[-1] for shape in shapes if len(shape) > 1)
    return in_a_cell * math.prod(domain.sizes)
