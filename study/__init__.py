"""Run studies, follow them and use their models: the commands of `closure-study`, in Python."""

from typing import TYPE_CHECKING

from ..closures.common.errors import InputError, ServiceError
from ..closures.common.lazy import lazy_names

if TYPE_CHECKING:
    from ..closures.data.importer import import_data
    from .api import evaluate, generate_data, plan, predict, presets, resume, run, status
    from .evaluation.data_show import show_data
    from .evaluation.diagnostics import diagnose
    from .evaluation.exports import export
    from .evaluation.rollouts import report
    from .health.checkup import doctor
    from .remote.jobs import logs, stop
    from .remote.submission import submit
    from .tracking.deletion import delete
    from .tracking.pull import load_model, pull
    from .tracking.server import ui

__all__ = [
    "InputError",
    "ServiceError",
    "delete",
    "diagnose",
    "doctor",
    "evaluate",
    "export",
    "generate_data",
    "import_data",
    "load_model",
    "logs",
    "plan",
    "predict",
    "presets",
    "pull",
    "report",
    "resume",
    "run",
    "show_data",
    "status",
    "stop",
    "submit",
    "ui",
]

_HOMES = {
    "..closures.data.importer": ["import_data"],
    ".api": ["evaluate", "generate_data", "plan", "predict", "presets", "resume", "run", "status"],
    ".evaluation.data_show": ["show_data"],
    ".evaluation.diagnostics": ["diagnose"],
    ".evaluation.exports": ["export"],
    ".evaluation.rollouts": ["report"],
    ".health.checkup": ["doctor"],
    ".remote.jobs": ["logs", "stop"],
    ".remote.submission": ["submit"],
    ".tracking.deletion": ["delete"],
    ".tracking.pull": ["load_model", "pull"],
    ".tracking.server": ["ui"],
}
__getattr__, __dir__ = lazy_names(__name__, __all__, _HOMES)
