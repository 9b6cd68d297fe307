"""The entry point: hand each file or data frame to the reader of its format, and stack the tables."""

import contextlib
import csv
import os
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from lexmab_gym.common.checks import InputError, TooLargeError
from lexmab_gym.tables.formats import arff, columnar, delimited, json_text
from lexmab_gym.tables.formats.encoding import inspect_text, read_checked
from lexmab_gym.tables.formats.header import Score
from lexmab_gym.tables.formats.levels import frame_titles
from lexmab_gym.tables.formats.sheets import choose_sheets, report_unused_sheets, requested_sheets
from lexmab_gym.tables.formats.text_files import open_text
from lexmab_gym.tables.stack import Stack
from lexmab_gym.tables.table import ReadOptions, Table, Wanted, refuse_oversize

# The first bytes of each binary format.
_MAGIC_LENGTH = 4
_PARQUET_MAGIC = b"PAR1"
_ZIP_MAGIC = b"PK\x03\x04"  # An xlsx file is a zip archive.
_COMPOUND_FILE_MAGIC = b"\xd0\xcf\x11\xe0"  # An xls file, or an encrypted xlsx file.

_SNIFFED_CHARACTERS = 2**18
"""How much text is read to tell its format. A judgement, which leaves room for long comments at the top."""


def read(source: Any, options: ReadOptions, wanted: Wanted, unnamed: str = "The data") -> Stack:
    """Read the wanted columns of one or more tables. A file's content tells its format, and its name does not count.

    Args:
        source: A path or a data frame, or a list of them.
        options: What the user said about the encoding, the decimal mark and the sheets.
        wanted: Which columns to read.
        unnamed: What messages call a lone data frame.

    Returns:
        All the tables, end to end.
    """
    is_several = isinstance(source, list | tuple) and not _is_list_of_records(source)
    sources = list(source) if is_several else [source]
    if not sources:
        raise InputError("Give a table to read.")

    paths = [_as_path(entry) for entry in sources]
    files = [path.resolve() for path in paths if path is not None]
    if len(set(files)) < len(files):
        raise InputError("Give each file once, or its rows would count twice.")

    tables = []
    for number, (entry, path) in enumerate(zip(sources, paths, strict=True), start=1):
        frame_label = f"Table {number}" if is_several else unnamed
        label = frame_label if path is None else str(path)
        with _errors_labelled(label):
            sheets = _read_frames(entry, options, wanted) if path is None else _read_file(path, options, wanted)
        for table in sheets:
            table.path = path
            table.label = f"{label}, sheet {table.sheet!r}" if len(sheets) > 1 else label
        tables += sheets

    if options.sheets and not any(table.sheet for table in tables):
        raise InputError(f"{tables[0].label}: It is not a workbook, so it has no sheets. Leave out --sheet (sheet=).")
    return Stack(tables, options.decimal)


def _as_path(source: Any) -> Path | None:
    if isinstance(source, str | os.PathLike):
        return Path(source).expanduser()
    return None


def _is_list_of_records(entries: Sequence[Any]) -> bool:
    """A list of dictionaries is one table. But if the first holds only columns, each of them is a table."""
    if not entries or not all(isinstance(entry, Mapping) for entry in entries):
        return False
    return any(_is_scalar(value) for value in entries[0].values())


def _is_scalar(value: Any) -> bool:
    return isinstance(value, str) or not hasattr(value, "__len__")


@contextlib.contextmanager
def _errors_labelled(label: str) -> Iterator[None]:
    """Turn a failure to read into an `InputError` that starts with the file that it is about."""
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


def _read_frames(source: Any, options: ReadOptions, wanted: Wanted) -> list[Table]:
    """Read a data frame. A dictionary of them, as pandas' `read_excel` gives, is read as a workbook."""
    if not _is_dictionary_of_frames(source):
        return [columnar.frame_table(source, wanted)]

    frames = {str(name): frame for name, frame in source.items()}
    scores = {}
    for name in requested_sheets(list(frames), options):
        titles = frame_titles(list(frames[name].columns), wanted)
        scores[name] = Score(wanted.fit(titles))

    tables = []
    for name in choose_sheets(scores, options):
        table = columnar.frame_table(frames[name], wanted)
        table.sheet = name
        tables.append(table)
    report_unused_sheets(tables, list(scores), options)
    return tables


def _is_dictionary_of_frames(source: Any) -> bool:
    if not isinstance(source, Mapping) or not source:
        return False
    return all(hasattr(value, "columns") for value in source.values())


def _read_file(path: Path, options: ReadOptions, wanted: Wanted) -> list[Table]:
    if path.is_dir():
        raise InputError("It is a folder. Give the files in it.")
    if not path.exists():
        raise InputError("There is no such file. Check the path.")
    if not path.is_file():
        raise InputError("It is not a regular file. Check the path.")

    with path.open("rb") as file:
        magic = file.read(_MAGIC_LENGTH)
    if magic == _COMPOUND_FILE_MAGIC:
        raise InputError("It is an old or password-protected Excel file. Save it as xlsx or CSV.")
    if magic == _PARQUET_MAGIC:  # It is read a column at a time, so the file's size needs no limit.
        return [columnar.parquet_table(path, wanted)]

    refuse_oversize(size=path.stat().st_size)
    if magic == _ZIP_MAGIC:
        from lexmab_gym.tables.formats import workbook

        return workbook.read_tables(path, options, wanted)
    return _read_text_file(path, options, wanted)


def _read_text_file(path: Path, options: ReadOptions, wanted: Wanted) -> list[Table]:
    inspection = inspect_text(path, options.encoding, wanted)

    def read_in(encoding: str) -> list[Table]:
        return _read_text(path, encoding, inspection.size, options, wanted)

    return read_checked(read_in, inspection, wanted)


def _read_text(path: Path, encoding: str, size: int, options: ReadOptions, wanted: Wanted) -> list[Table]:
    with open_text(path, encoding) as text:
        head = text.read(_SNIFFED_CHARACTERS)
    if json_text.START.match(head):
        return json_text.read_tables(path, encoding, size, options, wanted)
    if arff.START.match(head):
        return [arff.read_table(path, encoding, wanted)]
    return [delimited.read_table(path, encoding, wanted)]
