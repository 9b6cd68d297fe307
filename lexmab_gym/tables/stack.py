"""Several tables as one. Their columns may differ in order, case, decimal mark and unit."""

from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import numpy as np
import pyarrow as pa

from lexmab_gym.common import checks
from lexmab_gym.common.checks import Bools, Floats, InputError
from lexmab_gym.common.text import listed
from lexmab_gym.tables import unit_sources, units
from lexmab_gym.tables.field import Field
from lexmab_gym.tables.names import TitleIndex, folded, locate, tidy
from lexmab_gym.tables.number_reader import NumberReader
from lexmab_gym.tables.subset import keep_rows
from lexmab_gym.tables.table import Column, Table, refuse_oversize

# Virtual columns, which hold the name of each row's file and sheet.
FILE = "@file"
SHEET = "@sheet"

_FILES_IN_NAME = 3
"""A stack's name lists this many files and counts the rest, so that it stays short enough for a heading."""


class Stack:
    """Tables laid end to end.

    Attributes:
        decimal: The decimal mark, if the user gave it.
        tables: Those that have rows.
        sizes: How many rows each of them has.
        header: The first table's titles, and then any that only later tables have.
        notes: Sentences on what was left out. Callers add theirs.
        name: The files' names, or None for data frames.
    """

    def __init__(self, tables: Sequence[Table], decimal: str | None) -> None:
        self.decimal = decimal
        self.tables = _with_rows(tables)
        self.sizes = [len(table.row_numbers) for table in self.tables]
        refuse_oversize(rows=sum(self.sizes))

        self.header = list(self.tables[0].header)
        for table in self.tables[1:]:
            known = {folded(title) for title in self.header}
            self.header += [title for title in table.header if folded(title) not in known]
        self._titles = TitleIndex(self.header)
        self._titles_by_table = {self.tables[0]: self._titles} if len(self.tables) == 1 else _index_titles(self.tables)
        self._unit_positions = {table: unit_sources.unit_column_positions(table) for table in self.tables}

        self.notes: list[str] = []
        for table in tables:
            prefix = f"{table.label}: " if len(tables) > 1 else ""
            self.notes += [prefix + note for note in table.notes]

        files = list(dict.fromkeys(table.path.name for table in tables if table.path))
        self.name = listed(files, " + ", _FILES_IN_NAME) if files else None

    def field(self, *names: str) -> Field:
        """The column of this name, through all the tables. Several names give their columns end to end."""
        parts = []
        for name in names:
            parts += [(table, self._column(table, name)) for table in self.tables]
        return Field(names[0], parts)

    def numbers(self, fields: Sequence[Field]) -> list[tuple[Floats, str]]:
        """Read these fields as numbers. Give them together, as one may show which decimal mark another has.

        Returns:
            For each field, its values and their unit. A value is NaN where the cell is missing or unreadable.
        """
        readers = {table: NumberReader(table, _columns_in(table, fields), self.decimal) for table in self.tables}
        return [_read_numbers(field, readers, self._unit_positions) for field in fields]

    def leading(self) -> list[Field]:
        """The columns up to the first that has a title, in which a total has its label.

        A table that has fewer of them than another repeats its last.
        """
        leading = {table: _leading_columns(table) for table in self.tables}
        n_fields = max(len(columns) for columns in leading.values())
        fields = []
        for position in range(n_fields):
            parts = []
            for table, columns in leading.items():
                last = len(columns) - 1
                parts.append((table, columns[min(position, last)]))
            fields.append(Field("", parts))
        return fields

    def label_fields(self) -> list[tuple[int, Field]]:
        """The other columns in which a subtotal may have its label, each with the index of its table's first row."""
        fields = []
        start = 0
        for table, size in zip(self.tables, self.sizes, strict=True):
            for column in table.label_columns:
                fields.append((start, Field(column.name, [(table, column)])))
            start += size
        return fields

    def side_fields(self) -> list[Field]:
        """Every titled column at hand, asked for or not. It is empty in any table that lacks it."""
        columns_by_table = {}
        names: dict[str, str] = {}
        for table in self.tables:
            columns: dict[str, Column] = {}
            for column in (*table.columns.values(), *table.side_columns, *table.label_columns):
                columns.setdefault(folded(column.name), column)
                names.setdefault(folded(column.name), tidy(column.name))
            columns_by_table[table] = columns
        names.pop("", None)

        fields = []
        for key, name in names.items():
            parts = []
            for table, columns in columns_by_table.items():
                parts.append((table, columns[key] if key in columns else _constant_column(table, name, "")))
            fields.append(Field(name, parts))
        return fields

    def keep_rows(self, is_kept: Bools) -> None:
        """Remove all other rows. At least one must be kept. Fields taken earlier are then out of date."""
        masks = np.split(is_kept, np.cumsum(self.sizes)[:-1])
        for table, mask in zip(self.tables, masks, strict=True):
            keep_rows(table, mask)
        self.tables = [table for table in self.tables if len(table.row_numbers)]
        self.sizes = [len(table.row_numbers) for table in self.tables]

    def _column(self, table: Table, name: str) -> Column:
        positions = self._titles_by_table[table].positions_of(name)
        if len(positions) == 1:
            return table.columns[positions[0]]
        if not positions:
            origin = self._origin(table, name) if name in (FILE, SHEET) else ""
            if origin:
                return _constant_column(table, name, origin)
            if table.sparse and self._titles.positions_of(name):
                return _constant_column(table, name, "")
        try:
            return table.columns[locate(table.header, name)]
        except InputError as error:
            raise InputError(f"{table.label}: {error}") from None

    def _origin(self, table: Table, name: str) -> str:
        """What the virtual column `FILE` or `SHEET` holds for this table."""
        if name == SHEET and table.sheet:
            return table.sheet
        if name == FILE and table.path is not None:
            return self._short_name(table.path)
        what = name.removeprefix("@")
        raise InputError(f"{table.label}: It has no {what} name for {name} to stand for. Name a column.")

    def _short_name(self, path: Path) -> str:
        """A file's stem, after as many folders as it takes to tell old/runs.csv from new/runs.csv."""
        all_paths = {table.path.absolute() for table in self.tables if table.path}
        max_depth = max(len(other.parts) for other in all_paths)
        for depth in range(1, max_depth + 1):
            stems = {_stem(other, depth) for other in all_paths}
            if len(stems) == len(all_paths):
                return _stem(path.absolute(), depth)
        return str(path)


def _with_rows(tables: Sequence[Table]) -> list[Table]:
    """Leave out the empty tables, with a warning. It is an error if all are empty."""
    kept = [table for table in tables if len(table.row_numbers) > 0]
    if not kept:
        raise InputError(f"{tables[0].label}: It has no rows below its header.")
    for table in tables:
        if len(table.row_numbers) == 0:
            checks.warn(f"{table.label} has no rows below its header.")
        elif not table.header:
            raise InputError(f"{table.label}: Its records are all empty. Give them values, or leave it out.")
    return kept


def _index_titles(tables: Sequence[Table]) -> dict[Table, TitleIndex]:
    return {table: TitleIndex(table.header) for table in tables}


def _constant_column(table: Table, name: str, text: str) -> Column:
    cells = pa.repeat(text, len(table.row_numbers))
    return Column(name, pa.chunked_array([cells]))


def _leading_columns(table: Table) -> list[Column]:
    titled = (position for position, title in enumerate(table.header) if title.strip())
    first_titled = next(titled, len(table.header))
    return [column for position, column in table.columns.items() if position <= first_titled]


def _stem(path: Path, depth: int) -> str:
    """The last `depth` parts of a path, without the file's extension."""
    folders = path.parts[-depth:-1]
    stem = Path(path.name.removesuffix(".gz")).stem
    return "/".join([*folders, stem])


def _columns_in(table: Table, fields: Sequence[Field]) -> list[Column]:
    """The parts of these fields that belong to this table."""
    columns = []
    for field in fields:
        columns += [column for owner, column in field.parts if owner is table]
    return columns


def _read_numbers(
    field: Field, readers: dict[Table, NumberReader], unit_positions: dict[Table, list[int]]
) -> tuple[Floats, str]:
    def refuse_mixed_units(first: int, second: int) -> NoReturn:
        raise InputError(
            f"{field.where(second)}: {field.cell_with_unit(second)!r} is not in the unit of "
            f"{field.cell_with_unit(first)!r}. Write the column in one unit."
        )

    unit_sources.take_units_from_titles(field)
    parts = []
    for table, column in field.parts:
        quantities = readers[table].read(column)
        parts.append(unit_sources.with_units(table, column, quantities, unit_positions[table]))
    return units.in_one_unit(units.concatenate(parts), refuse_mixed_units)
