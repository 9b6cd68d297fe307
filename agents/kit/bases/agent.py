"""The interface that all our agents share."""

import copy
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from lexmab_gym.common import checks
from lexmab_gym.common.checks import Ints

PRIORS = ("optimal_means", "thresholds", "tolerance", "tie_counts", "trade_off", "norm_bound")
"""The parameters that tell an agent something about the true means."""


def priors_among(parameters: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in parameters.items() if name in PRIORS and value is not None}


class Agent(ABC):
    """Chooses arms with `act` and learns from reward vectors with `observe`."""

    least_default_noise: ClassVar[float] = 0
    """A door for `make_agent`, which gives no smaller noise scale than this unless asked. Not public."""
    never_filled_in: ClassVar[tuple[str, ...]] = ()
    """A door for `make_agent`: parameters that it must not take from the truth. Not public."""

    def __init_subclass__(cls) -> None:
        if "__init__" in vars(cls):
            cls.__init__ = checks.spellchecked(cls.__init__)  # type: ignore[method-assign]

    def __init__(self, n_arms: int, n_objectives: int) -> None:
        self.n_arms = checks.whole_number("n_arms", n_arms, 1, checks.MAX_ARMS)
        self.n_objectives = checks.whole_number("n_objectives", n_objectives, 1, checks.MAX_OBJECTIVES)
        self._parameters: dict[str, Any] = {}

    @abstractmethod
    def act(self, observation: object = None) -> int:
        """Choose an arm. An agent without contexts ignores `observation`."""

    @abstractmethod
    def observe(self, action: int, reward: ArrayLike) -> None:
        """Learn from the reward vector of one pull."""

    @abstractmethod
    def reset(self, seed: int | None = None) -> None:
        """Forget all that was learnt. Without a seed, the random stream goes on where it was."""

    @abstractmethod
    def recommend(self) -> int:
        """The arm that the agent now believes best. Changes neither its state nor its random stream."""

    @property
    def parameters(self) -> dict[str, Any]:
        """Every parameter, defaults included, as plain numbers and lists."""
        return dict(checks.plain(self._parameters))

    @property
    def priors(self) -> dict[str, Any]:
        """The parameters that tell the agent something about the true means."""
        return priors_among(self.parameters)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Ints, Any]:
        """Stable-Baselines3's interface: `recommend` if deterministic, else `act`, once per observation."""
        actions = np.empty(np.shape(observation)[:-1], np.int64)
        actions.flat[:] = self._actions(observation, actions.size, deterministic)
        return actions, state

    def _actions(self, observation: Any, count: int, deterministic: bool) -> list[int]:
        return [self.recommend()] * count if deterministic else [self._sample() for _ in range(count)]

    def _sample(self) -> int:
        """An arm from the current policy, for which no reward will follow."""
        return self.act()

    def fresh_copy(self, seed: int) -> Self:
        """An agent with the same parameters that has learnt nothing. A door for the engine; not public."""
        fresh = copy.deepcopy(self)
        fresh.reset(seed=seed)
        return fresh

    def __repr__(self) -> str:
        keywords = "".join(f", {name}={value!r}" for name, value in self.parameters.items())
        return f"{type(self).__name__}({self.n_arms}, {self.n_objectives}{keywords})"
