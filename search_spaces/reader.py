"""From a study file, a preset or a mapping to a plan."""

import json
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from pydantic import ValidationError

from ..closures.common.errors import InputError, explain, unknown
from ..closures.common.files import Location
from ..closures.common.text import read_text
from ..closures.models.model import Model
from ..closures.physics.equation import Equation
from ..closures.problems.entry import data_file, parse_problem
from ..closures.problems.problem import Problem
from ..trainables.defaults import OPTIONAL_KEYS
from .catalogue import preset_names, preset_path
from .document import Document, parse_yaml
from .expansion import Expansion
from .overrides import apply_override
from .plan import Plan
from .schema import StudyFile

Study: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
"""A study file's path, a preset's name, or what a study file would hold."""

_KEEP_CASE = {"name", "problem", "data", "equation", "start_from"}
_NONE_IS_OFF = OPTIONAL_KEYS | {"stride", "lyapunov_exponent"}
_NONE_IS_OFF |= {"early_stopping", "time_budget", "at_once"}


@dataclass(frozen=True)
class Request:
    plan: Plan
    data: Location | None
    """The imported data set that the study names."""


def read_study(
    study: Study, overrides: Iterable[str] = (), load_model: Callable[[str], Model] | None = None
) -> Request:
    """`load_model` finds what `start_from` names. By default that can only be a folder."""
    document, folder = _open(study)
    for override in [overrides] if isinstance(overrides, str) else overrides:
        apply_override(document, override)
    file = _validated(document)
    problem, data = _problem(file.problem, folder, document)

    def find_model(source: str) -> Model:
        place = source if ":/" in source else str(folder / Path(source).expanduser())
        return load_model(place) if load_model else Model.load(place, trust_code=True)

    return Request(Expansion(file, problem, document, find_model).plan(), data)


def read_problem_entry(source: Study, overrides: Iterable[str] = ()) -> Problem:
    """The problem to generate: an equation, a `problem` entry, or that of a study."""
    if isinstance(source, Mapping):
        source = source if "problem" in source else {"problem": source}
    elif str(source).lower() not in preset_names() and Path(source).suffix in ("", ".py"):
        source = {"problem": str(source)}
    document, folder = _open(source)
    for override in overrides:
        apply_override(document, f"problem.{override.removeprefix('problem.')}")
    entry = _words_lowered(document.content).get("problem")
    problem, data = _problem(entry, folder, document)
    if data is not None:
        raise InputError(f"{data} is a data set already. Name an equation to generate one.")
    return problem


def _open(study: Study) -> tuple[Document, Path]:
    """The document, and the folder at which its paths start."""
    if isinstance(study, Mapping):
        try:
            text = json.dumps(study, default=_plain, ensure_ascii=False)
        except (TypeError, ValueError, RecursionError) as error:
            raise InputError(f"the study holds what no study file could: {error}.") from None
        return Document("the study", parse_yaml(text, "the study").content), Path.cwd()
    path = Path(study).expanduser()
    if os.path.isfile(path) or path.suffix or len(path.parts) != 1:  # noqa: PTH113 (never raises)
        document = parse_yaml(read_text(path), str(path))
        if not isinstance(document.content, dict):
            raise InputError(
                f"{path}: a study file is a mapping with name, problem and space. "
                "`closure-study presets quickstart` prints an example."
            )
        return document, path.absolute().parent
    if path.name.lower() not in preset_names():
        raise InputError(
            f"{path} is not a file, and an {unknown('preset', path.name, preset_names())}"
        )
    return parse_yaml(read_text(preset_path(path.name)), f"preset {path.name}"), Path.cwd()


def _plain(value: Any) -> object:
    if isinstance(value, os.PathLike):
        return str(value)
    if isinstance(value, Mapping):
        return dict(value)
    return value.tolist() if hasattr(value, "tolist") else list(value)


def _words_lowered(value: Any, key: str = "") -> Any:
    if isinstance(value, dict):
        return {name: _words_lowered(item, name.lower()) for name, item in value.items()}
    if isinstance(value, list):
        return [_words_lowered(item, key) for item in value]
    if not isinstance(value, str):
        return value
    if key in _NONE_IS_OFF and value.lower() == "none":
        return None
    return value if key in _KEEP_CASE else value.lower()


def _validated(document: Document) -> StudyFile:
    content = {k: v for k, v in _words_lowered(document.content).items() if v is not None}
    known = list(StudyFile.model_fields)
    for key in content:
        if key not in known:
            raise InputError(f"{document.place(key)}: {unknown('key', key, known)}")
    for key in ("name", "problem", "space"):
        if key not in content:
            raise InputError(
                f"{document.source}: `{key}` is missing. A study needs name, problem and space."
            )
    if isinstance(content.get("search"), str):
        content["search"] = {"algorithm": content["search"]}
    try:
        return StudyFile.model_validate(content)
    except ValidationError as error:
        place = document.place(".".join(map(str, error.errors()[0]["loc"])))
        message = explain(error)
        raise InputError(f"{place}: {message}{'' if message[-1] in '.?' else '.'}") from None


def _problem(entry: Any, folder: Path, document: Document) -> tuple[Problem, Location | None]:
    try:
        if isinstance(entry, dict):
            entry = _keys_as_declared(entry, folder)
        return parse_problem(entry, folder), data_file(entry, folder)
    except InputError as error:
        place = document.place(f"problem.{str(error).partition(':')[0]}")
        raise InputError(f"{place}: problem: {error}") from None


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
