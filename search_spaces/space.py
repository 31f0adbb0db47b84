"""The `train` and `space` entries as blocks: one method and closure each, and the axes they use."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, Self

from pydantic import FiniteFloat, ValidationError, model_validator

from ..closures.common.errors import InputError, explain, unknown
from ..closures.problems.problem import Frozen
from ..trainables.config import nested
from ..trainables.defaults import KEYS, LIST_KEYS, applicable
from .schema import Entry

Point = dict[str, Any]
"""A value for each axis. A stage's settings are named as `stages.0.n_t`."""

BLOCK_LIMIT = 10_000

_DECIDING = r"(stages\.\d+\.)?(method|optimiser|closure)"
_WHOLE = {"n_t", "snapshots", "epochs", "batch_size", "substeps", "probes", "cut_every"}
_WHOLE |= {"restart_every", "validate_every", "degree"}
_REAL = {"c", "clip_radius", "learning_rate", "rtol", "atol", "weight_penalty", "input_noise"}


class Range(Entry):
    min: FiniteFloat
    max: FiniteFloat
    log: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min >= self.max:
            raise ValueError(f"min ({self.min:g}) must be below max ({self.max:g}). Fix one")
        if self.log and self.min <= 0:
            raise ValueError(f"a log range starts above 0, but min is {self.min:g}. Raise it")
        return self


class Axis(Frozen):
    """The options of one setting: values, and ranges to draw from."""

    values: tuple[Any, ...] = ()
    ranges: tuple[Range, ...] = ()
    whole: bool = False

    @property
    def corners(self) -> list[Any]:
        ends = [end for span in self.ranges for end in (span.min, span.max)]
        return [*self.values, *(map(int, ends) if self.whole else ends)]

    @property
    def is_fixed(self) -> bool:
        return len(self.values) == 1 and not self.ranges


class Block(Frozen):
    """A product of axes, in which method, optimiser and closure are fixed."""

    place: str
    axes: dict[str, Axis]
    ignored: dict[str, Axis] = {}
    """Axes that make no difference to this method. They are checked, but never multiply."""

    @property
    def is_baseline(self) -> bool:
        return "method" in self.axes and self.axes["method"].values == ("none",)

    @property
    def size(self) -> int:
        return math.prod(len(axis.values) for axis in self.axes.values())

    def grid(self) -> Iterator[Point]:
        for values in itertools.product(*(axis.values for axis in self.axes.values())):
            yield dict(zip(self.axes, values, strict=True))

    def probes(self) -> Iterator[Point]:
        """Points that hold every listed value and every end of a range."""
        for end in (0, -1):
            base = {name: axis.corners[end] for name, axis in self.axes.items()}
            yield base
            for name, axis in (self.axes | self.ignored).items():
                yield from (base | {name: v} for v in axis.corners if [v] != [base.get(name)])


def parse_space(train: Mapping[str, Any], space: object) -> list[Block]:
    entries: list[Any] = space if isinstance(space, list) else [space]
    if not entries or not all(isinstance(entry, dict) for entry in entries):
        raise InputError("space: give a mapping, such as {method: disc-opt}, or a list of them.")
    _axes(_flat(train, "train."), "train.")
    blocks: list[Block] = []
    for number, entry in enumerate(entries):
        place = f"space.{number}" if isinstance(space, list) else "space"
        for axes in _stage_variants(
            _flat(train, "train.") | _flat(entry, f"{place}."), f"{place}."
        ):
            blocks += itertools.islice(_by_method(axes, place), BLOCK_LIMIT + 1)
            if len(blocks) > BLOCK_LIMIT:
                raise InputError(
                    f"space: it has over {BLOCK_LIMIT:,} combinations of entries, methods, "
                    "optimisers, closures and stages. List fewer, or split the study."
                )
    return blocks


def _flat(entry: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    """With each option of a user's closure as a setting, such as `options.modes`."""
    options = entry.get("options") or {}
    if not isinstance(options, dict):
        raise InputError(f"{prefix}options: give a mapping, such as {{modes: [8, 16]}}.")
    settings = {key: value for key, value in entry.items() if key != "options"}
    return settings | {f"options.{key}": value for key, value in options.items()}


def _stage_variants(entry: Mapping[str, Any], prefix: str) -> Iterator[dict[str, Axis]]:
    shared = _axes(entry, prefix)
    for stages in _options("stages", entry.get("stages"), prefix):
        if stages is None:
            yield shared
            continue
        if not (isinstance(stages, list) and stages and all(type(s) is dict for s in stages)):
            raise InputError(
                f"{prefix}stages: give a list of mappings, as [{{n_t: 1}}, {{n_t: 8}}]."
            )
        axes = shared | {"stages": Axis(values=(len(stages),))}
        for number, stage in enumerate(stages):
            if any(key.partition(".")[0] == "options" for key in stage):
                raise InputError(f"{prefix}stages.{number}: options hold for the whole trial.")
            if "stages" in stage:
                raise InputError(f"{prefix}stages.{number}: stages do not nest. List them in turn.")
            own = _axes(stage, f"{prefix}stages.{number}.")
            axes |= {f"stages.{number}.{key}": axis for key, axis in own.items()}
        yield axes


def _axes(entry: Mapping[str, Any], prefix: str) -> dict[str, Axis]:
    for key in entry:
        if key not in KEYS and not key.startswith("options."):
            raise InputError(f"{prefix}{key}: {unknown('setting', key, KEYS)}")
    return {key: _axis(key, value, prefix) for key, value in entry.items() if key != "stages"}


def _options(key: str, value: object, prefix: str) -> list[Any]:
    if value == [] and key != "score_at":
        raise InputError(f"{prefix}{key}: an empty list leaves nothing to run. Give a value.")
    if not isinstance(value, list):
        return [value]
    if key in LIST_KEYS and not any(item is None or isinstance(item, list) for item in value):
        return [value]
    return value


def _axis(key: str, value: object, prefix: str) -> Axis:
    options = _options(key, value, prefix)
    spans = [_range(key, option, prefix) for option in options if isinstance(option, dict)]
    values = {repr(option): option for option in options if not isinstance(option, dict)}
    ends = [o[end] for o in options if isinstance(o, dict) for end in ("min", "max")]
    whole = key in _WHOLE or (key not in _REAL and bool(ends) and {*map(type, ends)} == {int})
    return Axis(values=tuple(values.values()), ranges=tuple(spans), whole=whole)


def _range(key: str, option: dict[str, Any], prefix: str) -> Range:
    if key not in _WHOLE | _REAL and not key.startswith("options."):
        raise InputError(f"{prefix}{key}: this setting takes no range. List its values.")
    try:
        span = Range.model_validate(option)
    except ValidationError as error:
        raise InputError(f"{prefix}{key}: {explain(error).rstrip('.')}.") from None
    if key in _WHOLE and (span.min % 1 or span.max % 1):
        raise InputError(f"{prefix}{key}: min and max must be whole numbers. Round them.")
    return span


def _by_method(axes: dict[str, Axis], place: str) -> Iterator[Block]:
    deciding = [name for name in axes if re.fullmatch(_DECIDING, name)]
    for values in itertools.product(*(axes[name].values for name in deciding)):
        fixed = axes | {n: Axis(values=(v,)) for n, v in zip(deciding, values, strict=True)}
        used = used_keys({name: axis.corners[0] for name, axis in fixed.items()})
        if fixed.get("method") == Axis(values=("none",)):  # These need a network to be checked.
            fixed = {n: a for n, a in fixed.items() if not n.startswith(("stages", "start_from"))}
        yield Block(
            place=place,
            axes={name: axis for name, axis in fixed.items() if name in used},
            ignored={name: axis for name, axis in fixed.items() if name not in used},
        )


def used_keys(point: Point) -> set[str]:
    given = nested(point)
    if given.get("method") == "none" or not given.get("stages"):
        used = applicable(given)
    else:
        used = {"stages"}
        for number, stage in enumerate(given["stages"]):
            for key in applicable(given | stage):
                used.add(f"stages.{number}.{key}" if key in stage else key)
    return used | {name for name in point if name.startswith("options.") and "options" in used}
