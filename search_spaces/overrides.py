"""`--set KEY=VALUE`."""

from typing import Any

from ..closures.common.errors import InputError
from .document import Document, parse_yaml


def apply_override(document: Document, override: str) -> None:
    key, equals, text = override.partition("=")
    written = [part.strip() for part in key.split(".")]
    path = [part.lower() for part in written]
    if not equals or not all(path):
        raise InputError(f"--set {override:.80}: write KEY=VALUE, as train.epochs=50.")
    value = parse_yaml(text, f"--set {key}", path[-1]).content
    content = document.content
    if len(path) > 1:
        _expand_shorthand(content, path[0])
    if len(path) == 2 and path[0] == "problem" and isinstance(content["problem"], dict):
        path[1] = _existing_spelling(written[1], content["problem"])
    if path[-2:-1] == ["options"]:
        path[-1] = written[-1]
    if len(path) > 1 and path[0] == "train":
        _remove_setting(content.get("space"), path[1:])
    _assign(content, path, value, key)
    changed = ".".join(path).lower()
    document.overridden.add(changed)
    document.lines = {p: n for p, n in document.lines.items() if not p.startswith(f"{changed}.")}


def _expand_shorthand(content: dict[str, Any], entry: str) -> None:
    """Turns `problem: ks` and `search: tpe` into the mappings that they stand for."""
    short = content.setdefault(entry, {})
    if isinstance(short, str) and entry == "problem":
        content[entry] = {"data" if short.endswith(".parquet") else "equation": short}
    if isinstance(short, str) and entry == "search":
        content[entry] = {"algorithm": short}


def _existing_spelling(key: str, problem: dict[str, Any]) -> str:
    alike = [other for other in problem if other.lower() == key.lower()]
    return alike[0] if len(alike) == 1 else key


def _remove_setting(entries: object, path: list[str]) -> None:
    """So that `--set train.epochs=5` holds for every trial, not only where epochs are left out."""
    if isinstance(entries, list):
        for entry in entries:
            _remove_setting(entry, path)
    elif isinstance(entries, dict) and path[0] == "options" and path[1:]:
        _remove_setting(entries.get("options"), path[1:])
    elif isinstance(entries, dict) and not path[1:]:
        entries.pop(path[0], None)
        _remove_setting(entries.get("stages"), path)


def _assign(holder: Any, path: list[str], value: object, key: str) -> None:
    step: str | int = path[0]
    if isinstance(holder, list):
        if path[0] not in map(str, range(len(holder))):
            raise InputError(
                f"--set {key}: {path[0]!r} is no place in a list of {len(holder)}. "
                f"Give a number from 0 to {len(holder) - 1}, as in space.0.n_t."
            )
        step = int(step)
    elif not isinstance(holder, dict):
        raise InputError(f"--set {key}: {holder!r:.60} has no entry {step!r}. Set it as a whole.")
    if len(path) == 1:
        holder[step] = value
        return
    if isinstance(holder, dict) and holder.get(step) is None:
        holder[step] = {}
    _assign(holder[step], path[1:], value, key)
