"""Parquet in; tables, curves and the report out (`docs/reports.md`)."""

from typing import TYPE_CHECKING

from ..closures.common.lazy import lazy_names

if TYPE_CHECKING:
    from .page import write_report
    from .ranking import leaderboard, winner
    from .report import Report

__all__ = ["Report", "leaderboard", "winner", "write_report"]

_HOMES = {".page": ["write_report"], ".ranking": ["leaderboard", "winner"], ".report": ["Report"]}
__getattr__, __dir__ = lazy_names(__name__, __all__, _HOMES)
