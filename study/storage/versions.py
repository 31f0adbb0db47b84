"""`registry.json`: the trials that have been a study's winner, which are its model's versions."""

from ...closures.common.errors import InputError
from ...closures.common.files import publish_json, read_json
from .folder import StudyFolder


def read_versions(folder: StudyFolder) -> list[str]:
    """The trial of each version, from version 1 on. The last is `best`, unless withdrawn."""
    path = folder.path / "registry.json"
    try:
        versions = read_json(path).get("versions")
    except FileNotFoundError:
        return []
    if not isinstance(versions, list) or not all(str(each).isalnum() for each in versions):
        raise InputError(f"{path} is damaged: it must list trial ids. Restore it, or delete it.")
    return [str(each) for each in versions]


def is_withdrawn(folder: StudyFolder, trial: str) -> bool:
    """Whether a seed of this trial's settings has diverged, so that it may no longer be `best`."""
    results = folder.results()
    own = results.join(results.filter(trial_id=trial), on="settings_id", how="semi")
    return "diverged" in own["status"]


def record_winner(folder: StudyFolder) -> None:
    """Adds a version if the winner has changed."""
    from ...analysis.ranking import winner

    best, versions = winner(folder.results()), read_versions(folder)
    if best is not None and versions[-1:] != [best.trial_id]:
        publish_json(folder.path / "registry.json", {"versions": [*versions, best.trial_id]})
