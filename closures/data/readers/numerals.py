"""Numbers as spreadsheets and Fortran write them."""

import re

NUMERAL = r"[-+−–]?(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:[ed][-+−–]?\d+)?"

_NUMERAL = re.compile(NUMERAL, re.IGNORECASE)
_BARE_EXPONENT = re.compile(r"([-+]?\d*\.\d+)([-+]\d{3})")  # Fortran's 1.0-100 has no letter.
_PLAIN = str.maketrans("dD,−–", "ee.--")


def to_float(cell: str) -> float:
    """Raises ValueError unless the cell is one number, with either decimal mark."""
    cell = cell.strip().removeprefix("'")  # A spreadsheet's mark for a number kept as text.
    if bare := _BARE_EXPONENT.fullmatch(cell):
        cell = "e".join(bare.groups())
    if not (_NUMERAL.fullmatch(cell) or cell.lstrip("+-").lower() in ("nan", "inf", "infinity")):
        raise ValueError(cell)
    return float(cell.translate(_PLAIN))


def is_number(cell: str) -> bool:
    try:
        to_float(cell)
    except ValueError:
        return False
    return True
