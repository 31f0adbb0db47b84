"""A file's named arrays, as every reader hands them over, and what their names mean."""

import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...common.errors import InputError

Index = tuple[slice, ...]

MEMORY_LIMIT = 2**31
"""Bytes of a file that cannot be streamed, once it is unpacked."""
NESTING_LIMIT = 32

_SUFFIX = r"(s|vec|vals|values|grid|star|span|eval|coords?|coordinates?)?"
_ROLES = {
    "x": rf"(x|xx|xc|position|pos|space|grid){_SUFFIX}|x[mck]?m",
    "y": rf"(y|yy|yc){_SUFFIX}|y[mck]?m",
    "t": rf"(t|tt|time){_SUFFIX}|(t|time)(ms|sec|seconds)",
    "s": r"(trajectory|trajectories|traj|sample|run|member|reali[sz]ation|batch|sim)s?(id)?|id",
    "c": r"(channel|component|field|variable)s?|species",
    "dudt": r"dudt|ut|udot|(time)?derivatives?",
    "dt": r"dt|δt|deltat",
    "dx": r"dx|δx|deltax",
    "dy": r"dy|δy|deltay",
    "length": r"l|lx|length|domain(length|size|extent)",
    "ly": r"ly",
    "viscosity": r"nu|ν|viscosity",
}


@dataclass(frozen=True)
class Variable:
    """An array of numbers that is read a part at a time. Attributes have the shape ()."""

    name: str
    shape: tuple[int, ...]
    read: Callable[[Index], NDArray[Any]]
    dims: tuple[str, ...] = ()
    """The names of its axes, where the file has them."""
    members: tuple["Variable", ...] = ()
    """The numbered arrays that were stacked to make it."""
    offsets: tuple[float, ...] = ()
    """On a staggered grid, where its values stand in their cells. The centre is 0.5."""

    @classmethod
    def of(cls, name: str, values: ArrayLike, dims: tuple[str, ...] = ()) -> Self:
        array = np.asarray(values)
        return cls(name, array.shape, lambda index: np.asarray(array[index]), dims)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def rank(self) -> int:
        """How many of its axes are longer than one."""
        return sum(length > 1 for length in self.shape)

    @property
    def role(self) -> str | None:
        return role_of(self.name)

    def values(self) -> NDArray[Any]:
        return self.read(tuple(slice(None) for _ in self.shape))

    def __str__(self) -> str:
        return f"{self.name} {self.shape}"


def normalised(name: str) -> str:
    """A name without its unit, group, case, accents or punctuation: `grid/T⃗ [s]` is `t`."""
    name = re.sub(r"[(\[].*", "", unicodedata.normalize("NFKD", name).casefold())
    name = name.replace("du/dt", "dudt").rpartition("/")[2]
    return "".join(filter(str.isalnum, name))


def role_of(name: str) -> str | None:
    """What a name usually stands for: a key of `_ROLES`, or None."""
    if "@" in name:  # COMSOL's `T (K) @ t=0` is a field at one time.
        return None
    return next(
        (role for role, names in _ROLES.items() if re.fullmatch(names, normalised(name))), None
    )


def is_numeric(values: Any) -> bool:
    return np.asarray(values).dtype.kind in "iufc"


def check_fits_memory(path: Path, size: int) -> None:
    if size > MEMORY_LIMIT:
        raise InputError(
            f"{path} holds {size / 2**30:.1f} GB, and in this form it is read whole, up to "
            f"{MEMORY_LIMIT // 2**30} GB. Save it as HDF5 or .npy, which are streamed."
        )


def check_nesting(path: Path, name: str) -> None:
    if name.count("/") >= NESTING_LIMIT:
        raise InputError(
            f"{path} nests more than {NESTING_LIMIT} levels deep, at {name:.60}. "
            "Save the trajectories in a flatter file."
        )
