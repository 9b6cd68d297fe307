"""The instances that `lexmab compare` is given: built-ins, tables of means, and a log."""

import dataclasses
import shlex
from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Option

from lexmab_gym.cli.options import number_list
from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError
from lexmab_gym.instances import catalog
from lexmab_gym.instances.instance import Instance, flipped


@dataclasses.dataclass
class TableOptions:
    """How to read a table."""

    arm: Annotated[list[str] | None, Option(help="The column that names the arm. Repeatable.", metavar="COLUMN")] = None
    objective: Annotated[
        list[str] | None,
        Option(help="COLUMN, min:COLUMN or COLUMN=VALUE. Repeat in order of priority.", metavar="SPEC"),
    ] = None
    drop_missing: Annotated[bool, Option("--drop-missing", help="Leave out rows with a missing cell.")] = False
    encoding: Annotated[str | None, Option(help="That of a text file, such as cp1252.", metavar="NAME")] = None
    decimal: Annotated[str | None, Option(help="The decimal mark: . or ,", metavar="MARK")] = None
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.", metavar="NAME")] = None


@dataclasses.dataclass
class Sources:
    instance: Annotated[
        list[str] | None,
        Option(
            help="A built-in, or a file of means with a row per arm. Repeatable.  [default: setting-1]", metavar="NAME"
        ),
    ] = None
    data: Annotated[Path | None, Option(help="Replay a log with a row per observation.", metavar="FILE")] = None
    tolerance: Annotated[
        str | None, Option(help="How far below the best an arm stays in the running.", metavar="X,Y")
    ] = None
    noise_scale: Annotated[
        str | None, Option(help="Gaussian noise for a file of means: its standard deviation.", metavar="X,Y")
    ] = None

    def load(self, how: TableOptions) -> list[Instance]:
        tables = [name for name in self.instance or [] if name not in catalog.BUILT_IN]
        _refuse_unused(how, ("arm", "objective", "encoding", "decimal", "sheet"), self.data or tables, "--data FILE")
        _refuse_unused(how, ("drop_missing",), self.data, "--data FILE")
        _refuse_unused(self, ("noise_scale",), tables, "--instance FILE")
        tolerance = number_list("--tolerance", self.tolerance)
        instances = [
            self._from_table(name, how, tolerance or 0) if name in tables else Instance.named(name, tolerance=tolerance)
            for name in self.instance or ([] if self.data else ["setting-1"])
        ]
        return instances + ([self._from_log(self.data, how, tolerance or 0)] if self.data else [])

    def _from_log(self, path: Path, how: TableOptions, tolerance: float | list[float]) -> Instance:
        if not (how.arm and how.objective):
            raise InputError("--data needs --arm COLUMN, and an --objective for each outcome in order of priority.")
        return Instance.from_log(
            path,
            arm=how.arm,
            objectives=how.objective,
            tolerance=tolerance,
            drop_missing=how.drop_missing,
            encoding=how.encoding,
            decimal=how.decimal,
            sheet=how.sheet,
        )

    def _from_table(self, name: str, how: TableOptions, tolerance: float | list[float]) -> Instance:
        if not Path(name).exists():
            raise InputError(checks.unknown("instance", name, catalog.BUILT_IN) + " Nor is there such a file.")
        from lexmab_gym.instances.means import read_means
        from lexmab_gym.tables.table import ReadOptions

        arm, objectives = ([], []) if self.data else (how.arm or [], how.objective or [])
        table = read_means(Path(name), arm, objectives, ReadOptions(how.encoding, how.decimal, how.sheet))
        scale = number_list("--noise-scale", self.noise_scale)
        if scale is None and not np.all((table.means >= 0) & (table.means <= 1)):
            raise InputError(
                f"The means in {name} are not all between 0 and 1, so they are no Bernoulli rates. Give "
                "--noise-scale, the standard deviation of Gaussian noise; or, if the first column names the "
                "arms, --arm COLUMN. For a log with a row per observation, use --data."
            )
        if table.objective_names and not (table.arm_names or objectives):
            first = table.objective_names[0]
            checks.warn(
                f"No column of {name} names the arms, so {first!r} is the first objective. If it does name them, "
                f"give --arm {shlex.quote(first)}."
            )
        noise = "bernoulli" if scale is None else "gaussian"
        instance = Instance(
            flipped(table.means, table.minimized, noise),
            noise=noise,
            noise_scale=scale,
            tolerance=tolerance,
            arm_names=table.arm_names,
            objective_names=table.objective_names,
        )
        return instance.labelled(Path(name).name, table.minimized)


def _refuse_unused(group: object, fields: tuple[str, ...], needed: object, needs: str) -> None:
    for field in fields:
        if getattr(group, field) and not needed:
            raise InputError(f"--{field.replace('_', '-')} only applies with {needs}. Add that, or leave it out.")
