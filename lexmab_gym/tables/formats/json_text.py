"""Read JSON and JSON Lines. Each list of records in a document is treated as a sheet, named by its dotted key."""

import itertools
import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from lexmab_gym.common.checks import InputError
from lexmab_gym.common.text import listed
from lexmab_gym.tables.formats.dictionaries import keyed_records, numbered_records
from lexmab_gym.tables.formats.header import Score
from lexmab_gym.tables.formats.keys import merge_alike_keys
from lexmab_gym.tables.formats.lists import explode_lists
from lexmab_gym.tables.formats.nested import nested_columns, refuse_many_keys, too_deep
from lexmab_gym.tables.formats.row_index import INDEX, is_asked_for
from lexmab_gym.tables.formats.sheets import choose_sheets, report_unused_sheets, requested_sheets
from lexmab_gym.tables.formats.text_files import open_text
from lexmab_gym.tables.names import folded
from lexmab_gym.tables.table import (
    MAX_LABEL_COLUMNS,
    MAX_SIDE_COLUMNS,
    REPORT_ROWS,
    Column,
    ReadOptions,
    Table,
    Wanted,
    refuse_oversize,
)

MAX_JSON_BYTES = 2**29
"""A judgement. It is below the limit for other formats because the text is held in memory whole."""
_RECORDS_PER_BATCH = 4096
"""A judgement: a longer batch needs fewer passes over the keys, and keeps more unwanted values in memory."""
_MAX_TABLE_DEPTH = 4
"""How many keys deep a document is searched for lists of records. A judgement."""

_WHOLE_DOCUMENT = ""
"""The name of the table that is under no key."""

_SEPARATOR = re.compile(r"(?:[\s,\ufeff]+|(?://|```)[^\r\n]*)*+")
"""What may stand between values: spaces, commas, comments, Markdown's code fences and byte-order marks."""
_OBJECT_START = r'\{\s*["}]'
_ARRAY_OF_ROWS_START = r"\[\s*[\[{\]]"
_LINES_OF_ARRAYS_START = r'\[\s*".*?"\s*,.*\]\s*[\r\n]\s*\['
START = re.compile(f"{_SEPARATOR.pattern}(?:{_OBJECT_START}|{_ARRAY_OF_ROWS_START}|{_LINES_OF_ARRAYS_START})")
"""Matches the start of JSON, but not a header that merely begins with a bracket."""


def read_tables(path: Path, encoding: str, size: int, options: ReadOptions, wanted: Wanted) -> list[Table]:
    """Read the wanted columns, as Python values. `size` is the file's in bytes, once decompressed."""
    if size > MAX_JSON_BYTES:
        raise InputError(
            f"It is too large: the limit for JSON is {MAX_JSON_BYTES // 2**20} MiB once decompressed. "
            "Save the columns that you need as CSV or Parquet."
        )
    with open_text(path, encoding) as file:
        values = _top_level_values(file.read())
    candidates = _candidate_tables(values, options, wanted)
    scores = _scores(candidates, wanted)

    tables = []
    for name in choose_sheets(scores, options):
        table = candidates[name]
        if name != _WHOLE_DOCUMENT:
            table.sheet = name
        tables.append(explode_lists(table, wanted))

    sheet_names = [name for name in scores if name != _WHOLE_DOCUMENT]
    report_unused_sheets(tables, sheet_names, options)
    return tables


def _top_level_values(text: str) -> Iterator[Any]:
    """Decode one value after another, whether each is on a separate line or not."""
    decode = json.JSONDecoder(strict=False).raw_decode
    match_separator = _SEPARATOR.match
    end = 0
    while True:
        separator = match_separator(text, end)
        assert separator is not None  # It may be empty, so it always matches.
        start = separator.end()
        if start >= len(text):
            return
        try:
            value, end = decode(text, start)
        except RecursionError:
            raise too_deep() from None
        except ValueError as error:
            raise InputError(
                f"It is not valid JSON ({error}). Correct that, or remove a record that is cut short."
            ) from None
        yield value


def _candidate_tables(values: Iterator[Any], options: ReadOptions, wanted: Wanted) -> dict[str, Table]:
    first_two = list(itertools.islice(values, 2))
    is_json_lines = len(first_two) > 1
    if is_json_lines:
        return {_WHOLE_DOCUMENT: _table(itertools.chain(first_two, values), wanted)}

    document = first_two[0]
    records = keyed_records(document, wanted)
    if records:
        document = records
    rows_by_name = dict(_lists_of_rows(document, _WHOLE_DOCUMENT, wanted, depth=0))
    names = requested_sheets(list(rows_by_name), options)
    return {name: _table(rows_by_name[name], wanted) for name in names}


def _scores(candidates: dict[str, Table], wanted: Wanted) -> dict[str, Score]:
    fits = {name: wanted.fit(table.header, roughly=True) for name, table in candidates.items()}

    # The whole document as one record is the last resort: it must fit better than any list inside it.
    inner_fits = [fit for name, fit in fits.items() if name != _WHOLE_DOCUMENT]
    if inner_fits and _WHOLE_DOCUMENT in fits and fits[_WHOLE_DOCUMENT] <= max(inner_fits):
        del fits[_WHOLE_DOCUMENT]

    if any(fit > 0 for fit in fits.values()):
        return {name: Score(fit) for name, fit in fits.items()}
    # With no wanted column to go by, each list of records looks as much like a table as the next.
    return dict.fromkeys(fits, Score(fit=0, splits_cleanly=True, n_split_rows=1))


def _lists_of_rows(value: Any, name: str, wanted: Wanted, depth: int) -> Iterator[tuple[str, list[Any]]]:
    """Whatever in a document could be the table, with its name."""
    if type(value) is list:
        starts_with_record = bool(value) and type(value[0]) is dict
        if starts_with_record or name == _WHOLE_DOCUMENT:
            yield name, value
        return
    if type(value) is not dict or depth >= _MAX_TABLE_DEPTH:
        return

    rows = _rows_of_pandas_layout(value, wanted)
    if rows is not None:
        yield name, rows
        return

    for key, entry in value.items():
        inner_name = key if name == _WHOLE_DOCUMENT else f"{name}.{key}"
        yield from _lists_of_rows(entry, inner_name, wanted, depth + 1)
    if name == _WHOLE_DOCUMENT:
        yield name, [value]


def _rows_of_pandas_layout(value: dict[str, Any], wanted: Wanted) -> list[Any] | None:
    """The rows of an object that pandas' `to_json` wrote, or None for any other."""
    data = value.get("data")
    if type(data) is list and type(value.get("columns")) is list:  # orient="split"
        return _with_row_names([value["columns"], *data], value.get("index"), wanted)
    if type(data) is list and type(value.get("schema")) is dict:  # orient="table"
        return data
    return numbered_records(value, wanted)


def _with_row_names(rows: list[Any], index: Any, wanted: Wanted) -> list[Any]:
    """Put the index in a first column, if it holds text or is asked for. `rows` starts with the header."""
    if type(index) is not list or len(index) != len(rows) - 1:
        return rows
    has_names = any(type(label) is str for label in index)
    is_column = has_names or is_asked_for(INDEX, [str(title) for title in rows[0]], wanted)
    if not is_column or not all(type(row) is list for row in rows):
        return rows
    first_column = [INDEX, *index]
    return [[label, *row] for label, row in zip(first_column, rows, strict=True)]


def _as_records(rows: Iterable[Any], repeated_headers: list[int]) -> Iterator[dict[str, Any]]:
    """Rows that are lists take their keys from the first row. Adds the numbers of its repeats to `repeated_headers`."""
    titles: list[str] = []
    folded_titles: set[str] = set()
    for number, row in enumerate(rows, start=1):
        if type(row) is dict:
            yield row
        elif type(row) is list and number == 1 and all(type(title) in (str, int) for title in row):
            titles = [str(title) for title in row]
            folded_titles = {folded(title) for title in titles}
        elif type(row) is not list or not titles or len(row) != len(titles):
            raise InputError(f'Its entry {number:,} is no record. Give each row as {{"column": value, ...}}.')
        elif _is_header(row, folded_titles):
            titles = row  # Its columns may be in another order.
            repeated_headers.append(number)
        else:
            yield dict(zip(titles, row, strict=True))


def _is_header(row: list[Any], folded_titles: set[str]) -> bool:
    if type(row[-1]) is not str:  # This clears most rows of data at once.
        return False
    for cell in row:
        if type(cell) is not str or folded(cell) not in folded_titles:
            return False
    return len({folded(cell) for cell in row}) == len(folded_titles)


def _table(rows: Iterable[Any], wanted: Wanted) -> Table:
    repeated_headers: list[int] = []
    records = _as_records(rows, repeated_headers)
    collector = _KeyCollector(wanted)
    while True:
        batch = list(itertools.islice(records, _RECORDS_PER_BATCH))
        if not batch:
            break
        collector.add_records(batch)

    table = collector.table()
    if repeated_headers:
        numbers = [f"{number:,}" for number in repeated_headers]
        table.notes.append(f"Left out repeats of the header: entry {listed(numbers)}.")
    return table


class _KeyCollector:
    """Gathers a column for each wanted key of some records. A key may first appear in any record."""

    def __init__(self, wanted: Wanted) -> None:
        self._wanted = wanted
        self._n_rows = 0
        self._positions: dict[str, int] = {}  # Of every key, whether it is kept or not.
        self._cells: dict[str, list[Any]] = {}  # Of the keys that are kept.
        self._label_keys: set[str] = set()  # Those that are kept only for `Table.label_columns`.
        self._side_keys: set[str] = set()  # Likewise for `Table.side_columns`. A key may be in both.

    def add_records(self, records: list[dict[str, Any]]) -> None:
        for key, cells in nested_columns(records):
            if key not in self._positions:
                self._add_key(key, cells[0])
            if key in self._cells:
                self._add_cells(self._cells[key], cells)
        self._n_rows += len(records)
        refuse_oversize(rows=self._n_rows)

        if self._n_rows > REPORT_ROWS:
            for key in self._label_keys - self._side_keys:
                del self._cells[key]
            self._label_keys.clear()

    def table(self) -> Table:
        cells_by_position = {}
        label_columns = []
        side_columns = []
        for key, cells in self._cells.items():
            self._pad(cells)
            if key in self._side_keys:
                side_columns.append(Column(key, cells))
            if key in self._label_keys:
                label_columns.append(Column(key, cells))
            elif key not in self._side_keys:
                cells_by_position[self._positions[key]] = cells

        header, merged = merge_alike_keys(list(self._positions), cells_by_position, self._wanted)
        columns = {position: Column(header[position], cells) for position, cells in merged.items()}
        row_numbers = np.arange(1, self._n_rows + 1, dtype=np.int32)
        table = Table(header, columns, row_numbers, row_word="Record", sparse=True, label_columns=label_columns)
        table.side_columns = side_columns
        return table

    def _add_key(self, key: str, first_cell: Any) -> None:
        position = len(self._positions)
        self._positions[key] = position
        refuse_many_keys(len(self._positions))
        if position == 0 or self._wanted.takes(key):
            self._cells[key] = []
            return
        if position < MAX_LABEL_COLUMNS:
            self._cells[key] = []
            self._label_keys.add(key)
        if len(self._side_keys) < MAX_SIDE_COLUMNS and self._wanted.notices(key, first_cell):
            self._cells[key] = []
            self._side_keys.add(key)

    def _add_cells(self, column: list[Any], cells: list[Any]) -> None:
        is_already_filled = len(column) > self._n_rows  # The batch has both "a.b" and "a": {"b": ...}.
        if is_already_filled:
            pairs = zip(column[self._n_rows :], cells, strict=True)
            column[self._n_rows :] = [new if old is None else old for old, new in pairs]
        else:
            self._pad(column)
            column.extend(cells)

    def _pad(self, column: list[Any]) -> None:
        """Add an empty cell for each record of the latest batches that lacked this key."""
        column.extend([None] * (self._n_rows - len(column)))
