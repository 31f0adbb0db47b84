"""The commands as Python functions. Each imports what is slow only when it is called."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, overload

from ..closures.common.files import Location, Place, locate
from ..closures.models.model import Model
from ..search_spaces.catalogue import preset_names, preset_text
from ..search_spaces.reader import Request, Study, read_problem_entry
from .monitoring.cost import Cost
from .monitoring.plan import StudyPlan, plan_on
from .monitoring.status import StudyStatus, status_of
from .runner.checks import check_disk, check_memory, try_changed_built_in
from .runner.request import read_request
from .storage.folder import StudyFolder, locate_storage
from .tracking.process import Notify
from .tracking.repair import repair_mlflow

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike, NDArray

    from .evaluation.model_score import Evaluation

_ONE_COLD_CORE = {"JAX_PLATFORMS": "cpu", "JAX_ENABLE_COMPILATION_CACHE": "false"}
_ONE_COLD_CORE |= dict.fromkeys(("PJRT_NPROC", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


def run(
    study: Study,
    *,
    overrides: Sequence[str] = (),
    storage: Place | None = None,
    address: str | None = None,
    notify: Notify = print,
) -> StudyStatus:
    """Runs a study file, a preset or a mapping to its end, training only what is missing.

    `overrides` are as `--set` takes them, and `address` names a running Ray cluster. Raises
    `InputError` for bad input, and `ServiceError` if a trial or a service failed; `status` then
    shows what finished.

        >>> study.run("quickstart", overrides=["name=mine", "seeds=3"]).leaderboard
    """
    from .runner.launch import launch

    place = locate_storage(storage)
    request = read_request(study, overrides, place)
    with TemporaryDirectory() as scratch:
        launch(["run-plan", *_handed_over(request, scratch), *_where(place, address)], notify)
    return status_of(StudyFolder(place, request.plan.name))


def resume(
    name: str, *, storage: Place | None = None, address: str | None = None, notify: Notify = print
) -> StudyStatus | None:
    """Finishes an interrupted study. With a Jobs API's URL, it starts a job and returns at once.

    There is no status only if the cluster alone can see the study. Raises as `run` does.

        >>> study.resume("quickstart")
    """
    from .runner.launch import launch

    folder = StudyFolder(locate_storage(storage), name)
    if address and address.startswith(("http://", "https://")):
        from .remote.submission import resume_on_cluster

        resume_on_cluster(name, address, str(folder.storage), notify=notify)
    else:
        folder.manifest()
        launch(["resume", name, *_where(folder.storage, address)], notify)
    return status_of(folder) if folder.exists() else None


def _handed_over(request: Request, scratch: str) -> list[str]:
    file = Path(scratch) / "plan.json"
    file.write_text(request.plan.model_dump_json(), encoding="utf-8")
    return [str(file), *(["--data", str(request.data)] if request.data else [])]


def _where(storage: Location, address: str | None) -> list[str]:
    return [f"--storage={storage}", *([f"--address={address}"] if address else [])]


def plan(
    study: Study,
    *,
    overrides: Sequence[str] = (),
    storage: Place | None = None,
    memory: float | None = None,
    estimate: bool = False,
    notify: Notify = print,
) -> StudyPlan:
    """The trials that `run` would give, and how far each has come. It writes nothing.

    It takes what `run` takes, and raises `InputError` if that cannot run, or would not fit this
    machine. To plan for another, give its `memory` in GiB. With `estimate`, a child process times a
    few steps of each kind of trial, which runs the study's code.

        >>> study.plan("quickstart", overrides=["seeds=3"]).trial_count
        >>> study.plan("ks-best", estimate=True).estimate.core_hours
    """
    place = locate_storage(storage)
    request = read_request(study, overrides, place)
    resolved = request.plan
    planned = plan_on(StudyFolder(place, resolved.name), resolved)
    check_memory(planned.footprint, memory)
    check_disk(planned.footprint, resolved.problem, place, here=memory is None)
    try_changed_built_in(resolved.problem)
    return replace(planned, estimate=_estimate(request, place, notify)) if estimate else planned


def _estimate(request: Request, storage: Location, notify: Notify) -> Cost:
    from .runner.launch import launch

    remedy = "It may have run out of memory: lower batch_size, n_t or channels."
    with TemporaryDirectory() as scratch:
        out = Path(scratch) / "cost.json"
        words = ["estimate-plan", *_handed_over(request, scratch), f"--out={out}"]
        launch([*words, *_where(storage, None)], notify, _ONE_COLD_CORE, remedy)
        return Cost.model_validate_json(out.read_bytes())


def presets() -> dict[str, str]:
    """Each preset's study file, by its name.

    `run` and `plan` take these names in place of a file.

        >>> print(study.presets()["quickstart"])
    """
    return {name: preset_text(name) for name in preset_names()}


@overload
def status(name: str, *, storage: Place | None = None) -> StudyStatus: ...
@overload
def status(name: None = None, *, storage: Place | None = None) -> list[StudyStatus]: ...
def status(
    name: str | None = None, *, storage: Place | None = None
) -> StudyStatus | list[StudyStatus]:
    """A study's progress and leaderboard; without a name, those of every study.

    Raises `InputError` if the storage has no study of that `name`.

        >>> study.status("quickstart").winner.test_score
    """
    place = locate_storage(storage)
    folders = StudyFolder.all(place) if name is None else [StudyFolder.existing(place, name)]
    for folder in folders:
        repair_mlflow(folder)
    return list(map(status_of, folders)) if name is None else status_of(folders[0])


def predict(
    model: Model | Place,
    initial: ArrayLike,
    steps: int,
    *,
    t: ArrayLike = 0.0,
    storage: Place | None = None,
    trust_code: bool = False,
) -> NDArray[np.float32]:
    """Rolls out `initial`, (trajectory, *state), to (trajectory, steps + 1, *state).

    `model` is a `Model`, or what `load_model` takes. A single state, and the initial time `t`, are
    as in `Model.predict`. Raises as those two do.

        >>> study.predict("models:/quickstart@best", initial, steps=100)
    """
    return _model(model, locate_storage(storage), trust_code).predict(initial, steps, t=t)


def evaluate(
    model: Model | Place,
    data: Place | None = None,
    *,
    substeps: int | Sequence[int] = (),
    storage: Place | None = None,
    trust_code: bool = False,
    notify: Notify = print,
) -> Evaluation:
    """Scores a model on the test split of `data`, or else of its own study's data.

    `model` is as in `predict`. `substeps` scores it with other numbers of solver steps between
    snapshots than its own. Raises `InputError` if `data` has another equation or grid.

        >>> study.evaluate("models:/quickstart@best").score
        >>> study.evaluate("models:/quickstart@best", substeps=[2, 8]).by_substeps
    """
    from .evaluation.model_score import evaluate_model

    place = locate_storage(storage)
    loaded = _model(model, place, trust_code)
    return evaluate_model(loaded, locate(data) if data else None, place, notify, substeps)


def generate_data(
    problem: Place | Mapping[str, Any],
    out: Place | None = None,
    *,
    overrides: Sequence[str] = (),
    storage: Place | None = None,
    notify: Notify = print,
) -> Location:
    """Generates a data set into the storage's cache, copies it to `out`, and gives its path.

    `problem` is an equation, a study file's `problem` entry, a study file or a preset. Raises
    `InputError` if it is impossible, or if its fine solution blows up.

        >>> study.generate_data("ks", "ks22.parquet", overrides=["length=22"])
    """
    from ..closures.common.files import output_file
    from ..closures.data.cache import generated
    from ..closures.data.generate import export
    from .monitoring.progress import Progress

    resolved = read_problem_entry(problem, overrides)
    target = output_file(out) if out else None
    path = generated(resolved, locate_storage(storage), Progress(notify).data)
    if target is None:
        return path
    export(path, resolved, target)
    return target


def _model(model: Model | Place, storage: Location, trust_code: bool) -> Model:
    from .tracking.pull import load_model

    return model if isinstance(model, Model) else load_model(model, str(storage), trust_code)
