"""From rows of text, as delimited files and workbooks give them, to columns."""

import itertools
from collections.abc import Iterator, Sequence
from operator import itemgetter

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError
from lexmab_gym.common.text import counted
from lexmab_gym.tables.table import Cells, Column, Columns, Request, count_found, locate

Record = list[str]

HEADER_DEPTH = 200
"""How far down a header may be."""
_RECORDS_AT_A_TIME = 2048


def filled(record: Record) -> int:
    return sum(bool(cell.strip()) for cell in record)


def best_header(records: Sequence[Record], requests: Sequence[Request]) -> tuple[tuple[int, int], int]:
    """How well the likeliest header fits, and its index. Titles, notes and empty rows may stand above it."""
    found = [count_found(record, requests) for record in records]
    if any(found):
        return (max(found), 0), found.index(max(found))
    # With no name to go by, take the first of the most common width, so that the error can list its columns.
    widths = [filled(record) for record in records]
    usual = max({width for width in widths if width > 1} or set(widths), key=widths.count, default=0)
    return (0, widths.count(usual) * (usual > 1)), widths.index(usual) if widths else 0


class Collector:
    """Gathers the requested columns of the rows below a header. The first of them is row `first_row`."""

    def __init__(self, header: Record, first_row: int, requests: Sequence[Request], delimiter: str | None) -> None:
        self.header, self._next_row, self._delimiter = header, first_row, delimiter
        self._found = [locate(header, request) for request in requests]
        self._chunks: dict[int, list[Cells]] = {place: [] for _, place in self._found}
        self._row_numbers: list[NDArray[np.int32]] = [np.zeros(0, np.int32)]
        self._doubt: str | None = None
        self.places = list(self._chunks)

    def add_records(self, records: Iterator[Record]) -> None:
        """Empty rows and repeats of the header are left out."""
        header, width = self.header, len(self.header)
        while batch := list(itertools.islice(records, _RECORDS_AT_A_TIME)):
            numbers, texts = self._number(len(batch)), list(map("".join, batch))
            if self._delimiter and not self._doubt and _has_line_break("".join(texts)):
                self._doubt = _swallowed_rows(batch, numbers, self._delimiter, width)
            if set(map(len, batch)) != {width} or header in batch or not all(map(str.strip, texts)):
                kept = [index for index, record in enumerate(batch) if texts[index].strip() and record != header]
                batch = [_fitted(batch[index], width, numbers[index], self._delimiter) for index in kept]
                numbers = numbers[kept]
            self._row_numbers.append(numbers)
            for place, parts in self._chunks.items():
                parts.append(pa.array(list(map(itemgetter(place), batch)), pa.string()))

    def add_cells(self, columns: Sequence[Cells]) -> None:
        """Rows that are already split, as a column for each of `places`."""
        self._row_numbers.append(self._number(len(columns[0])))
        for parts, cells in zip(self._chunks.values(), columns, strict=True):
            parts.extend(cells.chunks)

    def columns(self) -> Columns:
        if self._doubt:
            checks.warn(self._doubt)
        columns = [Column(name, pa.chunked_array(self._chunks[place], pa.string())) for name, place in self._found]
        return Columns(columns, np.concatenate(self._row_numbers), self._delimiter)

    def _number(self, rows: int) -> NDArray[np.int32]:
        self._next_row += rows
        return np.arange(self._next_row - rows, self._next_row, dtype=np.int32)


def collect(
    header: Record, records: Iterator[Record], first_row: int, requests: Sequence[Request], delimiter: str | None
) -> Columns:
    collector = Collector(header, first_row, requests, delimiter)
    collector.add_records(records)
    return collector.columns()


def _has_line_break(text: str) -> bool:
    return "\n" in text or "\r" in text


def _swallowed_rows(records: Sequence[Record], rows: NDArray[np.int32], delimiter: str, width: int) -> str | None:
    """Two stray quotes, as free text has them, make one legal cell of all the rows between."""
    for row, record in zip(rows, records, strict=True):
        for cell in filter(_has_line_break, record):
            _, *later = f" {cell} ".splitlines()
            lost = sum(map(bool, later))
            if cell.count(delimiter) >= lost * (width - 1) and all(delimiter in line for line in later[:-1] if line):
                return (
                    f"Row {row:,} has a quoted cell that takes in the next {counted(lost, 'line')}. If those are rows "
                    "of their own, they were lost: remove the quote that starts the cell, and read it again."
                )
    return None


def _fitted(record: Record, width: int, row: int, delimiter: str | None) -> Record:
    if len(record) > width and filled(record[width:]):
        raise InputError(
            f"Row {row:,} has {len(record)} cells, but the header has {width}. Put quotes around any cell that "
            f"contains {delimiter!r}, such as a name or a number with a decimal comma."
        )
    if len(record) < width and delimiter == " ":  # Between spaces, there is no telling which cell is absent.
        return [""] * width
    return record + [""] * (width - len(record))
