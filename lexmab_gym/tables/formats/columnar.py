"""Read Parquet files and data frames, whose columns already have types."""

import contextlib
import json
import reprlib
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from lexmab_gym.common.checks import InputError
from lexmab_gym.tables.formats.nested import MAX_DEPTH, flattened, keyed_records, spread
from lexmab_gym.tables.table import (
    REPORT_ROWS,
    Cells,
    Column,
    Table,
    Wanted,
    margin_places,
    places_to_read,
    refuse_oversize,
)


def parquet_table(path: Path, wanted: Wanted) -> Table:
    import pyarrow.parquet

    try:
        with pyarrow.parquet.ParquetFile(path) as file:
            refuse_oversize(rows=file.metadata.num_rows)
            schema = file.schema_arrow
            index = [name for name in (schema.pandas_metadata or {}).get("index_columns", []) if name in schema.names]
            table = _table(schema.names, lambda place: file.read([schema.names[place]])[0], wanted, schema.types)
    except MemoryError:
        raise
    except (pa.ArrowException, json.JSONDecodeError, UnicodeError) as error:
        raise InputError(f"It is no readable Parquet file ({error}). Save or fetch it again.") from None
    table.index = [table.header.index(name) for name in index]
    return table


def frame_table(frame: Any, wanted: Wanted) -> Table:
    """A pandas frame, a dictionary of columns, a list of records, or any frame that speaks Arrow, such as Polars'."""
    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        if any(name is not None and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        return _table(list(map(str, frame.columns)), lambda place: frame.iloc[:, place], wanted)
    if records := keyed_records(frame, wanted):
        frame = records
    if isinstance(frame, list):
        frame = {key: [record.get(key) for record in frame] for key in {key: None for each in frame for key in each}}
    if isinstance(frame, Mapping):
        return _table(list(map(str, frame)), list(frame.values()).__getitem__, wanted)
    if hasattr(frame, "__arrow_c_stream__") and type(frame).__name__ != "Series":
        try:
            table = pa.table(frame)
        except pa.ArrowInvalid as error:
            raise InputError(f"It has a column that Arrow cannot read ({error}). Drop it, or cast it.") from None
        return _table(table.column_names, table.column, wanted, table.schema.types)
    raise InputError(f"Expected a file's path or a data frame, got {type(frame).__name__}.")


def _table(header: list[str], column_at: Callable[[int], Any], wanted: Wanted, types: Sequence[Any] = ()) -> Table:
    found = {place: _as_cells(column_at(place)) for place in places_to_read(header, wanted)}
    titles = list(header)
    for place, title in enumerate(header):
        inside = list(_fields(title, types[place])) if types else [] if wanted.fit(header) >= 1 else None
        if inside is None or any(map(wanted.takes, inside)):
            cells = found[place] if place in found else _as_cells(column_at(place))
            for name, inner in list(flattened(cells, title))[1:] if isinstance(cells, list) else []:
                found[len(titles)] = inner
                titles.append(name)
        else:
            titles += inside
    wanted.check(titles)
    rows = {len(cells) for cells in found.values()}
    if len(rows) > 1:
        raise InputError("Its columns differ in length. Give each one value per row.")
    refuse_oversize(rows=(size := max(rows, default=0)))
    columns, margins = {place: Column(titles[place], cells) for place, cells in found.items()}, []
    for place in margin_places(header, found) if size <= REPORT_ROWS else ():
        # A column that nobody asked for may hold anything.
        with contextlib.suppress(ValueError, OverflowError, pa.ArrowException):
            if len(cells := _as_cells(column_at(place))) == size:
                margins.append(Column(header[place], cells))
    return spread(Table(titles, columns, np.arange(1, size + 1, dtype=np.int32), margins=margins), wanted)


def _fields(name: str, kind: Any, depth: int = 0) -> Iterator[str]:
    kind = getattr(kind, "value_type", kind)
    for field in kind if pa.types.is_struct(kind) and depth < MAX_DEPTH else ():
        yield f"{name}.{field.name}"
        yield from _fields(f"{name}.{field.name}", field.type, depth + 1)


def _as_cells(values: Any) -> Cells | list[Any]:
    """Arrow would turn a mix of types into one, or refuse it. Such a column stays as Python values."""
    kind = str(getattr(values, "dtype", "object"))
    if "interval" in (kind := str(values.dtype.categories.dtype) if kind == "category" else kind) or "period" in kind:
        return [None if absent else str(value) for value, absent in zip(values, values.isna(), strict=True)]
    if not isinstance(values, pa.Array | pa.ChunkedArray):
        if isinstance(values, str | Mapping | Set) or not hasattr(values, "__len__"):
            raise InputError(f"A column must hold a value for each row, got {reprlib.repr(values)}.")
        try:
            if kind == "object" and len(set(map(type, values)) - {type(None)}) > 1:
                raise TypeError
            values = pa.array(values, from_pandas=True)
        except (pa.ArrowException, OverflowError, TypeError, UnicodeError):
            import pandas as pd

            return [
                cell.tolist() if type(cell) is np.ndarray else None if pd.isna(cell) is True else cell
                for cell in values
            ]
    cells = values if isinstance(values, pa.ChunkedArray) else pa.chunked_array([values])
    if pa.types.is_dictionary(cells.type):
        inner = pa.string() if pa.types.is_string_view(cells.type.value_type) else cells.type.value_type
        cells = pa.chunked_array([chunk.dictionary.cast(inner).take(chunk.indices) for chunk in cells.chunks], inner)
    if pa.types.is_string_view(cells.type):  # Polars' text, which few of Arrow's functions take.
        cells = cells.cast(pa.string())
    return cells.to_pylist() if pa.types.is_nested(cells.type) else cells
