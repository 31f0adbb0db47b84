"""MLflow's model registry as a view of `registry.json`."""

import uuid
from pathlib import Path
from tempfile import TemporaryDirectory

from mlflow import MlflowClient
from mlflow.artifacts import download_artifacts
from mlflow.entities.model_registry import RegisteredModel
from mlflow.exceptions import MlflowException

from ...closures.common.errors import InputError
from ...closures.common.files import digest
from ...closures.models.model import Model
from ..storage.versions import is_withdrawn, read_versions
from .bundle import write_bundle
from .process import named_server
from .pull import trial_model
from .runs import STUDY, StudyView

_VERSION_KEY = "study_version"
_CODE_NOTICE = " It carries a user's Python code for {}, which loading it will run."


def find_model(client: MlflowClient, name: str) -> RegisteredModel | None:
    try:
        return client.get_registered_model(name)
    except MlflowException as error:
        if error.error_code == "RESOURCE_DOES_NOT_EXIST":
            return None
        raise


def sync_registry(view: StudyView) -> None:
    """Registers the versions that are missing, in order, and points `best` at the last."""
    client, name, trials = view.client, view.folder.name, read_versions(view.folder)
    if not trials:
        return
    keys = [_version_key(view, number, trial) for number, trial in enumerate(trials, start=1)]
    model, registered = _own_model(view, keys)
    done = max((keys.index(key) + 1 for key in registered), default=0)
    for trial, key in list(zip(trials, keys, strict=True))[done:]:
        registered[key] = _register(view, trial, key)
    if is_withdrawn(view.folder, trials[-1]):
        if "best" in model.aliases:
            client.delete_registered_model_alias(name, "best")
    elif str(model.aliases.get("best")) != registered[keys[-1]]:
        client.set_registered_model_alias(name, "best", registered[keys[-1]])


def _version_key(view: StudyView, number: int, trial: str) -> str:
    """What a version must be: its number in `registry.json`, and its weights."""
    weights = Model.load(view.folder.trial(trial) / "model", trust_code=True).weights
    return f"{number}-{digest(weights.tolist())}"


def _own_model(view: StudyView, keys: list[str]) -> tuple[RegisteredModel, dict[str, str]]:
    """The study's model, and MLflow's number for each of the versions that it has."""
    client, name, place = view.client, view.folder.name, str(view.folder.path)
    if (model := find_model(client, name)) is not None:
        versions = client.search_model_versions(f"name = '{name}'")
        found = {v.tags[_VERSION_KEY]: str(v.version) for v in versions if _VERSION_KEY in v.tags}
        if model.tags.get(STUDY) == view.uid:
            if found.keys() <= set(keys):
                return model, found
        elif STUDY not in model.tags or (named_server() and model.tags.get("folder") != place):
            raise InputError(
                f"the winner is not registered, because MLflow's model {name!r} belongs to "
                f"{model.tags.get('folder', 'something else')}. `closure-study pull` still "
                "fetches it. To register it, rename that model in MLflow and resume this study."
            )
        # The folder was removed or altered by hand. The models that it had are kept.
        client.rename_registered_model(name, f"{name}-{uuid.uuid4().hex[:8]}")
    description = "The best seed of the settings with the best mean validation score."
    return client.create_registered_model(name, {STUDY: view.uid, "folder": place}, description), {}


def _register(view: StudyView, trial: str, key: str) -> str:
    model = trial_model(view.folder, trial, trust_code=True)  # It is not run here.
    run, code = view.runs[trial], model.card.carried_code
    with TemporaryDirectory() as scratch:
        write_bundle(model, Path(scratch), {"study": view.folder.name, "trial_id": trial})
        view.client.log_artifacts(run.id, scratch, "model")
    tags = {"trial_id": trial, _VERSION_KEY: key}
    version = view.client.create_model_version(
        view.folder.name,
        f"{run.artifact_uri}/model",
        run.id,
        tags | {key: str(flag).lower() for key, flag in model.card.code_flags.items()},
        description=f"{run.name}.{_CODE_NOTICE.format(code) if code else ''}",
    )
    return str(version.version)


def download(client: MlflowClient, name: str, version: str, out: str) -> int:
    """Downloads a version, given by its number or an alias, and returns its number."""
    model = find_model(client, name)
    if model is None:
        raise InputError(
            f"MLflow has no registered model {name!r}. Check the name, --storage and "
            "MLFLOW_TRACKING_URI. A study registers its winner when it ends."
        )
    known = sorted(int(each.version) for each in client.search_model_versions(f"name = '{name}'"))
    aliases = {"latest": max(known, default=0), **model.aliases}
    number = int(version if version.isdecimal() else aliases.get(version, 0))
    if number not in known:
        choices = ", ".join([*map(str, known), *model.aliases])
        raise InputError(f"the model {name!r} has no version {version!r}. Choose from {choices}.")
    source = client.get_model_version_download_uri(name, str(number))
    download_artifacts(source, dst_path=out, tracking_uri=client.tracking_uri)
    return number
