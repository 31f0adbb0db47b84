"""Which of a file's arrays holds the trajectories."""

import math
import re
import shlex
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.errors import InputError, unknown
from ..readers.findings import Findings
from ..readers.table import natural_key
from ..readers.variable import Index, Variable, normalised, role_of
from .options import Options

MAX_FIELDS = 8
"""More arrays of one shape than this are trajectories, not the fields of one system."""
_NUMBERED = re.compile(r"(^|/)([a-z]+_?)?\d+(?=/)|(?<=/)\d+$")


def with_stacks(variables: list[Variable]) -> list[Variable]:
    """Numbered arrays of one shape, as `solutions/1` and so on, become one: `solutions/*`."""
    families = defaultdict(list)
    for variable in variables:
        pattern = _NUMBERED.sub(r"\1*", variable.name)
        families[pattern if variable.rank >= 2 else variable.name, variable.shape].append(variable)
    return [
        _stack(name, family) if len(family) > 1 else family[0]
        for (name, _), family in families.items()
    ]


def _stack(name: str, family: list[Variable]) -> Variable:
    family = sorted(family, key=lambda member: natural_key(member.name))

    def read(index: Index) -> NDArray[Any]:
        return np.stack([member.read(index[1:]) for member in family[index[0]]])

    dims = ("trajectory", *(family[0].dims or ("",) * len(family[0].shape)))
    return Variable(name, (len(family), *family[0].shape), read, dims, tuple(family))


def named(path: Path, variables: list[Variable], name: str, flag: str) -> Variable:
    """The variable, or the member of a stack, that a flag names."""
    wanted = name.strip().lstrip("/")
    variables = variables + [member for variable in variables for member in variable.members]
    for same in (str, str.casefold):
        for variable in variables:
            if same(variable.name) == same(wanted):
                return variable
    names = [variable.name for variable in variables if variable.rank]
    raise InputError(f"{path}: {flag} names an {unknown('variable', name, names[:40])}")


def choose_variable(
    path: Path, variables: list[Variable], options: Options, findings: Findings
) -> Variable:
    if options.variable:
        return named(path, variables, options.variable, "--variable")
    reserved = (options.x, options.t, options.derivative)
    arrays = [
        v for v in variables if v.rank >= 2 and v.role in (None, "c") and v.name not in reserved
    ]
    if not arrays:
        found = ", ".join(str(variable) for variable in variables[:12]) or "no numbers"
        raise InputError(
            f"{path} has no array over both time and space; it holds {found}. "
            "Save whole trajectories, or name their array with --variable."
        )
    points = _coordinate_lengths(variables, "x", options.x)
    times = _coordinate_lengths(variables, "t", options.t)
    times |= {length - 1 for length in times}  # PDEBench stores one time too many.
    matching = [v for v in arrays if _has_axis(v, points) and _has_axis(v, times)] or arrays
    most = max(variable.rank for variable in matching)
    best = {variable.name for variable in matching if variable.rank == most}
    fields = [v for v in arrays if v.name in best or normalised(v.name) == "u"]
    if len(fields) == 1:
        _check_one_field(path, fields[0], findings)
        # A table that is too small for the grid cannot be what was meant.
        others = [v for v in arrays if v is not fields[0] and max(v.shape) >= min(points or [0])]
        if others and normalised(fields[0].name) not in ("u", "output"):  # FNO's name.
            findings.warn(
                f"{path}: took {fields[0]} for the trajectories, by its shape, and not "
                f"{' or '.join(map(str, others[:12]))}. --variable chooses another."
            )
        return fields[0]
    if {"a", "u"} <= {v.name for v in fields} and not times:
        raise InputError(
            f"{path} holds a and u, as FNO's files of initial and end states do, and those are "
            "not trajectories. Use a file with `output`; if u is one after all, give --variable u."
        )
    raise InputError(
        f"{path}: the trajectories could be {' or '.join(map(str, fields[:12]))}. "
        "Choose with --variable."
    )


def _coordinate_lengths(variables: list[Variable], role: str, name: str | None) -> set[int]:
    found = (v for v in variables if (v.name == name if name else v.role == role))
    return {length for variable in found for length in variable.shape if length > 1}


def _has_axis(variable: Variable, lengths: set[int]) -> bool:
    return not lengths or not lengths.isdisjoint(variable.shape)


def _check_one_field(path: Path, stack: Variable, findings: Findings) -> None:
    """A cell array or numbered groups hold trajectories, or the fields of a system."""
    members = stack.members
    if not 0 < len(members) <= MAX_FIELDS:
        return
    label = re.findall(r"([^/]*?)[_/]?\d+(?=/|$)", members[0].name)[0]
    if role_of(label) == "s" or normalised(label) in ("", "solutions"):
        return
    names = ", ".join(member.name for member in members)
    one, every = (shlex.quote(variable.name) for variable in (members[0], stack))
    choice = f"--variable {one} takes one, and --variable {every} takes all."
    if len(members) == 2 or differ_in_scale(map(_sample, members)):
        raise InputError(
            f"{path}: {names} could be different fields, or trajectories of one. Choose: {choice}"
        )
    if label != "u":
        findings.warn(
            f"{path}: took {names} for trajectories of one field. Otherwise, choose: {choice}"
        )


def _sample(variable: Variable) -> NDArray[Any]:
    return variable.read(tuple(slice(None, None, math.ceil(n / 50)) for n in variable.shape))


def differ_in_scale(samples: Iterable[NDArray[Any]]) -> bool:
    """Whether their spreads or means are further apart than is usual for one field."""
    with np.errstate(all="ignore"):  # Values that are not finite are refused later.
        means, spreads = np.transpose([(np.real(u).mean(), np.real(u).std()) for u in samples])
        return bool(spreads.max() > 5 * spreads.min() or np.ptp(means) > 5 * spreads.max())
