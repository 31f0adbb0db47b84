"""Which of a file's arrays hold the trajectories."""

import math
import re
import shlex
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.errors import InputError, unknown
from ...physics.domain import Domain
from ..readers.findings import Findings
from ..readers.table import natural_key
from ..readers.variable import Index, Variable, normalised, role_of
from .options import Options

MAX_FIELDS = 8
"""More arrays of one shape than this are trajectories, not the fields of one system."""
_NUMBERED = re.compile(r"(^|/)([a-z]+_?)?\d+(?=/)|(?<=/)\d+$")
_VORTICITY = [["vorticity"], ["omega"], ["ω"], ["vort"], ["w"]]
_VELOCITY = [["velocity"], ["u", "v"], ["vx", "vy"], ["ux", "uy"], ["velocity_x", "velocity_y"]]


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
    shape = (len(family), *family[0].shape)
    return Variable(name, shape, read, dims, tuple(family), family[0].offsets)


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


def all_named(path: Path, variables: list[Variable], names: str, flag: str) -> list[Variable]:
    """Those in a list with commas, unless that is the name of one."""
    whole = any(variable.name == names.strip() for variable in variables)
    found = [
        named(path, variables, name, flag) for name in ([names] if whole else names.split(","))
    ]
    if len({variable.name for variable in found}) < len(found):
        raise InputError(f"{flag}: {names} names an array twice. Give each field its own.")
    return found


def choose_arrays(
    path: Path, variables: list[Variable], wanted: Domain, options: Options, findings: Findings
) -> list[Variable]:
    """The arrays that hold the equation's fields, in its order."""
    if options.variable:
        return all_named(path, variables, options.variable, "--variable")
    return _by_name(variables, wanted) or [_by_shape(path, variables, wanted, options, findings)]


def _by_name(variables: list[Variable], wanted: Domain) -> list[Variable]:
    """Nothing, unless each field has one array with its name or a usual one."""
    declared = wanted.variables
    if (declared.fields, declared.dimensions) == (("u",), 1):
        return []  # Too common a name to settle it.
    arrays = [variable for variable in variables if variable.rank > wanted.dimensions]

    def first(*choices: Sequence[str]) -> list[Variable]:
        for names, spelling in product(choices, (_last_part, normalised)):
            found = [[v for v in arrays if spelling(v.name) == spelling(n)] for n in names]
            chosen = [each[0] for each in found if len(each) == 1]
            if len({variable.name for variable in chosen}) == len(names):
                return chosen
        return []

    fields = list(declared.fields)
    choices = [fields]
    if fields == [declared.vorticity]:
        choices += _VORTICITY + _VELOCITY
    elif declared.velocity:
        start, count = fields.index(declared.velocity[0]), len(declared.velocity)
        if tuple(fields[start : start + count]) == declared.velocity:
            choices += [fields[:start] + v[:count] + fields[start + count :] for v in _VELOCITY]
    return first(*choices)


def _last_part(name: str) -> str:
    return name.rpartition("/")[2]


def _by_shape(
    path: Path, variables: list[Variable], wanted: Domain, options: Options, findings: Findings
) -> Variable:
    reserved = (options.x, options.y, options.t, options.derivative)
    roles = [
        None,
        "c",
        *"xy"[wanted.dimensions * wanted.has_grid :],
    ]  # Unless they are coordinates.
    arrays = [
        v
        for v in variables
        if v.rank > min(wanted.dimensions, 1) and v.role in roles and v.name not in reserved
    ]
    if not arrays:
        found = ", ".join(str(variable) for variable in variables[:12]) or "no numbers"
        raise InputError(
            f"{path} has no array over {'both time and space' if wanted.dimensions else 'time'}; "
            f"it holds {found}. "
            "Save whole trajectories, or name their array with --variable."
        )
    points = _coordinate_lengths(variables, "x", options.x) if wanted.has_grid else set()
    times = _coordinate_lengths(variables, "t", options.t)
    times |= {length - 1 for length in times}  # PDEBench stores one time too many.
    matching = [v for v in arrays if _has_axis(v, points) and _has_axis(v, times)] or arrays
    most = max(variable.rank for variable in matching)
    best = {variable.name for variable in matching if variable.rank == most}
    fields = [v for v in arrays if v.name in best or normalised(v.name) == "u"]
    if len(fields) == 1:
        if len(wanted.fields) == 1:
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
    if len(wanted.fields) > 1:
        example = shlex.quote(",".join(v.name for v in fields[: len(wanted.fields)]))
        raise InputError(
            f"{path} holds {', '.join(map(str, fields[:12]))}, and the equation's fields are "
            f"{', '.join(wanted.fields)}. Name their arrays in that order, as in "
            f"--variable {example}."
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
    if len(members) > MAX_FIELDS or not may_stack_fields(stack):
        return
    names = ", ".join(member.name for member in members)
    one, every = (shlex.quote(variable.name) for variable in (members[0], stack))
    choice = f"--variable {one} takes one, and --variable {every} takes all."
    if len(members) == 2 or differ_in_scale(map(sample, members)):
        raise InputError(
            f"{path}: {names} could be different fields, or trajectories of one. Choose: {choice}"
        )
    if _label(stack) != "u":
        findings.warn(
            f"{path}: took {names} for trajectories of one field. Otherwise, choose: {choice}"
        )


def may_stack_fields(stack: Variable) -> bool:
    """Whether it is made of numbered arrays whose name does not call them trajectories."""
    if not stack.members:
        return False
    return role_of(_label(stack)) != "s" and normalised(_label(stack)) not in ("", "solutions")


def _label(stack: Variable) -> str:
    return re.findall(r"([^/]*?)[_/]?\d+(?=/|$)", stack.members[0].name)[0]


def sample(variable: Variable) -> NDArray[Any]:
    """Values spread over the whole array."""
    count = 50 if variable.rank <= 3 else 12
    return variable.read(tuple(slice(None, None, math.ceil(n / count)) for n in variable.shape))


def differ_in_scale(samples: Iterable[NDArray[Any]]) -> bool:
    """Whether their spreads or means are further apart than is usual for one field."""
    with np.errstate(all="ignore"):  # Values that are not finite are refused later.
        means, spreads = np.transpose([(np.real(u).mean(), np.real(u).std()) for u in samples])
        return bool(spreads.max() > 5 * spreads.min() or np.ptp(means) > 5 * spreads.max())
