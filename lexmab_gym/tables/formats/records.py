"""From rows, as text files and workbooks give them, to columns."""

import itertools
import re
from collections.abc import Iterator, Sequence
from operator import itemgetter
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError
from lexmab_gym.common.text import counted, listed
from lexmab_gym.tables import units
from lexmab_gym.tables.formats.header import Header, Record, filled
from lexmab_gym.tables.names import folded
from lexmab_gym.tables.numbers import looks_like_number
from lexmab_gym.tables.table import REPORT_ROWS, Cells, Column, Table, Wanted, margin_places, places_to_read, spelled

_RECORDS_AT_A_TIME = 2048
_RULE = re.compile(r"```.*|[-=:+| ]*[-=]{3}[-=:+| ]*|:-+:?|-+:")
_REMARK = re.compile(r"(?i)(#|//|\*) .*|(sources?|notes?|exported|generated)\b.*[: ].*|\(\d+ rows?\)")
_MARKS = ("-", ":", "=", "`", "#", "/", "*", "(", "+")


class Collector:
    """Gathers the wanted columns of the rows below a header. With no delimiter, cells keep their types."""

    def __init__(self, head: Sequence[Record], header: Header, wanted: Wanted, delimiter: str | None) -> None:
        wanted.check(header.titles)
        self.header, read = header.titles, places_to_read(header.titles, wanted)
        self._margins = margin_places(self.header, read)
        self._delimiter, self._next_row = delimiter, header.start + 1
        self._titles = sorted(map(folded, self.header))
        self._probe = next((place for place in read if self.header[place].strip()), 0)
        self._chunks: dict[int, list[Any]] = {place: [] for place in read + self._margins}
        self._row_numbers: list[NDArray[np.int32]] = [np.zeros(0, np.int32)]
        self._passed: dict[str, list[int]] = {}
        """By what they are, the rows that are no data."""
        self._doubts: list[str] = []
        self.units_row = self._next_row if _is_units_row(head[header.start : header.start + 2]) else None
        self._units = dict(enumerate(map(_unit, head[header.start]))) if self.units_row else {}
        for row, record in enumerate(head[: header.start - any(self.header)], start=1):
            if filled(record):
                is_data = filled(record) >= max(filled(self.header), 2) and any(map(looks_like_number, record))
                self._passed.setdefault(_ABOVE[is_data], []).append(row)

    @property
    def places(self) -> list[int]:
        return list(self._chunks)

    def add_records(self, records: Iterator[Record]) -> None:
        width, titles = len(self.header), {"", *self._titles}
        while batch := list(itertools.islice(records, _RECORDS_AT_A_TIME)):
            numbers = self._number(len(batch))
            if self._delimiter and not self._doubts and _has_line_break("".join(map("".join, batch))):
                self._doubts += filter(None, [_swallowed_rows(batch, numbers, self._delimiter, width)])
            probes = {record[self._probe] if len(record) == width else "" for record in batch}
            odd = {cell for cell in probes if type(cell) is str and is_odd(cell, titles)}
            if odd or self.units_row in numbers[:1]:
                kept = [
                    index
                    for index, (record, row) in enumerate(zip(batch, numbers.tolist(), strict=True))
                    if (len(record) == width and record[self._probe] not in odd and row != self.units_row)
                    or self._is_data(record, row)
                ]
                batch, numbers = [self._fitted(batch[index], numbers[index]) for index in kept], numbers[kept]
            self._row_numbers.append(numbers)
            for place, parts in self._chunks.items():
                cells = list(map(itemgetter(place), batch))
                parts.extend([pa.array(cells, pa.string())] if self._delimiter else cells)

    def add_cells(self, columns: Sequence[Cells]) -> None:
        """Rows that are already split, as a column for each of `places`."""
        for parts, cells in zip(self._chunks.values(), columns, strict=True):
            parts.extend(cells.chunks)
        self._row_numbers.append(self._number(len(columns[0])))

    def table(self) -> Table:
        passed = {
            what: f"Left out {what}: row {listed([f'{row:,}' for row in rows])}." for what, rows in self._passed.items()
        }
        for doubt in [*self._doubts, *(passed.pop(what) for what in (_ABOVE[True], _REMARKS) if what in passed)]:
            checks.warn(doubt)
        columns = {
            place: Column(
                self.header[place].strip(),
                pa.chunked_array(parts, pa.string()) if self._delimiter else parts,
                unit=self._units.get(place, ""),
            )
            for place, parts in self._chunks.items()
        }
        rows, margins = np.concatenate(self._row_numbers), [columns.pop(place) for place in self._margins]
        return Table(
            self.header, columns, rows, delimiter=self._delimiter, margins=margins, notes=list(passed.values())
        )

    def _number(self, rows: int) -> NDArray[np.int32]:
        self._next_row += rows
        while self._margins and self._next_row > REPORT_ROWS:
            del self._chunks[self._margins.pop()]
        return np.arange(self._next_row - rows, self._next_row, dtype=np.int32)

    def _is_data(self, record: Record, row: int) -> bool:
        cells = [text for cell in record if (text := spelled(cell).strip())]
        if not cells:
            return False
        if [folded(cell) for cell in cells] == [title for title in map(folded, self.header) if title]:
            what = "repeats of the header"
        elif len(cells) > 1 and sorted(map(folded, cells)) == list(filter(None, self._titles)):
            raise InputError(f"Row {row:,} repeats the header in another order. Give each part as a file of its own.")
        elif row == self.units_row:
            what = "a row of units"
        elif all(map(_RULE.fullmatch, cells)):
            what = "rules and fences"
        elif len(cells) == 1 and len(self.header) > 1 and _REMARK.fullmatch(cells[0]):
            what = _REMARKS
        else:
            return True
        self._passed.setdefault(what, []).append(row)
        return False

    def _fitted(self, record: Record, row: int) -> Record:
        width = len(self.header)
        if len(record) > width and filled(record[width:]):
            raise InputError(
                f"Row {row:,} has {len(record)} cells, but the header has {width}. Put quotes around any cell that "
                f"contains {self._delimiter!r}, such as a name or a number with a decimal comma."
            )
        if len(record) < width and self._delimiter == " ":  # Between spaces, there is no telling which cell is absent.
            return [""] * width
        return record if len(record) >= width else [*record, *[""] * (width - len(record))]


_ABOVE = {False: "what stands above the header", True: "what looks like data but stands above the header"}
_REMARKS = "what reads as a remark"


def is_odd(cell: str, titles: set[str]) -> bool:
    """A quick test of one cell, which spares most rows a closer look."""
    text = cell.strip().casefold()
    return text in titles or text.startswith((*_MARKS, "source", "note", "exported", "generated"))


def _is_units_row(records: Sequence[Record]) -> bool:
    """Whether the first of two records gives units for the second. An arm may well be called B or s."""
    if len(records) < 2 or any(map(looks_like_number, records[0])):
        return False
    pairs = [
        (text, looks_like_number(below))
        for cell, below in zip(*records, strict=False)
        if (text := spelled(cell).strip())
    ]
    fitting = [
        re.fullmatch(r"-|\[.*\]|\(.*\)|(?i:units?)", text) or (numeric and units.is_unit(text))
        for text, numeric in pairs
    ]
    return all(fitting) and any(numeric for _, numeric in pairs)


def _unit(cell: Any) -> str:
    text = spelled(cell).strip().strip("[]() ")
    return text if units.might_be_unit(text) else ""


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
