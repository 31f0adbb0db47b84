"""Short names for settings, which mention only what varies in the study."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

Row = Mapping[str, Any]
"""Settings, as `results.parquet` has them."""

METHODS = ("none", "derivative", "disc-opt", "opt-disc")

# fmt: off
SETTINGS = (
    "closure", "form", "degree", "options", "discretisation", "refine",
    "n_t", "c", "clip_radius", "optimiser", "epochs", "batch_size",
    "learning_rate", "schedule", "snapshots", "substeps", "probes", "init", "start_from", "rtol",
    "atol", "weight_penalty", "input_noise", "cut_every", "restart_every", "physics", "channels",
    "width", "validate_every", "select", "stages",
)
# fmt: on
"""The columns of `results.parquet` that decide a result, beside `method` and `seed`."""

MOST_NAMED = 6

_COMPARED_ACROSS_METHODS = {"discretisation", "n_t", "optimiser", "channels", "width", "physics"}
_COMPARED_ACROSS_METHODS |= {"closure", "form", "degree", "options"}
_NULL_MEANS_OFF = {"clip_radius", "cut_every", "restart_every", "start_from", "refine"}
_SELF_EXPLANATORY = {"closure", "form", "discretisation", "optimiser", "schedule"}
_SHORTER = {"levenberg-marquardt": "LM", "learning_rate": "lr", "clip_radius": "clip"}


class Labels:
    """Names settings by what varies among `rows`, and by the keys in `always`."""

    def __init__(self, rows: Sequence[Row], always: Collection[str] = ()) -> None:
        self._keys = {method: varying(rows, method, always) for method in METHODS}
        self._usual = {method: _usual(rows, method, keys) for method, keys in self._keys.items()}
        stages = {row["stages"] for row in rows if row["stages"]}
        self._brief_will_do = len(set(map(_brief, stages))) == len(stages)

    def of(self, row: Row) -> str:
        """What is usual goes unsaid. Where a setting is usually on, "none" says that it is off."""
        usual = self._usual[row["method"]]
        said = [key for key in self._keys[row["method"]] if (key, row[key]) not in usual]
        usually_on = _NULL_MEANS_OFF & {key for key, value in usual if value is not None}
        shown = {**row, **{key: "none" for key in usually_on if row[key] is None}}
        if row["stages"] and self._brief_will_do:
            shown["stages"] = _brief(row["stages"])
        return label(shown, said)


def labels(rows: Sequence[Row], always: Collection[str] = ()) -> list[str]:
    """A distinct name for each row, given a row per `settings_id`."""
    names = list(map(Labels(rows, always).of, rows))
    uses = Counter(names)
    return [
        name if uses[name] == 1 else f"{name} #{row['settings_id'][:6]}"
        for name, row in zip(names, rows, strict=True)
    ]


def _usual(rows: Sequence[Row], method: str, keys: list[str]) -> set[tuple[str, Any]]:
    """Where many settings vary, as in an ablation, the values that most rows share."""
    if len(keys) <= MOST_NAMED:
        return set()
    usual = set()
    for key in set(keys) - {"n_t"}:
        # Otherwise a bare name could mean Adam for one method and LM for another.
        methods = METHODS[1:] if key in _COMPARED_ACROSS_METHODS else [method]
        values = [row[key] for row in rows if row["method"] in methods]
        usual |= {(key, v) for v, n in Counter(values).items() if n > max(1, len(values) / 2)}
    return usual


def varying(rows: Sequence[Row], method: str, always: Collection[str] = ()) -> list[str]:
    """The settings that tell a method's trials from each other, or from another method's."""
    own = [row for row in rows if row["method"] == method]

    def varies(key: str) -> bool:
        if key == "stages" or (key == "snapshots" and snapshots_follow_n_t(own)):
            return False
        values = {row[key] for row in (rows if key in _COMPARED_ACROSS_METHODS else own)}
        return len(values if key in _NULL_MEANS_OFF else values - {None}) > 1

    return [key for key in SETTINGS if key in always or varies(key)]


def snapshots_follow_n_t(rows: Sequence[Row]) -> bool:
    """Whether `snapshots` differs only where a long window needs more of them."""
    pairs = {(row["snapshots"], row["n_t"] or 0) for row in rows if row["snapshots"]}
    return all(snapshots == max(min(pairs)[0], n_t + 1) for snapshots, n_t in pairs)


def label(row: Row, keys: list[str]) -> str:
    name = " ".join([method_name(row["method"]), *phrases(row, keys)])
    return f"{name}, after {row['stages']}" if row["stages"] else name


def _brief(stages: str) -> str:
    """Earlier stages by method, N_t and optimiser alone."""
    stages = stages.replace("optimiser=levenberg-marquardt", "LM").replace("optimiser=", "")
    return re.sub(r" (?!n_t=)\w+=[^\s,]+", "", stages)


def with_seed(label: str, seed: int | None) -> str:
    return label if seed is None else f"{label} seed={seed}"


def method_name(method: str) -> str:
    return "no closure" if method == "none" else method


def phrases(row: Row, keys: list[str]) -> list[str]:
    """Such as `["spectral", "n_t=4"]`. What is null is left out."""
    return [
        str(_SHORTER.get(row[key], row[key]))
        if key in _SELF_EXPLANATORY
        else f"{_SHORTER.get(key, key)}={setting_text(row[key])}"
        for key in keys
        if row[key] is not None
    ]


def setting_text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:z.3g}" if isinstance(value, float) else str(value)


def typeset(label: str) -> str:
    """A label for print, with N_t as the paper writes it."""
    return label.replace(" n_t=", " Nₜ=")
