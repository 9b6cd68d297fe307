"""A progress bar on standard error, with the time left."""

import contextlib
import datetime
import sys
import threading
from collections.abc import Callable, Iterator

_SECONDS_BETWEEN_LOG_LINES = 10


def when_to_show(progress: bool | None) -> float | None:
    """By default only on a terminal, once a second has passed."""
    if progress is None:
        return 1 if sys.stderr is not None and sys.stderr.isatty() else None
    return 0 if progress else None


@contextlib.contextmanager
def progress_bar(
    label: str, total: int, played: Callable[[], float], show_after: float | None, *, announce: bool = False
) -> Iterator[None]:
    """Poll `played` while the block runs. The bar appears after `show_after` seconds; with None, never."""
    if show_after is None:
        yield
        return
    if announce and not show_after and not sys.stderr.isatty():  # A log would get its first line only later.
        print(f"{label}: 0%", file=sys.stderr, flush=True)
    over = threading.Event()
    watcher = threading.Thread(target=_watch, args=(label, total, played, show_after, over), daemon=True)
    watcher.start()
    try:
        yield
    finally:
        over.set()
        watcher.join()


def _watch(label: str, total: int, played: Callable[[], float], show_after: float, over: threading.Event) -> None:
    if show_after and over.wait(show_after):
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    columns = (label, progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn())
    with progress.Progress(
        *columns,
        "elapsed,",
        progress.TimeRemainingColumn(),
        "left",
        console=console,
        auto_refresh=False,
        redirect_stdout=False,
    ) as bar:
        task_id = bar.add_task(label, total=total)
        task, next_line = bar.tasks[0], float(_SECONDS_BETWEEN_LOG_LINES)
        while not over.wait(0.1):
            bar.update(task_id, completed=played(), refresh=True)
            if not console.is_terminal and (task.elapsed or 0) >= next_line:  # A log file cannot be redrawn.
                next_line = (task.elapsed or 0) * 1.1 + _SECONDS_BETWEEN_LOG_LINES
                left = (
                    "unknown time" if task.time_remaining is None else datetime.timedelta(seconds=task.time_remaining)
                )
                console.print(f"{label}: {task.percentage:.0f}%, {left} left", highlight=False)
        bar.update(task_id, completed=played())
