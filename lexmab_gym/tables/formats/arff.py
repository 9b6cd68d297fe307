"""Read ARFF, the format of Weka, OpenML and ASlib. SciPy's reader lacks text columns."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

from lexmab_gym.common.checks import InputError
from lexmab_gym.tables.formats.encoding import open_text
from lexmab_gym.tables.formats.nested import refuse_many_keys
from lexmab_gym.tables.table import Column, Table, Wanted, places_to_read

START = re.compile(r"(?i)(?:\s+|%[^\r\n]*)*+@(relation|attribute)\s")

_LINES_AT_A_TIME = 8192
_QUOTED = "|".join(rf"{quote}(?:[^{quote}\\]|\\.)*+{quote}" for quote in "'\"")
_ATTRIBUTE = re.compile(rf"(?i)@attribute\s+({_QUOTED}|[^\s{{]+)\s*(\S.*)")
_VALUE = rf"({_QUOTED}|(?:[^,\t'\"][^,\t]*+)?)"
_DENSE, _SPARSE = (re.compile(rf" *+{index}{_VALUE} *+(?:[,\t]\t*|(%.*|)$)") for index in ("()", r"(\d{1,9}) ++"))


def read_table(path: Path, encoding: str, wanted: Wanted) -> Table:
    with open_text(path, encoding) as file:
        stripped = enumerate(map(str.strip, file), start=1)
        lines = ((number, line) for number, line in stripped if line and not line.startswith("%"))
        header, defaults = _attributes(lines)
        wanted.check(header)
        chunks: dict[int, list[pa.Array]] = {place: [] for place in places_to_read(header, wanted)}
        numbers = [np.zeros(0, np.int32)]
        while batch := list(itertools.islice(lines, _LINES_AT_A_TIME)):
            records = [_record(number, line, defaults) for number, line in batch]
            numbers.append(np.array([number for number, _ in batch], np.int32))
            for place, parts in chunks.items():
                parts.append(pa.array([_unquoted(record[place]) for record in records], pa.string()))
    columns = {place: Column(header[place], pa.chunked_array(parts, pa.string())) for place, parts in chunks.items()}
    return Table(header, columns, np.concatenate(numbers), "Line", decimal=".")


def _attributes(lines: Iterator[tuple[int, str]]) -> tuple[list[str], list[str]]:
    """Their names, and what a sparse row means by leaving each out."""
    header: list[str] = []
    defaults: list[str] = []
    for number, line in lines:
        if line.lower().startswith("@data") and header:
            return header, defaults
        if (match := _ATTRIBUTE.fullmatch(line)) and not match[2].lower().startswith("relational"):
            first = _DENSE.match(match[2][1:].rstrip("}")) if match[2].startswith("{") else None
            header.append(_unquoted(match[1]))
            defaults.append(first[2] if first else "0")
            refuse_many_keys(len(header))
        elif not line.lower().startswith("@relation"):
            raise InputError(f"Line {number:,} is no plain @attribute, and the @data has not begun. Correct it.")
    raise InputError("It has no @data line, so it is cut short. Save or fetch it again.")


def _record(number: int, line: str, defaults: list[str]) -> list[str]:
    if line.startswith("{") and line.endswith("}"):
        record = defaults.copy()
        for index, value in _values(number, line[1:-1].strip(), _SPARSE):
            record[int(index) : int(index) + 1] = [value]
    elif re.search("['\"\t]", line):
        record = [value for _, value in _values(number, line, _DENSE)]
    else:
        record = line.split(",")
    if len(record) != len(defaults):
        raise InputError(f"Line {number:,} has {len(record)} values for {len(defaults)} attributes. Correct it.")
    return record


def _values(number: int, line: str, pattern: re.Pattern[str]) -> Iterator[tuple[str, str]]:
    end = 0
    while line:
        if (match := pattern.match(line, end)) is None:
            raise InputError(f"Line {number:,} cannot be split into values. Check its quotes and commas.")
        yield match[1], match[2]
        if match[3] is not None:
            return
        end = match.end()


def _unquoted(value: str) -> str:
    value = value.strip()
    if value.startswith(("'", '"')):
        return re.sub(r"\\(.)", lambda escape: {"n": "\n", "t": "\t"}.get(escape[1], escape[1]), value[1:-1])
    return "" if value == "?" else value
