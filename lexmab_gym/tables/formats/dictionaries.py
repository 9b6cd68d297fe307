"""The rows of a dictionary of dictionaries, as pandas' `to_dict` and `to_json` write them."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

from lexmab_gym.common.checks import InputError
from lexmab_gym.tables.formats.nested import has_containers
from lexmab_gym.tables.formats.row_index import INDEX, is_asked_for
from lexmab_gym.tables.names import folded
from lexmab_gym.tables.table import Wanted

_SAMPLED_KEYS = 100
"""How many outer and inner keys are paired up to try a document as one record. A judgement: the cost is its square."""


def keyed_records(document: Any, wanted: Wanted) -> list[Any] | None:
    """The rows of a dictionary of dictionaries, whether they are keyed by number or by name. None for anything else."""
    if not isinstance(document, Mapping):
        return None
    records = numbered_records(document, wanted)
    if records is not None:
        return records
    return _named_records(document, wanted)


def numbered_records(value: Mapping[Any, Any], wanted: Wanted) -> list[Any] | None:
    """The rows of pandas' layouts {column: {row number: cell}} and {row number: {column: cell}}. Otherwise None.

    The row numbers are a column too, if the caller asks for it.
    """
    entries = list(value.values())
    if not entries or not _are_filled_dictionaries(entries):
        return None

    rows: Mapping[Any, Any]
    if all(_are_row_numbers(entry) for entry in entries):
        rows = _transposed(value)
    elif _are_row_numbers(value):
        rows = value
    else:
        return None

    first_row = next(iter(rows.values()))
    if is_asked_for(INDEX, [str(key) for key in first_row], wanted):
        return _with_index(rows)
    return list(rows.values())


def _transposed(columns: Mapping[Any, Any]) -> dict[Any, Any]:
    rows = {}
    for row_key in dict.fromkeys(itertools.chain.from_iterable(columns.values())):
        rows[row_key] = {title: column.get(row_key) for title, column in columns.items()}
    return rows


def _named_records(document: Mapping[Any, Any], wanted: Wanted) -> list[Any] | None:
    """The same two layouts, where the rows have names. Only the wanted columns tell which of the two it is."""
    entries = list(document.values())
    if not _is_grid(entries):
        return None
    if len(entries) == 1 and not is_asked_for(INDEX, [str(key) for key in document], wanted):
        return None
    if not wanted.needs_header:
        raise InputError("Its outer keys could name the rows or the columns. Name the columns with --objective.")

    transposed = _transposed(document)

    def fit(records: list[Any]) -> float:
        return wanted.fit([str(key) for key in records[0]])

    best = max(_with_index(document), _with_index(transposed), key=fit)

    # There is a third reading: the document is a single record, with the columns outer.inner.
    key_pairs = itertools.product(list(document)[:_SAMPLED_KEYS], list(transposed)[:_SAMPLED_KEYS])
    dotted_titles = [f"{outer_key}.{inner_key}" for outer_key, inner_key in key_pairs]
    if fit(best) > wanted.fit(dotted_titles):
        return best
    return None


def _are_filled_dictionaries(entries: list[Any]) -> bool:
    return all(type(entry) is dict and len(entry) > 0 for entry in entries)


def _are_row_numbers(keys: Iterable[Any]) -> bool:
    return all(str(key).isdecimal() for key in keys)


def _is_grid(entries: list[Any]) -> bool:
    """Whether these are dictionaries with the same keys, and with nothing nested in them."""
    if not entries or not _are_filled_dictionaries(entries):
        return False
    if not all(_have_same_keys(entry, entries[0]) for entry in entries):
        return False
    return not any(has_containers(entry.values()) for entry in entries)


def _have_same_keys(first: dict[Any, Any], second: dict[Any, Any]) -> bool:
    if first.keys() == second.keys():
        return True
    return {folded(str(key)) for key in first} == {folded(str(key)) for key in second}


def _with_index(rows: Mapping[Any, Any]) -> list[Any]:
    return [{INDEX: name} | row for name, row in rows.items()]
