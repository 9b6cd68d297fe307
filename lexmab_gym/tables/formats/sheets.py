"""Choose among the tables of one file: a workbook's sheets, or the lists of records in JSON."""

from collections.abc import Sequence

from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError
from lexmab_gym.common.text import listed
from lexmab_gym.tables.formats.header import Header
from lexmab_gym.tables.names import places_of
from lexmab_gym.tables.table import ReadOptions, Table


def named_sheets(names: Sequence[str], options: ReadOptions) -> list[str]:
    """Those that were asked for, or all."""
    found = [
        names[places[0]] if (places := places_of(names, name)) else checks.one_of("sheet", name, names)
        for name in options.sheets
    ]
    if len(set(found)) < len(found):
        raise InputError("A sheet is given twice, so its rows would count twice. Give each once.")
    return found or list(names)


def chosen_sheets(headers: dict[str, Header], options: ReadOptions) -> list[str]:
    if options.sheets:
        return list(headers)
    complete = [name for name, header in headers.items() if header.fit >= 1]
    tables = [name for name, header in headers.items() if header.shape[:2] >= (1, 1)]
    chosen = complete or tables or [max(headers, key=lambda name: (headers[name].fit, headers[name].shape))]
    if len(chosen) > 1 and not options.every_sheet:
        raise InputError(
            f"Several sheets could be meant: {listed(chosen)}. Choose with --sheet (sheet=), once for each to stack. "
            "If each sheet is one arm, give --arm @sheet."
        )
    return chosen


def note_the_others(tables: list[Table], names: Sequence[str], options: ReadOptions) -> list[Table]:
    if others := [name for name in names if all(table.sheet != name for table in tables)]:
        message = f"These sheets lack the columns, and were left out: {listed(others)}."
        checks.warn(message) if options.every_sheet else tables[0].notes.append(message)
    return tables
