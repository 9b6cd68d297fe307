"""Read Parquet files and data frames, whose columns already have types."""

import contextlib
import datetime
import json
import reprlib
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from lexmab_gym.common.checks import InputError
from lexmab_gym.tables.formats import blocks
from lexmab_gym.tables.formats.dictionaries import keyed_records
from lexmab_gym.tables.formats.extensions import with_labels
from lexmab_gym.tables.formats.keys import merge_alike_keys
from lexmab_gym.tables.formats.levels import frame_titles
from lexmab_gym.tables.formats.lists import explode_lists
from lexmab_gym.tables.formats.nested import MAX_DEPTH, nested_columns
from lexmab_gym.tables.formats.row_index import arrow_index, with_index_as_columns
from lexmab_gym.tables.table import (
    REPORT_ROWS,
    Cells,
    Column,
    Table,
    Wanted,
    label_positions,
    positions_to_read,
    refuse_oversize,
    side_positions,
)

_MAX_COLUMNS_PREVIEWED = 50
"""A judgement: a log's dates are among its first columns, and to fetch each of thousands would be slow."""

_UNREADABLE_COLUMN_ERRORS = (ValueError, TypeError, OverflowError, OSError, pa.ArrowException)
"""A column that nobody asked for may hold anything."""

_ColumnAt = Callable[[int], Any]
"""Fetches the column at a position, so that only the columns that are needed get loaded."""


def parquet_table(path: Path, wanted: Wanted) -> Table:
    """Read the wanted columns of a Parquet file."""
    import pyarrow.parquet

    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            refuse_oversize(rows=file.metadata.num_rows)
            schema = file.schema_arrow

            preloaded = blocks.parquet_columns(file, schema, wanted)

            def column_at(position: int) -> Cells:
                if position in preloaded:
                    return preloaded[position]
                return file.read([schema.names[position]])[0]

            return _arrow_table(schema, file.metadata.num_rows, column_at, wanted)
    except MemoryError:  # Arrow's is an ArrowException too, but says nothing of the file.
        raise
    except (pa.ArrowException, json.JSONDecodeError, UnicodeError) as error:
        raise InputError(f"It is no readable Parquet file ({error}). Save or fetch it again.") from None


def frame_table(frame: Any, wanted: Wanted) -> Table:
    """Read a pandas frame, a dictionary of columns, a list of records, or a frame that exports Arrow, as Polars' do."""
    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        return _pandas_table(frame, wanted)

    records = keyed_records(frame, wanted)
    if records:
        return _records_table(records, wanted)
    if isinstance(frame, list):
        return _records_table(frame, wanted)
    if isinstance(frame, Mapping):
        return _dictionary_table(frame, wanted)

    if hasattr(frame, "__arrow_c_stream__") and type(frame).__name__ != "Series":
        try:
            table = pa.table(frame)
        except pa.ArrowInvalid as error:
            raise InputError(f"It has a column that Arrow cannot read ({error}). Drop it, or cast it.") from None
        return _arrow_table(table.schema, table.num_rows, table.column, wanted)
    raise InputError(f"Expected a file's path or a data frame, got {type(frame).__name__}.")


def _arrow_table(schema: pa.Schema, n_rows: int, stored_column_at: _ColumnAt, wanted: Wanted) -> Table:
    index = arrow_index(schema, n_rows, wanted)
    types = list(schema.types)
    if index.row_names is not None:
        types.append(pa.int64())

    def column_at(position: int) -> Cells:
        if position == len(schema):
            return pa.array(index.row_names, pa.int64())
        return with_labels(stored_column_at(position), schema.field(position))

    table = _table(index.header, column_at, wanted, types)
    table.index = index.positions
    return table


def _pandas_table(frame: Any, wanted: Wanted) -> Table:
    n_columns = len(frame.columns)
    frame = with_index_as_columns(frame, wanted)
    header = frame_titles(list(frame.columns), wanted)
    preloaded = blocks.number_columns(frame)

    def column_at(position: int) -> Any:
        if position in preloaded:
            return preloaded[position]
        return frame.iloc[:, position]

    table = _table(header, column_at, wanted)
    table.index = range(len(frame.columns) - n_columns)
    return table


def _records_table(records: list[Any], wanted: Wanted) -> Table:
    keys = dict.fromkeys(key for record in records for key in record)
    header = [str(key) for key in keys]
    columns = []
    for key in keys:
        columns.append([record.get(key) for record in records])
    return _table(header, columns.__getitem__, wanted, has_keys=True)


def _dictionary_table(columns: Mapping[Any, Any], wanted: Wanted) -> Table:
    header = [str(title) for title in columns]
    values = list(columns.values())
    return _table(header, lambda position: values[position], wanted)


def _table(
    header: list[str], column_at: _ColumnAt, wanted: Wanted, types: Sequence[Any] = (), *, has_keys: bool = False
) -> Table:
    """`types` has each column's Arrow type, if the source has a schema. With `has_keys`, the source is records."""
    titles, loaded = _load_columns(header, column_at, wanted, types)
    loaded_positions = list(loaded)
    titles, loaded = merge_alike_keys(titles, loaded, wanted, first_key=0 if has_keys else len(header))
    wanted.check(titles)

    lengths = {len(cells) for cells in loaded.values()}
    if len(lengths) > 1:
        raise InputError("Its columns differ in length. Give each one value per row.")
    n_rows = max(lengths, default=0)
    refuse_oversize(rows=n_rows)

    columns = {position: Column(titles[position], cells) for position, cells in loaded.items()}
    table = Table(titles, columns, row_numbers=np.arange(1, n_rows + 1, dtype=np.int32))
    if n_rows <= REPORT_ROWS:
        table.label_columns = _optional_columns(header, column_at, label_positions(header, loaded_positions), n_rows)
    notices_dates = wanted.notices("", datetime.date.min)
    first_row = _first_row(column_at, len(header), n_rows, types) if notices_dates else []
    beside = side_positions(header, first_row, wanted, loaded_positions)
    table.side_columns = _optional_columns(header, column_at, beside, n_rows)
    return explode_lists(table, wanted)


def _load_columns(
    header: list[str], column_at: _ColumnAt, wanted: Wanted, types: Sequence[Any]
) -> tuple[list[str], dict[int, Cells | list[Any]]]:
    """Returns all titles, with those of nested columns at the end, and by position the cells that were loaded."""
    loaded = {position: _as_cells(column_at(position)) for position in positions_to_read(header, wanted)}
    titles = list(header)
    if not types and wanted.fit(header) >= 1:
        return titles, loaded  # With no schema, looking for nested columns means loading all. Here none is needed.

    for position, title in enumerate(header):
        if types:
            inner_titles = list(_nested_titles(title, types[position]))
            if not any(wanted.takes(inner_title) for inner_title in inner_titles):
                titles += inner_titles
                continue
        cells = loaded[position] if position in loaded else _as_cells(column_at(position))
        if isinstance(cells, list):
            for inner_title, inner_cells in nested_columns(cells, title):
                loaded[len(titles)] = inner_cells
                titles.append(inner_title)
    return titles, loaded


def _first_row(column_at: _ColumnAt, n_columns: int, n_rows: int, types: Sequence[Any]) -> list[Any]:
    """The first cells of the first columns. Those of a long Parquet file are costly, so only dates are fetched."""
    is_cheap = not types or n_rows <= REPORT_ROWS
    cells = []
    for position in range(min(n_columns, _MAX_COLUMNS_PREVIEWED)):
        cell = None
        if is_cheap or pa.types.is_timestamp(types[position]) or pa.types.is_date(types[position]):
            with contextlib.suppress(*_UNREADABLE_COLUMN_ERRORS):
                cell = next(iter(column_at(position)), None)
        cells.append(cell)
    return cells


def _optional_columns(header: list[str], column_at: _ColumnAt, positions: list[int], n_rows: int) -> list[Column]:
    """Those of these columns that can be read."""
    columns = []
    for position in positions:
        try:
            cells = _as_cells(column_at(position))
        except _UNREADABLE_COLUMN_ERRORS:
            continue
        if len(cells) == n_rows:
            columns.append(Column(header[position], cells))
    return columns


def _nested_titles(title: str, arrow_type: Any, depth: int = 0) -> Iterator[str]:
    """The dotted titles of the columns inside a struct, or inside a list of structs."""
    entry_type = getattr(arrow_type, "value_type", arrow_type)
    if not pa.types.is_struct(entry_type) or depth >= MAX_DEPTH:
        return
    for field in entry_type:
        inner_title = f"{title}.{field.name}"
        yield inner_title
        yield from _nested_titles(inner_title, field.type, depth + 1)


def _as_cells(values: Any) -> Cells | list[Any]:
    """A column of any library, as `Column.cells` holds it."""
    dtype = str(getattr(values, "dtype", "object"))
    if dtype == "category":
        dtype = str(values.dtype.categories.dtype)
    if "interval" in dtype or "period" in dtype:  # These are labels, such as the bins of `pd.cut`.
        pairs = zip(values, values.isna(), strict=True)
        return [None if is_missing else str(value) for value, is_missing in pairs]

    if isinstance(values, pa.Array | pa.ChunkedArray):
        return _from_arrow(values)
    if isinstance(values, str | Mapping | Set) or not hasattr(values, "__len__"):
        raise InputError(f"A column must hold a value for each row, got {reprlib.repr(values)}.")

    # Arrow would turn a mix of types into one, or refuse it. Such a column stays as Python values.
    try:
        is_mixed = dtype == "object" and _has_several_types(values)
        array = None if is_mixed else pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, UnicodeError):
        array = None
    if array is None:
        return _as_python_values(values)
    return _from_arrow(array)


def _has_several_types(values: Any) -> bool:
    types = set(map(type, values))
    types.discard(type(None))
    return len(types) > 1


def _as_python_values(values: Any) -> list[Any]:
    """With lists for NumPy's arrays, and None for each of pandas' missing values."""
    import pandas as pd

    cells = []
    for value in values:
        if type(value) is np.ndarray:
            cells.append(value.tolist())
        elif pd.isna(value) is True:  # For a list, it gives an array.
            cells.append(None)
        else:
            cells.append(value)
    return cells


def _from_arrow(array: Cells) -> Cells | list[Any]:
    """A chunked array of a plain type, or Python values if the type is nested."""
    cells = array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])
    if pa.types.is_primitive(cells.type):
        return cells
    if pa.types.is_dictionary(cells.type):
        value_type = cells.type.value_type
        if pa.types.is_string_view(value_type):
            value_type = pa.string()
        decoded = [chunk.dictionary.cast(value_type).take(chunk.indices) for chunk in cells.chunks]
        cells = pa.chunked_array(decoded, value_type)
    if pa.types.is_string_view(cells.type):  # Polars' text, which few of Arrow's functions take.
        cells = cells.cast(pa.string())
    if pa.types.is_nested(cells.type):
        return cells.to_pylist()
    return cells
