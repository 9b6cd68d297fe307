"""With contexts, pull counts do not tell regret. Each pull adds a row of figures to running totals instead."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lexmab_gym.common import checks
from lexmab_gym.common.checks import Floats, InputError
from lexmab_gym.instances.contexts.instance import ContextualInstance
from lexmab_gym.instances.instance import REGRET_KINDS, Instance

REWARD = "reward"
_PARTS = (REWARD, *REGRET_KINDS)
"""After a first column that counts optimal pulls, each of these has a column per objective."""


def measures(instance: Instance, thresholds: ArrayLike | None) -> Floats:
    """A row for each cell. Without contexts there is nothing to add up."""
    if not isinstance(instance, ContextualInstance):
        return np.zeros((0, 0))
    parts = [instance.is_optimal[..., None], instance.means, *map(instance.gaps, REGRET_KINDS[:2])]
    parts += [] if thresholds is None else [instance.gaps("satisficing", thresholds)]
    return np.concatenate(parts, axis=-1).reshape(-1, n_measures(instance, thresholds))


def n_measures(instance: Instance, thresholds: ArrayLike | None) -> int:
    parts = len(_PARTS) - (thresholds is None)
    return 1 + parts * instance.n_objectives if isinstance(instance, ContextualInstance) else 0


def part(sums: Floats, name: str, n_objectives: int) -> Floats:
    """The sum of mean rewards, or a kind of regret."""
    first = 1 + _PARTS.index(name) * n_objectives
    return sums[..., first : first + n_objectives].copy()


class Totals(NamedTuple):
    sums: Floats
    """Runs by checkpoints by measures."""
    thresholds: list[float] | None
    """Those for which satisficing regret was added up."""

    def regret(self, instance: Instance, kind: str, thresholds: ArrayLike | None) -> Floats:
        wanted = self.thresholds if kind == "satisficing" and thresholds is None else thresholds
        if kind == "satisficing" and (
            wanted is None
            or checks.per_objective("thresholds", wanted, instance.n_objectives).tolist() != self.thresholds
        ):
            raise InputError(
                "With contexts, satisficing regret is added up as the rounds are played, and these runs have it for "
                f"{self.thresholds or 'no thresholds'}. Run them with compare(thresholds=) or --thresholds."
            )
        instance.average.gaps(kind, wanted)  # This refuses what any instance does.
        return part(self.sums, kind, instance.n_objectives)
