"""Split delimited text with PyArrow, which is several times faster than `csv` but more lenient.

So it gets only text that both read alike: one whole row to a line, and quotes only around whole cells.
"""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from lexmab_gym.tables.records import Record
from lexmab_gym.tables.table import Cells


def split_regular(block: str, delimiter: str, header: Record, places: Sequence[int]) -> list[Cells] | None:
    """The columns at these places, or None if some line needs a closer look."""
    if delimiter == " ":
        return None
    content = block.encode()
    if b'"' in content and not _quotes_whole_cells(content, delimiter):
        return None
    names = [str(place) for place in places]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(content),
            pyarrow.csv.ReadOptions(column_names=list(map(str, range(len(header)))), block_size=len(content) + 1),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(include_columns=names, column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    empty_or_header = pa.array(["", header[places[0]].strip()])
    if pc.any(pc.is_in(pc.utf8_trim_whitespace(table.column(0)), empty_or_header)).as_py():
        return None
    return list(table.columns)


def _quotes_whole_cells(content: bytes, delimiter: str) -> bool:
    cell = rf'(?:[^"{delimiter}\r\n]*|"(?:[^"\r\n]|"")*")'
    return bool(pc.match_substring_regex(content, rf"^{cell}(?:[{delimiter}\r\n]{cell})*$").as_py())
