"""Records inside records become columns such as usage.tokens."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

from lexmab_gym.common.checks import InputError
from lexmab_gym.tables.names import tidy

# These two limits are judgements. They bound the work on a file that is no table.
# docs/reference/file-rules.md states them.
MAX_DEPTH = 32
MAX_KEYS = 10_000

CONTAINERS = frozenset((dict, list))


def too_deep() -> InputError:
    """The error for nesting beyond the limit."""
    return InputError(f"It is nested more than {MAX_DEPTH} levels deep. Save the columns that you need on their own.")


def refuse_many_keys(count: int) -> None:
    """Raise `InputError` if this many columns are beyond the limit."""
    if count > MAX_KEYS:
        raise InputError(f"It has more than {MAX_KEYS:,} different keys. Give records that share their keys.")


def has_containers(cells: Iterable[Any]) -> bool:
    """Whether any cell is a record or a list."""
    return not CONTAINERS.isdisjoint(map(type, cells))


def nested_columns(values: list[Any], title: str | None = None, depth: int = 0) -> Iterator[tuple[str, list[Any]]]:
    """The title and cells of every column inside these values. Each is followed by the columns inside it.

    Where a value is a list of records, the cell for a key is the list of their entries.

    >>> list(nested_columns([{"tokens": 9}, {"tokens": 4}], "usage"))
    [('usage.tokens', [9, 4])]
    """
    types = set(map(type, values))
    if types.isdisjoint(CONTAINERS):
        return
    if depth > MAX_DEPTH:
        raise too_deep()

    are_all_records = types == {dict}  # The usual case, and the quickest.
    records = values if are_all_records else _records_among(values)
    keys = dict.fromkeys(itertools.chain.from_iterable(records))
    refuse_many_keys(len(keys))

    for key in keys:
        inner_title = str(key) if title is None else f"{tidy(title)}.{tidy(str(key))}"
        cells = [value.get(key) for value in values] if are_all_records else [_look_up(value, key) for value in values]
        yield inner_title, cells
        yield from nested_columns(cells, inner_title, depth + 1)


def _records_among(values: list[Any]) -> Iterator[dict[Any, Any]]:
    """The values that are records, and the records in those that are lists."""
    for value in values:
        if type(value) is dict:
            yield value
        elif type(value) is list:
            for entry in value:
                if type(entry) is dict:
                    yield entry


def _look_up(value: Any, key: Any) -> Any:
    if type(value) is dict:
        return value.get(key)
    if type(value) is list:
        return [entry.get(key) if type(entry) is dict else None for entry in value]
    return None
