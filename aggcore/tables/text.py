"""Turn a text file into cells: a table with separators, or a matrix as a program prints it."""

import codecs
import csv
import io
import itertools
import math
import re
from collections.abc import Iterator
from itertools import islice

from ..errors import ModelError
from .grid import Cell, Grid, Place, Row, clean, require_small
from .numbers import is_number, read_number

# The little-endian mark of UTF-32 begins with that of UTF-16, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
#: What Windows-1252 makes of UTF-8 or of another code page, and hardly ever of its own text.
_NOT_WESTERN = re.compile(
    r"[\ufffdƒˆ˜‹›¤¦¨¬¯¸]|[ÂÃ][^\x00-\x7fÀ-ÿ]|â€|[a-z][À-ÖØ-ÞŠŒŽŸ]|[A-Za-z][¹³¾¿][a-z]"
    r"|[^\x00-\x7f\xa0]{4}|(?<![A-Za-z\x80-\uffff])[¡-ÿ]{2,3}(?![A-Za-z\x80-\uffff])"
)
_SAMPLE_ROWS, _SAMPLE_CELLS = 200, 50
#: A matrix in brackets, as NumPy, MATLAB, Octave and COMPADRE write it.
_LITERAL = re.compile(r'\s*(?:\w+ ?=\s*)?"?(?:[\w.]+\()?\[([^=]*)\]\)?"?;?\s*')
#: MATLAB's and Octave's display: a name, then perhaps a factor common to all entries.
_DISPLAY = re.compile(
    r"\s*(>>.*\s+)?(\w+ ?= *\r?\n)?\s*(?:(?P<factor>[\d.]+e[-+]\d+) +\*)?"
)
_COLUMNS = re.compile(r"(?m)^ *Columns? \d+.*$")


def decode(data: bytes, name: str, encoding: str | None) -> str:
    """Decode by the byte-order mark, the given encoding, UTF-8 or Windows-1252, in turn."""
    encoding = next((e for mark, e in _MARKS.items() if data.startswith(mark)), encoding)
    if encoding is None:
        start = data[:400]
        even, odd = start[::2].count(0), start[1::2].count(0)
        if abs(even - odd) > len(start) / 4:
            encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8")
    except LookupError:
        raise ModelError(f'encoding is {encoding!r}. Name one such as "cp1250".') from None
    except UnicodeDecodeError as error:
        position = error.start
    if encoding is None:
        text = data.decode("cp1252", errors="replace")
        if not (odd_text := _NOT_WESTERN.search(text)):
            return text
        position = odd_text.start()
    line = len(data[: position + 1].splitlines())
    raise ModelError(
        f"{name}, row {line}: the text is not {encoding or 'plainly UTF-8 or Windows-1252'}. "
        'Save it as CSV in UTF-8, or name its encoding, as in encoding="cp1251".'
    )


def split(text: str, name: str) -> Grid:
    """Split text at tabs, semicolons, commas, bars or spaces."""
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if declared := re.match(r'"?sep=(.)"?\n', text):
        text, separator = text[declared.end() - 1 :], declared[1]
    else:
        separator = _separator(text)
    cells = text.count("\n") + (0 if separator == " " else text.count(separator))
    require_small(name, cells=cells)
    grid, cells = Grid(name, [], separator), 0
    try:
        for number, fields in _records(text, separator):
            require_small(name, cells=(cells := cells + len(fields)))
            row = Row(number, list[Cell](map(clean, fields)))
            for j, field in enumerate(fields):
                if "\n" in field and field.partition("\n")[2].count(separator) > 1:
                    raise Place(grid, row, j).error(
                        "a quotation mark opens here and takes in the next row. Close it."
                    )
            if any(row.cells):
                grid.rows.append(row)
    except csv.Error as error:
        raise ModelError(
            f"{name} is not a table of text ({error}). Look for a quotation mark that is "
            "never closed, or save it as CSV or xlsx."
        ) from None
    return grid


def _records(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the fields of each record, with the line on which it starts."""
    lines = io.StringIO(text.replace("\t", " ") if separator == " " else text)
    reader, start = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    for fields in reader:
        yield start, fields
        start = reader.line_num + 1


def _separator(text: str) -> str:
    """Choose the separator that frees the most numbers, which no title can mislead."""
    sample = re.sub(r"(?m)^# .*\n", "", text.lstrip()[:100_000])

    def numbers(separator: str) -> list[int]:
        return [
            sum(is_number(clean(field)) for field in fields[:_SAMPLE_CELLS])
            for _, fields in islice(_records(sample, separator), _SAMPLE_ROWS)
            if len(fields) > 1
        ]

    counts = {separator: numbers(separator) for separator in "\t;,| "}
    best = max("\t;,|", key=lambda s: (sum(counts[s]), len(counts[s]) > 0))
    lines = sample.strip().splitlines()
    if (
        len(counts[best]) == len(lines) > 1
        and re.search(rf"[{best}] ?\d", lines[-1])
        and not any(counts[best])
    ):
        return best  # It splits every row, though into figures that are not plain numbers.
    # Labels hold spaces too, so spaces separate only where nothing else does.
    rows, spaced = (sum(map(bool, counts[s])) for s in (best, " "))
    return " " if 2 * rows < spaced else best


def is_literal(text: str) -> bool:
    """Tell whether a text lists a matrix in brackets."""
    return bool(_LITERAL.fullmatch(text))


def printed_matrix(text: str, name: str) -> Grid | None:
    """Return the grid of a printed matrix, or None if this is some other text."""
    if kind := re.search(r"(?m)^# type: (?!matrix|scalar)(.+)", text[:1000]):
        raise ModelError(
            f"{name} holds Octave's type {kind[1]!r:.40}. Save full(A) instead."
        )
    display, factor = _DISPLAY.match(text), 1.0
    literal = _LITERAL.fullmatch(text)
    if literal and ("[" not in literal[1] or literal[1].lstrip()[0] == "["):
        require_small(name, cells=text.count(",") or len(text.split()))
        rows = _unfold(literal[1], name)
    elif display and (
        display["factor"] or _COLUMNS.match(text, text.rfind("\n", 0, display.end()) + 1)
    ):
        require_small(name, cells=len(text.split()))
        factor, parts = float(display["factor"] or 1), _COLUMNS.split(text[display.end() :])
        pieces = [
            [line.split() for line in part.splitlines() if line.strip()] for part in parts
        ]
        across = itertools.zip_longest(*filter(None, pieces), fillvalue=[""])
        rows = [list(itertools.chain(*row)) for row in across]
    else:
        return None
    numbered = [Row(i, list[Cell](row)) for i, row in enumerate(rows, 1)]
    grid = Grid(name, numbered, separator="[")
    for row in grid.rows if factor != 1 else ():
        values = [read_number(Place(grid, row, j)) for j in range(len(row.cells))]
        row.cells[:] = [float(f"{factor * value:.15g}") for value in values]
    return grid


def _unfold(text: str, name: str) -> list[list[str]]:
    """Cut a list of entries into rows: at its semicolons or inner brackets, or into a square."""
    parts = [part.strip(" ,[\r\n\t") for part in re.split(r"[;\]]", text)]
    # Between entries that spaces set apart, a comma with no space after it is a decimal mark.
    rows = [re.split(r"\s*,\s+|\s+" if re.search(r"\s", p) else ",", p) for p in parts if p]
    if len(rows) > 1:
        return rows
    entries = rows[0] if rows else []
    size = math.isqrt(len(entries))
    if not size or size**2 != len(entries):
        raise ModelError(
            f"{name} lists {len(entries)} entries, which do not fill a square matrix. "
            "Give them row by row, with spaces between them."
        )
    return [entries[i : i + size] for i in range(0, len(entries), size)]
