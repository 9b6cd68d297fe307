"""`lexmab benchmark`."""

import contextlib
import dataclasses
import json
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from lexmab_gym.cli import display
from lexmab_gym.cli.groups import grouped
from lexmab_gym.cli.options import AsJson
from lexmab_gym.cli.plans import ExecutionFlags
from lexmab_gym.common.checks import InputError
from lexmab_gym.common.files import write_atomically
from lexmab_gym.common.text import listed

if TYPE_CHECKING:
    from lexmab_gym.suite.card import Card
    from lexmab_gym.suite.playing import Mistake

_MAX_TASKS_NAMED = 4


@dataclasses.dataclass
class BenchmarkFlags(ExecutionFlags):
    overwrite: Annotated[bool, Option("--overwrite", help="Play these agents again, whatever --out holds.")] = False


@grouped
def benchmark(
    execution_flags: BenchmarkFlags,
    agent: Annotated[
        list[str] | None,
        Option(
            help="Such as file:Class or 'pf-lex:epsilon=0.2'. Repeatable.  [default: the zoo alone]", metavar="SPEC"
        ),
    ] = None,
    quick: Annotated[bool, Option("--quick", help="Shorter and fewer runs, for slow agents.")] = False,
    as_json: AsJson = False,
) -> None:
    """Score agents on frozen tasks, beside the zoo, and write a page to share."""
    from lexmab_gym.results.folder import new_folder
    from lexmab_gym.suite.card import score_agents

    options = execution_flags.read()
    folder = options.out or new_folder("benchmark")
    options = dataclasses.replace(options, out=folder, show_after=0 if agent else None)
    carry_on = f"Finished runs are kept: to carry on, repeat the command with --out {shlex.quote(str(folder))}"

    try:
        with display.stdout_to_stderr() if as_json else contextlib.nullcontext():
            card, mistakes = score_agents(agent, quick, options)
    except (KeyboardInterrupt, OSError):
        display.note(f"Stopped. {carry_on}")
        raise
    except InputError:
        if execution_flags.out is None:
            with contextlib.suppress(OSError):
                folder.rmdir()  # Only if it is still empty.
        raise

    wrote = f"Wrote {', '.join(str(path) for path in _write(card, folder))}"
    if as_json:
        print(json.dumps(card.to_dict(), allow_nan=False))
        display.note(wrote)
    else:
        _print(card)
        display.say(wrote)

    if mistakes:
        _report(mistakes)
        display.note(carry_on)
        raise typer.Exit(display.EXIT_FAILURE)


def _report(mistakes: list["Mistake"]) -> None:
    """One line for each mistake, on however many tasks it was made."""
    tasks_by_mistake: dict[tuple[str, str], list[str]] = {}
    for mistake in mistakes:
        tasks_by_mistake.setdefault((mistake.agent, str(mistake)), []).append(mistake.task)
    for (agent, text), tasks in tasks_by_mistake.items():
        display.note(f"Error: {agent} failed on {listed(tasks, most=_MAX_TASKS_NAMED)}: {text}")


def _write(card: "Card", folder: Path) -> list[Path]:
    """A quick card and a full one may share a folder."""
    folder.mkdir(parents=True, exist_ok=True)
    stem = "card-quick" if card.record.quick else "card"
    page, picture, latex, figures = (folder / f"{stem}.{suffix}" for suffix in ("html", "png", "tex", "json"))
    card.to_html(page)
    card.plot(picture)
    write_atomically(latex, card.to_latex())
    write_atomically(figures, json.dumps(card.to_dict(), allow_nan=False))
    return [page, picture, latex, figures]


def _print(card: "Card") -> None:
    from lexmab_gym.views import scorecard_tables

    display.say(scorecard_tables.caption(card.record))
    display.say()
    for heading, table in scorecard_tables.group_tables(card.record):
        display.say(heading)
        display.show_in_blocks(table)
    for note in scorecard_tables.notes(card.record):
        display.say(note)
