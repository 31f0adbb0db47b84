"""Numerics: equations, solvers, networks, data and scores."""

from typing import TYPE_CHECKING

from .common.errors import InputError
from .common.lazy import lazy_names

if TYPE_CHECKING:
    from .models.model import Model

__all__ = ["InputError", "Model"]

__getattr__, __dir__ = lazy_names(__name__, __all__, {".models.model": ["Model"]})
