"""An algorithm as compiled code sees it, and the steps that `act` and `observe` take with it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lexmab_gym.agents.kit.draws import Stream
from lexmab_gym.agents.kit.tally import Tally, count_pulls
from lexmab_gym.common.checks import Floats, Ints
from lexmab_gym.common.compiling import compiled

ANY_ARM = -1
"""What `skip_ahead` gives in place of an arm, when `select` draws one in each round."""

MIN_SKIP = 16
"""A shorter skip is not offered. A judgement of when the rounds saved outweigh working out the skip."""

SKIP_SAFETY_FACTOR = 2
"""A skip is this many times shorter than exact arithmetic allows, which leaves ample room for rounding."""

_REFUSED = -1
"""What the compiled `observe` returns in place of a count, when a reward is outside the limits."""


@compiled
def no_update(tally: Tally, state: Any, arm: int) -> None:
    """For rules that need nothing but the tally."""


@compiled
def no_record(tally: Tally, state: Any, arm: int, i: int, reward: float) -> None:
    """For rules that need only the sums of the rewards."""


@compiled
def no_record_repeats(tally: Tally, state: Any, arm: int, i: int, reward: float, times: int) -> None:
    """For rules that need only the sums of the rewards, or else their order too."""


@compiled
def no_skip_ahead(tally: Tally, state: Any, arm: int, limits: Floats) -> tuple[int, int]:
    """For rules that may choose differently after any reward."""
    return ANY_ARM, 0


@compiled
def all_arms(tally: Tally, state: Any, arms: Ints) -> int:
    for arm in range(len(tally.counts)):
        arms[arm] = arm
    return len(tally.counts)


@compiled
def no_look(state: Any, features: Floats, context: int) -> None:
    """For rules that ignore the context."""


class Hold(NamedTuple):
    """An arm that is repeated without being chosen anew. Each field is an array of length 1."""

    arm: Ints
    until: Ints
    """The value of the tally's `rounds` at which the agent chooses again."""


def new_hold() -> Hold:
    return Hold(arm=np.zeros(1, np.int64), until=np.zeros(1, np.int64))


class Agenda(NamedTuple):
    """What `lex-auto` will do next. Each field is an array of length 1."""

    arm: Ints
    repeats: Ints
    """How many more times it chooses that arm, whether or not rewards come."""
    n_changes: Ints
    next_probe: Ints
    """The value of the tally's `rounds` at which one is due."""


def new_agenda() -> Agenda:
    return Agenda(*(np.zeros(1, np.int64) for _ in Agenda._fields))


class Rule(NamedTuple):
    """An algorithm, as `compiled` functions of the tally and of the algorithm's state. Only `select` is required."""

    select: Callable[[Tally, Any, Stream], int]
    """`select(tally, state, rng)` returns the arm to pull."""

    update: Callable[[Tally, Any, int], None] = no_update
    """`update(tally, state, arm)` is called after the arm's reward is tallied.

    Without contexts it must be idempotent, as loading an agent rebuilds the state by calling it for every arm.
    """

    record: Callable[[Tally, Any, int, int, float], None] = no_record
    """`record(tally, state, arm, i, reward)` is called with each objective's reward, before the pull is counted."""

    record_repeats: Callable[[Tally, Any, int, int, float, int], None] = no_record_repeats
    """`record_repeats(tally, state, arm, i, reward, times)` does the work of so many calls of `record`.

    Only a rule to which the order of the rewards means nothing can have it.
    """

    skip_ahead: Callable[[Tally, Any, int, Floats], tuple[int, int]] = no_skip_ahead
    """`skip_ahead(tally, state, arm, limits)` lets `simulate` leave out calls that could not change any pull.

    It is called just after `select` has returned `arm`. `limits` has the lowest and the highest rewards, as two rows.
    It returns `(arm, n_rounds)`: for that many rounds, this one included, `select` is sure to return the same arm and
    to draw as many random numbers. `update` is then called only after the last of them.

    With `ANY_ARM` in place of the arm, `select` is sure to draw uniformly from the same `options` instead.
    """

    options: Callable[[Tally, Any, Ints], int] = all_arms
    """`options(tally, state, arms)` writes those at the front of `arms`, and returns their number."""

    look: Callable[[Any, Floats, int], None] = no_look
    """`look(state, features, context)` is called before `select`. The current features are `features[context]`."""

    @property
    def ignores_order(self) -> bool:
        """Whether a repeated arm's rewards can be handed over all at once."""
        return self.record is no_record or self.record_repeats is not no_record_repeats


class CompiledParts(NamedTuple):
    """What the engine needs to run an agent in compiled code."""

    rule: Rule
    tally: Tally
    state: Any
    rng: Stream


# Each function below builds an entry point for `machine_code` from the parts of a rule.


def act_with(select: Callable[..., int]) -> Callable[..., int]:
    def act(tally: Tally, state: Any, rng: Stream) -> int:
        return int(select(tally, state, rng))

    return act


def observe_with(update: Callable[..., None], record: Callable[..., None]) -> Callable[..., int]:
    def observe(tally: Tally, state: Any, limits: Floats, arms: Ints, rewards: Floats) -> int:
        """Learn from a batch of pulls, and return the number of rewards observed in all.

        If any reward is outside the limits, it learns nothing and returns a negative number.
        """
        n_objectives = rewards.shape[1]
        for row in range(len(arms)):
            for i in range(n_objectives):
                if not limits[0, i] <= rewards[row, i] <= limits[1, i]:
                    return _REFUSED

        for row in range(len(arms)):
            arm = arms[row]
            for i in range(n_objectives):
                tally.sums[arm, i] += rewards[row, i]
                record(tally, state, arm, i, rewards[row, i])
            count_pulls(tally, arm, 1)
            update(tally, state, arm)
        return int(tally.rounds[0])

    return observe


def update_all_with(update: Callable[..., None]) -> Callable[..., None]:
    def update_all(tally: Tally, state: Any) -> None:
        for arm in range(len(tally.counts)):
            if tally.counts[arm] > 0:
                update(tally, state, arm)

    return update_all
