"""What one run plays, and where its record goes."""

from typing import NamedTuple

import numpy as np

from lexmab_gym.common.checks import Floats, Ints
from lexmab_gym.instances.problem import Played
from lexmab_gym.running.wrapped import WrappedEnv


class Run(NamedTuple):
    instance: Played
    """With a family, the one that this run drew."""
    env: WrappedEnv | None
    """The user's environment, if its wrappers must be played."""
    environment_seed: int
    agent_seed: int
    delay: int
    """A reward is observed after so many more choices. It is at most the horizon."""
    leaps: bool
    checkpoints: Ints
    """The rounds after which to record. They include each change of the instance, and the last is the horizon."""
    pulls: Ints
    """To fill in: pull counts, checkpoints by arms."""
    measures: Floats
    """What a pull adds to the sums: a row for each arm in each context. Empty without contexts."""
    sums: Floats
    """To fill in: checkpoints by measures."""

    @property
    def horizon(self) -> int:
        return int(self.checkpoints[-1])

    def rounds_between_checkpoints(self) -> list[int]:
        """For each checkpoint, the rounds since the one before it, or since the start."""
        return list(np.diff(self.checkpoints, prepend=0).tolist())
