"""`lexmab compare`."""

import contextlib
import json
import math
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from lexmab_gym.cli import display
from lexmab_gym.cli.options import Jobs, Seed, count, number_list
from lexmab_gym.cli.sources import Sources
from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError
from lexmab_gym.instances import catalog
from lexmab_gym.instances.instance import REGRET_KINDS, Instance

# Experiments are imported where they are used, so that --help and mistakes need not wait for Numba.
if TYPE_CHECKING:
    from lexmab_gym.results.scoreboard import Scoreboard
    from lexmab_gym.studies.comparison import Comparison, Entry, Outcome


def compare(
    instance: Annotated[
        list[str] | None,
        Option(
            help="A built-in, or a file of means with a row per arm. Repeatable.  [default: setting-1]", metavar="NAME"
        ),
    ] = None,
    agent: Annotated[
        list[str] | None,
        Option(
            help="Such as om-lex, 'pf-lex:epsilon=0.1,delta=0.1' or package.module:Class. Repeatable.", metavar="SPEC"
        ),
    ] = None,
    horizon: Annotated[str, Option(help="Rounds in a run.", metavar="N")] = "100000",
    runs: Annotated[str, Option(help="Runs of each agent.", metavar="N")] = "100",
    seed: Seed = 0,
    regret: Annotated[
        str | None, Option(help="priority-based (the default), priority-free or satisficing.", metavar="KIND")
    ] = None,
    thresholds: Annotated[
        str | None, Option(help="Means that are good enough. Reports satisficing regret.", metavar="X,Y")
    ] = None,
    tolerance: Annotated[
        str | None, Option(help="How far below the best an arm stays in the running.", metavar="X,Y")
    ] = None,
    data: Annotated[Path | None, Option(help="Replay a log with a row per observation.", metavar="FILE")] = None,
    arm: Annotated[
        list[str] | None, Option(help="The column that names the arm. Repeatable.", metavar="COLUMN")
    ] = None,
    objective: Annotated[
        list[str] | None,
        Option(help="COLUMN, min:COLUMN or COLUMN=VALUE. Repeat in order of priority.", metavar="SPEC"),
    ] = None,
    drop_missing: Annotated[bool, Option("--drop-missing", help="Leave out rows with a missing cell.")] = False,
    encoding: Annotated[str | None, Option(help="That of a text file, such as cp1252.", metavar="NAME")] = None,
    decimal: Annotated[str | None, Option(help="The decimal mark: . or ,", metavar="MARK")] = None,
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.", metavar="NAME")] = None,
    noise_scale: Annotated[
        str | None, Option(help="Gaussian noise for a file of means: its standard deviation.", metavar="X,Y")
    ] = None,
    out: Annotated[
        Path | None,
        Option(help="The result folder. The same experiment carries on there.  [default: a new one]", metavar="DIR"),
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Delete the results in --out first.")] = False,
    jobs: Jobs = None,
    scheduler: Annotated[str | None, Option(help="Run on this Dask cluster.", metavar="ADDRESS")] = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object in place of the table.")] = False,
) -> None:
    """Compare agents, and write a CSV and a regret plot."""
    sources = Sources(
        instance or [], data, arm or [], objective or [], tolerance, noise_scale, drop_missing, encoding, decimal, sheet
    )
    kind = _regret_kind(regret, thresholds)
    size = {"horizon": count("--horizon", horizon), "runs": count("--runs", runs), "seed": seed}
    defining = {"agent": agent, "horizon": horizon, "runs": runs, "seed": str(seed), "regret": regret}
    command = _command_line(vars(sources) | defining | {"thresholds": thresholds})

    with display.stdout_to_stderr() if as_json else contextlib.nullcontext():
        instances = sources.load()
        from lexmab_gym.studies.comparison import Comparison

        entries = [_entry(each, agent, number_list("--thresholds", thresholds)) for each in instances]
        comparison = Comparison(entries, **size, kind=kind, command=command)
        for each in instances:
            _introduce(each)
        folder, outcome = _run(
            comparison, out, str(instances[0].name) if len(instances) == 1 else "suite", jobs, scheduler, overwrite
        )

    if as_json:
        described = [_as_json(board) for board in outcome.boards] or [
            {"instance": _instance_json(instances[0]), "agents": []}
        ]
        failures = {name: f"{type(error).__name__}: {error}" for name, error in outcome.failures.items()}
        extra = {"suite": described, "regret": kind, "out": str(folder), "failures": failures}
        print(json.dumps(described[0] | extra, allow_nan=False))
    else:
        _print_tables(outcome)
    _conclude(outcome, folder, display.note if as_json else display.say)


def _regret_kind(regret: str | None, thresholds: str | None) -> str:
    if regret is None:
        return "priority-based" if thresholds is None else "satisficing"
    if checks.one_of("kind of regret", regret, REGRET_KINDS) == "satisficing" and thresholds is None:
        raise InputError("Satisficing regret needs --thresholds: the means that are good enough, such as 0.45,0.45.")
    return regret


def _command_line(options: dict[str, Any]) -> str:
    words = ["lexmab", "compare"]
    for name, given in options.items():
        for value in filter(None, given if isinstance(given, list) else [given]):
            words += [f"--{name.replace('_', '-')}", *([] if value is True else [str(value)])]
    return shlex.join(words)


def _entry(instance: Instance, agents: list[str] | None, thresholds: float | list[float] | None) -> "Entry":
    from lexmab_gym.studies.comparison import Entry
    from lexmab_gym.studies.lineup import default_agents, parse_agent, with_thresholds

    specs = [parse_agent(text) for text in agents] if agents else default_agents(instance)
    if any(":" in spec.algorithm for spec in specs) and str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # Last, so that the user's files cannot shadow a library.
    if thresholds is None:
        return Entry(instance, specs, None)
    targets = instance.flipped(checks.per_objective("--thresholds", thresholds, instance.n_objectives))
    return Entry(instance, [with_thresholds(spec, targets.tolist()) for spec in specs], targets.tolist())


def _introduce(instance: Instance) -> None:
    from lexmab_gym.views.findings import findings
    from lexmab_gym.views.tables import instance_table

    display.say(f"{instance.name}: {instance.about()}")
    if instance.name not in catalog.BUILT_IN:
        display.show(instance_table(instance))
    for finding in findings(instance):
        display.say(finding)
    display.say()


def _run(
    comparison: "Comparison", out: Path | None, name: str, jobs: int | None, scheduler: str | None, overwrite: bool
) -> tuple[Path, "Outcome"]:
    from lexmab_gym.results.folder import new_folder
    from lexmab_gym.running.cluster import dask_cluster
    from lexmab_gym.running.scheduling import checked_jobs

    workers = checked_jobs(jobs)
    folder = None
    try:
        with contextlib.nullcontext() if scheduler is None else dask_cluster(scheduler):
            folder = out or new_folder(name)
            return folder, comparison.run(folder, workers=workers, overwrite=overwrite)
    except (KeyboardInterrupt, OSError):
        if folder is not None and any(folder.glob("pulls/*/*.npz")):
            how = f"--out {shlex.quote(str(folder))}" + " and without --overwrite" * overwrite
            display.note(f"Stopped. Finished runs are kept: to carry on, repeat the command with {how}")
        raise


def _print_tables(outcome: "Outcome") -> None:
    from lexmab_gym.views.tables import regret_table

    for board in outcome.boards:
        interval = " ± 95% interval" if len(board.results[0].runs) > 1 else ""
        display.say()
        display.say(f"{board.instance.name}: {board.kind} regret, mean{interval} over {board.size}")
        display.show(regret_table(board))
        if any(board.instance.origin.minimized):
            flip = "1 minus the rate" if board.instance.noise == "bernoulli" else "negated"
            display.say(f"Means told beforehand are rewards: {flip} where lower is better.")
    display.say()


def _conclude(outcome: "Outcome", folder: Path, say: Any) -> None:
    if outcome.reused:
        say(f"Reused {outcome.reused:,} stored runs; {outcome.computed:,} were new.")
    if outcome.files:
        say(f"Wrote {', '.join(map(str, outcome.files))}")
        say(f"For a page to share: lexmab report {shlex.quote(str(folder))}")
    for name, error in outcome.failures.items():
        for line in "\n".join(getattr(error, "__notes__", [])).splitlines():
            display.note(line)
        display.note(f"Error: {name} failed: {type(error).__name__}: {error}")
    if outcome.failures:
        display.note("The other agents' results are kept.")
        raise typer.Exit(1)


def _instance_json(instance: Instance) -> dict[str, Any]:
    described = {
        "name": instance.name,
        "arms": instance.arm_names,
        "objectives": instance.objective_names,
        "means": instance.means,
        "optimal_arms": instance.optimal_arms,
        "tolerance": instance.tolerance,
        "minimized": instance.origin.minimized,
    }
    log = instance.origin.log
    return dict(checks.plain(described | ({"rows": log.rows} if log else {})))


def _as_json(board: "Scoreboard") -> dict[str, Any]:
    from lexmab_gym.results.statistics import estimate

    agents = []
    for result in board.results:
        figures = estimate(board.regret(result)[:, -1])._asdict()
        regret = {name: [None if math.isnan(x) else x for x in values.tolist()] for name, values in figures.items()}
        about = {"name": result.agent, "priors": result.priors, "parameters": result.parameters}
        agents.append(about | {"runs": len(result.runs), "regret": regret, "optimal_share": result.optimal_share})
    return {"instance": _instance_json(board.instance), "agents": agents}
