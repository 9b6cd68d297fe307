"""Lists of measurements in a record's cells become rows."""

from typing import Any

import numpy as np

from lexmab_gym.common import checks
from lexmab_gym.common.checks import Bools, InputError, Ints
from lexmab_gym.tables.formats.nested import CONTAINERS, has_containers
from lexmab_gym.tables.table import Column, ListKind, Table, Wanted, refuse_oversize


def explode_lists(table: Table, wanted: Wanted) -> Table:
    """Give each entry of the wanted lists a row, in place, and repeat the record's other cells beside it.

    An empty list leaves one row, with nothing in it. Returns the table.
    """
    nested = [column for column in table.columns.values() if _is_nested(column)]
    if not nested:
        return table
    kinds = {column: wanted.lists(column.name) for column in nested}
    lengths = {column: _list_lengths(column) for column in nested}

    # A record gets as many rows as its longest list of measurements has entries.
    exploded = {column: lengths[column] for column in nested if _has_measurements(column, kinds[column])}
    rows_per_record = np.ones(len(table.row_numbers), int)
    for list_lengths in exploded.values():
        rows_per_record = np.maximum(rows_per_record, list_lengths)

    for column in nested:
        is_aligned = (lengths[column] == rows_per_record) | (lengths[column] == 0)
        if kinds[column] is ListKind.LABELS:
            could_label_measurements = is_aligned.all() or len(table.row_numbers) == 1
            if exploded and could_label_measurements:
                exploded[column] = lengths[column]
                _warn_of_exploded_labels(column)
        elif column not in exploded:
            _blank_empty_containers(column)

        if column in exploded and kinds[column] is not ListKind.SAMPLES:
            _refuse_unaligned(table, column, is_aligned, rows_per_record)

    if exploded:
        _explode(table, exploded, rows_per_record)
    return table


def _is_nested(column: Column) -> bool:
    return isinstance(column.cells, list) and has_containers(column.cells)


def _list_lengths(column: Column) -> Ints:
    """0 for a cell that is not a list."""
    return np.array([len(cell) if type(cell) is list else 0 for cell in column.cells])


def _has_measurements(column: Column, kind: ListKind) -> bool:
    return kind in (ListKind.MEASUREMENTS, ListKind.SAMPLES) and any(type(cell) is list for cell in column.cells)


def _warn_of_exploded_labels(column: Column) -> None:
    """Lists that differ from record to record may be names, such as [64, 32], that are that long by chance."""
    if any(cell != column.cells[0] for cell in column.cells):
        checks.warn(
            f"Each list in {column.name!r} is as long as its record's measurements, and was read as a label "
            "for each. If a whole list is one name, write it as text."
        )


def _blank_empty_containers(column: Column) -> None:
    column.cells = [None if type(cell) in CONTAINERS and not cell else cell for cell in column.cells]


def _refuse_unaligned(table: Table, column: Column, is_aligned: Bools, rows_per_record: Ints) -> None:
    if is_aligned.all():
        return
    record = np.flatnonzero(~is_aligned)[0]
    raise InputError(
        f"{table.row_word} {table.row_numbers[record]:,} has {len(column.cells[record]):,} values of "
        f"{column.name!r}, but {rows_per_record[record]:,} in another list. Read such lists one at a time."
    )


def _explode(table: Table, exploded: dict[Column, Ints], rows_per_record: Ints) -> None:
    """`exploded` has the columns whose lists give rows, with the lengths of those lists."""
    refuse_oversize(rows=int(rows_per_record.sum()))
    record_of_row = np.arange(len(rows_per_record)).repeat(rows_per_record)
    first_row_of_record = rows_per_record.cumsum() - rows_per_record
    offset_in_record = np.arange(len(record_of_row)) - first_row_of_record[record_of_row]

    for column in table.columns.values():
        if column in exploded:
            n_originals = exploded[column].clip(min=1)
            column.copies = offset_in_record >= n_originals[record_of_row]
            column.cells = _exploded_cells(column.cells, rows_per_record)
        else:
            column.copies = offset_in_record >= 1
            column.cells = _take(column.cells, record_of_row)
    table.row_numbers = table.row_numbers[record_of_row]
    table.label_columns = ()
    table.side_columns = [Column(column.name, _take(column.cells, record_of_row)) for column in table.side_columns]


def _exploded_cells(cells: list[Any], rows_per_record: Ints) -> list[Any]:
    """A list that is too short is padded with None, and a single value is repeated."""
    exploded = []
    for cell, n_rows in zip(cells, rows_per_record.tolist(), strict=True):
        if type(cell) is list:
            exploded += cell
            exploded += [None] * (n_rows - len(cell))
        else:
            exploded += [cell] * n_rows
    return exploded


def _take(cells: Any, indices: Ints) -> Any:
    if isinstance(cells, list):
        return [cells[index] for index in indices]
    return cells.take(indices)
