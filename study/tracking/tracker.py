"""Keeps MLflow up to date with a study's folder while the study runs."""

from dataclasses import dataclass
from pathlib import Path

from ...closures.common.errors import InputError, ServiceError
from ..storage.folder import StudyFolder, command
from ..storage.versions import record_winner
from .process import TIMEOUT_SECONDS, MlflowProcess, Notify, http_server, named_server, trials_url

_INTERRUPTED_TIMEOUT_SECONDS = 30


@dataclass(frozen=True)
class TrackingOutcome:
    ok: bool
    message: str = ""


class Tracker:
    """The study's one writer to MLflow. Training never waits for it, nor fails with it."""

    def __init__(self, folder: StudyFolder, notify: Notify) -> None:
        self._folder, self._notify = folder, notify
        self._process: MlflowProcess | None = None

    def start(self) -> None:
        if not named_server() and not isinstance(self._folder.storage, Path):
            self._notify(
                "SQLite cannot live on S3, so MLflow's runs are kept on this machine only. "
                f"`{command(self._folder.storage, 'ui')}` rebuilds them on any other; to share "
                "them, set MLFLOW_TRACKING_URI to a tracking server."
            )
        try:
            self._process = self._spawn()
        except OSError as error:
            self._notify(f"Tracking could not start ({error}). It catches up at the end.")

    def catch_up(self) -> None:
        """Has the trials logged at once, so that `close` has little left to wait for."""
        if self._process:
            self._process.send("changed")
        else:
            self.start()

    def close(self, interrupted: bool) -> TrackingOutcome:
        """Ends every run and, unless the study was interrupted, registers its winner."""
        try:
            if not interrupted:
                record_winner(self._folder)
            process = self._process if self._process and self._process.alive else self._spawn()
            process.send("interrupted" if interrupted else "finished")
            timeout = _INTERRUPTED_TIMEOUT_SECONDS if interrupted else TIMEOUT_SECONDS
            experiment = process.result(timeout)
        except InputError as error:
            return TrackingOutcome(False, str(error))
        except (ServiceError, OSError) as error:
            remedy = self._folder.command("resume")
            message = f"{error} Nothing is lost: `{remedy}` brings MLflow up to date."
            return TrackingOutcome(False, message)
        if server := http_server():
            self._notify(f"The trials in MLflow: {trials_url(server, experiment)}")
        return TrackingOutcome(True)

    def _spawn(self) -> MlflowProcess:
        return MlflowProcess("follow", self._folder.storage, self._notify, name=self._folder.name)
