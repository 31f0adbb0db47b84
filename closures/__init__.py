"""Numerics: equations, solvers, networks, data and scores."""

from .errors import InputError
from .model import Model

__all__ = ["InputError", "Model"]
