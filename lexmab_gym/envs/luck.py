"""Where an environment's luck comes from, and how Gymnasium's `np_random` leads to it.

Luck has generators of its own: they are the kind that `simulate` needs, which Gymnasium's checker cannot compare,
and a wrapper that draws from `np_random` must not change the rewards.
"""

from typing import Any, Generic, TypeVar

import numpy as np
from gymnasium.utils import seeding

from lexmab_gym.common.checks import Floats, Ints
from lexmab_gym.instances.instance import Instance
from lexmab_gym.instances.rewards import environment_rng

_ROUNDS_AHEAD = 64
_SMALL = 64  # Up to this many means, working out every arm's reward ahead is quicker than one arm's at each step.
_NUMBERS_AHEAD = 2**19  # For all sub-environments together.


class Luck:
    """That of a single environment."""

    def __init__(self, instance: Instance, rng: np.random.Generator) -> None:
        self.made_for, self._rng = instance, rng
        self._source, self._is_small = instance.reward_source(), instance.means.size <= _SMALL
        self._ahead: list[Floats] = []
        """The coming rounds, last first: their luck or, for a small instance, every arm's reward."""

    def reward(self, arm: int) -> Floats:
        if not self._ahead:
            drawn = self._source.luck(self._rng, _ROUNDS_AHEAD)[::-1]
            if self._is_small:
                drawn = self._source.payout.rewards(np.arange(self.made_for.n_arms), drawn[:, None])
            self._ahead = list(drawn)
        drawn = self._ahead.pop()
        return drawn[arm].copy() if self._is_small else self._source.payout.rewards(arm, drawn)


class VectorLuck:
    """Sub-environment n has the luck of a single environment with its seed."""

    def __init__(self, instance: Instance, seeds: list[int]) -> None:
        self.made_for, self._source = (instance, len(seeds)), instance.reward_source()
        self._generators = list(map(environment_rng, seeds))
        self._block = int(np.clip(_NUMBERS_AHEAD // (len(seeds) * self._source.width), 16, 1024))
        self._ahead = np.zeros((len(seeds) * self._block, self._source.width))
        self._block_end = np.arange(1, len(seeds) + 1) * self._block
        self._cursor, self._steps_before_refill = self._block_end.copy(), 0

    def reseed(self, index: int, seed: int) -> None:
        self._generators[index] = environment_rng(seed)
        self._cursor[index], self._steps_before_refill = self._block_end[index], 0

    def rewards(self, arms: Ints, pulled: Ints) -> Floats:
        """`pulled` is 0 where a sub-environment resets, which uses up no luck."""
        if not self._steps_before_refill:
            for index in np.flatnonzero(self._cursor == self._block_end).tolist():
                self._cursor[index] = start = index * self._block
                self._ahead[start : start + self._block] = self._source.luck(self._generators[index], self._block)
            self._steps_before_refill = int((self._block_end - self._cursor).min())
        rewards = self._source.payout.rewards(arms, self._ahead.take(self._cursor, axis=0))
        self._steps_before_refill -= 1
        self._cursor += pulled
        return rewards


class _Carrier(np.random.Generator):
    """An `np_random` that takes the luck along, so that a copy of it replays the rewards from there on."""

    def __init__(self, bit_generator: np.random.BitGenerator, luck: Any = None) -> None:
        super().__init__(bit_generator)
        self.luck = luck

    def __reduce__(self) -> Any:
        return type(self), (self.bit_generator, self.luck)


L = TypeVar("L", Luck, VectorLuck)


class Lucky(Generic[L]):
    """Makes `np_random` and `np_random_seed` decide the rewards, as Gymnasium documents."""

    _luck: L
    _np_random: np.random.Generator | None
    _np_random_seed: int | None

    def _luck_from(self, source: int | np.random.Generator) -> L:
        raise NotImplementedError

    def _seed(self, seed: int | None, luck: L | None = None) -> None:
        """Without a seed, one is drawn, which `np_random_seed` then tells."""
        generator, self._np_random_seed = seeding.np_random(seed)
        self._luck = self._luck_from(self._np_random_seed) if luck is None else luck
        self._np_random = _Carrier(generator.bit_generator, self._luck)

    @property
    def np_random(self) -> np.random.Generator:
        assert self._np_random is not None
        return self._np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        carried: Any = generator.luck if isinstance(generator, _Carrier) else None
        fits = carried is not None and carried.made_for == self._luck.made_for
        self._luck = carried if fits else self._luck_from(generator)
        self._np_random, self._np_random_seed = generator, -1
