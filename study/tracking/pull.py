"""Fetching models: from a study's folder, or from MLflow's registry."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from ...closures.common.errors import InputError, unknown
from ...closures.common.files import Location, Place, children, locate, remove
from ...closures.models.model import PROBLEM_FILE, Model
from ...trainables.results.record import TrialRecord
from ...trainables.settings import METHODS
from ..storage.folder import StudyFolder, locate_storage
from ..storage.versions import is_withdrawn, read_versions
from .bundle import copy_folder, write_bundle
from .process import call_mlflow, is_tracked, named_server, tracking_uri
from .repair import repair_mlflow

_MODEL_URI = re.compile(r"models:/(?P<name>[^/@']+)(?:@(?P<alias>[\w-]+)|/(?P<number>\d+|latest))")


@dataclass(frozen=True)
class Pulled:
    """A pulled model. It can be passed wherever its folder's path can."""

    path: Location
    origin: str
    carries_code: bool

    def __fspath__(self) -> str:
        return str(self.path)

    __str__ = __fspath__


def pull(
    name: str,
    out: Place,
    *,
    method: str | None = None,
    trial: str | None = None,
    version: int | None = None,
    storage: Place | None = None,
) -> Pulled:
    """Writes a study's `best` model to `out`, as a model folder that `mlflow.pyfunc` loads too.

    One of `method`, `trial` and `version` picks another. A study that is not on `storage` is looked
    for in the registry of the server that `MLFLOW_TRACKING_URI` names. Raises `InputError` if there
    is no such model, or if `out` holds other files.

        >>> study.pull("quickstart", "my-model", method="derivative")
    """
    if [method, trial, version].count(None) < 2:
        raise InputError("--method, --trial and --version each pick a model. Give only one.")
    folder, target = StudyFolder(locate_storage(storage), name), locate(out)
    _check_target(target)
    if not folder.exists() and named_server() and method is None and trial is None:
        wanted = "best" if version is None else str(version)
        with _downloaded(folder.storage, name, wanted) as (copy, number):
            model = Model.load(copy, trust_code=True)  # Pulling does not run it.
            _clear_earlier(target)
            copy_folder(copy, target)
        origin = f"version {number} of {name} at {tracking_uri(folder.storage)}"
    else:
        repair_mlflow(StudyFolder.existing(folder.storage, name))
        chosen, role = _choose(folder, method, trial, version)
        model = trial_model(folder, chosen, trust_code=True)
        _clear_earlier(target)
        write_bundle(model, target, {"study": name, "trial_id": chosen})
        origin = f"trial {chosen} of {folder.path}{role}"
    return Pulled(target, origin, bool(model.card.carried_code))


def load_model(source: Place, storage: Place | None = None, trust_code: bool = False) -> Model:
    """Reads a model folder, `models:/NAME@ALIAS` or `models:/NAME/VERSION`.

    Raises `InputError` if `source` names no model, or one with code and there is no `trust_code`.

        >>> model = study.load_model("models:/quickstart@best")
    """
    if not str(source).startswith("models:"):
        return Model.load(source, trust_code=trust_code)
    if not (uri := _MODEL_URI.fullmatch(str(source))):
        raise InputError(
            f"{source} is not a registry URI. Write models:/NAME@best or models:/NAME/3."
        )
    place, name, version = locate_storage(storage), uri["name"], uri["alias"] or uri["number"]
    if not named_server():
        folder = StudyFolder(place, name)
        if folder.exists() and (version == "best" or version.isdecimal()):
            repair_mlflow(folder)
            chosen = _of_version(folder, None if version == "best" else int(version))[0]
            return trial_model(folder, chosen, trust_code)
        if not is_tracked(place):
            StudyFolder.existing(place, name)
    with _downloaded(place, name, version) as (copy, _):
        model = Model.load(copy, trust_code=True)
    if model.card.carried_code and not trust_code:
        raise InputError(
            f"{source} carries Python code for {model.card.carried_code}. Pull it "
            "and read model.json; if you trust it, pass --trust-code (trust_code=True in Python)."
        )
    return model


def trial_model(folder: StudyFolder, trial: str, trust_code: bool) -> Model:
    """With the study's problem, which an earlier release did not store beside the model."""
    model = Model.load(folder.trial(trial) / "model", trust_code=trust_code)
    return model if model.problem else replace(model, problem=folder.problem())


def _choose(
    folder: StudyFolder, method: str | None, trial: str | None, version: int | None
) -> tuple[str, str]:
    """A trial's id, and the words that say why it was chosen."""
    if trial is not None:
        return _finished_trial(folder, trial), ""
    if method is not None:
        return _leader(folder, method), f", the best of {method}"
    if version is None and not read_versions(folder):
        return _leader(folder, None), ", the best so far: the study has not ended"
    chosen, number = _of_version(folder, version)
    later = version is None and folder.results()["status"].is_in(["pending", "running"]).any()
    return chosen, f", version {number}" + (", from before the unfinished trials" if later else "")


def _of_version(folder: StudyFolder, version: int | None) -> tuple[str, int]:
    trials = read_versions(folder)
    if not trials:
        raise InputError(
            f"{folder.name} has no registered version yet. Resume it, or take the best model so "
            f"far with `{folder.command('pull', '--out', 'DIR')}`."
        )
    if version is None and is_withdrawn(folder, trials[-1]):
        raise InputError(
            f"{folder.name} has no best model: a seed of version {len(trials)}'s settings has "
            "since diverged. Add other settings to the study, or ask for that version by number."
        )
    number = len(trials) if version is None else version
    if not 1 <= number <= len(trials):
        raise InputError(f"{folder.name} has no version {number}. Give 1 to {len(trials)}.")
    return trials[number - 1], number


def _leader(folder: StudyFolder, method: str | None) -> str:
    from ...analysis.ranking import winner

    if method == "none":
        raise InputError("a baseline is never a winner. Pick one with --trial.")
    if method is not None and method not in METHODS:
        raise unknown("method", method, list(METHODS[1:]))
    if best := winner(folder.results(), method):
        return best.trial_id
    raise InputError(
        f"{folder.name} has no {method or 'trained'} settings whose seeds have all finished. "
        f"`{folder.command('status')}` shows what it has."
    )


def _finished_trial(folder: StudyFolder, prefix: str) -> str:
    matches = [each for each in folder.results()["trial_id"] if each.startswith(prefix.lower())]
    if len(matches) != 1:
        raise InputError(
            f"{len(matches) or 'no'} trials of {folder.name} start with {prefix!r}. "
            f"`{folder.command('status', '--json')}` lists their ids."
        )
    record = TrialRecord.read(folder.trial(matches[0]))
    if record is None or record.status != "finished":
        status = record.status if record else "pending"
        raise InputError(
            f"trial {matches[0]} is {status}, so it has no model. Pick a finished one."
        )
    return str(matches[0])


@contextmanager
def _downloaded(storage: Location, name: str, version: str) -> Iterator[tuple[Path, int]]:
    with TemporaryDirectory() as scratch:
        number = call_mlflow("fetch", storage, name=name, version=version, out=scratch)
        # Artifact stores differ in whether they keep the source's last folder.
        cards = sorted(Path(scratch).rglob("model.json"))
        if not cards:
            raise InputError(f"version {number} of {name} is not a closure model. Check the name.")
        yield cards[0].parent, number


def _check_target(out: Location) -> None:
    if not out.exists():
        return
    if not out.is_dir():
        raise InputError(f"--out: {out} is a file. Name a folder.")
    pulled_before = (out / "MLmodel").exists() and (out / "model.json").exists()
    if not pulled_before and any(out.iterdir()):
        raise InputError(
            f"--out: {out} has other files, which a model's could overwrite. Name a new folder."
        )


def _clear_earlier(out: Location) -> None:
    """Removes what a model that was pulled before has, and the next may not overwrite."""
    if (out / PROBLEM_FILE).is_file():
        remove(out / PROBLEM_FILE)
    for package in children(out / "code"):
        if package.name.startswith("closure_model_"):
            remove(package)
