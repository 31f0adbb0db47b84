"""A trial's settings, the training strategies, their shared loop, and its Ray Tune trainables."""

from typing import TYPE_CHECKING

from ..closures.common.lazy import lazy_names

if TYPE_CHECKING:
    from .trainable import ClosureTrainable, DerivativeTrainable, DiscOptTrainable, OptDiscTrainable

__all__ = ["ClosureTrainable", "DerivativeTrainable", "DiscOptTrainable", "OptDiscTrainable"]

__getattr__, __dir__ = lazy_names(__name__, __all__, {".trainable": __all__})
