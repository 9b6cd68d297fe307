"""The options that say what to run, and where."""

import dataclasses
from pathlib import Path
from typing import Annotated

from typer import Option

from lexmab_gym.cli.options import Jobs, Seed, parse_count, parse_per_objective
from lexmab_gym.common import checks
from lexmab_gym.studies.plan import ExecutionOptions, Plan


@dataclasses.dataclass
class PlanFlags:
    """What to run."""

    agent: Annotated[
        list[str] | None,
        Option(
            help="Such as om-lex, 'pf-lex:epsilon=0.1,delta=0.1' or package.module:Class. Repeatable.", metavar="SPEC"
        ),
    ] = None
    horizon: Annotated[str, Option(help="Rounds in a run.", metavar="N")] = "100000"
    runs: Annotated[str, Option(help="Runs of each agent.", metavar="N")] = "100"
    seed: Seed = 0
    regret: Annotated[
        str | None, Option(help="priority-based (the default), priority-free, satisficing or excess.", metavar="KIND")
    ] = None
    thresholds: Annotated[
        list[str] | None, Option(help="Means that are good enough. Reports satisficing regret.", metavar="X,Y")
    ] = None
    delay: Annotated[
        str | None, Option(help="Agents observe each reward after so many more choices.  [default: 0]", metavar="N")
    ] = None
    leap: Annotated[
        bool, Option("--leap", help="For long horizons: draw many rounds' rewards at once, where that is exact.")
    ] = False

    def read(self) -> Plan:
        specs = self.agent or []
        return Plan(
            agents=[(None, spec) for spec in specs],  # None: the command line gives an agent no label.
            horizon=parse_count("--horizon", self.horizon),
            runs=parse_count("--runs", self.runs),
            seed=self.seed,
            regret=self.regret,
            thresholds=parse_per_objective("--thresholds", self.thresholds),
            delay=0 if self.delay is None else checks.whole_number("--delay", parse_count("--delay", self.delay), 0),
            leap=self.leap,
        )


@dataclasses.dataclass
class ExecutionFlags:
    """Where to run it, and where to keep the results."""

    out: Annotated[
        Path | None,
        Option(help="The result folder. The same experiment carries on there.  [default: a new one]", metavar="DIR"),
    ] = None
    overwrite: Annotated[bool, Option("--overwrite", help="Delete the results in --out first.")] = False
    jobs: Jobs = None
    scheduler: Annotated[str | None, Option(help="Run on this Dask cluster.", metavar="ADDRESS")] = None

    def read(self) -> ExecutionOptions:
        return ExecutionOptions(out=self.out, overwrite=self.overwrite, jobs=self.jobs, scheduler=self.scheduler)
