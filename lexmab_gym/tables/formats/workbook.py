"""Read xlsx workbooks."""

import zipfile
import zlib
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

from python_calamine import CalamineError, CalamineWorkbook

from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError
from lexmab_gym.tables.formats.header import HEADER_DEPTH, find_headers
from lexmab_gym.tables.formats.records import Collector
from lexmab_gym.tables.formats.sheets import chosen_sheets, named_sheets, note_the_others
from lexmab_gym.tables.formats.xlsx import error_cells, sheet_parts
from lexmab_gym.tables.table import ReadOptions, Table, Wanted, refuse_oversize

_DAMAGE = (
    CalamineError,
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    NotImplementedError,
    ParseError,
    ExpatError,
    KeyError,
)


def read_tables(path: Path, options: ReadOptions, wanted: Wanted) -> list[Table]:
    try:
        grids, uncomputed = _grids(path, options)
    except _DAMAGE as error:
        raise InputError(f"It is no readable workbook ({error}). Save it as xlsx; unpack it if it is a zip.") from None
    if not grids:
        raise InputError("It is empty. Give a sheet with a header and rows.")
    heads = {name: grid[:HEADER_DEPTH] for name, grid in grids.items()}
    headers = find_headers(heads, wanted)
    tables = []
    for name in chosen_sheets({name: headers[name] for name in grids}, options):
        header = headers[name] if headers[name].titles else find_headers({name: heads[name]}, wanted)[name]
        try:
            collector = Collector(heads[name], header, wanted, None)
        except InputError as error:
            raise InputError(f"Sheet {name!r}: {error}" if len(grids) > 1 else str(error)) from None
        collector.add_records(iter(grids[name][header.start :]))
        tables.append(collector.table())
        tables[-1].sheet = name
        for row, place in [cell for cell in uncomputed[name] if cell[1] in tables[-1].columns][:1]:
            checks.warn(
                f"Sheet {name!r} has formulas with no saved result, as in row {row + 1:,} of {header.titles[place]!r}, "
                "and they were read as empty. Open it in a spreadsheet program and save it."
            )
    return note_the_others(tables, list(grids), options)


def _grids(path: Path, options: ReadOptions) -> tuple[dict[str, list[list[Any]]], dict[str, list[tuple[int, int]]]]:
    """The sheets that were asked for, or all that are not empty; and where their formulas lack a result."""
    uncomputed = {}
    with zipfile.ZipFile(path) as archive, path.open("rb") as file:
        refuse_oversize(size=sum(part.file_size for part in archive.infolist()))
        book, parts, grids = CalamineWorkbook.from_filelike(file), sheet_parts(archive), {}
        for name in named_sheets(book.sheet_names, options):
            errors = error_cells(archive, parts[name]) if name in parts else {}
            uncomputed[name] = [cell for cell, text in errors.items() if not text]
            sheet = book.get_sheet_by_name(name)
            grid: list[list[Any]] = sheet.to_python(skip_empty_area=False)
            for (row, column), text in errors.items():  # Calamine gives them as empty.
                if row < len(grid) and column < len(grid[row]):
                    grid[row][column] = text
            for (top, left), (bottom, _) in sheet.merged_cell_ranges or []:  # A label beside several rows.
                for record in grid[top + 1 : bottom + 1]:
                    if left < len(record) and any(cell != "" for cell in record):
                        record[left] = grid[top][left]
            if grid:
                grids[name] = grid
            elif options.sheets:
                raise InputError(f"Sheet {name!r} is empty. Give one with a header and rows.")
    return grids, uncomputed
