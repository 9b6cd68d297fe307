"""Records inside records become columns such as usage.tokens, and lists of measurements become rows."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError
from lexmab_gym.tables.table import Lists, Table, Wanted, refuse_oversize

MAX_DEPTH = 32
MAX_KEYS = 10_000


def too_deep() -> InputError:
    return InputError(f"It is nested more than {MAX_DEPTH} levels deep. Save the columns that you need on their own.")


def keyed_records(value: Any, wanted: Wanted) -> list[Any] | None:
    """The rows of a whole document that is a dictionary of dictionaries, whether they have numbers or names."""
    return (records_by_key(value) or _records_by_name(value, wanted)) if isinstance(value, Mapping) else None


def records_by_key(value: Mapping[Any, Any]) -> list[Any] | None:
    """The rows of pandas' two layouts that are dictionaries of dictionaries, or None for anything else."""
    entries = list(value.values())
    if not entries or not all(type(entry) is dict and entry for entry in entries):
        return None
    if all(str(key).isdecimal() for entry in entries for key in entry):  # Columns, then row numbers.
        rows = dict.fromkeys(itertools.chain.from_iterable(entries))
        return [{key: column.get(row) for key, column in value.items()} for row in rows]
    return entries if all(str(key).isdecimal() for key in value) else None


def _records_by_name(value: Mapping[Any, Any], wanted: Wanted) -> list[Any] | None:
    """Those layouts again, where the rows have names. Only the wanted columns tell which of the two it is."""
    entries = list(value.values())
    if len(entries) < 2 or not all(
        type(each) is dict and each and each.keys() == entries[0].keys() for each in entries
    ):
        return None
    if {dict, list} & {type(cell) for entry in entries for cell in entry.values()}:
        return None
    if not wanted.needs_header:
        raise InputError("Its outer keys could name the rows or the columns. Name the columns with --objective.")
    turned = {inner: {outer: entry[inner] for outer, entry in value.items()} for inner in entries[0]}
    layouts = [[{"index": name} | row for name, row in rows.items()] for rows in (value, turned)]
    best = max(layouts, key=lambda records: wanted.fit(list(map(str, records[0]))))
    as_one_row = [f"{outer}.{inner}" for outer in list(value)[:100] for inner in list(turned)[:100]]
    return best if wanted.fit(list(map(str, best[0]))) > wanted.fit(as_one_row) else None


def flattened(values: list[Any], name: str | None = None, depth: int = 0) -> Iterator[tuple[str, list[Any]]]:
    """Every column inside these values, outer ones first. In a list of records, a key gives a list."""
    if name is not None:
        yield name, values
    kinds = set(map(type, values))
    if not kinds & {dict, list}:
        return
    if depth > MAX_DEPTH:
        raise too_deep()
    inner = itertools.chain.from_iterable(value if type(value) is list else [value] for value in values)
    records = values if kinds == {dict} else (value for value in inner if type(value) is dict)
    keys = dict.fromkeys(itertools.chain.from_iterable(records))
    refuse_many_keys(len(keys))
    for key in keys:
        entries = [value.get(key) for value in values] if kinds == {dict} else [_entry(each, key) for each in values]
        yield from flattened(entries, str(key) if name is None else f"{name}.{key}", depth + 1)


def _entry(value: Any, key: Any) -> Any:
    if type(value) is list:
        return [each.get(key) if type(each) is dict else None for each in value]
    return value.get(key) if type(value) is dict else None


def refuse_many_keys(count: int) -> None:
    if count > MAX_KEYS:
        raise InputError(f"It has more than {MAX_KEYS:,} different keys. Give records that share their keys.")


def spread(table: Table, wanted: Wanted) -> Table:
    """A row for each entry of the wanted lists. An empty list leaves one row, with nothing in it."""
    nested = [c for c in table.columns.values() if isinstance(c.cells, list) and set(map(type, c.cells)) & {dict, list}]
    kinds = {column: wanted.lists(column.name) for column in nested}
    lengths = {column: np.array([len(cell) if type(cell) is list else 0 for cell in column.cells]) for column in nested}
    lists = {
        c: lengths[c] for c in nested if kinds[c] in (Lists.MEASUREMENTS, Lists.SAMPLES) and list in map(type, c.cells)
    }
    rows = np.max([np.ones(len(table.row_numbers), int), *lists.values()], axis=0)
    for column in nested:
        fits = (lengths[column] == rows) | (lengths[column] == 0)
        if kinds[column] is Lists.LABELS and lists and (fits.all() or len(rows) == 1):
            lists[column] = lengths[column]
            if any(cell != column.cells[0] for cell in column.cells):
                checks.warn(
                    f"Each list in {column.name!r} is as long as its record's measurements, and was read as a label "
                    "for each. If a whole list is one name, write it as text."
                )
        elif column not in lists and kinds[column] is not Lists.LABELS:
            column.cells = [(cell or None) if type(cell) in (dict, list) else cell for cell in column.cells]
        for record in np.flatnonzero(~fits) if column in lists and kinds[column] is not Lists.SAMPLES else ():
            raise InputError(
                f"{table.row_word} {table.row_numbers[record]:,} has {lengths[column][record]:,} values of "
                f"{column.name!r}, but {rows[record]:,} in another list. Read such lists one at a time."
            )
    if not lists:
        return table
    refuse_oversize(rows=int(rows.sum()))
    source = np.arange(len(rows)).repeat(rows)
    place_in_record = np.arange(len(source)) - (rows.cumsum() - rows)[source]
    for column in table.columns.values():
        cells = column.cells
        column.copies = place_in_record >= (lists[column].clip(1)[source] if column in lists else 1)
        if column in lists:
            filled = (
                cell + [None] * (n - len(cell)) if type(cell) is list else [cell] * n
                for cell, n in zip(cells, rows, strict=True)
            )
            column.cells = list(itertools.chain.from_iterable(filled))
        else:
            column.cells = [cells[row] for row in source] if isinstance(cells, list) else cells.take(source)
    table.row_numbers, table.margins = table.row_numbers[source], ()
    return table
