"""Rewrites the tables that the docs keep between marks."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def markdown_table(rows: Iterable[Sequence[str]]) -> str:
    """The first row is the heading."""
    heading, *body = rows
    lines = [f"| {' | '.join(row)} |" for row in (heading, *body)]
    return "\n".join([lines[0], "|---" * len(heading) + "|", *lines[1:]])


def rewrite(page: Path, section: str, content: str) -> None:
    marks = re.compile(f"(<!-- {section} -->\n).*?(<!-- end -->)", re.S)
    text, found = marks.subn(lambda match: f"{match[1]}{content}\n{match[2]}", page.read_text())
    if not found:
        raise LookupError(f"{page} has no section <!-- {section} -->")
    page.write_text(text)
