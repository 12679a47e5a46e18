"""Turn a path, an open file, pasted text or a DataFrame into grids of cells."""

import io
import math
import numbers
import os
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from ..errors import ModelError
from .grid import MOST_BYTES, Cell, Grid, Percentage, Row, clean, listed, require_small
from .text import decode, split


def is_frame(source: Any) -> bool:
    """Tell whether this is a DataFrame, without importing pandas."""
    return hasattr(source, "columns") and hasattr(source, "iloc")


def load(
    source: Any, argument: str, sheet: str | None, encoding: str | None
) -> str | list[Grid]:
    """Return the text of a text file, or the grids of a workbook or a DataFrame."""
    name = name_of(source, argument)
    data = None if is_frame(source) else _content(source, name)
    if isinstance(data, bytes) and data.startswith(b"PK\x03\x04"):
        return _workbook(data, name, sheet)
    if isinstance(data, bytes) and data.startswith(
        (b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF")
    ):
        raise ModelError(
            f"{name} is an old .xls workbook, or an encrypted, compressed or PDF file. "
            "Save the table as xlsx or CSV."
        )
    if sheet is not None:
        raise ModelError(f"{name} is not a workbook, so it has no sheet {sheet!r}.")
    if data is None:
        return [_frame(source, name)]
    return data if isinstance(data, str) else decode(data, name, encoding)


def as_grids(content: str | list[Grid], name: str) -> list[Grid]:
    """Return the grids in what `load` gave, leaving out empty sheets."""
    grids = [split(content, name)] if isinstance(content, str) else content
    if not (grids := [grid for grid in grids if grid.rows]):
        raise ModelError(f"{name} is empty. Check that the table was saved.")
    return grids


def name_of(source: Any, argument: str) -> str:
    """Return what messages call a source: its file name, or else the argument's name."""
    path = getattr(source, "name", None) if isinstance(source, io.IOBase) else source
    is_path = isinstance(path, str | os.PathLike) and not _is_pasted(path)
    return (Path(str(path)).name if is_path else "") or argument


def _is_pasted(source: Any) -> bool:
    if not isinstance(source, str):
        return False
    return "\n" in source or (source.lstrip()[:1] == "[" and not os.path.exists(source))


def _content(source: Any, name: str) -> str | bytes:
    try:
        if _is_pasted(source):
            data = source
        elif isinstance(source, str | os.PathLike):
            with Path(source).expanduser().open("rb") as file:
                data = file.read(MOST_BYTES + 1)
        elif hasattr(source, "read"):
            data = source.read(MOST_BYTES + 1)
        else:
            raise ModelError(
                f"{name} must be a path, an open file, the text of a table or a DataFrame, "
                f"not a {type(source).__name__}."
            )
    except OSError as error:
        raise ModelError(
            f"Cannot read {str(source)!r:.200}: {error.strerror or error}. Give the path "
            "of a file on this computer."
        ) from error
    except UnicodeDecodeError:
        raise ModelError(
            f"{name} was opened with the wrong encoding. Pass its path instead."
        ) from None
    require_small(name, n_bytes=len(data))
    return data.removeprefix("\ufeff") if isinstance(data, str) else data


def _cell(value: Any) -> Cell:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return "" if math.isnan(value) else float(value)
    return "" if value is None else clean(str(value))


def _frame(frame: Any, name: str) -> Grid:
    """Lay a DataFrame out as it would be saved, with its index if that says anything."""
    require_small(name, cells=frame.size)
    numbered = frame.index.names == [None] and list(frame.index) == list(range(len(frame)))
    header = ["" if str(c).startswith("Unnamed: ") else _cell(c) for c in frame.columns]
    values = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    if not numbered or frame.shape[0] == frame.shape[1]:
        header = [*map(_cell, frame.index.names), *header]
        keys = [list(key) if frame.index.nlevels > 1 else [key] for key in frame.index]
        values = [key + row for key, row in zip(keys, values, strict=True)]
    rows = [Row("of column names", header)]
    for index, cells in zip(frame.index, values, strict=True):
        if any(cell is not None for cell in cells[len(header) - frame.shape[1] :]):
            rows.append(Row(repr(index), list(map(_cell, cells))))
    return Grid(name, [row for row in rows if row.filled()])


def _workbook(data: bytes, name: str, sheet: str | None) -> list[Grid]:
    """Read with openpyxl itself, since pandas hides percent formats, errors and formulas."""
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            require_small(name, n_bytes=sum(part.file_size for part in archive.infolist()))
        with (
            # The warnings are about styles and drawings, which do not bear on the values.
            warnings.catch_warnings(action="ignore", category=UserWarning),
            closing(
                load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            ) as book,
            closing(load_workbook(io.BytesIO(data), read_only=True)) as formulas,
        ):
            titles = [s.title for s in book.worksheets if s.sheet_state == "visible"]
            if sheet is not None:
                wanted = clean(str(sheet)).casefold()
                found = [
                    s.title for s in book.worksheets if clean(s.title).casefold() == wanted
                ]
                if not found:
                    raise ModelError(
                        f"{name} has no sheet {sheet!r}. Choose from {listed(titles)}."
                    )
                titles = found
            return [
                Grid(f"{name}, sheet {t!r}", list(_sheet(book[t], formulas[t], name)))
                for t in titles
            ]
    except ModelError:
        raise
    except Exception as error:  # A damaged workbook can fail in any layer of the parser.
        raise ModelError(
            f"{name} is not a readable xlsx workbook ({error}). Save it as xlsx or CSV."
        ) from error


def _sheet(values: Any, formulas: Any, name: str) -> Iterator[Row]:
    # The extent that a sheet declares can be wrong, and would cut its rows off.
    values.reset_dimensions()
    formulas.reset_dimensions()
    count = 0
    for number, pair in enumerate(zip(values.rows, formulas.values, strict=True), 1):
        require_small(name, cells=(count := count + len(pair[0])))
        row = Row(number, [])
        for stored, typed in zip(*pair, strict=True):
            uncomputed = stored.value is None and stored.data_type == "n"
            cell = _cell(typed if uncomputed else stored.value)
            if isinstance(cell, float) and _shows_percent(stored.number_format):
                cell = Percentage(cell)
            row.cells.append(cell)
        if filled := row.filled():
            yield Row(number, row.cells[: filled[-1] + 1])


def _shows_percent(number_format: str) -> bool:
    """Tell whether a format multiplies by 100. A quoted or escaped sign does not."""
    return "%" in "".join(number_format.replace("\\%", "").split('"')[::2])
