"""Writes a report: one self-contained page, with its tables and figures as files beside it."""

import base64
import re
from collections.abc import Iterable
from dataclasses import dataclass
from importlib.resources import files

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup, escape

from ..closures.common.errors import InputError
from ..closures.common.files import Location, digest, locate, publish
from .estimates import Estimates
from .figures.planes import Animation
from .figures.style import Chart, lay_out_once, rendered
from .records import Place, Records, read_studies, study_folders
from .report import Section, sections
from .summary import Summary, summarise

_SIGNATURE = '<meta name="generator" content="closure-study">'
_LINK = re.compile(r'<a href="((?:tables|figures)/[\w-]+\.\w+)">')


@dataclass(frozen=True)
class Chapter:
    """The part of the page that is about one problem."""

    title: str
    prefix: str
    """Keeps its files apart from those of the page's other problems."""
    summary: Summary
    sections: list[Section]


def write_report(folders: Place | Iterable[Place], out: Place | None = None) -> Location:
    """Writes the report on the studies in `folders`, and returns the path of its `index.html`.

    It goes to `out`; by default that is one study's own `report/`, or `<storage>/reports/<names>/`
    for several. Studies of one problem are ranked together; each other problem has its own chapter.
    Raises `InputError` if a folder has no `results.parquet`.

        >>> analysis.write_report("closure-studies/studies/quickstart", "my-report")
    """
    places = study_folders(folders)
    target = _default_folder(list(places)) if out is None else locate(out)
    earlier = _earlier_files(target)
    groups = read_studies(places)
    chapters = [
        _chapter(records, f"problem-{number}-" if len(groups) > 1 else "")
        for number, records in enumerate(groups, 1)
    ]
    content = {name: data for chapter in chapters for name, data in _files(chapter)}
    for name, data in content.items():
        publish(target / name, data)
    publish(target / "index.html", _page(chapters, content))
    for name in earlier - content.keys():
        (target / name).unlink(missing_ok=True)
    return target / "index.html"


def _default_folder(folders: list[Location]) -> Location:
    if len(folders) == 1:
        return folders[0] / "report"
    names = "+".join(folder.name for folder in folders)
    short = names if len(names) <= 100 else f"{names[:80]}-{digest(names)}"
    return folders[0].parent.parent / "reports" / short


def _earlier_files(target: Location) -> set[str]:
    """What the page that is there now links to. Files that are not ours are never touched."""
    if target.is_file():
        raise InputError(f"{target} is a file, but a report is a folder. Give another --out.")
    if not (target / "index.html").is_file():
        return set()
    page = (target / "index.html").read_bytes().decode(errors="replace")
    if page and _SIGNATURE not in page:
        raise InputError(
            f"{target / 'index.html'} is not a report of ours, and would be overwritten. "
            "Move it, or give another --out."
        )
    return set(_LINK.findall(page))


def _chapter(records: Records, prefix: str) -> Chapter:
    estimates = Estimates(records)
    return Chapter(records.title, prefix, summarise(estimates), sections(estimates))


def _files(chapter: Chapter) -> Iterable[tuple[str, bytes]]:
    for part in (part for section in chapter.sections for part in section.parts):
        name = chapter.prefix + part.name
        if isinstance(part, Chart):
            lay_out_once(part.figure)
            yield f"figures/{name}.png", rendered(part.figure, "png")
            yield f"figures/{name}.pdf", rendered(part.figure, "pdf")
        elif isinstance(part, Animation):
            yield f"figures/{name}.webp", part.webp
        else:
            label = re.sub(r"[^A-Za-z0-9]+", "-", f"{chapter.title} {part.name}")
            yield f"tables/{name}.tex", part.latex(label).encode()
            yield f"tables/{name}.csv", part.csv().encode()


def _page(chapters: list[Chapter], content: dict[str, bytes]) -> str:
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["embedded"] = lambda name: base64.b64encode(content[name]).decode()
    environment.filters["subscripts"] = _subscripts
    template = (files(__package__) / "templates" / "report.html").read_text(encoding="utf-8")
    return environment.from_string(template).render(chapters=chapters)


def _subscripts(text: str) -> Markup:
    """Few fonts have the character itself."""
    return escape(text).replace("ₜ", Markup("<sub>t</sub>"))
