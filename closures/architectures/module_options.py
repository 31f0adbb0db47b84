"""The options of a user's module: the arguments of its constructor that a study can set."""

from collections.abc import Callable, Mapping
from inspect import Parameter
from typing import Annotated, Any

from pydantic import FiniteFloat, PydanticUserError, TypeAdapter, ValidationError, WrapValidator

from ..common.errors import InputError, explain, unknown

_NOT_OPTIONS = {"self", "grid", "rngs", "parent", "name"}


def _in_one_message(value: object, validate: Callable[[object], object]) -> object:
    try:
        return validate(value)
    except ValidationError:
        raise ValueError(
            f"must be a finite number, a text, true, false, null or a list, but is {value!r:.60}"
        ) from None


_Scalar = bool | int | FiniteFloat | str
Option = Annotated[_Scalar | tuple[_Scalar, ...] | None, WrapValidator(_in_one_message)]


def changed_options(
    given: Mapping[str, Option], arguments: Mapping[str, Parameter], place: str
) -> dict[str, Option]:
    """Those that differ from their defaults. `place` is where the module is defined."""
    known = {
        name: each
        for name, each in arguments.items()
        if name not in _NOT_OPTIONS and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    }
    changed = {}
    for name, value in given.items():
        if name not in known:
            cause = unknown("option", name, list(known)) if known else "it has none. Remove this."
            raise InputError(f"options.{name}: {place}: {cause}")
        try:
            value, default = _as_declared(value, known[name]), known[name].default
        except ValidationError as error:
            raise InputError(f"options.{name}: {place}: {name} {explain(error)}.") from None
        if not (isinstance(default, int | float | str | tuple | None) and value == default):
            changed[name] = value
    for name in known:
        if name not in given and known[name].default is Parameter.empty:
            raise InputError(f"options.{name}: {place}: {name} has no default. Give it a value.")
    return changed


def _as_declared(value: Option, argument: Parameter) -> Any:
    """Otherwise the text `no` would be true, and 1 and 1.0 would be two trials."""
    declared = argument.annotation
    if declared is Parameter.empty:
        declared = bool if isinstance(argument.default, bool) else Any
    try:
        return None if value is None else TypeAdapter(declared).validate_python(value)
    except PydanticUserError:  # A type that pydantic does not know, such as a dtype.
        return value
