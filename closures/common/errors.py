"""The errors that a user sees: bad input, and a service that failed."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic import ValidationError


class InputError(ValueError):
    """Bad input. The message gives the place, the rule and the remedy."""


class ServiceError(RuntimeError):
    """A cluster, a server or the storage failed. The message says which, and what to do."""


def is_storage_fault(error: BaseException) -> bool:
    """S3's client has errors of its own for a lost connection and for missing credentials."""
    return isinstance(error, OSError) or type(error).__module__.startswith(
        ("botocore", "aiobotocore", "aiohttp")
    )


def explain(error: ValidationError) -> str:
    """The first of pydantic's complaints, as one line that starts with its key."""
    first = error.errors()[0]
    place = ".".join(str(part) for part in first["loc"])
    rule = first["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if first["type"] not in ("missing", "value_error", "json_invalid"):
        rule += f", but is {first['input']!r:.60}"
    return f"{place}: {rule}" if place else rule


def unreadable(place: object, error: ValidationError, remedy: str) -> InputError:
    """The error for a stored file that does not validate. A key too many is a later release's."""
    if all(each["type"] == "extra_forbidden" for each in error.errors()):
        key = error.errors()[0]["loc"][-1]
        return InputError(
            f"{place} holds {key!r}, which this release does not know. "
            "Upgrade closure-study to open it."
        )
    return InputError(f"{place} is damaged ({explain(error)}). {remedy}")


def unknown(kind: str, name: object, known: list[str]) -> InputError:
    """The error for a misspelt name, with the nearest known one."""
    from difflib import get_close_matches

    nearest = get_close_matches(str(name), known, n=1)
    remedy = f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from {', '.join(known)}."
    return InputError(f"unknown {kind} {name!r}. {remedy}")


def refuse_unknown(kind: str, names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise unknown(kind, name, list(known))
