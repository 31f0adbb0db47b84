"""From the settings that a user gave to a trial's full settings."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from pydantic import ValidationError

from ..closures.common.errors import InputError, explain, unknown
from ..closures.common.limits import check_limits, gibibytes
from ..closures.models.model import Model
from ..closures.problems.problem import Problem
from .settings import METHODS, Settings, Start

KEYS = list(Settings.model_fields)
LIST_KEYS = ["channels", "score_at", "stages"]
"""Settings whose one value is a list. A list of lists sweeps them."""

LM_PARAMETER_LIMIT = 4096

OPTIONAL_KEYS = {"clip_radius", "cut_every", "restart_every", "score_at", "start_from", "stages"}
WHOLE_TRIAL_KEYS = ["channels", "width", "physics", "init", "start_from", "score_at", "stages"]

ModelLoader = Callable[[str], Model]


def applicable(method: str, optimiser: str = "adam") -> set[str]:
    """The settings that make a difference to this method and optimiser."""
    if method == "none":
        return {"method", "discretisation", "substeps"}
    ignored = {"probes"} if optimiser == "adam" else {"learning_rate", "schedule", "clip_radius"}
    if method == "derivative":
        ignored |= {"n_t", "c"}
    if method != "disc-opt":
        ignored |= {"cut_every"}
    if method != "opt-disc":
        ignored |= {"rtol", "atol"}
    return set(KEYS) - ignored


def resolve(
    given: Mapping[str, Any], problem: Problem, load_model: ModelLoader | None = None
) -> Settings:
    """Fills in defaults, drops what does not apply, and refuses what cannot run.

    `load_model` finds the model that `start_from` names; by default that is a folder.
    """
    _refuse_unknown(given)
    given = dict(given)
    try:
        if given.get("start_from") is not None and given.get("method") != "none":
            given |= _start(given, load_model or _load_folder)
        stages = given.pop("stages", None)
        if stages is None or given.get("method") == "none":
            settings = _resolve_stage(given, problem)
        else:
            settings = _resolve_stages(given, stages, problem)
    except ValidationError as error:
        raise InputError(explain(error)) from None
    if settings.score_at and settings.score_at[-1] > settings.total_epochs:
        raise InputError(
            f"score_at: epoch {settings.score_at[-1]} is past the trial's "
            f"{settings.total_epochs} epochs. Lower it, or raise epochs."
        )
    return settings


def _refuse_unknown(given: Mapping[str, Any]) -> None:
    for key in given:
        if key not in KEYS:
            raise unknown("setting", key, KEYS)


def _load_folder(source: str) -> Model:
    return Model.load(source, trust_code=True)  # Only its weights are used.


def _start(given: Mapping[str, Any], load_model: ModelLoader) -> dict[str, Any]:
    source = str(given["start_from"])
    model = load_model(source)
    network = model.card.network
    if network is None:
        raise InputError(f"start_from: {source} is a baseline, with no weights. Name another.")
    shape = {"channels": list(network.channels), "width": network.width}
    for key, value in shape.items():
        if given.get(key, value) not in (value, getattr(network, key)):
            raise InputError(f"{key}: {source} has {value}, not {given[key]}. Leave {key} out.")
    return {**shape, "start_from": Start(source=source, weights=model.weights.tolist())}


def _resolve_stages(given: dict[str, Any], stages: object, problem: Problem) -> Settings:
    if not (isinstance(stages, list | tuple) and stages and all(type(s) is dict for s in stages)):
        raise InputError("stages: give a list of mappings, such as [{n_t: 1}, {n_t: 8}].")
    check_limits({"stages": len(stages)})
    resolved = []
    for number, stage in enumerate(stages, 1):
        try:
            _refuse_unknown(stage)
            for key in stage.keys() & WHOLE_TRIAL_KEYS:
                raise InputError(f"{key} holds for the whole trial. Move it out of `stages`.")
            if stage.get("method") == "none":
                raise InputError("method: none trains nothing. Remove this stage.")
            resolved.append(_resolve_stage(given | stage, problem))
        except (InputError, ValidationError) as error:
            cause = explain(error) if isinstance(error, ValidationError) else error
            raise InputError(f"stage {number}: {cause}") from None
    earlier = tuple(stage.model_copy(update={"score_at": None}) for stage in resolved[:-1])
    return resolved[-1].model_copy(update={"stages": earlier or None})


def _resolve_stage(given: dict[str, Any], problem: Problem) -> Settings:
    if "method" not in given:
        raise InputError(f"method is missing. Give one of {', '.join(METHODS)}.")
    if given["method"] not in METHODS:
        raise unknown("method", given["method"], list(METHODS))
    given = {
        key: value for key, value in given.items() if value is not None or key in OPTIONAL_KEYS
    }
    if given.get("snapshots") == "all":
        given["snapshots"] = problem.snapshots("train")
    if isinstance(given.get("score_at"), int):
        given["score_at"] = [given["score_at"]]
    # Even a value that this method ignores must be a possible one.
    typed = Settings(**{"discretisation": "spectral", "substeps": 1, **given})
    given = {key: getattr(typed, key) for key in given}
    _check_sizes(given)

    values = _defaults(given, problem) | given
    keep = applicable(values["method"], values["optimiser"])
    values = {key: value for key, value in values.items() if key in keep}
    if values.get("start_from"):
        values["init"] = None
    if (values.get("cut_every") or 0) >= values.get("n_t", 0):
        values["cut_every"] = None
    if values.get("n_t") == 1 and values["c"] > 0 and problem.chaotic:
        values["c"] = 0.0  # One step has one weight, whatever c is.
    values["score_at"] = sorted(set(values.get("score_at") or ())) or None
    settings = Settings(**values)
    _check(settings, problem)
    return settings


def _defaults(given: Mapping[str, Any], problem: Problem) -> dict[str, Any]:
    """The paper's choices for Burgers; other equations take its choices for KS."""
    method, equation = given["method"], problem.equation
    burgers = equation.name == "burgers" and equation.source is None
    available = problem.snapshots("train")
    n_t = given.get(
        "n_t", max(1, min(64 if burgers else 30, given.get("snapshots", available) - 1))
    )
    window = n_t + 1 if method != "derivative" else 1
    if burgers:
        epochs = 10_000 if method == "derivative" else 20_000
    else:
        epochs = {"disc-opt": 5000, "opt-disc": 100 if n_t >= 144 else 1000}.get(method, 1000)
    batch_size = 8 if method != "derivative" else 64 if burgers else 128
    second_order = given.get("optimiser") == "levenberg-marquardt"
    return {
        "discretisation": equation.declarations.discretisations[0],
        "substeps": max(1 if method == "disc-opt" else 4, problem.stable_substeps),
        "n_t": n_t,
        "snapshots": available if burgers or problem.content else min(available, max(121, window)),
        "c": 0.0,
        "epochs": 50 if second_order else epochs,
        "batch_size": 1024 if second_order else batch_size,
        "optimiser": "adam",
        "learning_rate": 1e-3,
        "schedule": "constant",
        "probes": 512,
        "init": "glorot",
        "rtol": 1e-3,
        "atol": 1e-6,
        "weight_penalty": 0.0,
        "input_noise": 0.0,
        "physics": True,
        "channels": (2, 2, 1) if burgers else (2, 4, 6, 6, 4, 2, 1),
        "width": 9 if burgers else 5,
        "validate_every": 50 if method == "derivative" and not second_order else 10,
        "select": "best",
    }


def _check_sizes(given: Mapping[str, Any]) -> None:
    channels, digits = given.get("channels") or (0,), -math.log10(given.get("rtol", 1))
    derived = {"channels": max(channels), "layers": len(channels) - 1, "rtol": math.ceil(digits)}
    check_limits({**given, **derived})


def _check(settings: Settings, problem: Problem) -> None:
    problem.equation.check_form(settings.discretisation)
    network = settings.network
    if network is None:
        return
    available, snapshots = problem.snapshots("train"), settings.snapshots or 0
    if settings.n_t and settings.n_t >= available:
        raise InputError(
            f"n_t: {settings.n_t} is longer than the training data, whose trajectories have "
            f"{available - 1} steps. Give {available - 1} or fewer."
        )
    if snapshots > available:
        raise InputError(
            f"snapshots: {snapshots} is more than the {available} in a training trajectory. "
            "Give fewer, or `all`."
        )
    if settings.n_t and settings.n_t >= snapshots:
        raise InputError(
            f"n_t: a window of {settings.n_t} steps needs {settings.n_t + 1} snapshots, but "
            f"snapshots is {snapshots}. Raise snapshots or lower n_t."
        )
    # A gradient holds at least each solver step's state, and one evaluation's features.
    samples = problem.train.trajectories * (snapshots // (settings.n_t or 1))
    states = (settings.n_t or 0) * settings.substeps + sum(network.channels)
    size = 4 * min(settings.batch_size or 1, samples) * states * problem.cells
    check_limits({"network": network.parameters, "batch": gibibytes(size)})
    if settings.restart_every and (settings.start_from or settings.select == "last"):
        raise InputError(
            "restart_every: it keeps the best of several random starts, which neither start_from "
            "nor `select: last` allows. Leave one of them out."
        )
    if settings.c and not problem.chaotic:
        raise InputError(
            f"c: {settings.c} weighs the loss by a Lyapunov exponent, and this problem has none. "
            "Use c: 0, or set problem.lyapunov_exponent."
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
                f"takes up to {LM_PARAMETER_LIMIT} parameters; this network has "
                f"{network.parameters}. Use adam, or fewer channels."
            )
