"""Parquet in; tables, curves and the report out (`docs/reports.md`)."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .page import write_report
    from .ranking import leaderboard, winner
    from .report import Report

__all__ = ["Report", "leaderboard", "winner", "write_report"]

# Imported on first use: `status` needs the ranking, and must not wait for Matplotlib.
_HOMES = {"Report": "report", "leaderboard": "ranking", "winner": "ranking", "write_report": "page"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
