"""Read the sheets of an xlsx workbook.

This uses openpyxl itself, since pandas hides percent formats, errors and formulas.
"""

import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import Any, cast

from ..errors import ModelError, TooLargeError, warn
from .grid import (
    Cell,
    Grid,
    Percentage,
    Row,
    as_cell,
    clean,
    column_number,
    listed,
    require_small,
)
from .numbers import is_number

_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"')
_RECALCULATE = re.compile(rb'fullCalcOnLoad="(1|true)"')


def read_workbook(data: bytes, name: str, sheet: str | None, keyword: str) -> list[Grid]:
    """Return the named sheet, or else each visible one. `keyword` is what names a sheet."""
    from openpyxl import load_workbook

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        shared = [part for part in archive.infolist() if "worksheets/" not in part.filename]
        require_small(name, n_bytes=sum(part.file_size for part in shared))
        stale = any(
            _RECALCULATE.search(archive.read(p)) for p in shared if "workbook" in p.filename
        )
        with (
            # The warnings are about styles and drawings, which do not bear on the values.
            warnings.catch_warnings(action="ignore", category=UserWarning),
            closing(
                load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            ) as book,
            closing(load_workbook(io.BytesIO(data), read_only=True)) as formulas,
        ):
            titles = _titles(book.worksheets, name, sheet)
            grids, doubts = list[Grid](), list[str]()
            for title in titles:
                where = f"{name}, sheet {title!r}"
                part = archive.getinfo(book[title]._worksheet_path)
                try:
                    require_small(where, n_bytes=part.file_size)
                    noted = doubts if stale else None
                    rows = _rows(book[title], formulas[title], where, noted)
                    whole = list(_unmerged(rows, archive.read(part)))
                    grids.append(Grid(where, whole, sheet=title))
                except TooLargeError:
                    if title == titles[-1] and not grids:
                        raise
                    doubts.append(
                        f"{where} is too large, and was passed over. Pass {keyword}=."
                    )
    except ModelError:
        raise
    except Exception as error:  # A damaged workbook can fail in any layer of the parser.
        raise ModelError(
            f"{name} is not a readable xlsx workbook ({error}). Save it as xlsx or CSV."
        ) from error
    for doubt in dict.fromkeys(doubts):
        warn(doubt)
    hidden = [title for title in book.sheetnames if title not in titles]
    cells = (cell for grid in grids for row in grid.rows for cell in row.cells)
    if sheet is None and hidden and not any(map(is_number, cells)):
        raise ModelError(
            f"{name} has no numbers on its visible sheets, but {listed(hidden)} is hidden. To read "
            f"it, pass {keyword}={hidden[0]!r}."
        )
    return grids


def _titles(sheets: Any, name: str, sheet: str | None) -> list[str]:
    if sheet is None:
        return [s.title for s in sheets if s.sheet_state == "visible"]
    titles, wanted = [s.title for s in sheets], clean(str(sheet)).casefold()
    if not (found := [title for title in titles if clean(title).casefold() == wanted]):
        raise ModelError(f"{name} has no sheet {sheet!r}. Choose from {listed(titles)}.")
    return found


def _rows(values: Any, formulas: Any, name: str, doubts: list[str] | None) -> Iterator[Row]:
    """Yield the rows that hold anything. With `doubts`, stored results may be out of date."""
    # The extent that a sheet declares can be wrong, and would cut its rows off.
    values.reset_dimensions()
    formulas.reset_dimensions()
    count = 0
    pairs = zip(values.rows, formulas.values, strict=True)
    for number, (results, entries) in enumerate(pairs, 1):
        row, left = Row(number, []), len(entries) - entries.count(None)
        for result, typed in zip(results, entries, strict=True):
            if not left:  # The rest of the row is only formatted.
                break
            left -= typed is not None
            value, typed = result.value, getattr(typed, "text", typed)
            if doubts is not None and value is not None and typed != value:
                if value:
                    doubts.append(f"{name} is marked for recalculation. Open and save it.")
                else:  # A program that cannot calculate stores 0 for each formula.
                    value = typed
            cell = as_cell(typed if value is None and result.data_type == "n" else value)
            percent = isinstance(cell, float) and _shows_percent(result.number_format)
            row.cells.append(Percentage(cell) if percent else cell)
        require_small(name, cells=(count := count + len(row.cells)))
        if filled := row.filled():
            yield Row(number, row.cells[: filled[-1] + 1])


def _unmerged(rows: Iterable[Row], xml: bytes) -> Iterator[Row]:
    """Repeat each merged cell in every row that it spans."""
    starts, spanning = defaultdict(list), dict[int, tuple[Cell, int]]()
    for letters, top, bottom in _MERGED.findall(xml):
        starts[int(top)].append((column_number(letters.decode()), int(bottom)))
    for row in rows:
        number = cast(int, row.number)
        spanning = {j: span for j, span in spanning.items() if span[1] >= number}
        for j, (cell, _) in spanning.items():
            row.put(j, cell)
        spanning |= {
            j: (row.at(j), bottom) for j, bottom in starts[number] if row.at(j) != ""
        }
        yield row


def _shows_percent(number_format: str) -> bool:
    """Tell whether a format multiplies by 100. A quoted or escaped sign does not."""
    return "%" in "".join(number_format.replace("\\%", "").split('"')[::2])
