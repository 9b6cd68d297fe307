"""Print to the terminal. Nothing printed here is read as markup."""

import contextlib
import os
import sys
from collections.abc import Iterator

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from lexmab_gym.common.text import Table, printable


def say(text: str = "") -> None:
    print(printable(text), flush=True)


def note(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


def show(table: Table) -> None:
    """Text folds to fit a terminal, but figures are never cut, and a pipe gets whole lines."""
    console, cells = Console(), [[printable(cell) for cell in row] for row in (table.header, *table.rows)]
    grid = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, padding=(0, 1, 0, 0))
    least = 0
    for column, title in enumerate(cells[0]):
        numeric = column in table.numeric
        widest = max((cell_len(row[column]) for row in cells[1:]), default=0)
        narrowest = max(widest if numeric else min(widest, 16), min(max(map(cell_len, title.split() or [""])), 16))
        width = max(narrowest, min(cell_len(title), 12)) if numeric and console.is_terminal else None
        grid.add_column(Text(title), justify="right" if numeric else "left", overflow="fold", width=width)
        least += (width or narrowest) + 2
    for row in cells[1:]:
        grid.add_row(*map(Text, row))
    console.width = max(console.width, least) if console.is_terminal else 100_000
    with console.capture() as captured:
        console.print(grid)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()), flush=True)


@contextlib.contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Keep standard output clean, even of what agents print in other processes."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
