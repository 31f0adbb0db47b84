"""What a user gives, read alike whether it comes from a study file or from a Tune `config`."""

import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..closures.common.cache import user_cache
from ..closures.common.errors import InputError, unknown
from ..closures.common.files import Location, locate
from ..closures.physics.equation import Equation
from ..closures.problems.entry import data_file, parse_problem
from ..closures.problems.problem import Problem
from .defaults import KEYS, OPTIONAL_KEYS, resolve
from .named_files import LocalFiles, within
from .settings import METHODS, TrialSpec

_KEEP_CASE = {"name", "problem", "data", "equation", "start_from", "storage"}
_NONE_IS_OFF = OPTIONAL_KEYS | {"refine", "stride", "lyapunov_exponent"}
_NONE_IS_OFF |= {"early_stopping", "time_budget", "at_once"}

_OWN_KEYS = ["problem", "seed", "storage", "case"]
_TUNES_KEYS = ["__trial_index__", "log_sys_usage"]
_PREFIX = re.compile(rf"(({'|'.join(METHODS)}|case-\d+|range-\d+):)?(stages\.\d+\.)?")


@dataclass(frozen=True)
class TrialConfig:
    spec: TrialSpec
    storage: Location
    """Where a generated data set is kept."""
    data: Location | None
    """The imported data set that the problem names."""


def read_config(config: Mapping[str, Any], folder: Path, method: str | None = None) -> TrialConfig:
    """Paths start at `folder`. `method` is that of a trainable which serves only one."""
    given = words_lowered(json.loads(as_json(config, "the config")))
    given = _applying({"method": method} | given if method else given)
    own = {key: given.pop(key, None) for key in _OWN_KEYS + _TUNES_KEYS}
    if method and given["method"] != method:
        raise InputError(
            f"method: this trainable trains by {method}, not {given['method']}. "
            "Leave `method` out, or use ClosureTrainable."
        )
    try:
        problem, data = problem_of(own["problem"], folder)
    except InputError as error:
        raise InputError(f"problem: {error}") from None
    settings = resolve(nested(given), problem, LocalFiles(folder))
    seed = (own["__trial_index__"] or 0) if own["seed"] is None else own["seed"]
    if type(seed) is not int or not 0 <= seed < 2**32:
        raise InputError(
            f"seed: must be a whole number from 0 to {2**32 - 1}, but is {seed!r:.60}."
        )
    spec = TrialSpec(problem=problem, settings=settings, seed=seed if settings.network else None)
    storage = own["storage"] or os.environ.get("CLOSURE_STUDY_STORAGE") or user_cache()
    return TrialConfig(spec, locate(within(folder, str(storage))), data)


def _applying(config: dict[str, Any]) -> dict[str, Any]:
    """The keys that apply, without their prefixes: Tune's searchers take no conditional space.

    `disc-opt:n_t` applies where `method` is disc-opt, and `case-1:n_t` where `case` is case-1.
    `range-1:n_t` applies where `n_t` is range-1.
    """
    for key in config:
        name = _PREFIX.sub("", key, count=1)
        if not (name in KEYS or name.startswith("options.") or key in _OWN_KEYS + _TUNES_KEYS):
            raise unknown("setting", key, KEYS + _OWN_KEYS)
    given = {key: value for key, value in config.items() if ":" not in key}
    for key, value in config.items():
        case, _, name = key.rpartition(":")
        if case and case in (config.get("method"), config.get("case")):
            given[name] = value
    return {name: config.get(f"{value}:{name}", value) for name, value in given.items()}


def as_json(content: Mapping[str, Any], name: str) -> str:
    def plain(value: Any) -> object:
        if isinstance(value, os.PathLike):
            return str(value)
        if isinstance(value, Mapping):
            return dict(value)
        return value.tolist() if hasattr(value, "tolist") else list(value)

    try:
        return json.dumps(content, default=plain, ensure_ascii=False)
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(f"{name} holds what no study file could: {error}.") from None


def words_lowered(value: Any, key: str = "") -> Any:
    key = _PREFIX.sub("", key, count=1)
    if key.partition(".")[0] == "options" or (
        key == "closure" and str(value)[-3:].lower() == ".py"
    ):
        return value
    if isinstance(value, dict):
        return {name: words_lowered(item, name.lower()) for name, item in value.items()}
    if isinstance(value, list):
        return [words_lowered(item, key) for item in value]
    if not isinstance(value, str):
        return value
    if key in _NONE_IS_OFF and value.lower() == "none":
        return None
    return value if key in _KEEP_CASE else value.lower()


def nested(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Settings for `resolve`, from a count of `stages` and keys like `stages.0.n_t`."""
    given = {name: value for name, value in flat.items() if "." not in name}
    if type(given.get("stages")) is int:
        given["stages"] = [{} for _ in range(given["stages"])]
    for name in (name for name in flat if "." in name):
        if name.startswith("options."):
            given["options"] = {**(given.get("options") or {}), name.partition(".")[2]: flat[name]}
            continue
        _, number, key = name.split(".", 2)
        if int(number) >= len(given.get("stages") or ()):
            raise InputError(f"{name}: there is no such stage. Give their count as `stages`.")
        given["stages"][int(number)][key] = flat[name]
    return given


def problem_of(entry: Any, folder: Path) -> tuple[Problem, Location | None]:
    """A `problem` entry's problem, and the imported data set that it names."""
    if isinstance(entry, dict):
        entry = _keys_as_declared(entry, folder)
    return parse_problem(entry, folder), data_file(entry, folder)


def _keys_as_declared(entry: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Keys in lower case, but for coefficients, which are spelt as their equation spells them."""
    name = next((value for key, value in entry.items() if key.lower() == "equation"), None)
    declared = list(Equation.named(str(name), folder, length=1.0).coefficients) if name else []
    spelling = {key.lower(): key for key in declared} | {"length": "length"}
    respelt: dict[str, Any] = {}
    for written, value in entry.items():
        key = written if written in declared else spelling.get(written.lower(), written.lower())
        if key in respelt:
            raise InputError(f"{written}: this key appears twice. Keep one.")
        respelt[key] = value
    return respelt
