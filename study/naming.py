"""Names for trials that have yet to run, which mention only what the plan varies."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, Self

from ..search_spaces.plan import Plan
from ..trainables.settings import Settings


class Naming:
    def __init__(self, settings: Iterable[Settings], searched: Iterable[str] = ()) -> None:
        values: dict[tuple[str, str], set[str]] = defaultdict(set)
        for each in settings:
            for key, value in _fields(each).items():
                values["" if key == "discretisation" else each.method, key].add(_text(value))
        self._varying = {place for place, seen in values.items() if len(seen) > 1}
        self._varying |= {("", key) for key in ("n_t", "stages", *searched)}

    @classmethod
    def of(cls, plan: Plan) -> Self:
        axes = (item for block in plan.blocks for item in block.axes.items())
        return cls(plan.settings, {name.split(".")[-1] for name, a in axes if not a.is_fixed})

    def settings(self, settings: Settings) -> str:
        shown = [
            f"{key}={_text(value)}"
            for key, value in _fields(settings).items()
            if value is not None and {("", key), (settings.method, key)} & self._varying
        ]
        return " ".join(["no closure" if settings.method == "none" else settings.method, *shown])

    def trial(self, settings: Settings, seed: int | None) -> str:
        return self.settings(settings) + ("" if seed is None else f" seed={seed}")


def _fields(settings: Settings) -> dict[str, Any]:
    stages = [f"{s.method}:{s.n_t}" if s.n_t else s.method for s in settings.stages or ()]
    start = settings.start_from.source if settings.start_from else None
    return dict(settings) | {"method": None, "stages": stages or None, "start_from": start}


def _text(value: object) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(str, value))
    return f"{value:g}" if isinstance(value, float) else str(value)
