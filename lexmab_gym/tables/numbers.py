"""Read numbers as people write them, and refuse to guess between 1.234 and 1,234."""

import contextlib
import datetime
import functools
import re
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lexmab_gym.common import checks
from lexmab_gym.common.checks import Bools, Floats, InputError
from lexmab_gym.common.threads import in_threads
from lexmab_gym.tables import units
from lexmab_gym.tables.table import NUMBER_TYPES, TIME_TYPES, Cells, Column, Table
from lexmab_gym.tables.units import CURRENCIES, Amounts

YES = ("yes", "y", "true", "t", "ja", "wahr", "oui", "vrai", "sí", "verdadero")
NO = ("no", "n", "false", "f", "nein", "falsch", "non", "faux", "falso")
INFINITY = r"[-+]?(inf|infinity|∞)"

_SLICE = 2**20
_GAPS = " \u00a0\u202f\u2009'\u2019"  # Thousands separators that cannot be decimal marks.
_OTHER = {".": ",", ",": "."}
_FULL_WIDTH = {chr(ord(plain) + 0xFEE0): plain for plain in "0123456789.,-%"}
_SUFFIX = r"^(?P<number>.*\d\.?) ?(?P<unit>[\pL°][\pL/²³]{0,11})$"
_LOOKS = re.compile(
    rf"[-+\u2212\u2013(]?[{CURRENCIES}]? ?-?[.,]?\d([\d.,{_GAPS}]*\d)?\.?([eE][-+]?\d+)?[-)]?"
    rf"(\s?[%{CURRENCIES}]|(?!B$)\s?(?P<unit>[^\W\d]+))?(\s*(±|\+/?-).*)?"
)


def _grammar(mark: str) -> str:
    group, point = f"[{_OTHER[mark]}{_GAPS}]", re.escape(mark)
    whole = rf"\d+|[1-9]\d{{0,2}}({group}\d{{3}})+|[1-9]\d?({group}\d\d)+{group}\d{{3}}"  # The last is Indian.
    return rf"^[-+]?(({whole})({point}\d*)?|{point}\d+)([eE][-+]?\d+|%)?$"


_GRAMMARS = {mark: _grammar(mark) for mark in _OTHER}


def looks_like_number(cell: Any) -> bool:
    """Enough to tell numbers from labels such as 7B, t1 or a date."""
    if not isinstance(cell, str):
        return isinstance(cell, NUMBER_TYPES + TIME_TYPES)
    if len(cell) > 60:
        return False
    if match := _LOOKS.fullmatch(cell.strip()):
        return match["unit"] is None or units.is_unit(match["unit"])
    return bool(re.match(units.DURATION, cell.strip())) and cell.count("-") < 2


def _where(test: Cells) -> Bools:
    return np.asarray(test.fill_null(False))


def _floats(cells: Cells) -> Floats:
    return np.array(cells.cast(pa.float64(), safe=False))


def _has_any(text: Cells, characters: bytes) -> bool:
    """Looking through the bytes at once is many times quicker than looking in each cell."""
    _, offsets, content = text.buffers()
    start, end = np.frombuffer(offsets, np.int32)[[text.offset, text.offset + len(text)]]
    return bool(end > start) and any(map(content[start:end].to_pybytes().__contains__, characters))


def _bare(text: Cells) -> tuple[Cells, Cells]:
    """Each cell without its unit or margin of error, and with a plain minus for (1) and 1-; and its unit."""
    text = pc.utf8_trim_whitespace(text.fill_null(""))
    if _has_any(text, b"\xef"):
        for wide, plain in _FULL_WIDTH.items():
            text = pc.replace_substring(text, wide, plain)
    for pattern, replacement in (
        ("[\u2212\u2013]", "-"),
        ("[\u00a0\u202f\u2009]", " "),
        (r" *(?:±|\+/?-) *[\d.,]+(?:e-?\d+)?", ""),
        (" %$", "%"),
    ):
        text = pc.replace_substring_regex(text, pattern, replacement)
    number, suffix = pc.extract_regex(text, _SUFFIX).flatten()
    [sign] = pc.extract_regex(text, f"(?P<sign>[%{CURRENCIES}])").flatten()
    text = pc.replace_substring_regex(pc.coalesce(number, text), rf"^([-+(]?)[{CURRENCIES}] ?| ?[{CURRENCIES}]$", r"\1")
    unit = pc.binary_join_element_wise(sign, suffix, "", null_handling="replace")
    return pc.replace_substring_regex(text, r"^(?:\((.*)\)|(.+)-)$", r"-\1\2"), unit


def _fits(text: Cells, mark: str) -> Bools:
    return _where(pc.match_substring_regex(text, _GRAMMARS[mark]))


def _quick(text: Cells, mark: str) -> Floats | None:
    """For the usual slice, of plain numbers and blanks alone."""
    if mark == ",":
        if _has_any(text, b"."):
            return None
        text = pc.replace_substring(text, ",", ".")
    if pc.min(pc.binary_length(text)).as_py() == 0:
        text = pc.if_else(pc.equal(text, ""), None, text)
    for tidied in (lambda cells: cells, pc.utf8_trim_whitespace):
        with contextlib.suppress(pa.ArrowInvalid):
            _floats(tidied(text[:100]))  # PyArrow is slow to fail on a long column of words.
            return np.asarray(tidied(text).cast(pa.float64()))
    return None


def _typed(cells: Cells) -> Amounts | None:
    if pa.types.is_duration(cells.type) or pa.types.is_time(cells.type):
        ticks = _floats(cells.cast(pa.int32() if cells.type.bit_width == 32 else pa.int64()))
        per_second = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}[cells.type.unit]
        return Amounts(ticks / per_second, {"s": np.arange(len(cells))})
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean, pa.types.is_decimal)
    return Amounts(_floats(cells), {}) if any(is_kind(cells.type) for is_kind in kinds) else None


def _typed_value(value: Any) -> float:
    if isinstance(value, datetime.time):  # A spreadsheet's 0:01:05.
        return 3600 * value.hour + 60 * value.minute + value.second + value.microsecond / 1e6
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    try:
        return float(value) if isinstance(value, NUMBER_TYPES) else np.nan
    except OverflowError:
        return np.nan


class _Split:
    """A column's typed cells as numbers, and its other cells as slices of text."""

    def __init__(self, column: Column) -> None:
        self.column, self.typed, text = column, None, None
        if isinstance(cells := column.cells, list):
            kinds = set(map(type, cells))
            values = np.array(cells if kinds == {float} else list(map(_typed_value, cells)), np.float64)
            timed = np.flatnonzero([isinstance(cell, TIME_TYPES) for cell in cells] if kinds - {float} else [])
            self.typed = Amounts(values, {"s": timed} if len(timed) else {})
            if any(issubclass(kind, str) for kind in kinds):
                text = Column(column.name, [cell if isinstance(cell, str) else "" for cell in cells]).text()
        elif (typed := _typed(cells)) is not None:
            self.typed = typed
        else:
            text = column.text()
        self.text = text

    def starts(self) -> range:
        return range(0, 0 if self.text is None else len(self.text), _SLICE)

    def slice(self, start: int) -> Cells:
        assert self.text is not None
        return pa.concat_arrays(self.text.slice(start, _SLICE).chunks)

    @functools.cached_property
    def evidence(self) -> tuple[str | None, int | None]:
        """The mark of the first number that fits only one; failing that, the first cell that fits both."""
        doubtful = None
        for start in self.starts():
            text = self.slice(start)
            for first, part in ((0, text[:200]), (200, text[200:])):  # The first few nearly always tell.
                if len(part) and _has_any(part, b".,\xef"):
                    bare, _ = _bare(part)
                    point, comma = _fits(bare, "."), _fits(bare, ",")
                    if (point != comma).any():
                        return "." if point[(point != comma).argmax()] else ",", None
                    if doubtful is None and (both := point & _where(pc.match_substring_regex(bare, "[.,]"))).any():
                        doubtful = start + first + int(both.argmax())
        return None, doubtful


class NumberReader:
    """Reads a table's columns, which help to settle each other's decimal mark."""

    def __init__(self, table: Table, columns: Sequence[Column], decimal: str | None) -> None:
        self._table, self._splits = table, {column: _Split(column) for column in columns}
        self._given = table.decimal or (None if decimal is None else checks.one_of("decimal mark", decimal, _OTHER))

    def read(self, column: Column) -> Amounts:
        split = self._splits[column]
        if split.text is None:
            assert split.typed is not None
            return Amounts(split.typed.values.copy(), split.typed.units)
        mark, values, words = self._mark(split), np.empty(len(split.text)), np.empty(len(split.text), bool)

        def parse(start: int) -> Amounts:
            span = slice(start, start + _SLICE)
            (values[span], own), words[span] = self._parse(split, mark, start)
            return Amounts(values[span], own)

        found = units.rows_by_unit(in_threads(parse, split.starts()))
        if split.typed is not None:
            values = np.where(np.isnan(split.typed.values), values, split.typed.values)
            found |= {unit: np.union1d(rows, found.get(unit, rows)) for unit, rows in split.typed.units.items()}
        if words.any() and (np.isfinite(values) & (values != 0) & (values != 1)).any():
            values[words] = np.nan  # Among other numbers, N is not a no.
        return Amounts(values, found)

    def _refuse(self, column: Column, index: int, fault: str) -> NoReturn:
        raise InputError(f"{self._table.where(index, column)}: {column.cell(index)!r} {fault}")

    def _mark(self, split: _Split) -> str:
        if self._given:
            return self._given
        shown, doubtful = split.evidence
        if shown or doubtful is None:
            return shown or "."
        elsewhere = {mark for other in self._splits.values() if (mark := other.evidence[0])}
        if len(elsewhere) == 1:
            return elsewhere.pop()
        # A column such as 1.234, 2.500 is in thousandths, unless semicolons or whole numbers such as 950 hint
        # at a country that groups thousands with points.
        delimiter = self._table.delimiter
        hints = r"\d,\d" + r"|^\s*-?[1-9]\d{0,2}\s*$" * (delimiter in ("\t", " ", "|"))
        if delimiter == ";" or pc.any(pc.match_substring_regex(split.text, hints)).as_py():
            fix = "Give --decimal . or --decimal , (decimal=) to say which mark is decimal."
            self._refuse(split.column, doubtful, f"could have a decimal mark or a thousands separator. {fix}")
        return "."

    def _parse(self, split: _Split, mark: str, start: int) -> tuple[Amounts, Bools]:
        """A slice's amounts, and which of its cells were yes or no."""
        text = split.slice(start)
        if (plain := _quick(text, mark)) is not None:
            return Amounts(plain, {}), np.zeros(len(text), bool)
        encoded = text.fill_null("").dictionary_encode()
        distinct, place = pc.utf8_trim_whitespace(encoded.dictionary), np.asarray(encoded.indices)
        bare, unit = _bare(distinct)
        fits = _fits(bare, mark)
        if not (self._given or fits.all()) and (clashes := ~fits & _fits(bare, _OTHER[mark])).any():
            fault = f"has another decimal mark than the {mark!r} of other rows. Write the column in one way."
            self._refuse(split.column, start + int(clashes[place].argmax()), fault)
        digits = pc.replace_substring_regex(bare, f"[{_OTHER[mark]}{_GAPS}]", "")
        digits = pc.replace_substring(pc.replace_substring(digits, ",", "."), "%", "e-2")
        values, unit = _floats(pc.if_else(fits, digits, None)), pc.if_else(fits, unit, "")

        if (timed := _where(pc.match_substring_regex(distinct, units.DURATION))).any():
            values[timed], unit = units.seconds(distinct.filter(timed)), pc.if_else(timed, "s", unit)
        endless = _where(pc.match_substring_regex(bare, f"(?i)^{INFINITY}$"))
        values[endless] = np.where(_where(pc.starts_with(bare, "-")), -np.inf, np.inf)[endless]
        yes, no = (_where(pc.is_in(pc.utf8_lower(distinct), pa.array(words))) for words in (YES, NO))
        values[yes], values[no] = 1, 0
        names = [name for name in unit.unique().to_pylist() if name]
        if len(names) > 50:  # These are labels such as 1a and 2b.
            values[_where(pc.not_equal(unit, ""))], names = np.nan, []
        rows = {name: np.flatnonzero(_where(pc.equal(unit, name))[place]) for name in names}
        return Amounts(values[place], rows), (yes | no)[place]
