"""Read delimited text."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from lexmab_gym.common.checks import InputError
from lexmab_gym.tables.formats.encoding import open_text, utf8_blocks
from lexmab_gym.tables.formats.header import HEADER_DEPTH, Record, find_headers
from lexmab_gym.tables.formats.records import Collector
from lexmab_gym.tables.formats.regular import split_regular
from lexmab_gym.tables.table import Table, Wanted

_DELIMITERS = "\t;,| "
_LONGEST_CELL = 2**24
_BLOCK = 2**24
_SPACE_AFTER_QUOTE = re.compile(r'(?<=") +(?=[\t;,|]|\r?$)')


def _reader(lines: Iterable[str], delimiter: str, *, strict: bool = False) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


@contextlib.contextmanager
def _long_cells() -> Iterator[None]:
    usual_limit = csv.field_size_limit(_LONGEST_CELL)
    try:
        yield
    finally:
        csv.field_size_limit(usual_limit)


def _first_lines(path: Path, encoding: str, count: int) -> list[str]:
    with open_text(path, encoding) as text:
        lines = list(itertools.islice(iter(lambda: text.readline(_LONGEST_CELL), ""), count))
    if not any(line.strip() for line in lines):
        raise InputError("It is empty. Give a file with a header and rows.")
    return lines


def read_table(path: Path, encoding: str, wanted: Wanted) -> Table:
    """The delimiter is the one under which some row names the wanted columns, or else sets the most numbers apart."""
    with _long_cells():
        lines = _first_lines(path, encoding, HEADER_DEPTH)
        heads = {delimiter: list(_reader(lines, delimiter)) for delimiter in _DELIMITERS}
        delimiter, header = next(iter(find_headers(heads, wanted).items()))
        above = _reader(lines, delimiter)
        list(itertools.islice(above, header.start))
        if _has_row_names(lines[above.line_num :], delimiter, len(header.titles)):
            header = header._replace(titles=["", *header.titles])

        # Strict reading catches a quote that never closes, which would swallow the rows below it. It also
        # objects to a space after a closing quote, so a second try removes those.
        for forgiving in (False, True):
            collector = Collector(heads[delimiter], header, wanted, delimiter)
            with contextlib.closing(utf8_blocks(path, encoding, _BLOCK)) as blocks:
                if (fault := _read_rows(blocks, above.line_num, delimiter, collector, forgiving)) is None:
                    return collector.table()
    raise InputError(f'Its quotes do not pair up {fault}. Close the quoted cell, and write a quote inside one as "".')


def _has_row_names(lines: list[str], delimiter: str, width: int) -> bool:
    """R's `write.table` starts each row with its quoted number, and gives that no title."""
    records = list(_reader(lines[:10], delimiter))
    is_numbered = all(re.match(rf'"\d+"[{delimiter}]', line) for line in lines[:10])
    is_wider = bool(records) and all(len(record) == width + 1 and record[-1] for record in records)
    return is_numbered and is_wider and delimiter in " \t"


class _Text:
    """Gives whole blocks of UTF-8, or single lines."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks, self._open = blocks, io.StringIO()

    def block(self) -> bytes:
        return self._open.read().encode() or next(self._blocks, b"")

    def line(self) -> str:
        if not (line := self._open.readline()):
            self._open = io.StringIO(next(self._blocks, b"").decode(), newline="")
        return line or self._open.readline()


def _read_rows(
    blocks: Iterator[bytes], lines_read: int, delimiter: str, collector: Collector, forgiving: bool
) -> str | None:
    """Returns where the quoting is at fault, if it is."""
    text, is_single = _Text(blocks), bool(collector.units_row)
    for _ in range(lines_read):
        text.line()
    while block := text.line().encode() if is_single else text.block():
        if not is_single and (columns := split_regular(block, delimiter, collector.header, collector.places)):
            collector.add_cells(columns)
            lines_read += len(columns[0])
            continue
        own_lines = io.StringIO(block.decode(), newline="").readlines()
        lines: Iterable[str] = itertools.chain(own_lines, iter(text.line, ""))  # A quoted cell may run past the block.
        if forgiving:
            lines = (_SPACE_AFTER_QUOTE.sub("", line) for line in lines)
        records = _reader(lines, delimiter, strict=True)
        try:
            collector.add_records(_until_line(records, len(own_lines)))
        except csv.Error as error:
            return f"at or above line {lines_read + records.line_num:,} ({error})"
        lines_read, is_single = lines_read + records.line_num, False
    return None


def _until_line(records: Any, last: int) -> Iterator[Record]:
    for record in records:
        yield record
        if records.line_num >= last:
            return
