"""Read xlsx workbooks."""

import re
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path

from python_calamine import CalamineError, CalamineWorkbook

from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError
from lexmab_gym.tables.records import HEADER_DEPTH, Record, best_header, collect
from lexmab_gym.tables.table import Columns, Request, folded, refuse_oversize

MAX_CELLS = 50_000_000
_EXTENT = re.compile(rb'<dimension ref="(?:[A-Z]+\d+:)?([A-Z]+)(\d+)"')


def _text(cell: object) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16 else str(cell)


def _refuse_oversize(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        refuse_oversize(size=sum(part.file_size for part in archive.infolist()))
        for name in (name for name in archive.namelist() if name.startswith("xl/worksheets/")):
            with archive.open(name) as part:
                extent = _EXTENT.search(part.read(4096))
            # A sheet is read as one rectangle, so a stray cell far away would take all memory.
            if extent and int(extent[2]) * sum((c - 64) * 26**p for p, c in enumerate(extent[1][::-1])) > MAX_CELLS:
                raise InputError(
                    f"A sheet reaches cell {(extent[1] + extent[2]).decode()}, and the limit is {MAX_CELLS:,} "
                    "cells. Clear any stray cells, or save it as CSV."
                )


def read_sheets(path: Path, sheet: str | None, most_rows: int | None) -> dict[str, list[Record]]:
    """The sheet that was asked for, or all that are not empty."""
    try:
        _refuse_oversize(path)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        names = book.sheet_names
        if sheet is not None:
            names = [name for name in names if folded(name) == folded(str(sheet))] or [
                checks.one_of("sheet", sheet, names)
            ]
        grids = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False, nrows=most_rows) for name in names}
    except (CalamineError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"It is no readable workbook ({error}). Save it as xlsx; unpack it if it is a zip.") from None
    sheets = {name: [list(map(_text, row)) for row in grid] for name, grid in grids.items() if grid}
    if not sheets:
        raise InputError("It is empty. Give a sheet with a header and rows.")
    return sheets


def only_sheet(names: Sequence[str]) -> str:
    if len(names) > 1:
        raise InputError(f"Several sheets could be meant: {', '.join(names)}. Choose with --sheet (sheet=).")
    return names[0]


def read_columns(path: Path, requests: Sequence[Request], sheet: str | None) -> Columns:
    fits = {name: best_header(head, requests) for name, head in read_sheets(path, sheet, HEADER_DEPTH).items()}
    complete = [name for name, ((found, _), _) in fits.items() if found == len(requests)]
    name = only_sheet(complete or [max(fits, key=lambda each: fits[each][0])])
    records, header = read_sheets(path, name, None)[name], fits[name][1]
    return collect(records[header], iter(records[header + 1 :]), header + 2, requests, None)
