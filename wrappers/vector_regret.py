"""Regret of a vector environment."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from numpy.typing import ArrayLike

from lexmab_gym.common import checks
from lexmab_gym.common.checks import Bools, Floats, InputError, Ints
from lexmab_gym.envs.vector import VectorStep, masked, reset_mask
from lexmab_gym.instances.instance import Instance
from lexmab_gym.wrappers.gaps import GapTable, shared_instance


class VectorLexRegret(VectorWrapper):
    """`LexRegret` for vector environments: each `info` entry has shape (num_envs, objectives).

    A next-step autoreset is no pull and costs nothing. Under same-step autoreset, an ended episode's regret
    is in `info["final_info"]`. It counts the actions that it is given, so put it inside any wrapper that
    changes them.

    Args:
        env: Any vector environment whose sub-environments are ours, and have one instance.
        thresholds: The means that are good enough: a number, or one per objective.
    """

    @checks.spellchecked
    @checks.within_memory("a count for each sub-environment and arm", "Lower num_envs")
    def __init__(self, env: VectorEnv[Any, Any, Any], thresholds: ArrayLike | None = None) -> None:
        instance = _instance_under(env)
        self._gaps = GapTable(instance, thresholds)
        super().__init__(env)
        self._mode = AutoresetMode(env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP))
        self._episode_pulls = np.zeros((self.num_envs, instance.n_arms), np.int64)
        self._earlier_pulls = np.zeros_like(self._episode_pulls)
        self._episode_sums: Any = self._gaps.zeros(self.num_envs) if self._gaps.has_contexts else self._episode_pulls
        self._earlier_sums: Any = self._gaps.zeros(self.num_envs) if self._gaps.has_contexts else self._earlier_pulls
        self._everyone, self._rows = np.ones(self.num_envs, bool), np.arange(self.num_envs)
        self._resetting = ~self._everyone

    @property
    def total_pulls(self) -> Ints:
        """Pulls over all episodes, the current ones included: sub-environments by arms."""
        return self._earlier_pulls + self._episode_pulls

    def total_regret(self, kind: str = "priority-based") -> Floats:
        """Regret over all episodes, the current ones included: sub-environments by objectives."""
        return self._gaps.regret(self._earlier_sums + self._episode_sums, kind)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        mask = reset_mask(options, self.num_envs)  # Before Gymnasium's vectorizers remove it.
        observations, info = self.env.reset(seed=seed, options=options)
        self._restart(mask)
        self._resetting &= ~mask
        return observations, info | self._info(mask)

    def step(self, actions: Any) -> VectorStep:
        arms = checks.arm_indices(actions, self._episode_pulls.shape[1])
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        self._episode_pulls[self._rows, arms] += ~self._resetting
        if self._gaps.has_contexts:
            self._episode_sums += self._gaps.of_pulls(_contexts_played(info), arms) * ~self._resetting[:, None]
        ended = terminated | truncated
        if self._mode is AutoresetMode.NEXT_STEP:
            self._restart(self._resetting)
            self._resetting = ended
        elif self._mode is AutoresetMode.SAME_STEP and ended.any():
            info = info | {"final_info": info["final_info"] | self._info(ended)}
            self._restart(ended)
        return observations, rewards, terminated, truncated, info | self._info(self._everyone)

    def _info(self, present: Bools) -> dict[str, Any]:
        sums = self._episode_sums if present is self._everyone else self._episode_sums * present[:, None]
        return masked(self._gaps.info(sums), present)

    def _restart(self, mask: Bools) -> None:
        if np.count_nonzero(mask):
            self._earlier_pulls[mask] += self._episode_pulls[mask]
            self._episode_pulls[mask] = 0
            self._earlier_sums[mask] += self._episode_sums[mask]  # Nothing is left, if they are the pulls.
            self._episode_sums[mask] = 0


def _contexts_played(info: dict[str, Any]) -> Any:
    """Vectorizers put 0 where a sub-environment has no entry, and leave the key out if none has."""
    return info.get("context", 0) + info.get("final_info", {}).get("context", 0)


def _instance_under(env: Any) -> Instance:
    if not isinstance(env, VectorEnv):
        raise InputError("VectorLexRegret wraps a vector environment. For a single one, use LexRegret.")
    inner: Any = env.unwrapped
    if hasattr(inner, "instance"):
        return shared_instance([inner.instance], "VectorLexRegret")
    has_ours = hasattr(inner, "call") and all(inner.call("has_wrapper_attr", "instance"))
    return shared_instance(inner.call("instance") if has_ours else [None], "VectorLexRegret")
