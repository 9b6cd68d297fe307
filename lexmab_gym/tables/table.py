"""What the readers of every file format share: options, limits, and finding columns by name."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError, Ints

MAX_ROWS = 30_000_000
MAX_BYTES = 2 * 2**30
"""Of a file's content once decompressed."""

Request = Sequence[str]
"""The names that one column might have, the likeliest first."""

Cells = Any
"""A PyArrow chunked array."""


class ReadOptions(NamedTuple):
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None


class Column(NamedTuple):
    name: str
    """The one of the request's names that was found."""
    cells: Cells


class Columns(NamedTuple):
    columns: list[Column]
    """One for each request."""
    row_numbers: Ints
    """As a spreadsheet would show them."""
    delimiter: str | None = None


def refuse_oversize(rows: int = 0, size: int = 0) -> None:
    if rows > MAX_ROWS or size > MAX_BYTES:
        raise InputError(
            f"It is too large: the limits are {MAX_ROWS:,} rows and {MAX_BYTES / 2**30:g} GiB once decompressed. "
            "Keep only the columns that you need, or a random sample of the rows."
        )


def tidy(text: str) -> str:
    return unicodedata.normalize("NFC", text).strip().strip("\ufeff\u200b")


def folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", tidy(text)).casefold().split())


def _matches(header: Sequence[str], request: Request) -> tuple[str, list[int]]:
    for name in request:
        for same in (tidy, folded):
            if places := [place for place, title in enumerate(header) if same(title) == same(name)]:
                return name, places
    return request[-1], []


def count_found(header: Sequence[str], requests: Sequence[Request]) -> int:
    return sum(bool(_matches(header, request)[1]) for request in requests)


def locate(header: Sequence[str], request: Request) -> tuple[str, int]:
    """The name that was found, and its place in the header."""
    name, places = _matches(header, request)
    if not places:
        hint = ""
        if any(_matches(header, [part])[1] for part in re.split("[-:<>,;]", name) if part.strip()):
            hint = (  # The nearest column alone could turn "lower is better" into its opposite.
                " Give columns one at a time, repeating the option, and write an objective as COLUMN, min:COLUMN or "
                "COLUMN=VALUE."
            )
        raise InputError(checks.unknown("column", name, filter(None, map(tidy, header)), hint))
    if len(places) > 1:
        where = " and ".join(str(place + 1) for place in places)
        raise InputError(f"Columns {where} are each called {name!r}. Rename all but one.")
    return name, places[0]
