"""Read delimited text, a block at a time. PyArrow splits the regular blocks, and Python's `csv` the others."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from lexmab_gym.common.checks import InputError
from lexmab_gym.tables.formats.header import MAX_HEADER_ROW, Record, find_headers
from lexmab_gym.tables.formats.records import ColumnCollector
from lexmab_gym.tables.formats.regular import split_regular
from lexmab_gym.tables.formats.text_files import open_text, utf8_blocks
from lexmab_gym.tables.table import Table, Wanted

_DELIMITERS = "\t;,| "
"""Of those that do equally well, the first is taken."""
_LONGEST_CELL = 2**24
"""In characters. A judgement: far above `csv`'s default, so that a cell can hold a whole document."""
_BLOCK_SIZE = 2**24
"""In bytes. A judgement: a larger block keeps more threads busy, but one irregular line makes all of it slow."""
_ROW_NAME_SAMPLE = 10
"""How many lines are checked for R's row names. A judgement."""

_SPACE_AFTER_QUOTE = re.compile(r'(?<=") +(?=[\t;,|]|\r?$)')


class _QuotingError(Exception):
    """The text says where the quotes fail to pair up."""


class _Text:
    """Gives a file's text in whole blocks of UTF-8 or in single lines, in any mix. Both are empty at its end."""

    def __init__(self, blocks: Iterator[bytes]) -> None:
        self._blocks = blocks
        self._current_block = io.StringIO()

    def block(self) -> bytes:
        rest = self._current_block.read()
        if rest:
            return rest.encode()
        return next(self._blocks, b"")

    def line(self) -> str:
        line = self._current_block.readline()
        if line:
            return line
        block = next(self._blocks, b"")
        self._current_block = io.StringIO(block.decode(), newline="")
        return self._current_block.readline()


def read_table(path: Path, encoding: str, wanted: Wanted) -> Table:
    """Read the wanted columns, as text.

    The delimiter is the one under which some row names the wanted columns, or else that sets the most numbers apart.
    """
    with _allowing_long_cells():
        lines = _first_lines(path, encoding)
        heads = {delimiter: list(_csv_reader(lines, delimiter)) for delimiter in _DELIMITERS}
        headers = find_headers(heads, wanted)
        delimiter = next(iter(headers))
        header = headers[delimiter]

        n_lines_above = _count_lines(lines, delimiter, n_records=header.start)
        if _has_row_names(lines[n_lines_above:], delimiter, len(header.titles)):
            header = header._replace(titles=["", *header.titles])

        def read_rows(*, trim_after_quotes: bool) -> Table:
            collector = ColumnCollector(heads[delimiter], header, wanted, delimiter)
            with contextlib.closing(utf8_blocks(path, encoding, _BLOCK_SIZE)) as blocks:
                _collect_rows(_Text(blocks), n_lines_above, delimiter, collector, trim_after_quotes=trim_after_quotes)
            return collector.table()

        # Strict reading catches a quote that never closes, which would swallow the rows below it. It also
        # objects to a space after a closing quote, so a second try removes those.
        with contextlib.suppress(_QuotingError):
            return read_rows(trim_after_quotes=False)
        try:
            return read_rows(trim_after_quotes=True)
        except _QuotingError as where:
            fix = 'Close the quoted cell, and write a quote inside one as "".'
            raise InputError(f"Its quotes do not pair up {where}. {fix}") from None


def _csv_reader(lines: Iterable[str], delimiter: str, *, strict: bool = False) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


@contextlib.contextmanager
def _allowing_long_cells() -> Iterator[None]:
    usual_limit = csv.field_size_limit(_LONGEST_CELL)
    try:
        yield
    finally:
        csv.field_size_limit(usual_limit)


def _first_lines(path: Path, encoding: str) -> list[str]:
    """The lines among which the header must be."""
    lines = []
    with open_text(path, encoding) as text:
        for _ in range(MAX_HEADER_ROW):
            line = text.readline(_LONGEST_CELL)
            if not line:
                break
            lines.append(line.lstrip("\ufeff"))  # As `utf8_blocks` removes byte-order marks.
    if not any(line.strip() for line in lines):
        raise InputError("It is empty. Give a file with a header and rows.")
    return lines


def _count_lines(lines: list[str], delimiter: str, n_records: int) -> int:
    """How many lines the first records take up. A quoted cell may span several."""
    reader = _csv_reader(lines, delimiter)
    for _ in range(n_records):
        next(reader, None)
    return int(reader.line_num)


def _has_row_names(lines: list[str], delimiter: str, n_titles: int) -> bool:
    """R's `write.table` starts each row with its quoted number, and gives that column no title."""
    sample = lines[:_ROW_NAME_SAMPLE]
    records = list(_csv_reader(sample, delimiter))
    if not records or delimiter not in (" ", "\t"):
        return False
    is_numbered = all(re.match(rf'"\d+"[{delimiter}]', line) for line in sample)
    has_extra_cell = all(len(record) == n_titles + 1 and record[-1] for record in records)
    return is_numbered and has_extra_cell


def _collect_rows(
    text: _Text, n_lines_above: int, delimiter: str, collector: ColumnCollector, *, trim_after_quotes: bool
) -> None:
    """Pass the collector all rows below the header."""

    def collect_with_csv(block: bytes, n_lines_before: int) -> int:
        """Returns how many lines it read."""
        block_lines = io.StringIO(block.decode(), newline="").readlines()
        later_lines = iter(text.line, "")  # A quoted cell may run past the block's end.
        lines: Iterable[str] = itertools.chain(block_lines, later_lines)
        if trim_after_quotes:
            lines = (_SPACE_AFTER_QUOTE.sub("", line) for line in lines)
        reader = _csv_reader(lines, delimiter, strict=True)
        try:
            collector.add_records(_records_up_to_line(reader, len(block_lines)))
        except csv.Error as error:
            raise _QuotingError(f"at or above line {n_lines_before + reader.line_num:,} ({error})") from None
        return int(reader.line_num)

    for _ in range(n_lines_above):
        text.line()
    n_lines_read = n_lines_above

    if collector.units_row is not None:  # The fast path would take it for data.
        n_lines_read += collect_with_csv(text.line().encode(), n_lines_read)

    for block in iter(text.block, b""):
        columns = split_regular(block, delimiter, collector.header, collector.positions)
        if columns:
            collector.add_columns(columns)
            n_lines_read += len(columns[0])
        else:
            n_lines_read += collect_with_csv(block, n_lines_read)


def _records_up_to_line(reader: Any, last_line: int) -> Iterator[Record]:
    for record in reader:
        yield record
        if reader.line_num >= last_line:
            return
