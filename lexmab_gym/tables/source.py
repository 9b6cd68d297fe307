"""Send a source to the reader of its format, which its first bytes tell."""

import contextlib
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError
from lexmab_gym.tables import columnar, delimited, workbook
from lexmab_gym.tables.records import Record, filled
from lexmab_gym.tables.table import Columns, ReadOptions, Request, refuse_oversize


def path_of(source: Any) -> Path | None:
    return Path(source).expanduser() if isinstance(source, str | os.PathLike) else None


@contextlib.contextmanager
def blaming(source: Any) -> Iterator[None]:
    """Start every error with the file that it is about."""
    try:
        yield
    except (InputError, OSError) as error:
        cause = f"It cannot be read ({error.strerror or error})." if isinstance(error, OSError) else error
        raise InputError(f"{path_of(source) or 'The data'}: {cause}") from None


def _format(path: Path, options: ReadOptions) -> str:
    if path.is_dir():
        raise InputError("It is a folder. Give one file; in Python, a data frame of all its parts works too.")
    if not path.is_file():
        raise InputError(f"{'It is not a regular' if path.exists() else 'There is no such'} file. Check the path.")
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError("It is an old or password-protected Excel file. Save it as xlsx or CSV.")
    if re.match(rb'\{["\r\n]|\[[{\r\n]', start):
        raise InputError("It is JSON, which is not read. Save it as CSV or Parquet, or in Python give a data frame.")
    found = {b"PAR1": "parquet", b"PK\x03\x04": "workbook"}.get(start, "text")
    if options.sheet is not None and found != "workbook":
        raise InputError("It is not a workbook, so it has no sheets. Leave out --sheet (sheet=).")
    if found != "parquet":  # Parquet is read a column at a time, so its other columns cost nothing.
        refuse_oversize(size=path.stat().st_size)
    return found


def read_columns(source: Any, requests: Sequence[Request], options: ReadOptions) -> Columns:
    if (path := path_of(source)) is None:
        return columnar.frame_columns(source, requests)
    match _format(path, options):
        case "parquet":
            return columnar.parquet_columns(path, requests)
        case "workbook":
            return workbook.read_columns(path, requests, options.sheet)
        case _:
            return delimited.read_columns(path, requests, options.encoding)


def read_records(path: Path, options: ReadOptions) -> tuple[list[Record], str | None]:
    """All of a small table, and its delimiter if it has one."""
    most = 2 * checks.MAX_ARMS
    match _format(path, options):
        case "parquet":
            return columnar.parquet_records(path, most), None
        case "workbook":
            sheets = workbook.read_sheets(path, options.sheet, most)
            tables = [name for name, records in sheets.items() if sum(filled(record) > 1 for record in records) > 1]
            return sheets[workbook.only_sheet(tables or list(sheets))], None
        case _:
            return delimited.read_records(path, options.encoding, most)
