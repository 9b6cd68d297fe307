"""Several tables as one. Their columns may differ in order, case, decimal mark and unit."""

import functools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from lexmab_gym.common import checks
from lexmab_gym.common.checks import Bools, Floats, InputError
from lexmab_gym.common.text import listed
from lexmab_gym.common.threads import in_threads
from lexmab_gym.tables import units
from lexmab_gym.tables.names import folded, locate, places_of, tidy
from lexmab_gym.tables.numbers import NumberReader, looks_like_number
from lexmab_gym.tables.table import Cells, Column, Table, refuse_oversize

FILE, SHEET = "@file", "@sheet"
_SLICE = 2**17
_PURE = re.compile(r"(?<![a-z])(ratio|share|fraction|pct|percent|count|n)(?![a-z])")
_MEASURE = re.compile(r"^.$|value|amount|result|time|latency|duration|elapsed|size|memory|throughput")


class Field(NamedTuple):
    """A column through all the tables, or several columns end to end."""

    name: str
    parts: list[tuple[Table, Column]]

    def encoded(self) -> tuple[Cells, NDArray[np.int32]]:
        """The distinct cells as text, and which each row has."""
        chunks = [chunk for _, column in self.parts for chunk in column.text().chunks]
        cells = pa.chunked_array(chunks, pa.string())
        parts = in_threads(
            lambda start: pc.dictionary_encode(cells.slice(start, _SLICE), null_encoding="encode").combine_chunks(),
            range(0, len(cells), _SLICE),
        )
        merged = pa.concat_arrays([part.dictionary.fill_null("") for part in parts]).dictionary_encode()
        places = np.split(np.asarray(merged.indices), np.cumsum([len(part.dictionary) for part in parts]))
        codes = np.empty(len(cells), np.int32)
        for own, part, start in zip(places, parts, range(0, len(cells), _SLICE), strict=False):
            own.take(np.asarray(part.indices), out=codes[start : start + _SLICE], mode="clip")
        return merged.dictionary, codes

    def labels(self) -> tuple[list[str], NDArray[np.int32]]:
        distinct, codes = self.encoded()
        return list(map(tidy, distinct.to_pylist())), codes

    def copies(self) -> Bools | None:
        if all(column.copies is None for _, column in self.parts):
            return None
        return np.concatenate([np.zeros(len(c.cells), bool) if c.copies is None else c.copies for _, c in self.parts])

    def _find(self, index: int) -> tuple[Table, Column, int]:
        for table, column in self.parts:
            if index < len(table.row_numbers):
                return table, column, index
            index -= len(table.row_numbers)
        raise IndexError(index)

    def with_unit(self, index: int) -> str:
        return f"{self.cell(index)} {self._find(int(index))[1].unit}".strip()

    def cell(self, index: int) -> str:
        _, column, row = self._find(int(index))
        return tidy(column.cell(row))

    def where(self, index: int, *, with_column: bool = True) -> str:
        table, column, row = self._find(int(index))
        return table.where(row, column if with_column else None)


class Stack:
    def __init__(self, tables: Sequence[Table], decimal: str | None) -> None:
        self.tables, self._decimal = [table for table in tables if len(table.row_numbers)], decimal
        for table in tables:
            if not len(table.row_numbers):
                if not self.tables:
                    raise InputError(f"{table.label}: It has no rows below its header.")
                checks.warn(f"{table.label} has no rows below its header.")
        self.sizes = [len(table.row_numbers) for table in self.tables]
        refuse_oversize(rows=sum(self.sizes))
        self.header = list(self.tables[0].header)
        for table in self.tables[1:]:
            known = set(map(folded, self.header))
            self.header += [title for title in table.header if folded(title) not in known]
        self.notes = [f"{table.label}: " * (len(tables) > 1) + note for table in tables for note in table.notes]
        files = list(dict.fromkeys(table.path.name for table in tables if table.path))
        self.name = listed(files, " + ", 3) if files else None

    def field(self, *names: str) -> Field:
        return Field(names[0], [(table, self._column(table, name)) for name in names for table in self.tables])

    def _column(self, table: Table, name: str) -> Column:
        if not places_of(table.header, name):
            constant = self._origin(table, name) if name in (FILE, SHEET) else None
            if constant or (table.sparse and places_of(self.header, name)):
                return Column(name, pa.chunked_array([pa.repeat(constant or "", len(table.row_numbers))]))
        try:
            return table.columns[locate(table.header, name)]
        except InputError as error:
            raise InputError(f"{table.label}: {error}") from None

    def _origin(self, table: Table, name: str) -> str:
        if name == SHEET and table.sheet:
            return table.sheet
        if name == SHEET or table.path is None:
            raise InputError(f"{table.label}: It has no {name[1:]} name for {name} to stand for. Name a column.")
        paths = {each.path.absolute() for each in self.tables if each.path}
        depths = range(1, max(len(path.parts) for path in paths) + 1)
        # As many folders as it takes to tell old/runs.csv from new/runs.csv.
        depth = next((depth for depth in depths if len({_stem(path, depth) for path in paths}) == len(paths)), None)
        return str(table.path) if depth is None else _stem(table.path.absolute(), depth)

    def leading(self) -> list[Field]:
        """Each table's first columns, in which a total has its label."""
        firsts = [[c for place, c in t.columns.items() if not "".join(t.header[:place]).strip()] for t in self.tables]
        return [
            Field("", [(table, own[min(place, len(own) - 1)]) for table, own in zip(self.tables, firsts, strict=True)])
            for place in range(max(map(len, firsts)))
        ]

    def margins(self) -> list[tuple[int, Field]]:
        """The other columns in which a subtotal may have its label, each with the index of its table's first row."""
        starts = np.cumsum([0, *self.sizes]).tolist()
        return [
            (start, Field(column.name, [(table, column)]))
            for start, table in zip(starts, self.tables, strict=False)
            for column in table.margins
        ]

    def numbers(self, fields: Sequence[Field]) -> list[tuple[Floats, str]]:
        """Each field's values and their one unit. NaN where a cell is missing or unreadable."""
        parts = [part for field in fields for part in field.parts]
        readers = {
            table: NumberReader(table, [column for owner, column in parts if owner is table], self._decimal)
            for table in self.tables
        }
        found = []
        for field in fields:
            _take_units_from_titles(field)
            amounts = units.joined(
                [_with_units(table, column, readers[table].read(column)) for table, column in field.parts]
            )
            found.append(units.in_one_unit(amounts, functools.partial(_refuse_units, field)))
        return found


def _stem(path: Path, depth: int) -> str:
    return "/".join([*path.parts[-depth:-1], Path(path.name.removesuffix(".gz")).stem])


def _refuse_units(field: Field, first: int, second: int) -> NoReturn:
    raise InputError(
        f"{field.where(second)}: {field.with_unit(second)!r} is not in the unit of {field.with_unit(first)!r}. "
        "Write the column in one unit."
    )


def _take_units_from_titles(field: Field) -> None:
    """Only where they differ."""
    found = {column: units.in_title(column.name) for _, column in field.parts}
    titles = list({folded(column.name): title for column, title in found.items()}.values())
    seen, is_bracketed = list(dict.fromkeys(title.unit for title in titles)), any(t.is_bracketed for t in titles)
    given, factors = list(filter(None, seen)), {units.factor(unit, seen[0]) for unit in seen}
    # net_s beside net_m is more likely a small net than one timed in seconds, and ttl_30_s beside ttl_5_min a setting.
    is_telling = [units.is_unit(unit) and len(unit) > 1 for unit in given]
    if factors == {1} or not (
        (is_bracketed or any(is_telling)) if len(given) > 1 else is_bracketed and any(is_telling)
    ):
        return
    stems = {title.stem for title in titles}
    is_setting = not is_bracketed and (len(stems) < len(titles) or any(re.search(r"[ _=][\d.]+$", s) for s in stems))
    if None in factors or max(map(len, given)) == 1 or is_setting:
        checks.warn(
            f"The titles {listed(list(dict.fromkeys(column.name for column in found)))} seem to differ in unit, and "
            "their values were taken as they stand. If they do, the means are wrong: write all in one unit."
        )
        return
    checks.warn(f"The titles give several units ({listed(seen)}), and the values were brought to one.")
    for column, title in found.items():
        column.unit = column.unit or title.unit


def _with_units(table: Table, column: Column, amounts: units.Amounts) -> units.Amounts:
    """A column of units speaks for the columns that it names, or else for the one before it."""
    if amounts.units:
        return amounts
    if column.unit:
        return amounts._replace(units={column.unit: np.arange(len(amounts.values))})
    title = folded(column.name)
    is_measure = bool(_MEASURE.search(title)) and not _PURE.search(title)
    for place, other in table.columns.items():
        if other is column or not (match := units.TITLE.fullmatch(folded(other.name))):
            continue
        is_taken = bool(match[1] and places_of(table.header, match[1]))
        is_named = _is_named_by(match[1], column, is_taken=is_taken)
        is_next = not is_taken and place > 0 and folded(table.header[place - 1]) == title
        if not (is_named or is_measure) and (is_taken or _is_event(amounts.values)):
            continue
        distinct, codes = Field("", [(table, other)]).encoded()
        labels = list(map(tidy, distinct.to_pylist())) if len(distinct) < 50 else []
        given = list(dict.fromkeys(filter(None, labels)))
        if (is_named or is_next) and given and all(map(units.is_known, given)):
            if len(given) > 1 and not (is_named or is_measure):
                checks.warn(
                    f"{other.name!r} was taken to give the units of {column.name!r}. If it does not, remove it."
                )
            places = {unit: [code for code, label in enumerate(labels) if label == unit] for unit in given}
            return amounts._replace(units={unit: np.flatnonzero(np.isin(codes, own)) for unit, own in places.items()})
        # A business unit is none, nor are units sold.
        is_of_units = is_named or (is_next and not match[1]) or match[2] not in ("unit", "units")
        is_of_units = (is_of_units and not all(map(looks_like_number, given))) or any(map(units.might_be_unit, given))
        if is_of_units and len(given) > 1:
            checks.warn(
                f"The column {other.name!r} holds several units: {listed(given)}. If they are those of "
                f"{column.name!r}, its means are wrong: write each number with its unit, or all in one."
            )
    return amounts


def _is_named_by(subject: str, column: Column, *, is_taken: bool) -> bool:
    """time_unit is for time and real_time, and for time_p50 where no column is just time."""
    title = folded(column.name)
    words = re.split(r"[ _.-]", title)
    if subject and subject in (title, words[-1]):
        return True
    return subject in words and not (is_taken or units.in_title(column.name).unit or _PURE.search(title))


def _is_event(values: Floats) -> bool:
    return bool(np.isin(values[~np.isnan(values)], (0, 1)).all())
