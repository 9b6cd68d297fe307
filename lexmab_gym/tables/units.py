"""Bring numbers that carry units, such as 900 µs and 1.1 ms, to one unit a column."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple, NoReturn

import numpy as np
import pyarrow.compute as pc

from lexmab_gym.common.checks import Floats, Ints
from lexmab_gym.tables.table import Cells

CURRENCIES = "$€£¥₹"
TITLE = re.compile(r"(.*?)[ _.-]?(units?|currency(?:[ _]?code)?|ccy|uom|units?[ _]?of[ _]?measure(?:ment)?)")
"""That of a column of units."""

# In whole nanoseconds and bytes, so that the factor between two units is exact.
_TIMES = {
    "ns nsec nanos nanosecond": 1,
    "µs μs us usec micros microsecond": 10**3,
    "ms msec millis millisecond": 10**6,
    "s sec second": 10**9,
    "min m minute": 60 * 10**9,
    "h hr hour": 3600 * 10**9,
    "d day": 86_400 * 10**9,
    "week": 7 * 86_400 * 10**9,
}
_SIZES = {"B byte": 1} | {
    spellings.format(prefix): base**power
    for power, prefix in enumerate("KMGT", start=1)
    for spellings, base in (("{0}B", 1000), ("{0}iB {0}i", 1024))
}


class _Unit(NamedTuple):
    symbol: str
    kind: str
    size: float


_UNITS = {
    spelling + plural: _Unit(spellings.split()[0], kind, size)
    for kind, sizes in (("time", _TIMES), ("size", _SIZES | {"kB": 1000}))
    for spellings, size in sizes.items()
    for spelling in spellings.split()
    for plural in ("", "s")[: 1 + (len(spelling) > 2 or spelling == "hr")]
}

_AMOUNT = r"\d+(?:\.\d+)?"
_DURATIONS = (
    # 0:01:05, 1:05.2, and with days as pandas, Python, Slurm and .NET write them.
    r"^(?P<sign>-)?(?:(?:(?P<d>\d+)(?: days?,? |[.-]))?(?P<h>\d+):)?(?P<m>\d+):(?P<s>[0-5]\d(?:\.\d+)?)$",
    # 1m30s, 1 h 2 min, PT1.5S.
    rf"(?i)^(?P<sign>-)?P?(?:(?P<d>\d+) ?d(?:ays?)?,? ?)?T?(?:(?P<h>{_AMOUNT}) ?h(?:ours?|rs?)?,? ?)?"
    rf"(?:(?P<m>{_AMOUNT}) ?m(?:in(?:ute)?s?)?,? ?)?(?:(?P<s>{_AMOUNT}) ?s(?:ec(?:ond)?s?)? ?)?(?:(?P<ms>\d+) ?ms)?$",
)
DURATION = r"^-?(?:[\d. -]|days?,?)*\d:\d\d|^-?P\d+D|^-?PT\d|^-?[\d.]+ ?[dhms][a-z]*,? ?\d"
"""Whatever has several parts. 90 s is just a number with a unit."""


class Amounts(NamedTuple):
    values: Floats
    """Each in its own unit. NaN where a cell is missing or unreadable."""
    units: dict[str, Ints]
    """The rows that carry each unit."""


def is_known(unit: str) -> bool:
    return _known(unit) is not None


def _known(unit: str) -> _Unit | None:
    """A time, a size, or a quotient with one of those in it, such as ms/op."""
    if len(parts := unit.split("/")) == 2 and all(map(str.isalpha, parts)) and any(map(_known, parts)):
        above, below = map(_any, parts)
        return _Unit(unit, f"{above.kind}/{below.kind}", above.size / below.size)
    return _UNITS.get(unit) or (_UNITS.get(unit.lower()) if len(unit) > 2 else None)


def _any(unit: str) -> _Unit:
    return _known(unit) or _Unit(unit, unit, 1)


class Titled(NamedTuple):
    stem: str
    unit: str = ""
    is_bracketed: bool = False


def in_title(title: str) -> Titled:
    """The ms of "wait (ms)" or wait_ms, if there is one."""
    if (match := re.fullmatch(r"(.+?) ?[(\[] ?([^ ()\[\]]+) ?[)\]]", title)) and might_be_unit(match[2]):
        return Titled(match[1], match[2], is_bracketed=True)
    match = re.fullmatch(r"(.+)[ _]([^ _]+)", title)
    if match and is_unit(match[2]):
        return Titled(match[1], match[2])
    return Titled(title)


def is_unit(text: str) -> bool:
    """As a row of units or a column of them has it."""
    return is_known(text) or bool(re.fullmatch(rf"[%{CURRENCIES}]|USD|EUR|GBP|JPY|CHF|INR|CNY|CAD|AUD", text))


def factor(unit: str, wanted: str) -> float | None:
    """What turns an amount in one unit into the other, if anything does."""
    given, target = _any(unit), _any(wanted)
    return given.size / target.size if given.kind == target.kind else None


def might_be_unit(text: str) -> bool:
    return is_unit(text) or bool(
        re.fullmatch(r"(?i)usd|eur|gbp|jpy|cents?|[kmcµμu]?(g|m|l|w|wh|j|hz|bps)|lbs?|oz|ft|mi|°?[cf]|\w+/\w+", text)
    )


def seconds(text: Cells) -> Floats:
    """NaN for what is no duration."""
    total = np.full(len(text), np.nan)
    for pattern in _DURATIONS:
        found = pc.extract_regex(pc.replace_substring_regex(text, r"(\d),(\d)", r"\1.\2"), pattern)
        rows = np.asarray(found.is_valid())
        sign, *parts = found.filter(rows).flatten()
        amounts = (np.asarray(pc.utf8_lpad(part, 1, "0").cast("float64")) for part in parts)
        sizes = (86_400, 3600, 60, 1, 1e-3)
        total[rows] = np.where(pc.equal(sign, "-"), -1, 1) * sum(map(np.multiply, amounts, sizes))
    return total


def joined(parts: Sequence[Amounts]) -> Amounts:
    if len(parts) == 1:
        return parts[0]
    return Amounts(np.concatenate([part.values for part in parts]), rows_by_unit(parts))


def rows_by_unit(parts: Sequence[Amounts]) -> dict[str, Ints]:
    """Of these parts, laid end to end."""
    units: dict[str, list[Ints]] = {}
    start = 0
    for part in parts:
        for unit, rows in part.units.items():
            units.setdefault(unit, []).append(start + rows)
        start += len(part.values)
    return {unit: np.concatenate(rows) for unit, rows in units.items()}


def in_one_unit(amounts: Amounts, refuse: Callable[[int, int], NoReturn]) -> tuple[Floats, str]:
    """The values in the smallest unit that any has, and that unit. `refuse` gets two rows that do not go together."""
    values = amounts.values
    if not amounts.units:
        return values, ""
    sized = np.isfinite(values) & (values != 0)  # 0 is the same in every unit.
    units = {unit: rows for unit, rows in amounts.units.items() if sized[rows].any()}
    for rows in units.values():
        sized[rows] = False
    if sized.any():
        for unit in [unit for unit in units if not is_unit(unit)]:  # Among bare numbers, 12x is a slip of the pen.
            values[units.pop(unit)] = np.nan
        # 12 among percentages could be 12% or 1200%. A bare number among prices is just a price.
        if any(unit == "%" or is_known(unit) for unit in units):
            units[""] = np.flatnonzero(sized)
    known = {unit: _any(unit) for unit in units}
    first_of_kind = {known[unit].kind: int(rows[0]) for unit, rows in reversed(units.items())}
    if len(first_of_kind) > 1:
        refuse(*sorted(first_of_kind.values())[:2])
    if len(units) < 2:
        return values, next(iter(units), "").removeprefix("%")
    smallest = min(known.values(), key=lambda unit: unit.size)
    for unit, rows in units.items():
        values[rows] *= known[unit].size / smallest.size
    return values, smallest.symbol
