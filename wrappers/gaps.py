"""Every kind of regret at once: from pull counts or, with contexts, from sums of measures."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lexmab_gym.common import checks
from lexmab_gym.common.checks import Floats, InputError, Ints
from lexmab_gym.instances.contexts.measures import measures, part
from lexmab_gym.instances.instance import REGRET_KINDS, Instance

INFO_KEYS = dict(zip(REGRET_KINDS, ("regret", "priority_free_regret", "satisficing_regret"), strict=True))


class GapTable:
    """Its *sums* are pull counts, unless the instance has contexts. Then they add up rows of `measures`."""

    def __init__(self, instance: Instance, thresholds: ArrayLike | None) -> None:
        self.measures, (self._n_arms, self._n_objectives) = measures(instance, thresholds), instance.means.shape[-2:]
        self.has_contexts, self._kinds = bool(len(self.measures)), REGRET_KINDS[: 2 + (thresholds is not None)]
        self._gaps = {
            kind: instance.gaps(kind, thresholds if kind == "satisficing" else None)
            for kind in (() if self.has_contexts else self._kinds)
        }

    def zeros(self, *shape: int) -> Any:
        return np.zeros((*shape, self.measures.shape[1] if self.has_contexts else self._n_arms))

    def of_pulls(self, contexts: Any, arms: Ints) -> Floats:
        return np.asarray(self.measures[np.asarray(contexts, np.int64) * self._n_arms + arms])

    def info(self, sums: Any) -> dict[str, Any]:
        if self.has_contexts:
            return {INFO_KEYS[kind]: part(sums, kind, self._n_objectives) for kind in self._kinds}
        counts = sums.astype(np.float64)
        return {INFO_KEYS[kind]: counts.dot(gaps) for kind, gaps in self._gaps.items()}

    def regret(self, sums: Any, kind: str) -> Floats:
        if checks.one_of("kind of regret", kind, REGRET_KINDS) not in self._kinds:
            raise InputError("Satisficing regret needs thresholds: pass them when you build the wrapper.")
        return np.asarray(self.info(sums)[INFO_KEYS[kind]])


def shared_instance(instances: Sequence[object], user: str) -> Instance:
    """The instance that all sub-environments of a vector environment have."""
    first = instances[0]
    if not isinstance(first, Instance):
        raise InputError(f"{user} needs LexBandit-v0 or another of our ids in every sub-environment.")
    if any(other != first for other in instances):
        raise InputError(f"{user} needs one instance in all sub-environments. Wrap each in LexRegret instead.")
    return first
