"""From a study file, a preset or a mapping to a plan."""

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
from ..closures.problems.problem import Problem
from ..trainables.config import as_json, problem_of, words_lowered
from ..trainables.named_files import LocalFiles
from .catalogue import preset_names, preset_path
from .document import Document, parse_yaml
from .expansion import Expansion
from .overrides import apply_override
from .plan import Plan
from .schema import StudyFile

Study: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]
"""A study file's path, a preset's name, or what a study file would hold."""

_PROBLEM_SUFFIXES = ("", ".py", ".parquet")


@dataclass(frozen=True)
class NamedProblem:
    problem: Problem
    data: Location | None
    """The imported data set that `entry` names."""
    entry: Any
    folder: Path
    """Where the study's paths start."""


@dataclass(frozen=True)
class Request(NamedProblem):
    plan: Plan
    files: LocalFiles


def read_study(
    study: Study, overrides: Iterable[str] = (), load_model: Callable[[str], Model] | None = None
) -> Request:
    """`load_model` finds what `start_from` names. By default that can only be a folder."""
    document, folder = _open(study)
    for override in [overrides] if isinstance(overrides, str) else overrides:
        apply_override(document, override)
    file = _validated(document)
    problem, data = _problem(file.problem, folder, document)
    files = LocalFiles(folder, load_model) if load_model else LocalFiles(folder)
    plan = Expansion(file, problem, document, files).plan()
    return Request(problem, data, file.problem, folder, plan, files)


def named_problem(source: Study, overrides: Iterable[str] = ()) -> NamedProblem:
    """An equation, a data set, a `problem` entry, or the problem of a study."""
    if isinstance(source, Mapping):
        source = source if "problem" in source else {"problem": source}
    elif str(source).lower() not in preset_names() and Path(source).suffix in _PROBLEM_SUFFIXES:
        source = {"problem": str(source)}
    document, folder = _open(source)
    for override in overrides:
        apply_override(document, f"problem.{override.removeprefix('problem.')}")
    entry = words_lowered(document.content).get("problem")
    return NamedProblem(*_problem(entry, folder, document), entry, folder)


def read_problem_entry(source: Study, overrides: Iterable[str] = ()) -> Problem:
    """The problem to generate."""
    named = named_problem(source, overrides)
    if named.data is not None:
        raise InputError(f"{named.data} is a data set already. Name an equation to generate one.")
    return named.problem


def _open(study: Study) -> tuple[Document, Path]:
    """The document, and the folder at which its paths start."""
    if isinstance(study, Mapping):
        text = as_json(study, "the study")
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


def _validated(document: Document) -> StudyFile:
    content = {k: v for k, v in words_lowered(document.content).items() if v is not None}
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
        return problem_of(entry, folder)
    except InputError as error:
        place = document.place(f"problem.{str(error).partition(':')[0]}")
        raise InputError(f"{place}: problem: {error}") from None
