"""The optional arguments that a user's function may ask for by name, and the records that they are made from."""

from typing import Any, NamedTuple

import numpy as np

from lexmab_gym.agents.kit.moments import Moments, add_reward, new_moments
from lexmab_gym.agents.kit.tally import Tally
from lexmab_gym.common.checks import Floats, Ints
from lexmab_gym.common.compiling import compiled

OFFERS = ("variances", "last_arm", "last_reward", "context")

WHAT_IS_ON_OFFER = (
    "The function is given counts, means, t and rng, in that order, and then by name any of "
    f"{', '.join(OFFERS)} and state. Any other argument is a parameter, which needs a default or a value."
)


class Estimates(NamedTuple):
    """The means, kept so that a round need not divide every sum again. The user's function never sees these arrays."""

    means: Floats
    counts: Ints
    """Those at which each arm's means were worked out."""


class History(NamedTuple):
    """What is kept of the rewards beside the tally. The user's function never sees these arrays."""

    moments: Moments
    last_arm: Ints
    """An array of length 1."""
    last_reward: Floats


class StateWithOffers(NamedTuple):
    """The fields of user_rule.py's `State`, and those for a function that takes some of `OFFERS`."""

    counts: Ints
    means: Floats
    generator: np.random.Generator
    arguments: tuple[Any, ...]
    estimates: Estimates
    history: History
    variances: Floats
    last_reward: Floats
    """This and `variances` are filled in anew for every call."""
    context: Floats
    """Overwritten before every call. It is empty until the number of features is known."""


def with_offers(
    counts: Ints, means: Floats, generator: Any, arguments: tuple[Any, ...], estimates: Estimates
) -> StateWithOffers:
    n_arms, n_objectives = means.shape
    return StateWithOffers(
        counts=counts,
        means=means,
        generator=generator,
        arguments=arguments,
        estimates=estimates,
        history=History(new_moments(n_arms, n_objectives), np.zeros(1, np.int64), np.zeros(n_objectives)),
        variances=np.zeros((n_arms, n_objectives)),
        last_reward=np.zeros(n_objectives),
        context=np.zeros(0),
    )


@compiled
def add_to_history(tally: Tally, history: History, arm: int, i: int, reward: float) -> None:
    add_reward(history.moments, arm, i, reward, tally.counts[arm] == 0)
    history.last_arm[0] = arm
    history.last_reward[i] = reward


@compiled
def record_reward(tally: Tally, state: StateWithOffers, arm: int, i: int, reward: float) -> None:
    add_to_history(tally, state.history, arm, i, reward)


@compiled
def store_context(state: StateWithOffers, features: Floats, context: int) -> None:
    """No index is checked here, so it stays within both arrays whatever their lengths."""
    for j in range(min(len(state.context), features.shape[1])):
        state.context[j] = features[context, j]


@compiled
def fill_counts_and_means(tally: Tally, estimates: Estimates, counts: Ints, means: Floats) -> None:
    for arm in range(len(counts)):
        if estimates.counts[arm] != tally.counts[arm]:
            estimates.counts[arm] = tally.counts[arm]
            for i in range(tally.sums.shape[1]):
                estimates.means[arm, i] = tally.sums[arm, i] / tally.counts[arm]

    for arm in range(len(counts)):
        counts[arm] = tally.counts[arm]
    for index in range(means.size):
        means.flat[index] = estimates.means.flat[index]


@compiled
def fill_variances(tally: Tally, state: StateWithOffers) -> None:
    """The mean squared deviations, as `np.var` gives them. Every arm must have a reward."""
    moments = state.history.moments
    for arm in range(len(tally.counts)):
        for i in range(tally.sums.shape[1]):
            mean_deviation = moments.sums[arm, i] / tally.counts[arm]
            mean_square = moments.squares[arm, i] / tally.counts[arm]
            state.variances[arm, i] = max(mean_square - mean_deviation * mean_deviation, 0.0)


@compiled
def offered_values(state: StateWithOffers) -> tuple[Floats, int, Floats, Floats]:
    """In the order of `OFFERS`."""
    for i in range(len(state.last_reward)):
        state.last_reward[i] = state.history.last_reward[i]
    return state.variances, int(state.history.last_arm[0]), state.last_reward, state.context
