"""A table, and its forms as LaTeX and CSV. Cells are plain text until a form escapes them."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, TypeAlias

import polars as pl

Row: TypeAlias = Mapping[str, Any]

MISSING = "–"
LATEX_ROWS = 40
"""As many as fit on a page. The CSV file and the report's page have them all."""

_LATEX = (
    {character: f"\\{character}" for character in "#$%&_{}"}
    | {character: f"{{{character}}}" for character in "[]*"}  # `\\` would take these as options.
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\`{}"}
    | {"–": "--", "−": "$-$", "∞": r"$\infty$", "†": r"$^\dagger$", "‡": r"$^\ddagger$"}
    | {"≥": r"$\geq$", "×": r"$\times$", "§": r"$^\S$"}
    | {"ₜ": "$_t$", "ε": r"$\varepsilon$", "ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}"}
)
_ACCENTS = set("\u0300\u0301\u0302\u0303\u0308")


@dataclass(frozen=True)
class Column:
    header: str
    cell: Callable[[Row], str]
    group: str = ""
    """A header that neighbouring columns share."""
    numeric: bool = True


@dataclass(frozen=True)
class Table:
    name: str
    caption: str
    frame: pl.DataFrame
    """The numbers at full precision, as the CSV file and the Python API give them."""
    columns: Sequence[Column]
    rule_by: str | None = None
    """A rule is drawn wherever this column of the frame changes."""

    @property
    def title(self) -> str:
        """The caption's first clause."""
        return re.split("[.,;] ", self.caption)[0]

    @property
    def groups(self) -> list[tuple[str, int]]:
        """Each shared header and how many columns it spans; empty if there are none."""
        spans = [(name, len(list(run))) for name, run in groupby(c.group for c in self.columns)]
        return spans if any(name for name, _ in spans) else []

    def sections(self, limit: int | None = None) -> list[list[list[str]]]:
        """The cells, by section and by row."""
        rows = self.frame.slice(0, limit).to_dicts()
        return [
            [[column.cell(row) for column in self.columns] for row in section]
            for _, section in groupby(rows, lambda row: row.get(self.rule_by or ""))
        ]

    def csv(self) -> str:
        # A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
        text = pl.col(pl.String).str.replace(r"^(\s*[=+\-@]|[\t\r])", "'${1}")
        return self.frame.with_columns(text).write_csv()

    def latex(self, label: str) -> str:
        """A float that shrinks to the line's width if it must."""
        caption = self.caption
        if self.frame.height > LATEX_ROWS:
            caption += f" These are the first {LATEX_ROWS} of {self.frame.height} rows."
        alignment = "".join("r" if column.numeric else "l" for column in self.columns)
        lines = [
            r"% Needs \usepackage{booktabs,graphicx}.",
            r"\begin{table}",
            r"\centering\small\setlength{\tabcolsep}{4pt}",
            rf"\caption{{{latex_text(caption)}}}",
            rf"\label{{table:{label}}}\smallskip",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{alignment}}}",
            r"\toprule",
            *self._latex_groups(),
            _latex_row([column.header for column in self.columns]),
        ]
        for section in self.sections(LATEX_ROWS):
            lines += [r"\midrule", *map(_latex_row, section)]
        return "\n".join([*lines, r"\bottomrule", r"\end{tabular}}", r"\end{table}", ""])

    def _latex_groups(self) -> list[str]:
        cells, rules, first = [], [], 1
        for name, span in self.groups:
            cells.append(rf"\multicolumn{{{span}}}{{c}}{{{latex_text(name)}}}")
            rules += [rf"\cmidrule(lr){{{first}-{first + span - 1}}}"] if name else []
            first += span
        return [" & ".join(cells) + r" \\", " ".join(rules)] if cells else []


def _latex_row(cells: Sequence[str]) -> str:
    return " & ".join(map(latex_text, cells)) + r" \\"


def latex_text(text: str) -> str:
    text = re.sub(r"\s+", " ", unicodedata.normalize("NFC", text))
    pieces = re.split(r"(?<=-)(?=-)", text)  # Two hyphens would become a dash.
    return "{}".join("".join(map(_latex_character, piece)) for piece in pieces)


def _latex_character(character: str) -> str:
    if character in _LATEX:
        return _LATEX[character]
    letter, *accents = list(unicodedata.normalize("NFD", character))
    if " " <= letter <= "~" and (not accents or (character <= "ÿ" and set(accents) <= _ACCENTS)):
        return character
    return f"(U+{ord(character):04X})"  # pdflatex stops at a character that it has no glyph for.


def number(value: float | None, decimals: int | None = None, sign: str = "") -> str:
    """With so many decimals, or else three significant digits."""
    if value is None or math.isnan(value):
        return MISSING
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    if 999.5 <= abs(value) < 1e5:
        text = f"{value:{sign}.0f}"
    elif decimals is None or abs(value) >= 1e5:
        text = f"{value:{sign}#.3g}".removesuffix(".")
    else:
        text = f"{value:{sign}.{decimals}f}"
    # What rounds to zero has no sign: "+0.00" would misstate a small loss.
    return text.lstrip("+-") if float(text) == 0 else re.sub("^-", "−", text)


def whole(value: int | None) -> str:
    return MISSING if value is None else str(value)


def milliseconds(seconds: float | None) -> str:
    return MISSING if seconds is None else f"{number(1000 * seconds)} ms"


def duration(seconds: float | None) -> str:
    if not seconds:
        return MISSING
    if seconds < 120:
        return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
