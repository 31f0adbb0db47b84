"""What the doctor is asked, and what it answers."""

import re
import textwrap
from collections.abc import Iterable
from functools import partial
from typing import Literal, Self

from pydantic import BaseModel, computed_field

from ...search_spaces.schema import Resources
from ..tracking.process import redacted

Status = Literal["ok", "warning", "failed"]
Outcome = tuple[Status, str, str]
"""A check's status, what it found, and the remedy."""


class Needs(BaseModel):
    """What the process that does the checks is told."""

    storage: str
    requirements: list[str]
    numerics: int
    resources: Resources = Resources()
    address: str | None = None
    marker: str | None = None
    """A file that another machine left on the storage."""
    offered_cores: float | None = None
    """What Ray takes the node to have, if this is one of a cluster."""


class Finding(BaseModel):
    """The result of one check."""

    check: str
    status: Status
    """A study runs despite a `warning`, and not after `failed`."""
    found: str
    remedy: str = ""
    where: list[str] = []
    """On a cluster, the machines that gave this result."""

    @classmethod
    def of_error(cls, check: str, error: Exception) -> Self:
        """Our errors give their cause, and from their second sentence on the remedy."""
        found, *remedy = re.split(r"(?<=\.) (?=[A-Z])|\n(?=.*\Z)", redacted(str(error)), maxsplit=1)
        return cls(check=check, status="failed", found=found, remedy="".join(remedy))

    def __str__(self) -> str:
        named = ", ".join(self.where) if len(self.where) <= 3 else f"{len(self.where)} nodes"
        first, rest = f"{self.status:8} {self.check:9} ", " " * 19
        paragraphs = {first: f"{named}: {self.found}" if named else self.found, rest: self.remedy}
        fill = partial(textwrap.fill, width=100, break_long_words=False, break_on_hyphens=False)
        return "\n".join(
            fill(text, initial_indent=indent, subsequent_indent=rest)
            for indent, text in paragraphs.items()
            if text
        )


class Checkup(BaseModel):
    """What `doctor` found."""

    findings: list[Finding]

    @computed_field  # type: ignore[prop-decorator]
    @property
    def ok(self) -> bool:
        """Whether a study can run: no check failed."""
        return all(finding.status != "failed" for finding in self.findings)

    @property
    def verdict(self) -> str:
        def checks(status: Status) -> str:
            return ", ".join(dict.fromkeys(f.check for f in self.findings if f.status == status))

        if not self.ok:
            return f"A study would fail. Fix: {checks('failed')}."
        return "A study can run." + (f" See the warnings: {w}." if (w := checks("warning")) else "")


def merged(findings: Iterable[Finding]) -> list[Finding]:
    """One finding for all the nodes that say the same."""
    alike: dict[str, Finding] = {}
    for finding in findings:
        said = finding.model_copy(update={"where": []})
        alike.setdefault(said.model_dump_json(), said).where.extend(finding.where)
    return list(alike.values())
