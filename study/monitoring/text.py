"""Tables and hints for the terminal."""

import shlex
from collections.abc import Sequence

from ..storage.folder import StudyFolder, locate_storage


def table(rows: Sequence[Sequence[object]]) -> str:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    lines = ("  ".join(str(c).ljust(w) for c, w in zip(row, widths, strict=True)) for row in rows)
    return "\n".join(line.rstrip() for line in lines)


def command(folder: StudyFolder, words: str) -> str:
    """A command to paste, which names the storage unless that is the default."""
    default = str(folder.storage) == str(locate_storage(None))
    storage = "" if default else f" --storage {shlex.quote(str(folder.storage))}"
    return f"closure-study {words}{storage}"
