"""Read a small table of means: a row per arm and a column per objective."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lexmab_gym.common import checks
from lexmab_gym.common.checks import Floats, InputError
from lexmab_gym.instances.arms import is_summary
from lexmab_gym.instances.objectives import readings
from lexmab_gym.tables.numbers import NumberReader, as_text, looks_like_number
from lexmab_gym.tables.records import HEADER_DEPTH, Record, collect, filled
from lexmab_gym.tables.source import blaming, read_records
from lexmab_gym.tables.table import Columns, ReadOptions, folded, locate, tidy

_NAME_COLUMNS = ("", "arm", "name", "id", "arm name", "arm_name", "arm_id", "variant", "treatment", "dose")


class Means(NamedTuple):
    means: Floats
    """As the file has them."""
    arm_names: list[str] | None
    objective_names: list[str] | None
    minimized: tuple[bool, ...]


class _Choice(NamedTuple):
    name: str
    place: int
    minimized: bool = False


def read_means(path: Path, arm: Sequence[str], objectives: Sequence[str], options: ReadOptions) -> Means:
    """By default the first column of text names the arms, and every column of numbers is an objective."""
    with blaming(path):
        records, delimiter = read_records(path, options)
        header, start = _split(records)
        table = _all_columns(header, records, start, delimiter)
        titles = [tidy(title) for title in header or [""] * len(table.columns)]
        cells = [as_text(column).to_pylist() for column in table.columns]
        label_places, chosen = _roles(titles, cells, arm, objectives)
        labels = ["/".join(map(tidy, parts)) for parts in zip(*(cells[place] for place in label_places), strict=True)]

        columns = [table.columns[place]._replace(name=name or str(place + 1)) for name, place, _ in chosen]
        reader = NumberReader(columns, table.row_numbers, delimiter, options.decimal)
        means = np.column_stack([reader.read(column) for column in columns])
        if len(labels) > 1 and is_summary(labels[-1]):
            checks.warn(f"The last row, {labels.pop()!r}, sums up the others and was left out.")
            means = means[:-1]
        for row, i in np.argwhere(np.isnan(means)):
            raise InputError(
                f"Row {table.row_numbers[row]:,}, column {columns[i].name!r}: {columns[i].cells[row].as_py()!r} is not "
                "a number. Correct it, or choose columns with --arm and --objective."
            )
        if "" in labels:
            raise InputError(f"Row {table.row_numbers[labels.index('')]:,} has no arm's name. Give it one.")
        if len(set(labels)) < len(labels):
            raise InputError("An arm has several rows. For a log with a row per observation, use --data.")
        names = [choice.name for choice in chosen]
        minimized = tuple(choice.minimized for choice in chosen)
        return Means(means + 0.0, labels or None, names if all(names) else None, minimized)


def _roles(
    titles: Record, cells: list[list[str]], arm: Sequence[str], objectives: Sequence[str]
) -> tuple[list[int], list[_Choice]]:
    """The columns that name the arms, and the objectives."""
    used = [place for place, title in enumerate(titles) if title or any(cells[place])]
    text = [place for place in used if not any(map(looks_like_number, cells[place][:100]))]
    first = used[0]
    if arm:
        label_places = [locate(titles, [name])[1] for name in arm]
    elif any(titles) and folded(titles[first]) in _NAME_COLUMNS:
        label_places = [first]
    else:
        named = [place for place in used if titles[place] and folded(titles[place]) in _NAME_COLUMNS]
        mostly_text = [first] * (2 * sum(map(looks_like_number, cells[first][:100])) <= len(cells[first][:100]))
        label_places = (named or mostly_text or text)[:1]
    if objectives:
        return label_places, [_choice(titles, spec) for spec in objectives]
    if skipped := [titles[place] or str(place + 1) for place in text if place not in label_places]:
        checks.warn(f"These columns hold no numbers, and were left out: {', '.join(skipped)}.")
    chosen = [_Choice(titles[place], place) for place in used if place not in label_places + text]
    if not chosen:
        raise InputError("It has no column of means. Give a row per arm and a column per objective.")
    return label_places, chosen


def _split(records: list[Record]) -> tuple[Record | None, int]:
    """The header, if there is one, and the index of the first row of means."""
    checks.whole_number("The number of rows", sum(map(any, records)), 0, checks.MAX_ARMS + HEADER_DEPTH)
    widths = [filled(record) for record in records]
    usual = max(sorted(set(widths) - {0}, reverse=True), key=widths.count, default=0)
    # Titles and notes are narrower than the table, and a header has few numbers.
    wide = [index for index, width in enumerate(widths[:HEADER_DEPTH]) if width >= max(usual - 1, 1)]
    for start in wide:
        cells = [cell for cell in records[start] if cell.strip()]
        if widths[start] >= min(usual, 2) and 3 * sum(map(looks_like_number, cells)) >= len(cells):
            above = [records[index] for index in reversed(wide) if index < start and len(records[index]) >= usual]
            # A row of units can stand between the header and the means.
            return max(above[:2], key=lambda row: sum(cell.strip()[:1].isalpha() for cell in row), default=None), start
    raise InputError("It has no row of numbers. Give a row per arm and a column per objective; for a log, use --data.")


def _all_columns(header: Record | None, records: list[Record], start: int, delimiter: str | None) -> Columns:
    places = [f"column {place + 1}" for place in range(len(header or records[start]))]
    return collect(places, iter(records[start:]), start + 1, [[place] for place in places], delimiter)


def _choice(titles: Record, spec: str) -> _Choice:
    name, place = locate(titles, list(readings(spec)))
    goal = readings(spec)[name]
    if goal.value is not None:
        raise InputError(f"{spec!r} counts rows, which a table of means does not have. For a log, use --data.")
    return _Choice(goal.name, place, goal.minimized)
