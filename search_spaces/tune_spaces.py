"""Studies as `param_space`s for a user's own `tune.Tuner`."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import count
from pathlib import Path
from typing import Any

from ray import tune

from ..closures.architectures.kinds import BUILT_IN
from ..closures.common.errors import InputError
from ..trainables.defaults import WHOLE_TRIAL_KEYS
from ..trainables.named_files import LocalFiles, within
from ..trainables.settings import DERIVED_KEYS, METHODS, Settings
from .reader import Study, named_problem, read_study
from .space import Axis, Block, Range, used_keys

LONGEST_N_T = 144
"""The paper's longest window."""


def param_space(study: Study, overrides: Iterable[str] = ()) -> dict[str, Any]:
    """A study as a `param_space` for `ClosureTrainable`.

    A grid gives the trained trials that `plan` lists, as one `grid_search` of whole configs. Add
    no key beside it, or Tune will not expand it. A study with `search` gives Tune's domains, for
    its first seed; the searcher, `num_samples` and the scheduler are yours to choose.

    Args:
        study: A study file's path, a preset's name, or what a study file would hold.
        overrides: As `--set` takes them, such as `["train.epochs=20"]`.

    Raises:
        InputError: The study is not valid, or has nothing to train.
    """
    request = read_study(study, overrides)
    plan, folder = request.plan, request.folder
    shared = {"problem": _problem_entry(request.entry, folder)}
    if not plan.search.is_grid:
        return shared | {"seed": plan.seeds[0]} | _domains(plan.blocks, folder)
    trained = [spec for spec in plan.trials if spec.settings.method != "none"]
    if not trained:
        raise InputError("space: there are only baselines, so nothing to train. Add a method.")
    return tune.grid_search(
        [shared | {"seed": spec.seed} | _config(spec.settings, request.files) for spec in trained]
    )


def objective(study: Study) -> dict[str, str]:
    """The `metric` and `mode` of a study or a problem, for `tune.TuneConfig(**objective("ks"))`."""
    higher_is_better = named_problem(study).problem.higher_is_better
    return {"metric": "val_score", "mode": "max" if higher_is_better else "min"}


def paper(problem: Study) -> dict[str, Any]:
    """The paper's ranges of method, N_t, c and clip radius, as a mapping that you can extend.

    N_t ends where the training data do, and c is 0 where the problem has no Lyapunov exponent.

    Args:
        problem: An equation, a data set's path, or a study file's `problem` entry.

    Example:
        ```python
        space = paper("ks") | {"epochs": 100, "learning_rate": tune.loguniform(1e-4, 1e-2)}
        ```
    """
    found = named_problem(problem)
    longest = min(LONGEST_N_T, found.problem.snapshots("train") - 1)
    return {
        "problem": _problem_entry(found.entry, found.folder),
        "method": tune.choice(list(METHODS[1:])),
        "n_t": tune.lograndint(1, longest + 1),
        "c": tune.uniform(0.0, 2.0) if found.problem.has_exponent else 0.0,
        "clip_radius": tune.choice([None, 1e-2]),
    }


def _problem_entry(entry: Any, folder: Path, key: str = "") -> Any:
    """With absolute paths, as a trial runs in another folder."""
    if isinstance(entry, Mapping):
        return {name: _problem_entry(value, folder, name) for name, value in entry.items()}
    is_file = key.lower() == "data" or str(entry).endswith((".py", ".parquet"))
    return within(folder, str(entry)) if entry and is_file else entry


def _config(settings: Settings, files: LocalFiles) -> dict[str, Any]:
    def given(stage: Settings, leaving: Iterable[str]) -> dict[str, Any]:
        return stage.model_dump(mode="json", exclude_none=True, exclude={*DERIVED_KEYS, *leaving})

    config = given(settings, leaving=["start_from", "stages"])
    if settings.stages:
        config = {key: config[key] for key in config if key in ["method", *WHOLE_TRIAL_KEYS]}
        config["stages"] = [given(stage, WHOLE_TRIAL_KEYS) for stage in settings.all_stages]
    if settings.start_from:
        config["start_from"] = within(files.folder, settings.start_from.source)
    for source, code in files.closures.items():
        if settings.module and settings.module.code == code:
            config["closure"] = within(files.folder, source)
    return config


def _domains(blocks: tuple[Block, ...], folder: Path) -> dict[str, Any]:
    """A setting on which the blocks disagree gets a key for each (`trainables/config.py`)."""
    methods = [block.axes.get("method", Axis(values=(None,))).values[0] for block in blocks]
    by_method = None not in methods and len(set(methods)) == len(blocks)
    cases = methods if by_method else [f"case-{number}" for number in range(1, len(blocks) + 1)]
    axes = {"method" if by_method else "case": Axis(values=tuple(cases))}
    by_case = dict(zip(cases, blocks, strict=True))
    for name in dict.fromkeys(name for block in blocks for name in block.axes if name not in axes):
        own = {case: block.axes.get(name) for case, block in by_case.items()}
        heeded = [own[case] for case, block in by_case.items() if _heeds(block, name)]
        if heeded[0] and heeded.count(heeded[0]) == len(heeded):
            axes[name] = heeded[0]
        else:
            axes |= {f"{case}:{name}": axis for case, axis in own.items() if axis}
    ranges = (f"range-{number}" for number in count(1))
    return dict(item for key, axis in axes.items() for item in _entries(key, axis, ranges, folder))


def _heeds(block: Block, name: str) -> bool:
    point = {key: axis.corners[0] for key, axis in block.axes.items()}
    if "start_from" in (name, *point):  # The model decides the closure, and so what applies.
        return True
    return name.startswith(("stages", "options")) or name in point or name in used_keys(point)


def _entries(
    key: str, axis: Axis, ranges: Iterator[str], folder: Path
) -> Iterator[tuple[str, Any]]:
    name, values = key.rpartition(":")[2], list(axis.values)
    if name in ("start_from", "closure"):
        words = [None, *(BUILT_IN if name == "closure" else ())]
        values = [value if value in words else within(folder, str(value)) for value in values]
    if not values and len(axis.ranges) == 1:
        yield key, _domain(axis.ranges[0], axis.whole)
        return
    for span in axis.ranges:
        values.append(next(ranges))
        yield f"{values[-1]}:{name}", _domain(span, axis.whole)
    yield key, tune.choice(values) if values[1:] else values[0]


def _domain(span: Range, whole: bool) -> Any:
    if whole:
        return (tune.lograndint if span.log else tune.randint)(int(span.min), int(span.max) + 1)
    return (tune.loguniform if span.log else tune.uniform)(span.min, span.max)
