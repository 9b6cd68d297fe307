"""What to run, and where. Plain values, so that building one imports nothing slow."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

from lexmab_gym.common import checks
from lexmab_gym.common.checks import InputError
from lexmab_gym.instances.instance import REGRET_KINDS


@dataclasses.dataclass(frozen=True)
class Plan:
    """With the instances, this decides every figure."""

    agents: Sequence[str]
    """Their specs. With none, each instance gets the default ones."""
    horizon: float
    runs: float
    seed: int
    regret: str | None
    thresholds: float | list[float] | None
    """In the units of the user's table."""

    def __post_init__(self) -> None:
        if checks.one_of("kind of regret", self.kind, REGRET_KINDS) == "satisficing" and self.thresholds is None:
            raise InputError(
                "Satisficing regret needs --thresholds: the means that are good enough, such as 0.45,0.45."
            )

    @property
    def kind(self) -> str:
        """The regret that is reported."""
        if self.regret is None:
            return "priority-based" if self.thresholds is None else "satisficing"
        return self.regret


@dataclasses.dataclass(frozen=True)
class Venue:
    """Where runs are played and kept. It changes no figure."""

    out: Path | None
    overwrite: bool
    jobs: int | None
    scheduler: str | None
