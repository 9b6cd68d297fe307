"""`lexmab compare`."""

import contextlib
import json
import shlex
from collections.abc import Callable
from typing import TYPE_CHECKING

import typer

from lexmab_gym.cli import display
from lexmab_gym.cli.groups import command_line, grouped
from lexmab_gym.cli.options import AsJson
from lexmab_gym.cli.plans import ExecutionFlags, PlanFlags
from lexmab_gym.cli.sources import Sources, TableFlags
from lexmab_gym.instances.family import InstanceFamily
from lexmab_gym.instances.instance import Instance
from lexmab_gym.instances.problem import Problem
from lexmab_gym.studies.plan import ExecutionOptions

if TYPE_CHECKING:
    from lexmab_gym.results.verdict import VerdictRecord
    from lexmab_gym.studies.comparison import Comparison, Outcome


@grouped
def compare(
    sources: Sources,
    table: TableFlags,
    plan_flags: PlanFlags,
    execution_flags: ExecutionFlags,
    as_json: AsJson = False,
) -> None:
    """Compare agents, and write a CSV and a regret plot."""
    plan = plan_flags.read()
    redirection = display.stdout_to_stderr() if as_json else contextlib.nullcontext()
    with redirection:
        instances = sources.load(table, plan.horizon)
        from lexmab_gym.running.leap_choice import non_leaper_notes
        from lexmab_gym.studies.comparison import Comparison

        command = command_line("compare", sources, table, plan_flags)
        comparison = Comparison(instances, plan, command)
        for instance, verdict in zip(instances, comparison.verdicts, strict=True):
            _print_instance(instance, verdict)
        for note in non_leaper_notes(comparison.non_leapers):
            display.note(note)
        outcome = _run(comparison, execution_flags.read())

    if as_json:
        from lexmab_gym.cli.compare_json import comparison_json

        print(json.dumps(comparison_json(outcome, instances[0], plan), allow_nan=False))
        _print_status(outcome, display.note)
    else:
        _print_regret(outcome)
        _print_status(outcome, display.say)

    if outcome.failures:
        _print_failures(outcome.failures)
        raise typer.Exit(display.EXIT_FAILURE)


def _print_instance(instance: Problem, verdict: "VerdictRecord | None") -> None:
    from lexmab_gym.views.comparison import instance_heading
    from lexmab_gym.views.findings import findings
    from lexmab_gym.views.instance_table import instance_table

    display.say(instance_heading(instance))
    table = instance_table(instance)
    is_built_in = isinstance(instance, Instance) and instance.is_built_in()
    if table is not None and not is_built_in:
        display.show(table)

    phases = () if isinstance(instance, InstanceFamily) else instance.phases
    notes_on_files = dict.fromkeys(note for phase in phases for note in phase.origin.notes)
    for line in (*notes_on_files, *findings(instance, verdict)):
        display.say(line)
    display.say()


def _run(comparison: "Comparison", options: ExecutionOptions) -> "Outcome":
    """Run the comparison. If it is stopped after some runs were stored, say how to resume it."""
    try:
        return comparison.run(options)
    except (KeyboardInterrupt, OSError):
        folder = comparison.folder
        if folder is not None and any(folder.glob("pulls/*/*.npz")):
            flags = f"--out {shlex.quote(str(folder))}"
            if options.overwrite:
                flags += " and without --overwrite"
            display.note(f"Stopped. Finished runs are kept: to carry on, repeat the command with {flags}")
        raise


def _print_regret(outcome: "Outcome") -> None:
    from lexmab_gym.views.comparison import priors_note, regret_heading
    from lexmab_gym.views.conditions import conditions
    from lexmab_gym.views.tables import regret_table

    for board in outcome.boards:
        display.say()
        display.say(regret_heading(board))
        display.show(regret_table(board))
        for sentence in conditions(board):
            display.say(sentence)
        note = priors_note(board.instance)
        if note is not None:
            display.say(note)
    display.say()


def _print_status(outcome: "Outcome", print_line: Callable[[str], None]) -> None:
    from lexmab_gym.views.comparison import reuse_note

    if outcome.reused:
        print_line(reuse_note(outcome.reused, outcome.computed))
    if outcome.files:
        paths = ", ".join(str(path) for path in outcome.files)
        print_line(f"Wrote {paths}")
        print_line(f"For a page to share: lexmab report {shlex.quote(str(outcome.folder))}")


def _print_failures(failures: dict[str, Exception]) -> None:
    for name, error in failures.items():
        notes = "\n".join(getattr(error, "__notes__", []))
        for line in notes.splitlines():
            display.note(line)
        display.note(f"Error: {name} failed: {type(error).__name__}: {error}")
    display.note("The other agents' results are kept.")
