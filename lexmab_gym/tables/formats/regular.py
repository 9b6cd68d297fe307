"""Split delimited text with PyArrow, which is several times faster than `csv` but more lenient.

So it gets only text that both read alike: one whole row to a line, and quotes only around whole cells.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from lexmab_gym.tables.formats.header import Record
from lexmab_gym.tables.formats.records import is_odd
from lexmab_gym.tables.names import folded
from lexmab_gym.tables.table import Cells

_BYTES_PER_THREAD = 2**20
_TRIMMED = " \t\x1f\xa0-=:+"


def split_regular(content: bytes, delimiter: str, header: Record, places: Sequence[int]) -> list[Cells] | None:
    """The columns at these places, or None if some line needs a closer look."""
    if delimiter == " ":
        return None
    if b'"' in content and not _quotes_whole_cells(content, delimiter):
        return None
    names = [str(place) for place in places]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(content),
            pyarrow.csv.ReadOptions(column_names=list(map(str, range(len(header)))), block_size=_BYTES_PER_THREAD),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(include_columns=names, column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    return None if _has_odd_rows(table, header) else list(table.columns)


def _has_odd_rows(table: Any, header: Record) -> bool:
    """Whether some row may be empty, a rule, a remark or the header again. A remark would be in the first column."""
    titles = {"", *(spelling for title in header for spelling in (title.strip(), folded(title)))}
    first, *others = table.column_names
    if not any(title[:1].isdigit() for title in titles) and any(_all_start_with_digits(table[n]) for n in others):
        return False
    for name in sorted(others, key=lambda name: table[name].nbytes):  # The narrowest nearly always rules out all.
        distinct = pc.unique(table[name])
        odd = distinct.filter(pc.is_in(pc.utf8_trim(pc.utf8_lower(distinct), _TRIMMED), pa.array(titles)))
        if not len(odd):
            return False
        table = table.filter(pc.is_in(table[name], odd))
    texts = pc.unique(table[first])
    return any(
        is_odd(cell, titles) for cell in texts.filter(pc.invert(pc.match_substring_regex(texts, r"^-?\d"))).to_pylist()
    )


def _all_start_with_digits(cells: Cells) -> bool:
    for chunk in cells.chunks:
        _, offsets, content = chunk.buffers()
        starts = np.frombuffer(offsets, np.int32, len(chunk) + 1)
        if not np.diff(starts).all() or (np.frombuffer(content, np.uint8)[starts[:-1]] - ord("0") > 9).any():
            return False
    return True


def _quotes_whole_cells(content: bytes, delimiter: str) -> bool:
    cell = rf'(?:[^"{delimiter}\r\n]*|"(?:[^"\r\n]|"")*")'
    return bool(pc.match_substring_regex(content, rf"^{cell}(?:[{delimiter}\r\n]{cell})*$").as_py())
