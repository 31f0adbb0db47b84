"""Which closures have a kernel, and how each is described to the compiler."""

from typing import Any

from ...architectures.closure import Closure
from ...architectures.cnn import Network
from ...architectures.eddy_viscosity import EddyViscosity
from ...architectures.polynomial import Polynomial
from ...architectures.stencil import StencilClosure
from ...physics.domain import Domain

MOST_TERMS, MOST_VALUES = 1024, 128
"""Of a polynomial and its stencil. The compiler writes out each term."""
TAPE_LIMIT = 256 << 20
"""The most bytes that a gradient spends on keeping its stages, rather than computing them again."""


def has_kernel(closure: Closure | None, dtype: str) -> bool:
    """Whether this is a stencil closure that the compiler can build."""
    if isinstance(closure, Network):
        return dtype == "float32"  # The kernel's tanh has float32's accuracy.
    if isinstance(closure, Polynomial):
        values = closure.input_count * closure.width**closure.dimensions
        return closure.parameters <= MOST_TERMS and values <= MOST_VALUES
    return False


def kept_stages(steps: int, state_bytes: int) -> int:
    """The bytes that JAX's solver keeps around a native closure, or 0 if they are too many."""
    # Each of four stages keeps about eight states: the closure's inputs, and a padded velocity.
    needed = 4 * 8 * steps * state_bytes
    return needed if needed <= TAPE_LIMIT else 0


def macros(closure: Closure | None, domain: Domain) -> dict[str, Any]:
    """The closure's fields of a `Variant`."""
    if isinstance(closure, EddyViscosity):
        return {"closure": '"eddy_viscosity.h"', "dx": domain.dx}
    if not isinstance(closure, StencilClosure):
        return {}
    own: dict[str, Any] = {"width": closure.width, "source": int(closure.form == "source")}
    own |= {"inputs": closure.input_count, "outputs": closure.output_count}
    if isinstance(closure, Polynomial):
        own["source"] = int("degree_0" in closure.shapes)
        return own | {"closure": '"polynomial.h"', "degree": closure.degree}
    assert isinstance(closure, Network)
    if not domain.periodic:
        own["source"] = 1  # Nothing flows through a wall, so a flux's last bias does not cancel.
    return own | {"channels": ",".join(map(str, closure.layer_sizes))}
