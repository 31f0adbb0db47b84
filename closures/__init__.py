"""Numerics: equations, solvers, networks, data and scores."""

from typing import TYPE_CHECKING

from .errors import InputError

if TYPE_CHECKING:
    from .model import Model

__all__ = ["InputError", "Model"]


def __getattr__(name: str) -> object:
    # `--help` imports this package, and should not wait for NumPy and pydantic.
    if name == "Model":
        from .model import Model

        return Model
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
