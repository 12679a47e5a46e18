"""Turn a path, an open file, pasted text or a DataFrame into grids of cells."""

import io
import os
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, TypeAlias, cast

from ..errors import ModelError
from .grid import MOST_BYTES, Grid, Row, as_cell, require_small
from .text import decode, is_literal, printed_matrix, split
from .workbooks import read_workbook

if TYPE_CHECKING:
    from pandas import DataFrame


#: A path, an open file, the text of a table, or a DataFrame.
Source: TypeAlias = "str | os.PathLike[str] | IO[Any] | DataFrame"
#: How old or encrypted Excel, gzip, PDF, NumPy and MATLAB files begin.
_NOT_READ = (b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF", b"\x93NUM", b"MATL")


def is_frame(source: object) -> bool:
    """Tell whether this is a DataFrame, without importing pandas."""
    return hasattr(source, "columns") and hasattr(source, "iloc")


def load(
    source: Source,
    argument: str,
    sheet: str | None,
    cells: str | None,
    encoding: str | None,
) -> list[Grid]:
    """Return the grid of a text file or a DataFrame, or of each sheet that is not empty."""
    name = name_of(source, argument)
    data = None if is_frame(source) else _content(source, name)
    signature = data[:4] if isinstance(data, bytes) else b""
    if signature.startswith(_NOT_READ):
        raise ModelError(
            f"{name} is an old .xls workbook, or an encrypted, compressed, PDF or binary "
            "file. Save the table as xlsx or CSV. An array from numpy.load or "
            "scipy.io.loadmat needs no reader."
        )
    if isinstance(data, bytes) and signature == b"PK\x03\x04":
        keyword = "sheet" if argument == "source" else f"{argument}_sheet"
        grids = read_workbook(data, name, sheet, keyword)
    elif sheet is not None:
        raise ModelError(f"{name} is not a workbook, so it has no sheet {sheet!r}.")
    elif data is None:
        grids = [_frame(cast("DataFrame", source), name)]
    else:
        text = data if isinstance(data, str) else decode(data, name, encoding)
        grids = [printed_matrix(text, name) or split(text, name)]
    if not (grids := [part for grid in grids if (part := grid.within(cells)).rows]):
        raise ModelError(
            f"{name} is empty{f' in {cells}' if cells else ''}. Check that the table was saved."
        )
    return grids


def name_of(source: object, argument: str) -> str:
    """Return what messages call a source: its file name, or else the argument's name."""
    path = getattr(source, "name", None) if isinstance(source, io.IOBase) else source
    is_path = isinstance(path, str | os.PathLike) and not _is_pasted(path)
    return (Path(str(path)).name if is_path else "") or argument


def _is_pasted(source: object) -> bool:
    if not isinstance(source, str):
        return False
    return "\n" in source or (is_literal(source) and not os.path.exists(source))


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


def _frame(frame: "DataFrame", name: str) -> Grid:
    """Lay a DataFrame out as it would be saved, with its index if that says anything."""
    require_small(name, cells=frame.size)
    numbered = frame.index.names == [None] and list(frame.index) == list(range(len(frame)))
    header = ["" if str(c).startswith("Unnamed: ") else as_cell(c) for c in frame.columns]
    values = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    if not numbered or frame.shape[0] == frame.shape[1]:
        header = [*map(as_cell, frame.index.names), *header]
        keys = [list(key) if frame.index.nlevels > 1 else [key] for key in frame.index]
        values = [key + row for key, row in zip(keys, values, strict=True)]
    rows = [Row("of column names", header)]
    for index, cells in zip(frame.index, values, strict=True):
        if any(cell is not None for cell in cells[len(header) - frame.shape[1] :]):
            rows.append(Row(repr(index), list(map(as_cell, cells))))
    return Grid(name, [row for row in rows if row.filled()])
