"""Run studies, follow them and use their models: the commands of `closure-study`, in Python."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..closures.errors import InputError
    from ..closures.importing.importer import import_data
    from .api import evaluate, generate_data, plan, predict, presets, resume, run, status
    from .data_show import show_data
    from .deletion import delete
    from .diagnostics import diagnose
    from .errors import ServiceError
    from .jobs import submit
    from .jobs_control import logs, stop
    from .mlflow_ui import ui
    from .pictures import report
    from .registry import load_model, pull

__all__ = [
    "InputError",
    "ServiceError",
    "delete",
    "diagnose",
    "evaluate",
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

# Each is imported when it is first used, so that the command line starts quickly.
_HOMES = {
    "..closures.errors": ["InputError"],
    "..closures.importing.importer": ["import_data"],
    ".api": ["evaluate", "generate_data", "plan", "predict", "presets", "resume", "run", "status"],
    ".data_show": ["show_data"],
    ".deletion": ["delete"],
    ".diagnostics": ["diagnose"],
    ".errors": ["ServiceError"],
    ".jobs": ["submit"],
    ".jobs_control": ["logs", "stop"],
    ".mlflow_ui": ["ui"],
    ".pictures": ["report"],
    ".registry": ["load_model", "pull"],
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(home, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
