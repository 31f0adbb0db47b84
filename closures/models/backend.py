"""The choice between the native kernel and plain JAX."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING

import jax

from .card import ModelCard
from .dynamics import Dynamics
from .native.build import BuildError
from .native.dynamics import NativeDynamics
from .native.stencil import NativeStencil

if TYPE_CHECKING:
    from .adjoint import Adaptive

_build_errors: set[str] = set()


@cache
def dynamics_of(card: ModelCard, dtype: str = "float32") -> Dynamics:
    """The fastest dynamics that this machine has for states of this type."""
    if os.environ.get("CLOSURE_STUDY_BACKEND") == "jax" or jax.default_backend() != "cpu":
        return Dynamics(card)
    with _unless_the_build_fails():
        for native in (NativeDynamics, NativeStencil):
            if native.supports(card, dtype):
                return native(card, dtype)
    return Dynamics(card)


def adaptive_of(
    dynamics: Dynamics, steps: int, rtol: float, atol: float, spreads: tuple[float, ...] = (1.0,)
) -> "Adaptive":
    """The fastest adaptive roll-out of these dynamics."""
    from .adjoint import Adaptive  # Other trials need not wait for diffrax.
    from .native.adjoint import NativeAdaptive

    if isinstance(dynamics, NativeDynamics) and dynamics.has_step and dynamics.form.linear is None:
        with _unless_the_build_fails():
            return NativeAdaptive(dynamics, steps, rtol, atol)
    return Adaptive(dynamics, steps, rtol, atol, spreads)


@contextmanager
def _unless_the_build_fails() -> Iterator[None]:
    try:
        yield
    except BuildError as error:
        if not _build_errors:
            logging.getLogger(__name__).warning(
                f"The fast kernel could not be built ({error}), so plain JAX is used, which is "
                "several times slower. Install a C++17 compiler: `apt install g++`, or "
                "`xcode-select --install`."
            )
        _build_errors.add(str(error))
