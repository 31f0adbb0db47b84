"""Short names for settings, which mention only what varies in the study."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import polars as pl

METHODS = ("none", "derivative", "disc-opt", "opt-disc")

# fmt: off
SETTINGS = (
    "discretisation", "n_t", "c", "clip_radius", "optimiser", "epochs", "batch_size",
    "learning_rate", "schedule", "snapshots", "substeps", "probes", "init", "start_from", "rtol",
    "atol", "weight_penalty", "input_noise", "cut_every", "restart_every", "physics", "channels",
    "width", "validate_every", "select", "stages",
)
# fmt: on
"""The columns of `results.parquet` that decide a result, beside `method` and `seed`."""

MOST_NAMED = 6

_COMPARED_ACROSS_METHODS = {"discretisation", "n_t", "optimiser", "channels", "width", "physics"}
_NULL_MEANS_OFF = {"clip_radius", "cut_every", "restart_every", "start_from"}
_SELF_EXPLANATORY = {"discretisation", "optimiser", "schedule"}
_SHORTER = {"levenberg-marquardt": "LM", "learning_rate": "lr", "clip_radius": "clip"}


def labels(settings: pl.DataFrame) -> list[str]:
    """A distinct name for each row of a frame that has a row per `settings_id`."""
    named = {method: varying(settings, method) for method in settings["method"].unique()}
    rows = _with_brief_stages(settings).to_dicts()
    usual = {method: _usual(settings, method, keys) for method, keys in named.items()}
    names = [_departures(row, named[row["method"]], usual[row["method"]]) for row in rows]
    uses = Counter(names)
    return [
        name if uses[name] == 1 else f"{name} #{row['settings_id'][:6]}"
        for name, row in zip(names, rows, strict=True)
    ]


def _departures(row: dict[str, Any], keys: list[str], usual: set[tuple[str, Any]]) -> str:
    """A label without what is usual. Where a setting is usually on, "none" says that it is off."""
    said = [key for key in keys if (key, row[key]) not in usual]
    usually_on = _NULL_MEANS_OFF & {key for key, value in usual if value is not None}
    return label(row | {key: "none" for key in usually_on if row[key] is None}, said)


def _usual(settings: pl.DataFrame, method: str, keys: list[str]) -> set[tuple[str, Any]]:
    """Where many settings vary, as in an ablation, the values that most rows share go unsaid."""
    if len(keys) <= MOST_NAMED:
        return set()
    usual = set()
    for key in set(keys) - {"n_t"}:
        # Otherwise a bare name could mean Adam for one method and LM for another.
        methods = METHODS[1:] if key in _COMPARED_ACROSS_METHODS else [method]
        values = settings.filter(pl.col("method").is_in(methods))[key]
        usual |= {(key, v) for v, n in Counter(values).items() if n > max(1, len(values) / 2)}
    return usual


def varying(settings: pl.DataFrame, method: str) -> list[str]:
    """The settings that tell a method's trials from each other, or from another method's."""
    own = settings.filter(pl.col("method") == method)

    def varies(key: str) -> bool:
        values = (settings if key in _COMPARED_ACROSS_METHODS else own)[key]
        return (values if key in _NULL_MEANS_OFF else values.drop_nulls()).n_unique() > 1

    keys = [key for key in SETTINGS if key != "stages" and varies(key)]
    if "snapshots" in keys and snapshots_follow_n_t(own):
        keys.remove("snapshots")
    return keys


def snapshots_follow_n_t(settings: pl.DataFrame) -> bool:
    """Whether `snapshots` differs only where a long window needs more of them."""
    needed = pl.max_horizontal(pl.col("snapshots").min(), pl.col("n_t") + 1)
    return bool(settings.select((pl.col("snapshots") == needed).all()).item())


def label(row: Mapping[str, Any], keys: list[str]) -> str:
    name = " ".join([method_name(row["method"]), *phrases(row, keys)])
    return f"{name}, after {row['stages']}" if row["stages"] else name


def _with_brief_stages(settings: pl.DataFrame) -> pl.DataFrame:
    """Earlier stages by method, N_t and optimiser alone, unless that makes different ones alike."""
    brief = settings["stages"].map_elements(_brief, pl.String)
    if brief.n_unique() < settings["stages"].n_unique():
        return settings
    return settings.with_columns(brief)


def _brief(stages: str) -> str:
    stages = stages.replace("optimiser=levenberg-marquardt", "LM").replace("optimiser=", "")
    return re.sub(r" (?!n_t=)\w+=[^\s,]+", "", stages)


def method_name(method: str) -> str:
    return "no closure" if method == "none" else method


def phrases(row: Mapping[str, Any], keys: list[str]) -> list[str]:
    """Such as `["spectral", "n_t=4"]`. What is null is left out."""
    return [
        _SHORTER.get(row[key], row[key])
        if key in _SELF_EXPLANATORY
        else f"{_SHORTER.get(key, key)}={setting_text(row[key])}"
        for key in keys
        if row[key] is not None
    ]


def setting_text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def typeset(label: str) -> str:
    """A label for print, with N_t as the paper writes it."""
    return label.replace(" n_t=", " Nₜ=")
