"""Read the numbers in a table, with one decimal mark for all of them."""

import math
import re
from decimal import Decimal

import numpy as np

from ..arrays import Array
from ..errors import ModelError
from .grid import Cell, Percentage, Place


def _pattern(mark: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+)"
    return re.compile(
        rf"[-+−]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+−]?\d{{1,4}})?(?: ?%)?"
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {
    mark: str.maketrans({mark: ".", "−": "-"} | dict.fromkeys(f"{other} '’%"))
    for mark, other in (".,", ",.")
}
_MISSING = re.compile(r"|n/?a|nan|null|none|#n/a|<na>|[-–—.?]", re.IGNORECASE)


def is_number(cell: Cell) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return not isinstance(cell, str) or any(p.fullmatch(cell) for p in _NUMBER.values())


def is_missing(cell: Cell) -> bool:
    """Tell whether a cell is blank or holds a usual mark for a missing value."""
    return isinstance(cell, str) and bool(_MISSING.fullmatch(cell))


def is_percentage(cell: Cell) -> bool:
    """Tell whether a cell carries its own percent sign."""
    return isinstance(cell, Percentage) or (isinstance(cell, str) and cell.endswith("%"))


def read_number(place: Place, mark: str = ".") -> float:
    """Return the finite, non-negative number in a cell, or say why it has none."""
    if not isinstance(cell := place.cell, str):
        value = float(cell)
    elif _NUMBER[mark].fullmatch(cell):
        text = cell.translate(_PLAIN[mark])
        value = float(Decimal(text).scaleb(-2) if cell[-1] == "%" else text)
    else:
        raise place.error(_not_a_number(cell, mark))
    if not 0 <= value < math.inf:
        raise place.error(f"{cell!r:.40} is not a rate. Give a finite number, 0 or more.")
    return value + 0.0


def _not_a_number(cell: str, mark: str) -> str:
    if is_missing(cell):
        found = repr(cell) if cell else "blank"
        return f"the value is missing ({found}). Fill it in, with 0 if the rate is zero."
    if is_number(cell):
        return (
            f"{cell!r:.40} does not have the table's decimal mark, {mark!r}. Use one "
            "decimal mark throughout."
        )
    if cell.startswith("="):
        return (
            f"the formula {cell!r:.40} has no stored value, or only a stand-in in a "
            "workbook marked for recalculation. Open the file in a spreadsheet and save it again."
        )
    return f"{cell!r:.40} is not a number. Give the number alone."


def read_numbers(places: list[Place], decimal: str | None, separator: str | None) -> Array:
    """Read some cells with one decimal mark for all."""
    mark = _decimal_mark(places, decimal, separator)
    return np.array([read_number(place, mark) for place in places])


def _decimal_mark(places: list[Place], given: str | None, separator: str | None) -> str:
    """Return the user's mark, or take it from a cell such as 0,5 that has only one reading."""
    if given not in (None, ".", ","):
        raise ModelError(f'decimal must be "." or ",", not {given!r}.')
    if given:
        return given
    certain = None
    doubtful: dict[str, Place] = {}
    for place in places:
        if isinstance(cell := place.cell, str) and ("," in cell or "." in cell):
            marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]
            if len(marks) == 2:
                doubtful.setdefault("," if "," in cell else ".", place)
            elif marks:
                certain = certain or marks[0]
    # Semicolons separate cells where the comma is the decimal mark, so they cast doubt on
    # a point. Anywhere else the point is the default.
    mark = certain or (None if separator == ";" else ".")
    for sign, place in doubtful.items():
        if sign != mark and not (certain == "." and separator == ","):
            raise place.error(
                f"in {place.cell!r}, the {sign!r} could mark decimals or thousands. Pass "
                'decimal="." or decimal="," to name the decimal mark.'
            )
    return mark or "."
