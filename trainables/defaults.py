"""From the settings that a user gave to a trial's full settings."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from ..closures.architectures.closure import Closure, LinearClosure
from ..closures.architectures.kinds import BUILT_IN, same_closure
from ..closures.architectures.user_module import UserModule
from ..closures.common.errors import InputError, explain, unknown
from ..closures.common.limits import check_limits
from ..closures.models.model import Model
from ..closures.problems.problem import Problem
from .checks import check_settings, check_sizes
from .named_files import Files, LocalFiles
from .settings import DERIVED_KEYS, METHODS, Settings, Start

KEYS = [key for key in Settings.model_fields if key not in DERIVED_KEYS]
LIST_KEYS = ["channels", "score_at", "stages"]
"""Settings whose one value is a list. A list of lists sweeps them."""

OPTIONAL_KEYS = {"clip_radius", "cut_every", "restart_every", "score_at", "start_from", "stages"}
OPTIONAL_KEYS |= {"high_pass"}
_SHAPE_KEYS = ["closure", "form", "channels", "width", "degree", "strain", "high_pass", "options"]
WHOLE_TRIAL_KEYS = [*_SHAPE_KEYS, "physics", "init", "start_from", "score_at", "stages"]

_OPTIMISER_KEYS = {
    "adam": {"learning_rate", "schedule", "clip_radius"},
    "levenberg-marquardt": {"probes"},
}
_ITERATION_KEYS = {"epochs", "batch_size", "validate_every", "select", "restart_every"}
_ITERATION_KEYS |= {"score_at", "start_from"}


def applicable(given: Mapping[str, Any]) -> set[str]:
    """The settings that make a difference to this method, optimiser and closure."""
    method, optimiser = given.get("method"), _optimiser(given)
    if method == "none":
        return {"method", "discretisation", "substeps", "refine"}
    kinds: list[type[Closure]] = [*BUILT_IN.values(), UserModule]
    ignored = {key for kind in kinds for key in kind.settings} - {*_kind(given).settings}
    ignored |= {"refine"}
    ignored |= {key for name, keys in _OPTIMISER_KEYS.items() if name != optimiser for key in keys}
    if optimiser == "least-squares":
        ignored |= _ITERATION_KEYS
    if method == "derivative":
        ignored |= {"n_t", "c"}
    if method != "disc-opt":
        ignored |= {"cut_every"}
    if method != "opt-disc":
        ignored |= {"rtol", "atol"}
    return set(KEYS) - ignored


def _kind(given: Mapping[str, Any]) -> type[Closure]:
    return BUILT_IN.get("cnn" if (name := given.get("closure")) is None else str(name), UserModule)


def _optimiser(given: Mapping[str, Any]) -> str:
    linear = given.get("method") == "derivative" and issubclass(_kind(given), LinearClosure)
    return given.get("optimiser") or ("least-squares" if linear else "adam")


def resolve(given: Mapping[str, Any], problem: Problem, files: Files | None = None) -> Settings:
    """Fills in defaults, drops what does not apply, and refuses what cannot run."""
    _refuse_unknown(given)
    given, files = dict(given), files or LocalFiles()
    try:
        trained, start = given.get("method") != "none", None
        if trained and given.get("start_from") is not None:
            start = files.model(str(given["start_from"]))
            given |= _start(given, start)
        stages = given.pop("stages", None)
        if stages is None or not trained:
            settings = _resolve_stage(given, problem, files)
        else:
            settings = _resolve_stages(given, stages, problem, files)
    except ValidationError as error:
        raise InputError(explain(error)) from None
    if start and not same_closure(start.card.network, settings.network):
        raise InputError(
            f"start_from: {given['start_from'].source} has another closure. For one of your own, "
            "give the `closure` file, `form` and `options` that it was trained with."
        )
    if settings.all_stages[0].optimiser == "least-squares":  # It has no use for starting weights.
        unstarted = tuple(s.model_copy(update={"start_from": None}) for s in settings.stages or ())
        settings = settings.model_copy(update={"start_from": None, "stages": unstarted or None})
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


def _start(given: Mapping[str, Any], model: Model) -> dict[str, Any]:
    """A built-in closure is taken over from the model. A user's code never is."""
    source, network = str(given["start_from"]), model.card.network
    if network is None:
        raise InputError(f"start_from: {source} is a baseline, with no weights. Name another.")
    shape = {} if isinstance(network, UserModule) else dict(network)
    shape = {key: value for key, value in shape.items() if key in KEYS}
    for key, value in shape.items():
        listed = list(value) if isinstance(value, tuple) else value
        if given.get(key) not in (None, value, listed):
            raise InputError(f"{key}: {source} has {listed}, not {given[key]}. Leave {key} out.")
    return {**shape, "start_from": Start(source=source, weights=model.weights.tolist())}


def _resolve_stages(
    given: dict[str, Any], stages: object, problem: Problem, files: Files
) -> Settings:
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
            resolved.append(_resolve_stage(given | stage, problem, files))
            if number > 1 and resolved[-1].optimiser == "least-squares":
                raise InputError(
                    "optimiser: least squares would discard the stages before it. "
                    "Put it first, or give this stage another optimiser."
                )
        except (InputError, ValidationError) as error:
            cause = explain(error) if isinstance(error, ValidationError) else error
            raise InputError(f"stage {number}: {cause}") from None
    earlier = tuple(stage.model_copy(update={"score_at": None}) for stage in resolved[:-1])
    return resolved[-1].model_copy(update={"stages": earlier or None})


def _resolve_stage(given: dict[str, Any], problem: Problem, files: Files) -> Settings:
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
    check_sizes(given)
    if _kind(given) is UserModule and not given["closure"].lower().endswith(".py"):
        nearest = unknown("closure", given["closure"], list(BUILT_IN))
        raise InputError(f"{nearest} Or name a .py file of your own.")

    if problem.domain.dimensions == 2:
        given = _defaults_in_2d(given, problem) | given
    values = _defaults(given, problem) | given
    keep = applicable(values)
    values = {key: value for key, value in values.items() if key in keep}
    if values.get("optimiser") == "least-squares":
        values["epochs"] = 1
    if values.get("closure") == "eddy-viscosity":
        values["form"] = "flux"
    if "closure" in values and _kind(values) is UserModule:
        values |= _module(values, problem, files)
    if "width" in values:
        values |= _stencil(values, problem)
    if values.get("refine") == 1:
        values["refine"] = None
    if values.get("start_from"):
        values["init"] = None
    if values.get("n_t") != "auto" and (values.get("cut_every") or 0) >= values.get("n_t", 0):
        values["cut_every"] = None
    if values.get("n_t") == 1 and values["c"] > 0 and problem.has_exponent:
        values["c"] = 0.0  # One step has one weight, whatever c is.
    values["score_at"] = sorted(set(values.get("score_at") or ())) or None
    settings = Settings(**values)
    check_settings(settings, problem)
    return settings


def _stencil(values: Mapping[str, Any], problem: Problem) -> dict[str, Any]:
    """What the problem decides of a closure's shape."""
    fields, dimensions = len(problem.domain.fields), problem.domain.dimensions
    own: dict[str, Any] = {"fields": fields, "dimensions": dimensions}
    own = {key: None if value == 1 else value for key, value in own.items()}
    own |= {"strain": values.get("strain") or None, "width": values["width"] if dimensions else 1}
    channels = list(values.get("channels") or ())
    if len(channels) > 1 and (channels[0], channels[-1]) == (2 * fields, fields):
        own["channels"] = (2, *channels[1:-1], 1)  # They were counted over all fields.
    return own


def _module(values: Mapping[str, Any], problem: Problem, files: Files) -> dict[str, Any]:
    options = dict(sorted((values.get("options") or {}).items()))
    try:
        module = UserModule.of(files.code(values["closure"]), options, values["form"], problem)
    except InputError as error:
        setting = "" if str(error).startswith("options.") else "closure: "
        raise InputError(f"{setting}{error}") from None
    return {"closure": module.file, "module": module, "options": options or None}


def _stable_substeps(problem: Problem, refine: int) -> int:
    """Convection needs steps in proportion to the cells, and explicit viscosity to their square."""
    equation, steps = problem.equation, refine * problem.stable_substeps
    if refine == 1 or equation.discretisations != ("finite-volume",):
        return steps
    rate = sum(4 / width**2 for width in problem.domain.refined(refine).spacings)
    decay = abs(equation.coefficients.get("viscosity", 0)) * problem.dt * rate
    return steps + int(decay / 3)  # Tsit5 is stable up to a decay of 3.5 a step.


def _defaults(given: Mapping[str, Any], problem: Problem) -> dict[str, Any]:
    """The paper's choices for Burgers; other equations take its choices for KS."""
    method, equation = given["method"], problem.equation
    burgers = equation.name == "burgers" and equation.source is None
    available = problem.snapshots("train")
    n_t = given.get(
        "n_t", max(1, min(64 if burgers else 30, given.get("snapshots", available) - 1))
    )
    n_t = 1 if n_t == "auto" else n_t
    window = n_t + 1 if method != "derivative" else 1
    if burgers:
        epochs = 10_000 if method == "derivative" else 20_000
    else:
        epochs = {"disc-opt": 5000, "opt-disc": 100 if n_t >= 144 else 1000}.get(method, 1000)
    batch_size = 8 if method != "derivative" else 64 if burgers else 128
    stable = _stable_substeps(problem, given.get("refine", 1) if method == "none" else 1)
    second_order = given.get("optimiser") == "levenberg-marquardt"
    return {
        "discretisation": equation.discretisations[0],
        "substeps": max(1 if method == "disc-opt" else 4, stable),
        "n_t": n_t,
        "snapshots": available if burgers or problem.content else min(available, max(121, window)),
        "c": 0.0,
        "epochs": 50 if second_order else epochs,
        "batch_size": 1024 if second_order else batch_size,
        "optimiser": _optimiser(given),
        "learning_rate": 1e-3,
        "schedule": "constant",
        "probes": 512,
        "init": "glorot",
        "rtol": 1e-3,
        "atol": 1e-6,
        "weight_penalty": 0.0,
        "input_noise": 0.0,
        "physics": True,
        "closure": "cnn",
        "form": "source" if _kind(given) is UserModule else problem.form,
        "degree": 2,
        "channels": (2, 2, 1) if burgers else (2, 4, 6, 6, 4, 2, 1),
        "width": 9 if burgers else 5,
        "validate_every": 50 if method == "derivative" and not second_order else 10,
        "select": "best",
    }


def _defaults_in_2d(given: Mapping[str, Any], problem: Problem) -> dict[str, Any]:
    """A state costs a hundred times as much there, and teaches as much more."""
    steps = given.get("snapshots", problem.snapshots("train")) - 1
    return {
        "n_t": max(1, min(4, steps)),
        "epochs": 20,
        "batch_size": 8 if given["method"] == "derivative" else 2,
        "init": "zero",
        "channels": (2, 8, 8, 1),
        "width": 3,
        "validate_every": 5,
        "high_pass": 0.7 if problem.domain.variables.vorticity else None,
    }
