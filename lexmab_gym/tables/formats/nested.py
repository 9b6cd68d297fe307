"""Records inside records become columns such as usage.tokens, and lists of measurements become rows."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lexmab_gym.common.checks import InputError
from lexmab_gym.tables.table import Column, Table, Wanted, refuse_oversize

MAX_DEPTH = 32
MAX_KEYS = 10_000


def too_deep() -> InputError:
    return InputError(f"It is nested more than {MAX_DEPTH} levels deep. Save the columns that you need on their own.")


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
    lists: dict[Column, Sequence[int]] = {}
    for column in table.columns.values():
        if isinstance(column.cells, list) and set(map(type, column.cells)) & {dict, list}:
            if wanted.spreads(column.name) and any(type(cell) is list for cell in column.cells):
                lists[column] = [len(cell) if type(cell) is list else 0 for cell in column.cells]
            else:
                column.cells = [(cell or None) if type(cell) in (dict, list) else cell for cell in column.cells]
    if not lists:
        return table
    lengths = np.array(list(lists.values()))
    rows = lengths.max(axis=0).clip(1)
    for which, record in np.argwhere((lengths != rows) & (lengths > 0)):
        raise InputError(
            f"{table.row_word} {table.row_numbers[record]:,} has {lengths[which, record]:,} values of "
            f"{list(lists)[which].name!r}, but {rows[record]:,} in another list. Read such lists one at a time."
        )
    refuse_oversize(rows=int(rows.sum()))
    source = np.arange(len(rows)).repeat(rows)
    later = np.diff(source, prepend=-1) == 0
    for column in table.columns.values():
        cells = column.cells
        column.copies = later & (np.array(lists[column])[source] == 0) if column in lists else later
        if column in lists:
            filled = (
                cell or [None] * n if type(cell) is list else [cell] * n for cell, n in zip(cells, rows, strict=True)
            )
            column.cells = list(itertools.chain.from_iterable(filled))
        else:
            column.cells = [cells[row] for row in source] if isinstance(cells, list) else cells.take(source)
    table.row_numbers = table.row_numbers[source]
    return table
