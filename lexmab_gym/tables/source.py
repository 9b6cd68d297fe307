"""The one reader: from files and data frames to typed columns. A file's first bytes tell its format."""

import contextlib
import csv
import os
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from lexmab_gym.common.checks import InputError, TooLargeError
from lexmab_gym.tables.formats import arff, columnar, delimited, json_text
from lexmab_gym.tables.formats.encoding import open_text, survey
from lexmab_gym.tables.formats.header import Header
from lexmab_gym.tables.formats.sheets import chosen_sheets, named_sheets, note_the_others
from lexmab_gym.tables.stack import Stack
from lexmab_gym.tables.table import ReadOptions, Table, Wanted, refuse_oversize


def read(source: Any, options: ReadOptions, wanted: Wanted, unnamed: str = "The data") -> Stack:
    """`source` is a path or a data frame, or a list of them."""
    several = isinstance(source, list | tuple) and not _is_records(source)
    sources = list(source) if several else [source]
    paths = [Path(each).expanduser() if isinstance(each, str | os.PathLike) else None for each in sources]
    files = [path.resolve() for path in paths if path]
    if not sources or len(set(files)) < len(files):
        raise InputError("Give each file once, or its rows would count twice." if sources else "Give a table to read.")
    tables = []
    for number, (each, path) in enumerate(zip(sources, paths, strict=True), start=1):
        label = str(path or (f"Table {number}" if several else unnamed))
        with _blaming(label):
            found = _read_frames(each, options, wanted) if path is None else _read_file(path, options, wanted)
        for table in found:
            table.path, table.label = path, f"{label}, sheet {table.sheet!r}" if len(found) > 1 else label
        tables += found
    if options.sheets and not any(table.sheet for table in tables):
        raise InputError(f"{tables[0].label}: It is not a workbook, so it has no sheets. Leave out --sheet (sheet=).")
    return Stack(tables, options.decimal)


def _is_records(entries: Any) -> bool:
    """A list of dictionaries is one table, unless each of them holds only columns."""
    return all(isinstance(entry, Mapping) for entry in entries) and any(
        isinstance(value, str) or not hasattr(value, "__len__") for entry in entries[:1] for value in entry.values()
    )


@contextlib.contextmanager
def _blaming(label: str) -> Iterator[None]:
    """Start every error with the file that it is about."""
    try:
        yield
    except TooLargeError:
        raise
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
    except OSError as error:
        raise InputError(f"{label}: It cannot be read ({error.strerror or error}).") from None
    except UnicodeError as error:
        fix = "Name its encoding with --encoding (encoding=)"
        raise InputError(f"{label}: Its text cannot be decoded ({error}). {fix}.") from None
    except (EOFError, zlib.error, csv.Error) as error:
        raise InputError(f"{label}: It is damaged or cut short ({error}). Save or fetch it again.") from None


def _read_frames(frames: Any, options: ReadOptions, wanted: Wanted) -> list[Table]:
    """A dictionary of data frames, as `read_excel` gives, is a workbook."""
    if not (isinstance(frames, Mapping) and frames and all(hasattr(each, "columns") for each in frames.values())):
        return [columnar.frame_table(frames, wanted)]
    by_name = {str(name): frame for name, frame in frames.items()}
    fits = {name: wanted.fit(list(map(str, by_name[name].columns))) for name in named_sheets(list(by_name), options)}
    tables = []
    for name in chosen_sheets({name: Header([], 0, fit) for name, fit in fits.items()}, options):
        tables.append(columnar.frame_table(by_name[name], wanted))
        tables[-1].sheet = name
    return note_the_others(tables, list(fits), options)


def _read_file(path: Path, options: ReadOptions, wanted: Wanted) -> list[Table]:
    if path.is_dir():
        raise InputError("It is a folder. Give the files in it.")
    if not path.is_file():
        raise InputError(f"{'It is not a regular' if path.exists() else 'There is no such'} file. Check the path.")
    with path.open("rb") as file:
        start = file.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError("It is an old or password-protected Excel file. Save it as xlsx or CSV.")
    if start == b"PAR1":  # It is read a column at a time, so its other columns cost nothing.
        return [columnar.parquet_table(path, wanted)]
    refuse_oversize(size=path.stat().st_size)
    if start == b"PK\x03\x04":
        from lexmab_gym.tables.formats import workbook

        return workbook.read_tables(path, options, wanted)
    encoding, size = survey(path, options.encoding, wanted)
    with open_text(path, encoding) as text:
        head = text.read(2**18)
    if json_text.START.match(head):
        return json_text.read_tables(path, encoding, size, options, wanted)
    return [(arff if arff.START.match(head) else delimited).read_table(path, encoding, wanted)]
