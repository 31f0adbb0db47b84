"""From a trial's settings to what it minimises."""

from collections.abc import Callable

from ...closures.models.backend import dynamics_of
from ...closures.models.card import ModelCard
from ...closures.models.dynamics import Dynamics, card_for
from ...closures.problems.dataset import Trajectories
from ...closures.problems.problem import Problem
from ..settings import Settings
from .derivative import DerivativeFitting
from .disc_opt import DiscreteFitting
from .objective import Objective, Strategy, decaying_weights
from .opt_disc import AdjointFitting
from .samples import Samples

STRATEGIES: dict[str, Callable[[Dynamics, Settings, Problem], Strategy]] = {
    "derivative": DerivativeFitting.of,
    "disc-opt": DiscreteFitting.of,
    "opt-disc": AdjointFitting.of,
}


def card_of(settings: Settings, problem: Problem) -> ModelCard:
    solver = settings.discretisation, settings.substeps
    physics, refine = settings.physics is not False, settings.refine or 1
    return card_for(problem, *solver, settings.network, physics, refine)


def objective_for(settings: Settings, problem: Problem, dtype: str = "float32") -> Objective:
    """For float64, call it and use it under `jax.enable_x64`."""
    rate = 0.0
    if settings.c:
        assert problem.lyapunov_exponent, "the data's estimate has not been copied to the problem"
        rate = settings.c * problem.lyapunov_exponent
    dynamics = dynamics_of(card_of(settings, problem), dtype)
    return Objective(
        STRATEGIES[settings.method](dynamics, settings, problem),
        time_weights=decaying_weights(settings.window or 1, problem.dt, rate),
        penalty=settings.weight_penalty or 0.0,
        spreads=problem.domain.per_field(problem.spreads) if len(problem.spreads) > 1 else None,
    )


def samples_for(settings: Settings, train: Trajectories) -> Samples:
    assert settings.snapshots
    return Samples(train, settings.snapshots, settings.window)
