"""Names for trials that have yet to run, which mention only what the plan varies."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any, Self

from ...search_spaces.plan import Plan
from ...trainables.settings import Settings

MOST_NAMED = 6
_ACROSS_METHODS = ("discretisation", "optimiser")


class Naming:
    def __init__(self, settings: Iterable[Settings], searched: Iterable[str] = ()) -> None:
        values: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
        for each in settings:
            for key, value in _fields(each).items():
                if key not in _ACROSS_METHODS:
                    values[each.method, key][_text(value)] += 1
                elif value is not None:  # A baseline has no optimiser.
                    values["", key][_text(value)] += 1
        self._varying = {place for place, seen in values.items() if len(seen) > 1}
        # Where many settings vary, as in an ablation, the values that most share go unsaid.
        many = Counter(method for method, _ in self._varying)
        self._usual = {
            (method, key, text)
            for (method, key), seen in values.items()
            for text, count in seen.items()
            if many[method] > MOST_NAMED and key != "n_t" and count > seen.total() / 2
        }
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
            if (settings.method, key, _text(value)) not in self._usual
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
