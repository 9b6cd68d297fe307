"""Read Parquet files and data frames, whose columns already have types."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from lexmab_gym.common.checks import InputError
from lexmab_gym.tables.records import Record
from lexmab_gym.tables.table import Cells, Column, Columns, Request, locate, refuse_oversize


def _select(header: list[str], requests: Sequence[Request], column_at: Callable[[int], Cells]) -> Columns:
    columns = [Column(name, column_at(place)) for name, place in (locate(header, request) for request in requests)]
    if len({len(column.cells) for column in columns}) > 1:
        raise InputError("Its columns differ in length. Give each one value per row.")
    refuse_oversize(rows=len(columns[0].cells))
    return Columns(columns, np.arange(1, len(columns[0].cells) + 1, dtype=np.int32))


def _read_parquet(path: Path, read: Callable[[Any], Any]) -> Any:
    try:
        with pa.parquet.ParquetFile(path) as file:
            refuse_oversize(rows=file.metadata.num_rows)
            return read(file)
    except pa.ArrowException as error:
        raise InputError(f"It is no readable Parquet file ({error}). Save or fetch it again.") from None


def parquet_columns(path: Path, requests: Sequence[Request]) -> Columns:
    def read(file: Any) -> Columns:
        header = file.schema_arrow.names
        return _select(header, requests, lambda place: file.read([header[place]]).column(0))

    columns: Columns = _read_parquet(path, read)
    return columns


def parquet_records(path: Path, most: int) -> list[Record]:
    def read(file: Any) -> list[Record]:
        batch = next(file.iter_batches(most), None)
        rows = [] if batch is None else zip(*(column.to_pylist() for column in batch.columns), strict=True)
        return [file.schema_arrow.names, *(["" if cell is None else str(cell) for cell in row] for row in rows)]

    records: list[Record] = _read_parquet(path, read)
    return records


def frame_columns(frame: Any, requests: Sequence[Request]) -> Columns:
    """A pandas frame, a dictionary of columns, or any frame that speaks Arrow, such as Polars'."""
    if hasattr(frame, "iloc") and hasattr(frame, "columns"):
        if any(name is not None and name not in frame.columns for name in frame.index.names):
            frame = frame.reset_index(allow_duplicates=True)
        return _select(list(map(str, frame.columns)), requests, lambda place: _as_cells(frame.iloc[:, place]))
    if isinstance(frame, Mapping):
        values = list(frame.values())
        return _select(list(map(str, frame)), requests, lambda place: _as_cells(values[place]))
    if hasattr(frame, "__arrow_c_stream__"):
        table = pa.table(frame)
        return _select(table.column_names, requests, table.column)
    raise InputError(f"Expected a file's path or a data frame, got {type(frame).__name__}.")


def _as_cells(values: Any) -> Cells:
    try:
        cells = pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # A mix of types, such as numbers with an "n/a" among them.
        import pandas as pd

        cells = pa.array([None if pd.isna(value) is True else str(value) for value in values], pa.string())
    return cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells])
