"""Read delimited text."""

import contextlib
import csv
import io
import itertools
import re
import zlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

from lexmab_gym.common.checks import InputError
from lexmab_gym.tables.encoding import open_text, survey
from lexmab_gym.tables.records import HEADER_DEPTH, Collector, Record, best_header, filled
from lexmab_gym.tables.regular import split_regular
from lexmab_gym.tables.table import Columns, Request

_DELIMITERS = "\t;,| "
_LONGEST_CELL = 2**24
_BLOCK = 2**21  # Characters.
_SPACE_AFTER_QUOTE = re.compile(r'(?<=") +(?=[\t;,|]|\r?$)')
_NUMBER_LIKE = re.compile(r"\W{0,2}\d[\d.,]*(e[-+]?\d+)?\s?\W?", re.IGNORECASE)


def _reader(lines: Iterable[str], delimiter: str, *, strict: bool = False) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


@contextlib.contextmanager
def _reading() -> Iterator[None]:
    usual_limit = csv.field_size_limit(_LONGEST_CELL)
    try:
        yield
    except UnicodeError as error:
        raise InputError(
            f"Its text cannot be decoded ({error}). Name its encoding with --encoding (encoding=)."
        ) from None
    except (EOFError, zlib.error, csv.Error) as error:
        raise InputError(f"It is damaged or cut short ({error}). Save or fetch it again.") from None
    finally:
        csv.field_size_limit(usual_limit)


def _first_lines(path: Path, encoding: str, count: int) -> list[str]:
    with open_text(path, encoding) as text:
        lines = list(itertools.islice(iter(lambda: text.readline(_LONGEST_CELL), ""), count))
    if not any(line.strip() for line in lines):
        raise InputError("It is empty. Give a file with a header and rows.")
    return lines


def read_columns(path: Path, requests: Sequence[Request], encoding: str | None) -> Columns:
    """The delimiter is the one under which some row names the requested columns."""
    with _reading():
        encoding = survey(path, encoding, [request[-1] for request in requests])
        head = _first_lines(path, encoding, HEADER_DEPTH)
        fits = {delimiter: best_header(list(_reader(head, delimiter)), requests) for delimiter in _DELIMITERS}
        delimiter = max(fits, key=lambda each: fits[each][0])
        above = _reader(head, delimiter)
        header_row = fits[delimiter][1] + 1
        *_, header = itertools.islice(above, header_row)

        # Strict reading catches a quote that never closes, which would swallow the rows below it. It also
        # objects to a space after a closing quote, so a second try removes those.
        for forgiving in (False, True):
            collector = Collector(header, header_row + 1, requests, delimiter)
            with open_text(path, encoding) as text:
                for _ in range(above.line_num):
                    text.readline()
                if (fault := _read_rows(text, above.line_num, delimiter, collector, forgiving)) is None:
                    return collector.columns()
    raise InputError(f'Its quotes do not pair up {fault}. Close the quoted cell, and write a quote inside one as "".')


def _read_rows(text: TextIO, lines_read: int, delimiter: str, collector: Collector, forgiving: bool) -> str | None:
    """Returns where the quoting is at fault, if it is."""
    while block := text.read(_BLOCK) + text.readline():
        if columns := split_regular(block, delimiter, collector.header, collector.places):
            collector.add_cells(columns)
            lines_read += len(columns[0])
            continue
        own_lines = io.StringIO(block, newline="").readlines()
        lines: Iterable[str] = itertools.chain(own_lines, text)  # The last quoted cell may run past the block.
        if forgiving:
            lines = (_SPACE_AFTER_QUOTE.sub("", line) for line in lines)
        records = _reader(lines, delimiter, strict=True)
        try:
            collector.add_records(_until_line(records, len(own_lines)))
        except csv.Error as error:
            return f"at or above line {lines_read + records.line_num:,} ({error})"
        lines_read += records.line_num
    return None


def _until_line(records: Any, last: int) -> Iterator[Record]:
    for record in records:
        yield record
        if records.line_num >= last:
            return


def read_records(path: Path, encoding: str | None, most: int) -> tuple[list[Record], str]:
    """A small file's records, and its delimiter: the one that sets the most numbers apart."""
    with _reading():
        lines = _first_lines(path, survey(path, encoding, []), most)
        tables = {delimiter: list(_reader(lines, delimiter)) for delimiter in _DELIMITERS}
    delimiter = max(tables, key=lambda each: _fit(tables[each]))
    return tables[delimiter], delimiter


def _fit(records: list[Record]) -> tuple[bool, int]:
    rows = [record for record in records if any(_NUMBER_LIKE.fullmatch(cell.strip()) for cell in record)]
    # Decimal commas also set numbers apart, but leave the real delimiter inside the cells.
    whole = not any(";" in cell or "\t" in cell.strip() for record in rows for cell in record[1:-1] or record)
    return whole and bool(rows), sum(filled(record) > 1 for record in rows)
