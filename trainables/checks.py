"""Refuses settings that cannot run on a problem."""

import math
from collections.abc import Mapping
from typing import Any

from ..closures.architectures.closure import LinearClosure
from ..closures.common.errors import InputError
from ..closures.common.limits import check_limits, gibibytes
from ..closures.problems.problem import Problem
from .memory import training_bytes
from .settings import Settings

LM_PARAMETER_LIMIT = 4096


def check_sizes(given: Mapping[str, Any]) -> None:
    channels, digits = given.get("channels") or (0,), -math.log10(given.get("rtol", 1))
    derived = {"channels": max(channels), "layers": len(channels) - 1, "rtol": math.ceil(digits)}
    check_limits({**given, **derived, "refine": None})


def check_settings(settings: Settings, problem: Problem) -> None:
    if settings.n_t == "auto":  # It takes a longer window only if that fits.
        settings = settings.at_window(1)
    problem.equation.check_form(settings.discretisation)
    network, domain = settings.network, problem.domain
    _check_domain(settings, problem)
    check_limits({"refine": math.prod(domain.refined(settings.refine or 1).sizes)})
    if network is None:
        return
    if settings.closure == "polynomial":
        check_limits({"polynomial": network.parameters})
    available, snapshots = problem.snapshots("train"), settings.snapshots or 0
    if settings.window and settings.window >= available:
        raise InputError(
            f"n_t: {settings.window} is longer than the training data, whose trajectories have "
            f"{available - 1} steps. Give {available - 1} or fewer."
        )
    if snapshots > available:
        raise InputError(
            f"snapshots: {snapshots} is more than the {available} in a training trajectory. "
            "Give fewer, or `all`."
        )
    if settings.window and settings.window >= snapshots:
        raise InputError(
            f"n_t: a window of {settings.window} steps needs {settings.window + 1} snapshots, but "
            f"snapshots is {snapshots}. Raise snapshots or lower n_t."
        )
    check_limits({"network": network.parameters})
    if settings.restart_every and (settings.start_from or settings.select == "last"):
        raise InputError(
            "restart_every: it keeps the best of several random starts, which neither start_from "
            "nor `select: last` allows. Leave one of them out."
        )
    if settings.c and not problem.has_exponent:
        raise InputError(
            f"c: {settings.c} weighs the loss by a Lyapunov exponent, and this problem has none. "
            "Use c: 0, or set problem.lyapunov_exponent."
        )
    is_linear = settings.method == "derivative" and isinstance(network, LinearClosure)
    if settings.optimiser == "least-squares" and not is_linear:
        raise InputError(
            "optimiser: least-squares fits the derivatives of a closure that is linear in its "
            "parameters. Give `method: derivative` and polynomial or eddy-viscosity, or use adam."
        )
    if settings.optimiser == "levenberg-marquardt":
        if settings.method == "opt-disc":
            raise InputError(
                "optimiser: levenberg-marquardt serves derivative and disc-opt only. "
                "Use adam for opt-disc."
            )
        if network.parameters > LM_PARAMETER_LIMIT:
            raise InputError(
                f"optimiser: levenberg-marquardt factorises a matrix of parameters squared, and "
                f"takes up to {LM_PARAMETER_LIMIT} parameters; this closure has "
                f"{network.parameters}. Use adam, or a smaller closure."
            )
    check_limits({"batch": gibibytes(training_bytes(settings, problem))})


def _check_domain(settings: Settings, problem: Problem) -> None:
    domain, name = problem.domain, problem.equation.name
    if problem.metric == "correlation" and domain.size < 3:
        raise InputError(
            f"metric: a state has {domain.size} values, whose correlation with the truth is "
            "always ±1. Set problem.metric to vpt or rmse."
        )
    if settings.refine and not domain.has_grid:
        raise InputError(f"refine: {name} has no grid to refine. Leave it out.")
    if settings.refine and problem.equation.declarations.has_own_filter:
        raise InputError(
            f"refine: the data came through the `fine_to_coarse` of {name}, which cannot be undone "
            "to start a finer grid. Leave it out."
        )
    if settings.closure == "eddy-viscosity" and not domain.has_grid:
        raise InputError(
            f"closure: an eddy viscosity needs a grid, and {name} has none. Use polynomial or cnn."
        )
    if settings.closure == "eddy-viscosity" and not domain.viscous_fields:
        raise InputError(
            f"closure: an eddy viscosity acts on a flow, and {name} does not say which of its "
            "fields that is. Name its `velocity` or `vorticity` in STATE."
        )
    if settings.form == "flux" and not domain.dimensions:
        raise InputError(f"form: a flux goes between cells, and {name} has none. Use source.")
    if settings.strain and not domain.variables.vorticity:
        raise InputError(
            f"strain: it follows from a 2-D flow's vorticity, and {name} has none. Leave it out."
        )
