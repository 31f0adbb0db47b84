"""Short names for settings, which mention only what varies in the study."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

Row = Mapping[str, Any]
"""Settings, as `results.parquet` has them."""

METHODS = ("none", "derivative", "disc-opt", "opt-disc")
WINDOWED = METHODS[2:]
"""The methods that take `n_t`. In a table, their null one means `auto`."""

# fmt: off
SETTINGS = (
    "closure", "form", "degree", "strain", "high_pass", "options", "discretisation", "refine",
    "n_t", "c", "clip_radius", "optimiser", "epochs", "batch_size",
    "learning_rate", "schedule", "snapshots", "substeps", "probes", "init", "start_from", "rtol",
    "atol", "weight_penalty", "input_noise", "cut_every", "restart_every", "physics", "channels",
    "width", "validate_every", "select", "stages",
)
# fmt: on
"""The columns of `results.parquet` that decide a result, beside `method` and `seed`."""

MOST_NAMED, MOST_LISTED = 6, 8

_SHAPE = {"closure", "form", "degree", "strain", "high_pass", "options", "channels", "width"}
_COMPARED_ACROSS_METHODS = {"discretisation", "n_t", "optimiser", "physics"}
_NULL_MEANS_OFF = {"clip_radius", "cut_every", "restart_every", "start_from", "strain", "high_pass"}
_SELF_EXPLANATORY = {"closure", "form", "options", "discretisation", "optimiser", "schedule"}
_SHORTER = {"levenberg-marquardt": "LM", "learning_rate": "lr", "clip_radius": "clip"}
_SHORTER |= {"eddy-viscosity": "eddy viscosity"}


class Labels:
    """Names settings by what varies among `rows`, and by the keys in `always`."""

    def __init__(self, rows: Sequence[Row], always: Collection[str] = ()) -> None:
        self._rows, self._always = rows, always
        self._kinds: dict[tuple, tuple[list[str], set[tuple[str, Any]]]] = {}
        stages = {row["stages"] for row in rows if row["stages"]}
        self._brief_will_do = len(set(map(_brief, stages))) == len(stages)
        self._shared_options: dict[str, set[str]] = {}
        for row in rows:
            own = set(_options(row))
            self._shared_options.setdefault(row["closure"], own).intersection_update(own)

    def of(self, row: Row) -> str:
        """What is usual goes unsaid. Where a setting is usually on, "none" says that it is off."""
        kind = _training(row), row["closure"], row["physics"]
        if kind not in self._kinds:
            keys = varying(self._rows, row, self._always)
            self._kinds[kind] = keys, _usual(self._rows, row, keys)
        keys, usual = self._kinds[kind]
        usually_on = _NULL_MEANS_OFF & {key for key, value in usual if value is not None}
        shown = {**row, **{key: "none" for key in usually_on if row[key] is None}}
        shared = self._shared_options.get(row["closure"], set())
        shown["options"] = " ".join(each for each in _options(row) if each not in shared) or None
        if row["stages"] and self._brief_will_do:
            shown["stages"] = _brief(row["stages"])
        return label(shown, [key for key in keys if (key, row[key]) not in usual])


def labels(rows: Sequence[Row], always: Collection[str] = ()) -> list[str]:
    """A distinct name for each row, given a row per `settings_id`."""
    names = list(map(Labels(rows, always).of, rows))
    uses = Counter(names)
    return [
        name if uses[name] == 1 else f"{name} #{row['settings_id'][:6]}"
        for name, row in zip(names, rows, strict=True)
    ]


def _training(row: Row) -> tuple[str, bool, int | None]:
    """A least-squares fit shares few settings with its method's other trials."""
    return row["method"], _is_least_squares(row), row["refine"]


def _is_least_squares(row: Row) -> bool:
    return row.get("optimiser") == "least-squares"


def _options(row: Row) -> list[str]:
    return re.split(r" (?=\w+=)", row["options"]) if row["options"] else []


def _compared(rows: Sequence[Row], row: Row, key: str) -> list[Row]:
    """The rows among which a setting must vary to be named in this row's label."""
    if key in _SHAPE:
        return [other for other in rows if row["closure"] in (None, other["closure"])]
    if key in _COMPARED_ACROSS_METHODS:
        return [other for other in rows if key != "optimiser" or not _is_least_squares(other)]
    own = _training(row)
    return [other for other in rows if _training(other) == own]


def _usual(rows: Sequence[Row], row: Row, keys: list[str]) -> set[tuple[str, Any]]:
    """Where many settings vary, as in an ablation, the values that most rows share."""
    if len(keys) <= MOST_NAMED:
        return set()
    usual, trained = set(), [other for other in rows if other["method"] != "none"]
    for key in set(keys) - {"n_t", *(_SHAPE if "closure" in keys else ())}:
        among = trained if key in _SHAPE | _COMPARED_ACROSS_METHODS else rows
        values = [other[key] for other in _compared(among, row, key)]
        usual |= {(key, v) for v, n in Counter(values).items() if n > max(1, len(values) / 2)}
    return usual - {("physics", False)}


def varying(rows: Sequence[Row], row: Row, always: Collection[str] = ()) -> list[str]:
    """The settings that tell a row from its like. The closure goes unsaid only if all are CNNs."""

    def varies(key: str) -> bool:
        if key == "closure":
            return any(other[key] not in (None, "cnn") for other in (row, *rows))
        if key == "physics":  # A reader assumes the equation, unless told that it is left out.
            return row[key] is False
        compared = _compared(rows, row, key)
        if key == "stages" or (key == "snapshots" and snapshots_follow_n_t(compared)):
            return False
        values = {_value(other, key) for other in compared}
        return len(values if key in _NULL_MEANS_OFF else values - {None}) > 1

    return [key for key in SETTINGS if key in always or varies(key)]


def snapshots_follow_n_t(rows: Sequence[Row]) -> bool:
    """Whether `snapshots` differs only where a long window needs more of them."""
    fixed = [0 if _value(row, "n_t") in (None, "auto") else row["n_t"] for row in rows]
    pairs = {(row["snapshots"], n) for row, n in zip(rows, fixed, strict=True) if row["snapshots"]}
    return all(snapshots == max(min(pairs)[0], n_t + 1) for snapshots, n_t in pairs)


def label(row: Row, keys: list[str]) -> str:
    """Such as `disc-opt n_t=4`, or with the closure first, `polynomial width=9, least squares`."""
    unsaid = {"refine", "form"} if row.get("form") == "flux" else {"refine"}
    method = method_name(row["method"])
    if _is_least_squares(row):
        method, unsaid = "least squares", unsaid | {"optimiser", "epochs"}
    keys = [key for key in keys if key not in unsaid]
    shape = [key for key in keys if key in _SHAPE and "closure" in keys]
    parts = [
        " ".join(phrases(row, shape)),
        " ".join([method, *phrases(row, [key for key in keys if key not in shape])]),
        f"{row['refine']}x finer grid" if row.get("refine") else "",
        f"after {_plain_stages(row['stages'])}" if row["stages"] else "",
    ]
    return ", ".join(filter(None, parts))


def _plain_stages(stages: str) -> str:
    fitted = r"derivative([^,]*?) epochs=1([^,]*?) optimiser=least-squares"
    return re.sub(fitted, r"least squares\1\2", stages)


def _brief(stages: str) -> str:
    """Earlier stages by method, N_t and optimiser alone."""
    stages = _plain_stages(stages).replace("optimiser=levenberg-marquardt", "LM")
    return re.sub(r" (?!n_t=)\w+=[^\s,]+", "", stages.replace("optimiser=", ""))


def listed(names: Sequence[str]) -> str:
    """Labels in a sentence. They have commas of their own."""
    more = f"; and {len(names) - MOST_LISTED} more" if len(names) > MOST_LISTED else ""
    return "; ".join(names[:MOST_LISTED]) + more


def with_seed(label: str, seed: int | None) -> str:
    return label if seed is None else f"{label} seed={seed}"


def method_name(method: str) -> str:
    return "no closure" if method == "none" else method


def phrases(row: Row, keys: list[str]) -> list[str]:
    """Such as `["spectral", "n_t=4"]`. What is null is left out."""
    return [
        str(_SHORTER.get(row[key], row[key]))
        if key in _SELF_EXPLANATORY
        else f"{_SHORTER.get(key, key)}={setting_text(_value(row, key))}"
        for key in keys
        if _value(row, key) is not None
    ]


def _value(row: Row, key: str) -> Any:
    is_auto = key == "n_t" and row[key] is None and row["method"] in WINDOWED
    return "auto" if is_auto else row[key]


def setting_text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:z.3g}" if isinstance(value, float) else str(value)


def sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]


def typeset(label: str) -> str:
    """A label for print, with N_t as the paper writes it."""
    return label.replace(" n_t=", " Nₜ=").replace("x finer grid", "× finer grid")
