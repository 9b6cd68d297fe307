"""How the compiled loops make a reward from a round's noise, and hand it to the agent.

These give the rewards of `RewardModel.rewards`, one objective at a time. `cell` numbers the pair of context and arm.
Without contexts, it is the arm.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from lexmab_gym.agents.kit.tally import Tally
from lexmab_gym.common.checks import Floats
from lexmab_gym.common.compiling import compiled
from lexmab_gym.instances.rewards import BERNOULLI_ONLY, PARAMETRIC, RewardModel, parametric_reward

Step = Callable[..., Any]
"""One of the functions of a `Rule`, or one of those here."""

compiled(parametric_reward)


def reward_step(model: RewardModel) -> Step:
    """Bernoulli rewards, the usual ones, get a loop of their own, which is smaller and so compiles sooner."""
    return bernoulli_reward if model.rule == BERNOULLI_ONLY else other_reward


def reward_inputs(model: RewardModel) -> Floats | RewardModel:
    """The first argument of that step. Each array that a loop is given adds to its compiling."""
    return model.thresholds if model.rule == BERNOULLI_ONLY else model


@compiled
def bernoulli_reward(thresholds: Floats, cell: Any, noise: Floats, t: Any, i: int) -> float:
    return 1.0 if noise[t, i] < thresholds[cell, i] else 0.0


@compiled
def other_reward(model: RewardModel, cell: Any, noise: Floats, t: Any, i: int) -> Any:
    if model.rule == PARAMETRIC:
        scale = model.scales[_row_of(model.scales, cell), i]
        threshold = model.thresholds[_row_of(model.thresholds, cell), i]
        return parametric_reward(noise[t, i], model.table[cell, i], scale, threshold)

    # A log: the round's first random number picks one of the cell's rows.
    first_row = model.first_row[cell]
    n_rows = model.first_row[np.int64(cell) + 1] - first_row
    logged = model.table[first_row + int(noise[t, 0] * n_rows), i]
    if len(model.success_rewards) == 0 or model.success_rewards[i] == 0:
        return logged

    # The row holds a rate, negated if lower is better.
    sign = model.success_rewards[i]
    return sign if noise[t, 1 + i] < sign * logged else sign * 0.0


@compiled
def _row_of(array: Floats, cell: Any) -> Any:
    """An array with a single row has it for all cells."""
    return np.uint64(cell) if len(array) > 1 else np.uint64(0)


@compiled
def count_successes(thresholds: Floats, arm: Any, noise: Floats, first_row: int, n_rounds: int, i: int) -> int:
    """The sum of `bernoulli_reward` over so many rounds."""
    threshold = thresholds[arm, i]
    successes = 0
    for t in range(first_row, first_row + n_rounds):
        successes += noise[np.uint64(t), i] < threshold
    return successes


@compiled
def deliver_successes(
    record_repeats: Step, tally: Tally, state: Any, arm: Any, i: int, successes: int, n_rounds: int
) -> None:
    """Hand over so many Bernoulli rewards at once. The sums are whole numbers, so the order changes nothing."""
    tally.sums[arm, i] += successes
    if successes > 0:
        record_repeats(tally, state, arm, i, 1.0, successes)
    if successes < n_rounds:
        record_repeats(tally, state, arm, i, 0.0, n_rounds - successes)
