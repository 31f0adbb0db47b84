"""Study files: their schema, grids, searches and packaged presets, and their Ray Tune spaces."""

from typing import TYPE_CHECKING

from ..closures.common.lazy import lazy_names

if TYPE_CHECKING:
    from .tune_spaces import objective, paper, param_space

__all__ = ["objective", "paper", "param_space"]

__getattr__, __dir__ = lazy_names(__name__, __all__, {".tune_spaces": __all__})
