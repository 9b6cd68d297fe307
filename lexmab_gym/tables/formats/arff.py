"""Read ARFF, the format of Weka, OpenML and ASlib. SciPy's reader lacks text columns.

Lines are split as by Weka's `ArffLoader`: commas and white space both separate values, and outside quotes % starts a
comment. A row that Weka would refuse is still read if its commas alone set apart a value for each attribute.
"""

import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError
from lexmab_gym.tables.formats.nested import refuse_many_keys
from lexmab_gym.tables.formats.text_files import open_text
from lexmab_gym.tables.table import Column, Table, Wanted, positions_to_read, side_positions

START = re.compile(r"(?i)(?:\s+|%[^\r\n]*)*+@(relation|attribute)\s")
"""Matches the start of an ARFF file: any comments, and then a declaration."""

_LINES_PER_BATCH = 8192
"""A judgement: a longer batch needs fewer calls to Arrow, and keeps more rows as Python objects."""

_SINGLE_QUOTED = r"'(?:[^'\\]|\\.)*+'"
_DOUBLE_QUOTED = r'"(?:[^"\\]|\\.)*+"'
_QUOTED = f"{_SINGLE_QUOTED}|{_DOUBLE_QUOTED}"
_ATTRIBUTE = re.compile(rf"(?i)@attribute\s+(?P<name>{_QUOTED}|[^\s{{]+)\s*(?P<type>\S.*)")

_DECLARATION = re.compile(r"(?i)\ufeff?@(relation|attribute)\s")

_BARE = r"""[^\s,'"][^\s,]*+"""
_VALUE = re.compile(f"{_QUOTED}|{_BARE}")
_ONLY_VALUES = re.compile(rf"(?:[\s,]++|{_QUOTED}|{_BARE})*+")
_BEFORE_COMMENT = re.compile(rf"""(?:[\s,{{]++|{_QUOTED}|[^\s,%]++)*+""")
_UP_TO_COMMA = re.compile(rf"(?:^|[,\t]) *+((?:{_QUOTED})?[^,\t]*+)")
_BARE_WORDS = rf"{_BARE}(?: ++[^\s,\d][^\s,]*+)*+"  # A digit after a space starts the next entry's position.
_SPARSE_ENTRY = re.compile(rf"[\s,]*+(?P<position>\d{{1,9}})\s++(?P<value>{_QUOTED}|{_BARE_WORDS})")
_WEIGHT = re.compile(r"\{\s*(?P<weight>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*\}[\s,]*$")

_NEEDS_CARE = re.compile("""['"\t%{]""")
"""A line with none of these can be split at its commas."""
_ESCAPES = {"n": "\n", "r": "\r", "t": "\t"}


def read_table(path: Path, encoding: str, wanted: Wanted) -> Table:
    """Read the wanted columns, as text."""
    with open_text(path, encoding) as file:
        lines = _numbered_lines(file)
        header, defaults = _read_attributes(lines, wanted)
        wanted.check(header)

        positions = positions_to_read(header, wanted)
        beside = side_positions(header, [], wanted, positions)
        chunks: dict[int, list[pa.Array]] = {position: [] for position in positions + beside}
        line_numbers = [np.zeros(0, np.int32)]
        while True:
            batch = list(itertools.islice(lines, _LINES_PER_BATCH))
            if not batch:
                break
            records = [_record(number, line, defaults) for number, line in batch]
            line_numbers.append(np.array([number for number, _ in batch], np.int32))
            for position, column_chunks in chunks.items():
                cells = [_unquoted(record[position]) for record in records]
                column_chunks.append(pa.array(cells, pa.string()))

    columns = {}
    for position, column_chunks in chunks.items():
        columns[position] = Column(header[position], pa.chunked_array(column_chunks, pa.string()))
    side_columns = [columns.pop(position) for position in beside]
    return Table(header, columns, np.concatenate(line_numbers), row_word="Line", decimal=".", side_columns=side_columns)


def _numbered_lines(file: Iterable[str]) -> Iterator[tuple[int, str]]:
    """The lines that are neither empty nor comments."""
    for number, raw_line in enumerate(file, start=1):
        line = raw_line.strip()
        if line and not line.startswith("%"):
            yield number, line


def _read_attributes(lines: Iterator[tuple[int, str]], wanted: Wanted) -> tuple[list[str], list[str]]:
    """Read up to @data. Returns each attribute's name, and the value that it has where a sparse row omits it."""
    header: list[str] = []
    defaults: list[str] = []
    for number, line in lines:
        if line.lower().startswith("@data") and header:
            if len(_VALUE.findall(_without_comment(line))) > 1:
                raise InputError(f"Line {number:,} has values after @data. Move them to a line of their own.")
            return header, defaults

        attribute = _ATTRIBUTE.fullmatch(line)
        if attribute and not attribute["type"].lower().startswith("relational"):
            name = _unquoted(attribute["name"])
            attribute_type, weight = _split_off_weight(_without_comment(attribute["type"]))
            if weight != 1 and wanted.takes(name):
                checks.warn(f"The attribute {name!r} has the weight {weight:g}. Attribute weights are not applied.")
            header.append(name)
            defaults.append(_sparse_default(attribute_type))
            refuse_many_keys(len(header))
        elif not line.lower().startswith("@relation"):
            raise InputError(f"Line {number:,} is no plain @attribute, and the @data has not begun. Correct it.")
    raise InputError("It has no @data line, so it is cut short. Save or fetch it again.")


def _without_comment(line: str) -> str:
    if "%" not in line:
        return line
    before_comment = _BEFORE_COMMENT.match(line)
    assert before_comment is not None  # It may be empty, so it always matches.
    return before_comment[0].rstrip()


def _split_off_weight(text: str) -> tuple[str, float]:
    """Returns the text before a final weight such as {5}, and that weight. The default is 1."""
    start = text.rfind("{")
    if start <= 0:
        return text, 1
    match = _WEIGHT.match(text, start)
    if match is None:
        return text, 1
    return text[:start].rstrip().removesuffix(",").rstrip(), float(match["weight"])


def _sparse_default(attribute_type: str) -> str:
    """The first value of a nominal type such as {red, green}, and 0 for any other type."""
    if attribute_type.startswith("{"):
        first = _VALUE.search(attribute_type[1:].rstrip("}"))
        if first:
            return first[0]
    return "0"


def _record(number: int, line: str, defaults: list[str]) -> list[str]:
    """Split a line into its values, which keep their quotes."""
    if not _NEEDS_CARE.search(line):
        record = line.split(",")
        if len(record) == len(defaults) and all(record):
            return record

    if _DECLARATION.match(line):
        raise InputError(f"Line {number:,} starts a second header. Give each part as a file of its own.")

    values, weight = _split_off_weight(_without_comment(line))
    if weight != 1:
        raise InputError(
            f"Line {number:,} has the instance weight {weight:g}, and weights are not supported. Write the row once "
            "for each observation, or remove the weights to count every row once."
        )

    if values.startswith("{") and values.endswith("}"):
        return _sparse_record(number, values[1:-1], defaults)
    return _dense_record(number, values, len(defaults))


def _dense_record(number: int, text: str, n_attributes: int) -> list[str]:
    if not _ONLY_VALUES.fullmatch(text):
        raise _cannot_split(number)
    record = _VALUE.findall(text)
    if len(record) == n_attributes:
        return record

    # Files that were written by hand leave values empty, or leave out the quotes around those with spaces.
    between_commas = [value.strip() for value in _UP_TO_COMMA.findall(text)]
    quoted = [value for value in between_commas if value.startswith(("'", '"'))]
    if len(between_commas) == n_attributes and all(_VALUE.fullmatch(value) for value in quoted):
        return between_commas
    raise InputError(
        f"Line {number:,} has {len(record)} values for {n_attributes} attributes. Correct it, and put quotes around "
        "any value that contains a space, a comma or %."
    )


def _sparse_record(number: int, text: str, defaults: list[str]) -> list[str]:
    """`text` is what stands between the braces: pairs of a position and a value."""
    record = defaults.copy()
    text = text.rstrip(", \t")
    start = 0
    while start < len(text):
        entry = _SPARSE_ENTRY.match(text, start)
        if entry is None:
            raise _cannot_split(number)
        position = int(entry["position"])
        if position >= len(record):
            raise InputError(f"Line {number:,} has the index {position}, which no attribute has. Correct it.")
        record[position] = entry["value"]
        start = entry.end()
    return record


def _cannot_split(number: int) -> InputError:
    return InputError(f"Line {number:,} cannot be split into values. Check its quotes and commas.")


def _unquoted(value: str) -> str:
    """A value's text. A bare ? is missing, and becomes empty."""
    value = value.strip()
    if value.startswith(("'", '"')):
        return re.sub(r"\\(.)", _unescaped, value[1:-1])
    return "" if value == "?" else value


def _unescaped(escape: re.Match[str]) -> str:
    character = escape[1]
    return _ESCAPES.get(character, character)
