"""The kinds of closure, by their names in a study file and in `model.json`."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from .closure import Closure
from .cnn import Network
from .eddy_viscosity import EddyViscosity
from .polynomial import Polynomial
from .user_module import UserModule

BUILT_IN: dict[str, type[Closure]] = {
    "cnn": Network,
    "polynomial": Polynomial,
    "eddy-viscosity": EddyViscosity,
}


def _named(stored: Any) -> Any:
    """Format 1 knew only the CNN."""
    return {"closure": "cnn", **stored} if isinstance(stored, dict) else stored


AnyClosure = Annotated[
    Network | Polynomial | EddyViscosity | UserModule,
    Field(discriminator="closure"),
    BeforeValidator(_named),
]


def same_closure(one: Closure | None, other: Closure | None) -> bool:
    """Whether the weights of one mean the same to the other."""
    if isinstance(one, UserModule) and isinstance(other, UserModule):
        return (one.identity, one.form, one.arrays) == (other.identity, other.form, other.arrays)
    if one is None or other is None:
        return one is other
    # Scales measured on other data are near enough for weights that are trained further.
    return dict(one) | {"scales": None} == dict(other) | {"scales": None}
