"""Log lexicographic regret while a Stable-Baselines3 model of your own trains."""

import re

import numpy as np
from numpy.typing import ArrayLike

from lexmab_gym.common import checks
from lexmab_gym.common.checks import Floats
from lexmab_gym.common.text import printable
from lexmab_gym.wrappers.gaps import GapTable, shared_instance

try:
    from stable_baselines3.common.callbacks import BaseCallback
except ImportError:
    raise checks.MissingExtraError("lexmab_gym.sb3", "sb3") from None

__all__ = ["RegretCallback"]


class RegretCallback(BaseCallback):
    """Record the regret of all training so far as regret/OBJECTIVE, and as priority_free_regret/OBJECTIVE.

    Args:
        thresholds: If given, satisficing_regret/OBJECTIVE is recorded too.
    """

    def __init__(self, thresholds: ArrayLike | None = None) -> None:
        super().__init__()
        self._thresholds = thresholds
        self._sums = np.zeros(0)

    def total_regret(self, kind: str = "priority-based") -> Floats:
        """Over all environments and episodes, one figure per objective."""
        if not len(self._sums):
            raise checks.InputError("There is no regret yet: pass this callback to model.learn first.")
        return self._gaps.regret(self._sums, kind)

    def _init_callback(self) -> None:
        envs = self.training_env
        instance = shared_instance(envs.get_attr("instance") if envs.has_attr("instance") else [None], "RegretCallback")
        self._gaps = GapTable(instance, self._thresholds)
        # The logger's table cuts long keys short and refuses two that then match; the number keeps them apart.
        # Its CSV file does not quote keys, so they lose their commas.
        self._labels = [
            name if name == f"objective {i}" else f"{i} {re.sub(', ?', ' ', printable(name))}"
            for i, name in enumerate(instance.objective_names)
        ]
        if self.model.num_timesteps == 0 or self._sums.shape != self._gaps.zeros().shape:
            self._sums = self._gaps.zeros()

    def _on_step(self) -> bool:
        if self._gaps.has_contexts:
            contexts = [info["context"] for info in self.locals["infos"]]
            self._sums += self._gaps.of_pulls(contexts, self.locals["actions"]).sum(axis=0)
        else:
            np.add.at(self._sums, self.locals["actions"], 1)
        for key, regret in self._gaps.info(self._sums).items():
            for label, value in zip(self._labels, regret.tolist(), strict=True):
                self.logger.record(f"{key}/{label}", value)
        return True
