"""What the reader of every format is asked for, and what it gives."""

import dataclasses
import datetime
import decimal
import enum
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from lexmab_gym.common.checks import Bools, InputError

MAX_ROWS = 30_000_000
MAX_BYTES = 2 * 2**30
"""Of a file's content once decompressed."""
REPORT_ROWS = 100_000
"""A table up to this long may be a report, with subtotals whose labels are in any of its first columns."""
MARGIN_COLUMNS = 8

NUMBER_TYPES = (int, float, decimal.Decimal, np.number, np.bool_)
TIME_TYPES = (datetime.timedelta, datetime.time)

Cells = Any
"""A PyArrow array, chunked or not."""


class ReadOptions(NamedTuple):
    encoding: str | None = None
    decimal: str | None = None
    sheets: Sequence[str] = ()
    every_sheet: bool = False
    """With no `sheets`, take all that have the columns."""


class Lists(enum.Enum):
    ONE_VALUE = enum.auto()
    MEASUREMENTS = enum.auto()
    """They give a row each, with the entries of the record's other lists."""
    SAMPLES = enum.auto()
    """Measurements that owe nothing to the other lists, and so need not be as many."""
    LABELS = enum.auto()
    """One for each measurement, if there are as many. Otherwise the list is one label, as [64, 32] is."""


class Wanted(Protocol):
    """Which columns the caller needs. By them a reader finds the delimiter, the sheet and the header."""

    @property
    def needs_header(self) -> bool:
        """If not, a table may be all data."""

    def fit(self, header: Sequence[str], *, roughly: bool = False) -> float:
        """From 0, with no name to go by, to 1 for a header that has them all. `roughly` counts near misses a little."""

    def check(self, header: Sequence[str]) -> None:
        """Raise if a column is lacking."""

    def takes(self, title: str) -> bool:
        """Whether to read this column."""

    def lists(self, title: str) -> Lists:
        """What a list in this column holds."""


@dataclasses.dataclass(eq=False)
class Column:
    name: str
    cells: Cells | list[Any]
    """An Arrow array, or Python values where each cell has a type of its own."""
    copies: Bools | None = None
    """Where a record's single value was repeated beside its list of measurements."""
    unit: str = ""
    """As a row of units gives it."""

    def text(self) -> Cells:
        """For labels and messages. A number that arrived typed is never read from this."""
        if isinstance(self.cells, list):
            return pa.chunked_array([list(map(spelled, self.cells))], pa.string())
        try:
            return self.cells.cast(pa.string())
        except pa.ArrowException:
            raise InputError(f"Column {self.name!r} holds {self.cells.type}. Give one of text or numbers.") from None

    def cell(self, index: int) -> str:
        value = self.cells[index]
        return spelled(value if isinstance(self.cells, list) else value.as_py()).strip()


@dataclasses.dataclass(eq=False)
class Table:
    header: list[str]
    columns: dict[int, Column]
    """By their place: those that were wanted, and the leading ones, where a total has its label."""
    row_numbers: NDArray[np.int32]
    """As a spreadsheet or an editor would show them."""
    row_word: str = "Row"
    delimiter: str | None = None
    decimal: str | None = None
    """The mark, if the format fixes it."""
    sparse: bool = False
    """Whether a column that is never mentioned is just empty, as in JSON."""
    index: Sequence[int] = ()
    """The places of a data frame's index."""
    margins: Sequence[Column] = ()
    """Its other first columns, if it is short enough to be a report."""
    notes: list[str] = dataclasses.field(default_factory=list)
    """What was passed over that is plainly no data."""
    path: Path | None = None
    sheet: str | None = None
    label: str = ""
    """Starts every message about this table."""

    def where(self, index: int, column: Column | None = None) -> str:
        row = f"{self.label}: {self.row_word} {self.row_numbers[index]:,}"
        return row if column is None else f"{row}, column {column.name!r}"


def places_to_read(header: Sequence[str], wanted: Wanted) -> list[int]:
    first_titled = next((place for place, title in enumerate(header) if title.strip()), 0)
    return [place for place, title in enumerate(header) if place <= first_titled or wanted.takes(title)]


def margin_places(header: Sequence[str], read: Collection[int]) -> list[int]:
    return [place for place in range(min(len(header), MARGIN_COLUMNS)) if place not in read]


def spelled(value: Any) -> str:
    if type(value) is not str:
        is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e16
        value = "" if value is None else str(int(value) if is_whole else value)
    text: str = value
    return text if text.isascii() else text.encode(errors="replace").decode()  # JSON can hold half a character.


def refuse_oversize(rows: int = 0, size: int = 0) -> None:
    if rows > MAX_ROWS or size > MAX_BYTES:
        raise InputError(
            f"It is too large: the limits are {MAX_ROWS:,} rows and {MAX_BYTES / 2**30:g} GiB once decompressed. "
            "Keep only the columns that you need, or a random sample of the rows."
        )
