"""Read numbers as people write them, and refuse to guess between 1.234 and 1,234."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from typing import NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lexmab_gym.common import checks
from lexmab_gym.common.checks import Bools, Floats, InputError, Ints
from lexmab_gym.tables.table import Cells, Column

YES = ("yes", "y", "true", "t", "ja", "wahr", "oui", "vrai", "sí", "verdadero")
NO = ("no", "n", "false", "f", "nein", "falsch", "non", "faux", "falso")

_SLICE = 2**17
_CURRENCIES = "$€£¥₹"
_GAPS = " \u00a0\u202f\u2009'\u2019"  # Thousands separators that cannot be decimal marks.
_OTHER = {".": ",", ",": "."}
_FLAG = "Give --decimal . or --decimal , (decimal=)"


def _grammar(mark: str) -> str:
    group, point = f"[{_OTHER[mark]}{_GAPS}]", re.escape(mark)
    whole = rf"\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}}"  # The last is Indian.
    return rf"^[-+]?(({whole})({point}\d*)?|{point}\d+)([eE][-+]?\d+|%)?$"


_GRAMMARS = {mark: _grammar(mark) for mark in _OTHER}


def is_numeric(cells: Cells) -> bool:
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal, pa.types.is_duration)
    return any(is_kind(cells.type) for is_kind in kinds)


def as_text(column: Column) -> Cells:
    """Trimmed, with "" for a cell that is absent."""
    try:
        return pc.fill_null(pc.utf8_trim_whitespace(pc.cast(column.cells, pa.string())), "")
    except pa.ArrowException:
        raise InputError(f"Column {column.name!r} holds {column.cells.type}. Give one of text or numbers.") from None


def _slices(column: Column) -> Iterator[tuple[int, Cells]]:
    """A slice at a time keeps memory low."""
    for start in range(0, len(column.cells), _SLICE):
        yield start, as_text(Column(column.name, column.cells.slice(start, _SLICE))).combine_chunks()


def _where(test: Cells) -> Bools:
    return np.asarray(test.to_numpy(zero_copy_only=False))


def _bare(text: Cells) -> Cells:
    """Without currency signs, and with a plain minus for (1), 1- and the typographic ones."""
    if not pc.any(pc.match_substring_regex(text, r"[^0-9.,eE+-]|-$")).as_py():
        return text
    for pattern, replacement in (
        ("[\u2212\u2013]", "-"),
        (rf"^([-+(]?)[{_CURRENCIES}][{_GAPS}]?|[{_GAPS}]?[{_CURRENCIES}]$", r"\1"),
        (rf"[{_GAPS}]%$", "%"),
        (r"^(?:\((.*)\)|(.+)-)$", r"-\1\2"),
    ):
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _fits(text: Cells, mark: str) -> Bools:
    return _where(pc.match_substring_regex(text, _GRAMMARS[mark]))


def _quick(text: Cells, mark: str) -> Floats | None:
    """For the usual slice, of plain numbers and blanks alone."""
    if mark == ",":
        if pc.any(pc.match_substring(text, ".")).as_py():
            return None
        text = pc.replace_substring(text, ",", ".")
    with contextlib.suppress(pa.ArrowInvalid):
        cells = pc.if_else(pc.equal(text, ""), None, text)
        _floats(cells[:100])  # PyArrow is slow to fail on a long column of words.
        return _floats(cells)
    return None


def _floats(cells: Cells) -> Floats:
    return np.array(pc.cast(cells, pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def looks_like_number(cell: str) -> bool:
    text = _bare(pa.array([cell.strip()]))
    return any(_fits(text, mark)[0] for mark in _OTHER)


class NumberReader:
    """Reads a table's columns, which help to settle each other's decimal mark."""

    def __init__(
        self, columns: Sequence[Column], row_numbers: Ints, delimiter: str | None, decimal: str | None
    ) -> None:
        self._row_numbers, self._delimiter = row_numbers, delimiter
        self._given = None if decimal is None else checks.one_of("decimal mark", decimal, _OTHER)
        self._evidence = {
            column.name: _mark_shown_by(column) for column in columns if not (decimal or is_numeric(column.cells))
        }

    def read(self, column: Column) -> Floats:
        """NaN where a cell is missing or unreadable."""
        if pa.types.is_duration(column.cells.type):
            values = (
                _floats(pc.cast(column.cells, pa.int64()))
                / {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[column.cells.type.unit]
            )
        else:
            values = _floats(column.cells) if is_numeric(column.cells) else self._parse(column, self._mark(column))
        values[~(np.abs(values) <= checks.MAX_MAGNITUDE)] = np.nan
        return values

    def _refuse(self, column: Column, index: int, fault: str) -> NoReturn:
        cell = column.cells[index].as_py()
        raise InputError(f"Row {self._row_numbers[index]:,}, column {column.name!r}: {cell!r} {fault}")

    def _mark(self, column: Column) -> str:
        if self._given:
            return self._given
        shown, doubtful = self._evidence[column.name]
        elsewhere = {mark for mark, _ in self._evidence.values() if mark}
        if shown or doubtful is None:
            return shown or "."
        if len(elsewhere) == 1:
            return elsewhere.pop()
        # A column such as 1.234, 2.500 is in thousandths, unless semicolons or whole numbers such as 950 hint
        # at a country that groups thousands with points.
        text = as_text(column)
        hinted = self._delimiter == ";" or (
            self._delimiter in ("\t", " ", "|") and pc.any(pc.match_substring_regex(text, r"^-?[1-9]\d{0,2}$")).as_py()
        )
        if hinted or pc.any(pc.match_substring_regex(text, r"\d,\d")).as_py():
            self._refuse(
                column,
                doubtful,
                f"could have a decimal mark or a thousands separator. {_FLAG} to say which mark is decimal.",
            )
        return "."

    def _parse(self, column: Column, mark: str) -> Floats:
        values, is_word = np.empty(len(column.cells)), np.zeros(len(column.cells), bool)
        first_with: dict[str, int] = {}
        for start, text in _slices(column):
            part = slice(start, start + len(text))
            if (plain := _quick(text, mark)) is not None:
                values[part], units = plain, {"": np.isfinite(plain) & (plain != 0)}
            else:
                values[part], is_word[part], units = self._parse_slowly(column, start, text, mark)
            for unit, used in units.items():
                if used.any():
                    first_with.setdefault(unit, start + int(used.argmax()))
        # 12 among percentages could be 12% or 1200%. A bare number among prices is just a price.
        units_in_use = [unit for unit in first_with if unit or "%" in first_with]
        if len(units_in_use) > 1:
            first, second = sorted(first_with[unit] for unit in units_in_use)[:2]
            self._refuse(
                column, second, f"is not in the unit of {column.cells[first].as_py()!r}. Write the column in one unit."
            )
        if (np.isfinite(values) & (values != 0) & (values != 1)).any():  # Among other numbers, N is not a no.
            values[is_word] = np.nan
        return values

    def _parse_slowly(
        self, column: Column, start: int, text: Cells, mark: str
    ) -> tuple[Floats, Bools, dict[str, Bools]]:
        """The values, which of them were yes or no, and which carry each unit."""
        encoded = text.dictionary_encode()
        distinct, place = encoded.dictionary, encoded.indices.to_numpy()
        bare = _bare(distinct)
        fits = _fits(bare, mark)
        if not (self._given or fits.all()) and (clashes := (~fits & _fits(bare, _OTHER[mark]))[place]).any():
            fault = f"has another decimal mark than the {mark!r} of other rows. Write the column in one way."
            self._refuse(column, start + int(clashes.argmax()), fault)
        digits = pc.replace_substring_regex(bare, f"[{_OTHER[mark]}{_GAPS}]", "")
        digits = pc.replace_substring(pc.replace_substring(digits, ",", "."), "%", "e-2")
        values = _floats(pc.if_else(fits, digits, None))

        units = {unit: fits & _where(pc.match_substring(distinct, unit)) for unit in "%" + _CURRENCIES}
        units[""] = fits & (values != 0) & ~np.any(list(units.values()), axis=0)
        yes, no = (_where(pc.is_in(pc.utf8_lower(distinct), pa.array(words))) for words in (YES, NO))
        values[yes], values[no] = 1, 0
        return values[place], (yes | no)[place], {unit: used[place] for unit, used in units.items() if used.any()}


def _mark_shown_by(column: Column) -> tuple[str | None, int | None]:
    """The mark of the first number that fits only one; failing that, the first cell that fits both."""
    doubtful = None
    for start, text in _slices(column):
        marked = np.flatnonzero(_where(pc.or_(pc.match_substring(text, "."), pc.match_substring(text, ","))))
        for rows in (marked[:100], marked[100:]):  # The first few nearly always tell.
            bare = _bare(text.take(rows))
            point, comma = _fits(bare, "."), _fits(bare, ",")
            if (point != comma).any():
                return "." if point[(point != comma).argmax()] else ",", None
            if doubtful is None and point.any():
                doubtful = start + int(rows[point.argmax()])
    return None, doubtful
