"""Find the header among titles, notes and empty rows."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from lexmab_gym.tables.names import ABSENT, folded
from lexmab_gym.tables.numbers import looks_like_number
from lexmab_gym.tables.table import Wanted, spelled

Record = Sequence[Any]
K = TypeVar("K")

HEADER_DEPTH = 200
"""How far down a header may be."""
NAME_TITLES = ("", "arm", "name", "id", "arm name", "arm_name", "arm_id", "variant", "treatment", "dose")


class Header(NamedTuple):
    titles: list[str]
    """All empty if the table has no header."""
    start: int
    """The index of the first record below it."""
    fit: float
    shape: tuple[int, ...] = ()
    """With no name to go by, how much these records look like a table."""


def filled(record: Record) -> int:
    return sum(bool(spelled(cell).strip()) for cell in record)


def find_headers(grids: Mapping[K, Sequence[Record]], wanted: Wanted) -> dict[K, Header]:
    """For each way to read a source, such as each delimiter or sheet. The likeliest comes first."""
    found = {key: _named(records, wanted, roughly=False) for key, records in grids.items()}
    if not any(header.fit >= 1 for header in found.values()):
        found = {key: _named(records, wanted, roughly=True) for key, records in grids.items()}
    if not any(header.fit for header in found.values()):
        found = {key: _guessed(records, wanted.needs_header) for key, records in grids.items()}
    return dict(sorted(found.items(), key=lambda pair: (pair[1].fit, pair[1].shape), reverse=True))


def _named(records: Sequence[Record], wanted: Wanted, *, roughly: bool) -> Header:
    best = Header([], 0, 0)
    for index, record in enumerate(records):
        titles = list(map(spelled, record))
        if (fit := wanted.fit(titles, roughly=roughly)) > best.fit:
            best = Header(titles, index + 1, fit)
            if fit >= 1:
                break
    return best


def _guessed(records: Sequence[Record], needs_header: bool) -> Header:
    """The wordiest row above the numbers. All below it is data, however empty."""
    numbers = [{place for place, cell in enumerate(record) if looks_like_number(cell)} for record in records]
    body = [index for index, places in enumerate(numbers) if places] or list(range(len(records)))
    widths = [filled(record) for record in records]
    usual = max(sorted({widths[index] for index in body}, reverse=True), key=widths.count, default=0)
    first = next((index for index in body if widths[index] >= max(usual - 1, min(usual, 2))), 0)

    # Decimal commas also set numbers apart, but leave the real delimiter inside the cells.
    cells = [cell for index in body for cell in records[index][1:-1] or records[index] if isinstance(cell, str)]
    whole = any(numbers) and not any(";" in cell or "\t" in cell.strip() for cell in cells)
    shape = (whole, sum(widths[index] > 1 for index in body), widths.count(usual) * (usual > 1))

    def words(index: int) -> int:
        return len({folded(cell) for cell in map(spelled, records[index]) if cell.strip()[:1].isalpha()} - ABSENT)

    above = [index for index in range(first) if len(records[index]) >= usual and widths[index] >= max(usual - 1, 1)]
    row = max(above, key=words, default=first)
    if not records or (row == first and not needs_header and not _is_header(records[first:], numbers[first:])):
        start = next((index for index in body if len(records[index]) >= usual), 0)
        return Header([""] * max(map(len, records[start:]), default=0), start, 0, shape)
    return Header(list(map(spelled, records[row])), row + 1, 0, shape)


def _is_header(records: Sequence[Record], numbers: Sequence[set[int]]) -> bool:
    """A header can hold numbers too, such as years."""
    titles = [folded(spelled(cell)) for cell in records[0]]
    below = set().union(*numbers[1:])
    words = {place for place, title in enumerate(titles) if title not in ABSENT} - numbers[0]
    first_used = min(below | words | numbers[0], default=0)
    return (
        not titles
        or bool(words & below)
        or not numbers[0]
        or titles[first_used] in (*NAME_TITLES[1:], "model", "method", "option")
    )
