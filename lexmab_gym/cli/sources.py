"""The instances that `lexmab compare` is given: built-ins, tables of means, and a log."""

import dataclasses
import shlex
import warnings
from pathlib import Path

import numpy as np

from lexmab_gym.cli.options import number_list
from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError
from lexmab_gym.instances import catalog
from lexmab_gym.instances.instance import Instance, flipped


@dataclasses.dataclass
class Sources:
    """Each field is the option of the same name."""

    instance: list[str]
    data: Path | None
    arm: list[str]
    objective: list[str]
    tolerance: str | None
    noise_scale: str | None
    drop_missing: bool
    encoding: str | None
    decimal: str | None
    sheet: str | None

    def load(self) -> list[Instance]:
        tables = [name for name in self.instance if name not in catalog.BUILT_IN]
        self._refuse_unused(("arm", "objective", "encoding", "decimal", "sheet"), self.data or tables, "--data FILE")
        self._refuse_unused(("drop_missing",), self.data, "--data FILE")
        self._refuse_unused(("noise_scale",), tables, "--instance FILE")
        tolerance = number_list("--tolerance", self.tolerance)
        instances = [
            self._from_table(name, tolerance or 0) if name in tables else Instance.named(name, tolerance=tolerance)
            for name in self.instance or ([] if self.data else ["setting-1"])
        ]
        return instances + ([self._from_log(self.data, tolerance or 0)] if self.data else [])

    def _refuse_unused(self, fields: tuple[str, ...], needed: object, needs: str) -> None:
        for field in fields:
            if getattr(self, field) and not needed:
                raise InputError(f"--{field.replace('_', '-')} only applies with {needs}. Add that, or leave it out.")

    def _from_log(self, path: Path, tolerance: float | list[float]) -> Instance:
        if not (self.arm and self.objective):
            raise InputError("--data needs --arm COLUMN, and an --objective for each outcome in order of priority.")
        return Instance.from_log(
            path,
            arm=self.arm,
            objectives=self.objective,
            tolerance=tolerance,
            drop_missing=self.drop_missing,
            encoding=self.encoding,
            decimal=self.decimal,
            sheet=self.sheet,
        )

    def _from_table(self, name: str, tolerance: float | list[float]) -> Instance:
        if not Path(name).exists():
            raise InputError(checks.unknown("instance", name, catalog.BUILT_IN) + " Nor is there such a file.")
        from lexmab_gym.instances.means import read_means
        from lexmab_gym.tables.table import ReadOptions

        arm, objectives = ([], []) if self.data else (self.arm, self.objective)
        table = read_means(Path(name), arm, objectives, ReadOptions(self.encoding, self.decimal, self.sheet))
        scale = number_list("--noise-scale", self.noise_scale)
        if scale is None and not np.all((table.means >= 0) & (table.means <= 1)):
            raise InputError(
                f"The means in {name} are not all between 0 and 1, so they are no Bernoulli rates. Give "
                "--noise-scale, the standard deviation of Gaussian noise; or, if the first column names the "
                "arms, --arm COLUMN. For a log with a row per observation, use --data."
            )
        if table.objective_names and not (table.arm_names or objectives):
            first = table.objective_names[0]
            warnings.warn(
                f"No column of {name} names the arms, so {first!r} is the first objective. If it does name them, "
                f"give --arm {shlex.quote(first)}.",
                stacklevel=1,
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
