"""Read JSON and JSON Lines."""

import itertools
import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from lexmab_gym.common.checks import InputError
from lexmab_gym.tables.formats.encoding import open_text
from lexmab_gym.tables.formats.header import Header
from lexmab_gym.tables.formats.nested import (
    flattened,
    keyed_records,
    records_by_key,
    refuse_many_keys,
    spread,
    too_deep,
)
from lexmab_gym.tables.formats.sheets import chosen_sheets, named_sheets, note_the_others
from lexmab_gym.tables.table import MARGIN_COLUMNS, REPORT_ROWS, Column, ReadOptions, Table, Wanted, refuse_oversize

MAX_JSON_BYTES = 2**29
_RECORDS_AT_A_TIME = 4096
_BETWEEN = r"(?:[\s,]+|(?://|```)[^\r\n]*)*+"
START = re.compile(_BETWEEN + r'(?:\{\s*["}]|\[\s*[\[{\]]|\[\s*".*?"\s*,.*\]\s*[\r\n]\s*\[)')
_skip = re.compile(_BETWEEN).match


def read_tables(path: Path, encoding: str, size: int, options: ReadOptions, wanted: Wanted) -> list[Table]:
    if size > MAX_JSON_BYTES:
        raise InputError(
            f"It is too large: the limit for JSON is {MAX_JSON_BYTES // 2**20} MiB once decompressed. "
            "Save the columns that you need as CSV or Parquet."
        )
    with open_text(path, encoding) as file:
        values = _values(file.read())
    first = list(itertools.islice(values, 2))
    if len(first) > 1:
        candidates = {"": _table(itertools.chain(first, values), wanted)}
    else:
        found = dict(_lists_of_records(keyed_records(first[0], wanted) or first[0], "", 0))
        candidates = {name: _table(found[name], wanted) for name in named_sheets(list(found), options)}
    fits = {name: wanted.fit(table.header, roughly=True) for name, table in candidates.items()}
    if len(fits) > 1 and fits.get("", 1) <= max(fit for name, fit in fits.items() if name):
        fits.pop("", None)  # The document as one record is the last resort.
    names = chosen_sheets(
        {name: Header([], 0, fit, (fit == max(fits.values()) == 0, 1)) for name, fit in fits.items()}, options
    )
    for name in names:
        candidates[name].sheet = name or None
    return note_the_others([spread(candidates[name], wanted) for name in names], list(filter(None, fits)), options)


def _values(text: str) -> Iterator[Any]:
    """One after another, whether each has a line of its own or not."""
    decode, end = json.JSONDecoder(strict=False).raw_decode, 0
    while (start := _skip(text, end).end()) < len(text):  # type: ignore[union-attr]
        try:
            value, end = decode(text, start)
        except RecursionError:
            raise too_deep() from None
        except ValueError as error:
            raise InputError(
                f"It is not valid JSON ({error}). Correct that, or remove a record that is cut short."
            ) from None
        yield value


def _lists_of_records(value: Any, name: str, depth: int) -> Iterator[tuple[str, list[Any]]]:
    """Whatever in a document could be the table, by its key."""
    if type(value) is list and (not name or (value and type(value[0]) is dict)):
        yield name, value
    elif type(value) is dict and depth < 4:
        if type(value.get("columns")) is list and type(value.get("data")) is list:  # pandas' orient="split".
            rows, index = [value["columns"], *value["data"]], value.get("index")
            is_named = type(index) is list and len(index) + 1 == len(rows) and str in map(type, index)
            if is_named and set(map(type, rows)) == {list}:
                rows = [[title, *row] for title, row in zip(["index", *value["index"]], rows, strict=True)]
            yield name, rows
        elif type(value.get("schema")) is dict and type(value.get("data")) is list:  # Its orient="table".
            yield name, value["data"]
        elif (records := records_by_key(value)) is not None:
            yield name, records
        else:
            for key, entry in value.items():
                yield from _lists_of_records(entry, f"{name}.{key}" if name else key, depth + 1)
            if not name:
                yield name, [value]


def _as_records(values: Iterable[Any]) -> Iterator[dict[str, Any]]:
    """Rows that are lists take their keys from the first."""
    titles = None
    for number, value in enumerate(values, start=1):
        if type(value) is dict:
            yield value
        elif type(value) is list and number == 1 and all(type(title) in (str, int) for title in value):
            titles = list(map(str, value))
        elif type(value) is list and titles is not None and len(value) == len(titles):
            yield dict(zip(titles, value, strict=True))
        else:
            raise InputError(f'Its entry {number:,} is no record. Give each row as {{"column": value, ...}}.')


def _table(values: Iterable[Any], wanted: Wanted) -> Table:
    records, count = _as_records(values), 0
    found: dict[str, list[Any] | None] = {}
    margins: set[str] = set()
    while batch := list(itertools.islice(records, _RECORDS_AT_A_TIME)):
        for name, cells in flattened(batch):
            if name not in found:
                found[name] = [] if wanted.takes(name) or not found else None
                refuse_many_keys(len(found))
                if found[name] is None and len(found) <= MARGIN_COLUMNS:
                    found[name] = []
                    margins.add(name)
            if (kept := found[name]) is not None and len(kept) > count:  # Both "a.b" and "a": {"b": ...}.
                kept[count:] = [new if old is None else old for old, new in zip(kept[count:], cells, strict=True)]
            elif kept is not None:
                kept += [None] * (count - len(kept)) + cells
        count += len(batch)
        refuse_oversize(rows=count)
        while margins and count > REPORT_ROWS:
            found[margins.pop()] = None
    columns = {
        place: Column(name, kept + [None] * (count - len(kept)))
        for place, (name, kept) in enumerate(found.items())
        if kept is not None
    }
    aside = [columns.pop(place) for place, name in enumerate(found) if name in margins]
    return Table(list(found), columns, np.arange(1, count + 1, dtype=np.int32), "Record", sparse=True, margins=aside)
