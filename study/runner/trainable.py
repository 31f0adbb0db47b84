"""The Ray Tune `Trainable`. Its checkpoints are the trials' own, in the study folder."""

import logging
from collections import deque
from typing import Any

from ray import tune

from ..scheduling.job import Job


class _Notices(logging.Handler):
    """Keeps this package's warnings for the driver, as nobody reads a worker's log."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: deque[str] = deque(maxlen=8)

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


_notices = _Notices()
logging.getLogger(__name__.partition(".")[0]).addHandler(_notices)


class ClosureTrainable(tune.Trainable):
    """Trains the job in `config["job"]`. A new worker finds in the folder where to go on."""

    def setup(self, config: dict[str, Any]) -> None:
        from .job_run import JobRun  # The driver imports this module too, and needs no JAX.

        self._run = JobRun(Job.model_validate_json(config["job"]))

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        """A reused actor keeps JAX, the compiled programs and the data that it has loaded."""
        self.setup(new_config)
        return True

    def step(self) -> dict[str, Any]:
        report = self._run.step().model_copy(update={"notices": tuple(_notices.messages)})
        return {"done": report.done, "report": report.model_dump_json()}
