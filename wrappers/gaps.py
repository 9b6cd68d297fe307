"""Pull counts times gaps, for every kind of regret at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lexmab_gym.common import checks
from lexmab_gym.common.checks import Floats, InputError, Ints
from lexmab_gym.instances.instance import REGRET_KINDS, Instance

INFO_KEYS = dict(zip(REGRET_KINDS, ("regret", "priority_free_regret", "satisficing_regret"), strict=True))


class GapTable:
    def __init__(self, instance: Instance, thresholds: ArrayLike | None) -> None:
        self._gaps = {kind: instance.gaps(kind) for kind in ("priority-based", "priority-free")}
        if thresholds is not None:
            self._gaps["satisficing"] = instance.gaps("satisficing", thresholds)

    def info(self, pulls: Ints) -> dict[str, Any]:
        counts = pulls.astype(np.float64)
        return {INFO_KEYS[kind]: counts.dot(gaps) for kind, gaps in self._gaps.items()}

    def regret(self, pulls: Ints, kind: str) -> Floats:
        if checks.one_of("kind of regret", kind, REGRET_KINDS) not in self._gaps:
            raise InputError("Satisficing regret needs thresholds: pass them when you build the wrapper.")
        return pulls @ self._gaps[kind]


def shared_instance(instances: Sequence[object], user: str) -> Instance:
    """The instance that all sub-environments of a vector environment have."""
    first = instances[0]
    if not isinstance(first, Instance):
        raise InputError(f"{user} needs LexBandit-v0 or LexBanditScalar-v0 in every sub-environment.")
    if any(other != first for other in instances):
        raise InputError(f"{user} needs one instance in all sub-environments. Wrap each in LexRegret instead.")
    return first
